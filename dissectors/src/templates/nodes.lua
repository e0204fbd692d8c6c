-- The names of the nodes that a field can hold; nil if there are none.
local function names_up_to(max)
    local held
    for node, name in pairs(names) do
        if tonumber(node) <= max then
            held = held or {}
            held[node] = name
        end
    end
    return held
end
