-- Ethernet pads shorter frames to this length.
local LEAST_DATA = 46

function proto.dissector(tvb, pinfo, root)
    local record = open_record(tvb, 0)
    record.may_be_padded = tvb:reported_len() <= LEAST_DATA
    return dissect_record(record, tvb, pinfo, root)
end

attach("ethertype", layout.ethertype)
