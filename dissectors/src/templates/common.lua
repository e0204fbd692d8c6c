local proto = Proto(layout.prefix, layout.title)
local fields = {}
local experts = {
    malformed = ProtoExpert.new(layout.prefix .. ".malformed", "Malformed frame",
        expert.group.MALFORMED, expert.severity.ERROR),
    bad_checksum = ProtoExpert.new(layout.prefix .. ".bad_checksum", "Bad checksum",
        expert.group.CHECKSUM, expert.severity.ERROR),
    cut = ProtoExpert.new(layout.prefix .. ".cut", "Cut by the snap length",
        expert.group.UNDECODED, expert.severity.NOTE),
}

-- From Lua 5.3 on, tostring would print some whole numbers as "3.0".
local function decimal(number)
    return string.format("%.0f", number)
end

local function node_name(node)
    return names[node] or "node " .. decimal(node)
end

-- The names of the nodes that a field can hold; nil if there are none.
local function names_up_to(max)
    local held
    for node, name in pairs(names) do
        if node <= max then
            held = held or {}
            held[node] = name
        end
    end
    return held
end

local function declare(kind, name, title, ...)
    fields[name] = ProtoField[kind](layout.prefix .. "." .. name, title, ...)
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

-- A summary has `source`, `dest`, `info` and `damage`, any of which may be nil.
local function set_columns(pinfo, summary)
    -- An Ethernet address would replace the column's text. These frames have no network address.
    if summary.source then
        pinfo.src = pinfo.net_src
        pinfo.cols.src:set(node_name(summary.source))
    end
    pinfo.dst = pinfo.net_dst
    pinfo.cols.dst:set(summary.dest and node_name(summary.dest) or "everyone")
    pinfo.cols.protocol:set(string.upper(layout.prefix))
    local words = { summary.info }
    words[#words + 1] = summary.damage and "[" .. summary.damage.text .. "]"
    pinfo.cols.info:set(table.concat(words, " "))
end

-- Lets `describe` fill the protocol's tree, and returns its summary.
local function add_protocol(root, record, describe, ...)
    local tree = root:add(proto, range(record, 0, #record.data))
    local summary = describe(record, tree, ...)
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
