function proto.dissector(tvb, pinfo, root)
    set_columns(pinfo, add_protocol(root, open_record(tvb, 0), describe))
    return accepted(tvb)
end

proto.fields, proto.experts = fields, experts
DissectorTable.get("ethertype"):add(layout.ethertype, proto)
