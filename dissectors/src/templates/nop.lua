declare_placed("type", "Type", layout.types)
declare_placed("sender", "Sender", names_up_to(places.sender.max))
declare_placed("suspect", "Suspect", places.suspect and names_up_to(places.suspect.max))
declare_placed("length", "Message length")
declare_placed("repeat_length", "Repeat length")
declare_placed("stamp", "Sender's clock")
declare("bytes", "message", "Message")
declare("bytes", "repeat", "Repeated message")

local ADDRESS_FIELDS = { mac = { "eth.src", "sll.src.eth" }, ip = { "ip.src", "ipv6.src" } }
local addresses = {}
for index, name in ipairs(ADDRESS_FIELDS[places.sender.from] or {}) do
    addresses[index] = Field.new(name)
end

local function sender_in_address(tree)
    for _, extract in ipairs(addresses) do
        local address = extract()
        local sender = address and read("sender", address.range:bytes():raw())
        if sender then
            tree:add(fields.sender, sender):set_generated()
            return sender
        end
    end
end

local function frame_damage(record, values)
    local damage = header_damage(record, layout.header) or field_damage(record, values, "type")
    if not damage and not layout.types[values.type] then
        return malformed("unknown type")
    end
    for _, name in ipairs({ "sender", "suspect", "length", "repeat_length", "stamp" }) do
        damage = damage or field_damage(record, values, name)
    end
    return damage
end

local function describe(record, tree)
    local values = add_header(tree, record, record.data)
    local kind, sender = layout.types[values.type], values.sender or sender_in_address(tree)
    local summary = { source = sender, info = kind, damage = record.flaw or frame_damage(record, values), own = values }
    values.type, values.sender = kind or values.type, sender
    local sent, repeated = #record.data + record.missing, values.repeat_length or 0
    local length = values.length or math.max(sent - layout.header - layout.trailer - repeated, 0)
    if summary.damage then
        return summary
    elseif layout.header + length + repeated > sent then
        summary.damage = malformed("its lengths reach beyond the frame")
    elseif not sender then
        summary.damage = malformed("it has no source address that holds `sender`")
    else
        values.message = add_bytes(tree, "message", record, layout.header, length)
        values["repeat"] = add_bytes(tree, "repeat", record, layout.header + length, repeated)
        summary.info = kind
            .. (kind == "timeout" and values.suspect and ", suspects " .. node_name(values.suspect) or "")
            .. (length > 0 and ", length " .. decimal(length) or "")
            .. (repeated > 0 and ", repeats " .. decimal(repeated) or "")
    end
    return summary
end
