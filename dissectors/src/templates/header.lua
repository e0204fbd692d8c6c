local places = {}
for _, place in ipairs(layout.fields) do
    places[place.name] = place
end

-- Declares a field of the layout, if the layout has it.
local function declare_placed(name, title, value_names, display)
    local place = places[name]
    if place and (place.add or place.from) then
        declare("uint32", name, title, display or base.DEC, value_names)
    elseif place then
        local kind = ({ [1] = "uint8", [2] = "uint16", [4] = "uint32" })[place.size]
        local mask = place.mask < 256 ^ place.size - 1 and place.mask or nil
        declare(kind, name, title, display or base.DEC, value_names, mask)
    end
end

-- A field's value, the number that Wireshark is given for it, and its offset; nil if `data` is too short.
local function read(name, data)
    local place = places[name]
    local offset = place and (place.offset < 0 and #data + place.offset or place.offset)
    if not place or offset < 0 or offset + place.size > #data then
        return nil
    end
    local raw = 0
    for index = 1, place.size do
        raw = raw * 256 + string.byte(data, offset + (place.little and place.size + 1 - index or index))
    end
    -- The results of `bit` are signed.
    local value = (bit.rshift(bit.band(raw, place.mask), place.shift) + (place.add or 0)) % 4294967296
    return value, place.add and value or raw, offset
end

-- Adds each field that `header` is long enough for, and returns their values and tree items by name.
-- `locate` turns an offset in the header into one in the record, where they differ.
local function add_header(tree, record, header, locate)
    local values, items = {}, {}
    for _, place in ipairs(layout.fields) do
        local value, raw, first = read(place.name, header)
        if value and not place.from and (place.offset >= 0 or record.missing == 0) then
            local last = first + place.size - 1
            if locate then
                local start = first
                first, last = math.huge, 0
                for offset = start, start + place.size - 1 do
                    first, last = math.min(first, locate(offset)), math.max(last, locate(offset))
                end
            end
            values[place.name] = value
            items[place.name] = tree:add(fields[place.name], range(record, first, last + 1 - first), raw)
        end
    end
    return values, items
end

-- Why a record lacks a header of `length` bytes, or nil if it has one.
local function header_damage(record, length)
    if #record.data + record.missing < length then
        return malformed("too short for its header")
    elseif #record.data < length then
        return { kind = "cut", text = "cut by the snap length" }
    end
end
