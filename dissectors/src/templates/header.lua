local places = {}
for _, place in ipairs(layout.fields) do
    places[place.name] = place
end

-- Declares a field of the layout, if the layout has it.
local function declare_placed(name, title, value_names, display)
    local place = places[name]
    if place then
        local kind = ({ [1] = "uint8", [2] = "uint16", [4] = "uint32" })[place.size]
        local mask = place.mask < 256 ^ place.size - 1 and place.mask or nil
        declare(kind, name, title, display or base.DEC, value_names, mask)
    end
end

-- A field's value and the unmasked number that holds it, or nil if `data` is too short.
local function read(name, data)
    local place = places[name]
    if not place or place.offset + place.size > #data then
        return nil
    end
    local raw = 0
    for index = 1, place.size do
        raw = raw * 256 + string.byte(data, place.offset + (place.little and place.size + 1 - index or index))
    end
    -- The results of `bit` are signed.
    return bit.rshift(bit.band(raw, place.mask), place.shift) % 4294967296, raw
end

-- Adds each field that `header` is long enough for, and returns their values and tree items by name.
-- `locate` turns an offset in the header into one in the record, where they differ.
local function add_header(tree, record, header, locate)
    local values, items = {}, {}
    for _, place in ipairs(layout.fields) do
        local value, raw = read(place.name, header)
        if value then
            local first, last = place.offset, place.offset + place.size - 1
            if locate then
                first, last = locate(first), locate(last)
            end
            values[place.name] = value
            items[place.name] = tree:add(fields[place.name], range(record, first, last + 1 - first), raw)
        end
    end
    return values, items
end

local function malformed(text)
    return { kind = "malformed", text = text }
end

-- Why a record lacks a header of `length` bytes, or nil if it has one.
local function header_damage(record, length)
    if #record.data + record.missing < length then
        return malformed("too short for its header")
    elseif #record.data < length then
        return { kind = "cut", text = "cut by the snap length" }
    end
end
