-- The size that `frame` gives, or else nil and whether that is for want of bytes.
local function stated_size(view)
    for _, entry in ipairs(layout.sizes) do
        local applies = entry.condition == nil or evaluate(entry.condition, view)
        if applies then
            local size = evaluate(entry.size, view)
            if type(size) == "number" and size >= 1 and size <= layout.longest_frame then
                return size
            end
            return nil, size == nil and view.lacks_bytes
        elseif applies == nil and view.lacks_bytes then
            return nil, true
        end
    end
end

function steps.select(record)
    if layout.sizes and not record.flaw then
        local size, lacks_bytes = stated_size(view_of(record))
        if size and size <= #record.data + record.missing then
            shorten(record, size)
        elseif size then
            record.flaw = malformed("it is shorter than `frame` says")
        elseif not lacks_bytes or record.missing == 0 then
            record.flaw = malformed("`frame` gives no size for it")
        end
    end
    return layout.only == nil or evaluate(layout.only, view_of(record)) == true
end

-- A large number is given as text, which is exact.
function steps.sender(view)
    local node = evaluate(layout.sender, view)
    if is_whole(node) and whole.apply(node, ">>", 64) == 0 then
        return type(node) == "number" and node or whole.decimal(node)
    end
end

local function describe(record)
    return { info = record.heading, damage = record.flaw }
end
