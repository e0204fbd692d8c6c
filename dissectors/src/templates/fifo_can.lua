local NODES, WAITS = bit.lshift(1, layout.node_bits), bit.lshift(1, layout.wait_bits)
local IDENTIFIERS = NODES * WAITS * bit.lshift(1, layout.class_bits)

declare("uint32", "class", "Class", base.DEC)
declare("uint32", "wait", "Arbitrations lost", base.DEC)
declare("uint32", "node", "Node", base.DEC, names_up_to(NODES - 1))

-- The identifiers to register one by one. A wider range is left to the heuristic.
local function own_identifiers()
    local identifiers = {}
    for id = 0, IDENTIFIERS <= 65536 and IDENTIFIERS - 1 or -1 do
        identifiers[id + 1] = id
    end
    return identifiers
end

-- How surely a frame is this protocol's, from 1 to 3; nil if it is not.
local function claim(frame)
    return frame.extended == layout.extended and frame.id < IDENTIFIERS and 2 or nil
end

local function describe(_, tree, frame)
    local above_node = math.floor(frame.id / NODES)
    local class, wait, node = math.floor(above_node / WAITS), WAITS - 1 - above_node % WAITS, frame.id % NODES
    tree:add(fields.class, class):set_generated()
    tree:add(fields.wait, wait):set_generated()
    tree:add(fields.node, node):set_generated()
    local info = (layout.class_bits > 0 and "class " .. decimal(class) .. ", " or "") .. "wait " .. decimal(wait)
    return { source = node, info = info, own = { class = class, wait = wait, node = node } }
end
