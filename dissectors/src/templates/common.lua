-- Where Wireshark has taken a name, this one stands in for the prefix.
local SPARE_PREFIX = "buslint_" .. layout.prefix

local function new_proto()
    local has_dissector, dissector = pcall(Dissector.get, layout.prefix)
    if not (has_dissector and dissector) then
        local is_made, made = pcall(Proto, layout.prefix, layout.title)
        if is_made then
            return made
        end
    end
    return Proto(SPARE_PREFIX, layout.title)
end

local function new_item(make, name, ...)
    local is_made, made = pcall(make, layout.prefix .. "." .. name, ...)
    return is_made and made or make(SPARE_PREFIX .. "." .. name, ...)
end

local proto, fields = new_proto(), {}
local experts = {
    malformed = new_item(ProtoExpert.new, "malformed", "Malformed frame",
        expert.group.MALFORMED, expert.severity.ERROR),
    bad_checksum = new_item(ProtoExpert.new, "bad_checksum", "Bad checksum",
        expert.group.CHECKSUM, expert.severity.ERROR),
    cut = new_item(ProtoExpert.new, "cut", "Cut by the snap length",
        expert.group.UNDECODED, expert.severity.NOTE),
}

-- What only some buses need. `select` takes the padding off a record and says whether it is the bus's,
-- `gather` gives the bytes in which offsets count, and `add_user_fields` adds those of `[fields]`.
local steps = {}

-- From Lua 5.3 on, tostring would print some whole numbers as "3.0".
local function decimal(number)
    return string.format("%.0f", number)
end

local function node_name(node)
    return names[node] or "node " .. (type(node) == "string" and node or decimal(node))
end

local function declare(kind, name, title, ...)
    fields[name] = new_item(ProtoField[kind], name, title, ...)
end

-- The captured bytes from `start` on, at most `limit` of them, and how many more the snap length cut off.
local function open_record(tvb, start, limit)
    local captured = math.floor(math.min(tvb:len() - start, limit or math.huge))
    local sent = math.floor(math.min(tvb:reported_len() - start, limit or math.huge))
    local data = captured > 0 and tvb:raw(start, captured) or ""
    return { tvb = tvb, start = start, data = data, missing = math.max(sent - captured, 0) }
end

local function range(record, offset, length)
    return record.tvb:range(math.floor(record.start + offset), math.floor(length))
end

-- A summary has `source`, `dest`, `info`, `damage` and the protocol's `own` values, any of which may be nil.
local function set_columns(pinfo, summary)
    -- An Ethernet address would replace the column's text. These frames have no network address.
    if summary.source then
        pinfo.src = pinfo.net_src
        pinfo.cols.src:set(node_name(summary.source))
    end
    if not layout.keeps_dest then
        pinfo.dst = pinfo.net_dst
        pinfo.cols.dst:set(summary.dest and node_name(summary.dest) or "everyone")
    end
    pinfo.cols.protocol:set(string.upper(layout.prefix))
    local words = { summary.info }
    words[#words + 1] = summary.damage and "[" .. summary.damage.text .. "]"
    pinfo.cols.info:set(table.concat(words, " "))
end

-- Lets `describe` fill the protocol's tree, and returns its summary.
local function add_protocol(root, record, describe, ...)
    local tree = root:add(proto, range(record, 0, #record.data))
    local summary = describe(record, tree, ...)
    if steps.add_user_fields then
        steps.add_user_fields(record, tree, summary)
    end
    if summary.source then
        tree:append_text(", from " .. node_name(summary.source))
    end
    if summary.damage then
        tree:add_proto_expert_info(experts[summary.damage.kind], summary.damage.text)
    end
    return summary
end

-- What a dissector returns. 0 would say that the frame is not its own.
local function accepted(tvb)
    return math.floor(math.max(tvb:len(), 1))
end
