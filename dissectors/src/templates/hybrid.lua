declare("string", "type", "Type")
declare("uint32", "master", "Master", base.DEC, names_up_to(0x1FFFFFFF))
declare_placed("slot", "Slot")
declare_placed("stamp", "End of the previous sync frame (us)")
declare_placed("mode", "Mode")

local kinds = {}
for _, id in ipairs(layout.hard_ids) do
    kinds[id] = "hard"
end
for _, master in ipairs(layout.masters) do
    kinds[layout.sync_id + master] = "sync"
end

local function kind_of(frame)
    return frame.extended == layout.extended and kinds[frame.id] or "soft"
end

-- The identifiers to register one by one. Soft frames are taken only if nobody else wants them.
local function own_identifiers()
    local identifiers = {}
    for id in pairs(kinds) do
        identifiers[#identifiers + 1] = id
    end
    return identifiers
end

-- How surely a frame is this protocol's, from 1 to 3.
local function claim(frame)
    return kind_of(frame) == "soft" and 1 or 3
end

local function describe(record, tree, frame)
    local kind = kind_of(frame)
    tree:add(fields.type, kind):set_generated()
    if kind ~= "sync" then
        local id = string.format(frame.extended and " 0x%08X" or " 0x%03X", frame.id)
        return { info = kind .. id, own = { type = kind } }
    end
    local master, damage, info = frame.id - layout.sync_id, header_damage(record, layout.sync_length), kind
    tree:add(fields.master, master):set_generated()
    local values = add_header(tree, record, record.data)
    damage = damage or field_damage(record, values, "slot") or field_damage(record, values, "stamp")
    if not damage then
        local stamp = values.stamp == places.stamp.max and "no stamp" or "stamp " .. decimal(values.stamp) .. " us"
        info = kind .. (values.slot and ", slot " .. decimal(values.slot) or "") .. ", " .. stamp
    end
    values.type = kind
    return { source = master, info = info, damage = damage, own = values }
end
