-- buslint writes what it has cut from a serial line as a mark, the number of a flaw or 0, and the bytes.
function proto.dissector(tvb, pinfo, root)
    local header, record = open_record(tvb, 0, #layout.cut_mark + 1).data, nil
    local flaw = string.sub(header, 1, -2) == layout.cut_mark and string.byte(header, -1)
    if flaw == 0 or layout.flaws[flaw] then
        record = open_record(tvb, #header)
        record.flaw = layout.flaws[flaw] and malformed(layout.flaws[flaw])
    end
    return dissect_record(record, tvb, pinfo, root)
end

attach("wtap_encap", wtap_encaps[layout.link_type])
