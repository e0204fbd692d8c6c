-- Adds a run of bytes, if there are any and all were captured.
local function add_bytes(tree, name, record, offset, length)
    if length > 0 and offset + length <= #record.data then
        tree:add(fields[name], range(record, offset, length))
    end
end
