-- Leaves out what follows the first `length` bytes.
local function shorten(record, length)
    record.data = string.sub(record.data, 1, math.floor(length))
    record.missing = math.min(record.missing, length - #record.data)
end
