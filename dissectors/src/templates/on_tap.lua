local LEAST_ETHERTYPE, BRIDGE_HEADER = 0x0600, 4

function proto.dissector(tvb, pinfo, root)
    local record
    if pinfo.match_uint < LEAST_ETHERTYPE then
        record = open_record(tvb, 0)
    elseif tvb:len() >= BRIDGE_HEADER and tvb:range(0, 1):uint() == layout.bridge_kind then
        record = open_record(tvb, BRIDGE_HEADER, tvb:range(2, 2):uint())
    end
    return dissect_record(record, tvb, pinfo, root)
end

attach("ethertype", layout.bridge_ethertype)
attach("wtap_encap", wtap_encaps[layout.link_type])
