local TRAFFIC = { [0] = "periodic", [1] = "sporadic", [2] = "aperiodic" }
local HAS_SCHEDULE = { mat = true, ndt = true, st = true }

declare_placed("dest", "Destination", names_up_to(places.dest.max))
declare_placed("source", "Source", names_up_to(places.source.max))
declare_placed("type", "Type", layout.types)
declare_placed("traffic", "Traffic class", TRAFFIC)
declare_placed("request", "Bandwidth request")
declare_placed("length", "Length")
declare_placed("crc", "Checksum", nil, base.DEC_HEX)
declare("uint8", "schedule", "Node", base.DEC, names_up_to(255))
declare("bytes", "payload", "Payload")

local frame_crc = crc_function(layout.frame_crc)

local function frame_damage(record, values, crc_item)
    if #record.data + record.missing ~= layout.header + layout.payload then
        return malformed("it is not " .. decimal(layout.header + layout.payload) .. " bytes long")
    end
    local damage = header_damage(record, layout.header)
    if frame_crc and record.missing == 0 then
        damage = verify(values.crc, frame_crc(around("crc", record.data)), crc_item)
    end
    if damage then
        return damage
    elseif not layout.types[values.type] then
        return malformed("unknown type")
    elseif values.length > layout.payload then
        return malformed("`length` is over " .. decimal(layout.payload))
    end
end

-- Adds a token's entries, and returns them as text.
local function add_schedule(tree, record, length)
    local list, entries = tree:add(range(record, layout.header, length), "Schedule"), {}
    for index = 1, length do
        local entry = range(record, layout.header + index - 1, 1)
        list:add(fields.schedule, entry)
        entries[index] = decimal(entry:uint())
    end
    local text = table.concat(entries, ", ")
    list:append_text(": " .. text)
    return text
end

local function describe(record, tree)
    local values, items = add_header(tree, record, record.data)
    local kind, damage = layout.types[values.type], frame_damage(record, values, items.crc)
    local info = kind
    if not damage then
        info = kind .. (values.request ~= 0 and ", asks for bandwidth" or "")
        if not HAS_SCHEDULE[kind] then
            add_bytes(tree, "payload", record, layout.header, values.length)
            info = info .. (values.length > 0 and ", length " .. decimal(values.length) or "")
        elseif values.length > 0 and layout.header + values.length <= #record.data then
            info = info .. ", schedule " .. add_schedule(tree, record, values.length)
        end
    end
    return { source = values.source, dest = values.dest, info = info, damage = damage }
end
