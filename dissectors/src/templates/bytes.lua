-- Adds a run of bytes, if there are any and all were captured, and then returns them.
local function add_bytes(tree, name, record, offset, length)
    if length > 0 and offset + length <= #record.data then
        tree:add(fields[name], range(record, offset, length))
        return string.sub(record.data, math.floor(offset + 1), math.floor(offset + length))
    end
end
