declare("bytes", "data", "Data")

local can = { id = Field.new("can.id"), extended = Field.new("can.flags.xtd"), remote = Field.new("can.flags.rtr") }

local function add_frame(record, tree, frame)
    local summary = describe(record, tree, frame)
    add_bytes(tree, "data", record, 0, #record.data)
    return summary
end

local function dissect(tvb, pinfo, root, frame, rival_claim)
    local own_claim = claim(frame)
    if own_claim then
        local record = open_record(tvb, 0, latest(can.remote) and 0 or nil)
        record.is_remote = latest(can.remote)
        local summary = add_protocol(root, record, add_frame, frame)
        if own_claim > rival_claim then
            set_columns(pinfo, summary)
        end
    end
    return own_claim
end

-- Wireshark gives a CAN frame to one dissector, but nothing in a frame tells FIFO CAN from hybrid slots.
-- So if both are loaded, the one that gets a frame hands it to the other, and the surer one has the columns.
local function dissect_and_share(tvb, pinfo, root, id, extended)
    local own_claim = dissect(tvb, pinfo, root, { id = math.floor(id), extended = extended }, 0)
    if not own_claim then
        return false
    end
    pinfo.private.buslint_can = decimal(id) .. (extended and " x " or " s ") .. decimal(own_claim)
    call_sibling(tvb, pinfo, root)
    pinfo.private.buslint_can = ""
    return true
end

local function heuristic(tvb, pinfo, root)
    local id = latest(can.id)
    return id ~= nil and dissect_and_share(tvb, pinfo, root, id, latest(can.extended) == true)
end

function proto.dissector(tvb, pinfo, root)
    local id, width, rival_claim = string.match(pinfo.private.buslint_can or "", "^(%d+) (%a) (%d)$")
    if id then
        dissect(tvb, pinfo, root, { id = tonumber(id), extended = width == "x" }, tonumber(rival_claim))
        return accepted(tvb)
    elseif pinfo.match_uint == 0 and latest(can.id) then
        -- Decode As matches no identifier.
        return heuristic(tvb, pinfo, root) and accepted(tvb) or 0
    end
    return dissect_and_share(tvb, pinfo, root, pinfo.match_uint, layout.extended) and accepted(tvb) or 0
end

proto.fields, proto.experts = fields, experts
local by_identifier = DissectorTable.get(layout.extended and "can.extended_id" or "can.id")
for _, id in ipairs(own_identifiers()) do
    if not by_identifier:get_dissector(id) then
        by_identifier:add(id, proto)
    end
end
proto:register_heuristic("can", heuristic)
DissectorTable.get("can.subdissector"):add_for_decode_as(proto)
