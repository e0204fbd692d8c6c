-- By their keys, the dissectors that this one has replaced. They still get what is not this bus's.
local replaced = {}

local function attach(table_name, key)
    local dissectors = DissectorTable.get(table_name)
    replaced[key] = dissectors:get_dissector(key)
    dissectors:add(key, proto)
end

local function pass_on(tvb, pinfo, root)
    local other = replaced[pinfo.match_uint]
    if not other then
        return 0
    end
    -- Wireshark marks a frame that its own dissector finds malformed, and then raises an error here too.
    local is_done, length = pcall(other.call, other, tvb, pinfo, root)
    return is_done and length or accepted(tvb)
end

-- Shows a carrier's record, unless it is foreign. Returns whether it did.
local function show_record(record, pinfo, root)
    if steps.select and not steps.select(record) then
        return false
    end
    set_columns(pinfo, add_protocol(root, record, describe))
    return true
end

-- The same, and returns what a dissector does. With no record the frame is foreign.
local function dissect_record(record, tvb, pinfo, root)
    return record and show_record(record, pinfo, root) and accepted(tvb) or pass_on(tvb, pinfo, root)
end

proto.fields, proto.experts = fields, experts
