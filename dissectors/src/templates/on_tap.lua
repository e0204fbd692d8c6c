local ethertypes = DissectorTable.get("ethertype")
-- Several protocols share the bridge. Each passes on the records that are not its own.
local earlier_on_bridge = ethertypes:get_dissector(layout.bridge_ethertype)
local LEAST_ETHERTYPE, BRIDGE_HEADER = 0x0600, 4

function proto.dissector(tvb, pinfo, root)
    local record
    if pinfo.match_uint < LEAST_ETHERTYPE then
        record = open_record(tvb, 0)
    elseif tvb:len() >= BRIDGE_HEADER and tvb:range(0, 1):uint() == layout.bridge_kind then
        record = open_record(tvb, BRIDGE_HEADER, tvb:range(2, 2):uint())
    else
        return earlier_on_bridge and earlier_on_bridge:call(tvb, pinfo, root) or 0
    end
    local summary = add_protocol(root, record, describe)
    if summary.dest == places.dest.max then
        summary.dest = nil
    end
    set_columns(pinfo, summary)
    return accepted(tvb)
end

proto.fields, proto.experts = fields, experts
ethertypes:add(layout.bridge_ethertype, proto)
DissectorTable.get("wtap_encap"):add(wtap_encaps[layout.link_type], proto)
