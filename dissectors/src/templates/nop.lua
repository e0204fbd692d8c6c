declare_placed("type", "Type", layout.types)
declare_placed("sender", "Sender", names_up_to(places.sender.max))
declare_placed("suspect", "Suspect", names_up_to(places.suspect.max))
declare_placed("length", "Message length")
declare_placed("repeat_length", "Repeat length")
declare("bytes", "message", "Message")
declare("bytes", "repeat", "Repeated message")

local function describe(record, tree)
    local values = add_header(tree, record, record.data)
    local kind = layout.types[values.type]
    local summary = { source = values.sender, info = kind, damage = header_damage(record, layout.header) }
    if summary.damage then
        return summary
    elseif not kind then
        summary.damage = malformed("unknown type")
    elseif layout.header + values.length + values.repeat_length > #record.data + record.missing then
        summary.damage = malformed("its lengths reach beyond the frame")
    else
        add_bytes(tree, "message", record, layout.header, values.length)
        add_bytes(tree, "repeat", record, layout.header + values.length, values.repeat_length)
        summary.info = kind
            .. (kind == "timeout" and ", suspects " .. node_name(values.suspect) or "")
            .. (values.length > 0 and ", length " .. decimal(values.length) or "")
            .. (values.repeat_length > 0 and ", repeats " .. decimal(values.repeat_length) or "")
    end
    return summary
end
