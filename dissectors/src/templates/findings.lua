-- Each comment is `buslint: SEVERITY RULE: MESSAGE [KIND NUMBER, NAME NUMBER, ...]`.
local proto = Proto("buslint", "buslint findings")
local fields = {
    rule = ProtoField.string("buslint.rule", "Rule"),
    severity = ProtoField.string("buslint.severity", "Severity"),
    message = ProtoField.string("buslint.message", "Message"),
    kind = ProtoField.string("buslint.kind", "Kind"),
    finding = ProtoField.uint32("buslint.finding", "Finding", base.DEC),
    node = ProtoField.uint64("buslint.node", "Node", base.DEC),
    id = ProtoField.uint32("buslint.id", "CAN identifier", base.DEC_HEX),
    frame = ProtoField.framenum("buslint.frame", "Happened on frame"),
}

local experts = {}
for name, level in pairs({ error = "ERROR", warning = "WARN", info = "NOTE", allowed = "CHAT", expected = "CHAT" }) do
    experts[name] = ProtoExpert.new("buslint." .. name, "buslint " .. name, expert.group.PROTOCOL,
        expert.severity[level])
end
proto.fields, proto.experts = fields, experts

local comments = Field.new("frame.comment")

local function add_numbers(tree, brackets)
    for name, text in string.gmatch(brackets, "(%l+) (%d%w*)") do
        local number = tonumber(text) or math.huge
        if name == "node" and string.match(text, "^%d+$") then
            -- It may be too large for one of Lua's numbers.
            tree:add(fields.node, UInt64.new(text))
        elseif (name == "finding" or name == "id" or name == "frame") and number < 2 ^ 32 then
            tree:add(fields[name], math.floor(number))
        end
    end
end

-- Returns its words for the Info column, unless the comment is not one of buslint's.
local function add_comment(root, tvb, comment)
    local severity, rule, rest = string.match(comment, "^buslint: (%l+) (.-): (.*)$")
    if not experts[severity] or not (rule == "check" or string.match(rule, "^[%w-]+%.")) then
        return nil
    end
    -- Within a rule's name, the space after a colon is written as a no-break space.
    rule = string.gsub(rule, ":\194\160", ": ")
    local message, brackets = string.match(rest, "^(.*) %[(%l[%w ,]*)%]$")
    local tree = root:add(proto, tvb:range(0, 0))
    tree:append_text(": " .. severity .. " " .. rule)
    tree:add(fields.severity, severity)
    tree:add(fields.rule, rule)
    tree:add(fields.message, message or rest)
    tree:add(fields.kind, string.match(brackets or "finding", "^%l+"))
    add_numbers(tree, brackets or "")
    tree:add_proto_expert_info(experts[severity], rule .. ": " .. (message or rest))
    return " [" .. severity .. " " .. rule .. "]"
end

function proto.dissector(tvb, pinfo, root)
    local is_listed = {}
    for _, comment in ipairs({ comments() }) do
        local words = add_comment(root, tvb, comment.value)
        if words and not is_listed[words] then
            is_listed[words] = true
            pinfo.cols.info:append(words)
        end
    end
    return 0
end

register_postdissector(proto)
