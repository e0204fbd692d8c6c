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

local IS_REFERENCE = layout.frame == 37 and layout.payload == 32

function steps.select(record)
    if record.may_be_padded then
        shorten(record, layout.frame)
    end
    return true
end

local function frame_damage(record, values, crc_item)
    if #record.data + record.missing ~= layout.frame then
        return malformed(IS_REFERENCE and "it is not 37 bytes long" or "it is not as long as `frame` says")
    end
    local damage = header_damage(record, layout.header)
    if frame_crc and record.missing == 0 then
        damage = verify(values.crc, frame_crc(around("crc", record.data)), crc_item)
    end
    damage = damage or field_damage(record, values, "type")
    if not damage and not layout.types[values.type] then
        return malformed("unknown type")
    end
    for _, name in ipairs({ "dest", "source", "traffic", "request", "length" }) do
        damage = damage or field_damage(record, values, name)
    end
    if not damage and (values.length or 0) > layout.payload then
        return malformed(IS_REFERENCE and "`length` is over 32" or "`length` is over the payload's")
    end
    return damage
end

-- Zero, everyone's address, or all ones where that is higher.
local function is_padding(address)
    return address == 0 or address == places.dest.max or address == 255 and places.dest.max < 255
end

-- With no `length`, a list ends where its padding starts.
local function list_length(record)
    local length = 0
    while length < layout.payload and not is_padding(string.byte(record.data, layout.header + length + 1)) do
        length = length + 1
    end
    return length
end

-- Adds a token's entries, and returns them.
local function add_schedule(tree, record, length)
    local list, entries = tree:add(range(record, layout.header, length), "Schedule"), {}
    for index = 1, length do
        local entry = range(record, layout.header + index - 1, 1)
        list:add(fields.schedule, entry)
        entries[index] = math.floor(entry:uint())
    end
    list:append_text(": " .. table.concat(entries, ", "))
    return entries
end

local function describe(record, tree)
    local values, items = add_header(tree, record, record.data)
    local kind, damage = layout.types[values.type], record.flaw or frame_damage(record, values, items.crc)
    local info = kind
    if not damage then
        local length = values.length or layout.payload
        info = kind .. ((values.request or 0) ~= 0 and ", asks for bandwidth" or "")
        if not HAS_SCHEDULE[kind] then
            values.payload = add_bytes(tree, "payload", record, layout.header, length)
            info = info .. (length > 0 and ", length " .. decimal(length) or "")
        elseif layout.header + length <= #record.data then
            length = values.length or list_length(record)
            if length > 0 then
                values.schedule = add_schedule(tree, record, length)
                info = info .. ", schedule " .. table.concat(values.schedule, ", ")
            end
        end
    end
    values.type = kind or values.type
    local dest = values.dest ~= places.dest.max and values.dest or nil
    return { source = values.source, dest = dest, info = info, damage = damage, own = values }
end
