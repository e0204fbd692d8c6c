-- `data` without the bytes that a field touches.
local function around(name, data)
    local place = places[name]
    return string.sub(data, 1, place.offset) .. string.sub(data, place.offset + place.size + 1)
end
