-- Any CAN data frame and, unless the bus is known to be CAN, any record of a user link type.
local can = { id = Field.new("can.id"), extended = Field.new("can.flags.xtd"), remote = Field.new("can.flags.rtr") }

local function show_can_frame(tvb, pinfo, root)
    local id = latest(can.id)
    if not id or latest(can.remote) then
        return false
    end
    local record = open_record(tvb, 0)
    record.heading = string.format(latest(can.extended) and "0x%08X" or "0x%03X", math.floor(id))
        .. (layout.is_can and names[id] and " " .. names[id] or "")
    return show_record(record, pinfo, root)
end

-- Wireshark gives a frame to one dissector. So the scripts for a DBC and for `[fields]` hand it to each other.
local function heuristic(tvb, pinfo, root)
    local is_shown = show_can_frame(tvb, pinfo, root)
    if is_shown and layout.sibling then
        call_sibling(tvb, pinfo, root)
    end
    return is_shown
end

function proto.dissector(tvb, pinfo, root)
    if latest(can.id) then
        return show_can_frame(tvb, pinfo, root) and accepted(tvb) or 0
    end
    return dissect_record(open_record(tvb, 0), tvb, pinfo, root)
end

proto:register_heuristic("can", heuristic)
DissectorTable.get("can.subdissector"):add_for_decode_as(proto)
for number = 0, layout.is_can and -1 or 15 do
    attach("wtap_encap", wtap_encaps["USER" .. decimal(number)])
end
