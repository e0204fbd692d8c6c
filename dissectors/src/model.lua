-- A strict model of the part of Wireshark's Lua API that the dissectors use. It runs under Lua 5.1 to 5.4.
-- Whatever some Wireshark or Lua version would refuse, or silently get wrong, is an error here.
-- What runs for every frame makes few tables and calls, as `--verify` spends most of its time here.

local model = {}
local WORD = 4294967296
local type, setmetatable, byte, find, sub = type, setmetatable, string.byte, string.find, string.sub

local function demand(condition, complaint)
    if not condition then
        error(complaint, 0)
    end
end

-- Lua itself refuses to compare anything else with a number.
local function whole(value, least, most, what)
    if value < least or value > most or value % 1 ~= 0 then
        error(what .. " must be a whole number from " .. least .. " to " .. most .. ", not " .. tostring(value), 0)
    end
    return value
end

local function text(value, what)
    if type(value) ~= "string" or not find(value, "^%C*$") then
        error(what .. " must be printable text", 0)
    end
    return value
end

-- Wireshark may hand out floats, which Lua 5.3 prints as "3.0".
local function float(number)
    return number + 0.0
end

-- The digits of each whole number. Those of small ones are kept.
local DIGITS = setmetatable({}, {
    __index = function(known, number)
        local digits = string.format("%d", number)
        if number >= 0 and number < 65536 then
            known[number] = digits
        end
        return digits
    end,
})

-- For each class, what makes a table of members refuse all other names.
local CLOSED = setmetatable({}, {
    __index = function(known, class)
        known[class] = { __index = function(_, key) error(class .. " has no member " .. tostring(key), 0) end }
        return known[class]
    end,
})

-- The metatable of objects with only the given members, of which only those with a setter can be assigned to.
local function new_class(class, members, setters)
    return {
        class = class,
        __index = setmetatable(members, CLOSED[class]),
        __newindex = function(_, key, value)
            if not (setters and setters[key]) then
                error(tostring(key) .. " of " .. class .. " cannot be set", 0)
            end
            setters[key](value)
        end,
    }
end

-- What the model knows about each object that may outlive a frame.
local insides = setmetatable({}, { __mode = "k" })

local function object(class, members, inside, setters)
    local made = setmetatable({}, new_class(class, members, setters))
    insides[made] = inside or {}
    insides[made].class = class
    return made
end

local function refuse(value, class)
    local found = getmetatable(value) and getmetatable(value).class or type(value)
    error("a " .. class .. " was expected, not " .. (found == class and "one of an earlier frame" or found), 0)
end

local function open(value, class)
    local inside = insides[value]
    if not inside or inside.class ~= class then
        refuse(value, class)
    end
    return inside
end

local function compile(source, name, environment)
    if not setfenv then
        return load(source, name, "t", environment)
    end
    local chunk, complaint = loadstring(source, name)
    return chunk and setfenv(chunk, environment), complaint
end

-- The `bit` library: 32 bits, signed results.

-- From Lua 5.3 on there are operators, which refuse a fraction themselves.
local WITH_OPERATORS = [[
    local least, most, check = ...
    return function(a, b)
        if a < -0x80000000 or a > 0xFFFFFFFF or b < least or b > most then
            check(a, b)
        end
        return (((RESULT) + 0x80000000) & 0xFFFFFFFF) - 2147483648.0
    end
]]

-- `expression` and `operation` are the same, with those operators and without.
local function bit_function(expression, operation, most_on_the_right)
    local least, most = most_on_the_right and 0 or -0x80000000, most_on_the_right or 0xFFFFFFFF
    local function check(a, b)
        return whole(a, -WORD / 2, WORD - 1, "an operand") % WORD, whole(b, least, most, "an operand") % WORD
    end
    local make = compile(string.gsub(WITH_OPERATORS, "RESULT", expression), "=bit", {})
    return make and make(least, most, check) or function(a, b)
        local result = operation(check(a, b))
        return result >= WORD / 2 and result - WORD or result
    end
end

-- A bit of the result is set where so many of the operands' are.
local function bitwise(least_ones, most_ones)
    return function(a, b)
        local result, place = 0, 1
        while a > 0 or b > 0 do
            local ones = a % 2 + b % 2
            result = result + (ones >= least_ones and ones <= most_ones and place or 0)
            a, b, place = math.floor(a / 2), math.floor(b / 2), place * 2
        end
        return result
    end
end

local bit = {
    band = bit_function("a & b", bitwise(2, 2)),
    bor = bit_function("a | b", bitwise(1, 2)),
    bxor = bit_function("a ~ b", bitwise(1, 1)),
    lshift = bit_function("a << b", function(a, b) return a % 2 ^ (32 - b) * 2 ^ b end, 31),
    rshift = bit_function("(a & 0xFFFFFFFF) >> b", function(a, b) return math.floor(a / 2 ^ b) end, 31),
}

-- Registration.

local protos, abbreviations, heuristics, post_dissectors = {}, {}, {}, {}
local tables = {
    ethertype = {}, wtap_encap = {}, ["udp.port"] = {},
    ["can.id"] = {}, ["can.extended_id"] = {}, ["can.subdissector"] = {},
}
local ENCAPSULATIONS = {}
for number = 0, 15 do
    ENCAPSULATIONS["USER" .. number] = 45 + number
end
local BASES = { DEC = 1, DEC_HEX = 4 }
-- The frame being dissected; nil while a script loads. As in Wireshark, its `tvb`, `tree` and `ranges`
-- expire with it. Its one `tree` stands for all its tree items.
local frame

local function while_loading(what)
    demand(not frame, what .. " is allowed only while the script loads")
end

local function new_abbreviation(abbreviation, title)
    while_loading("declaring a field")
    demand(text(title, "a title") ~= "", "a title must not be empty")
    local is_good = string.match(text(abbreviation, "a filter name"), "^%l[%l%d_-]+%.[%w_-]+$")
        or string.match(abbreviation, "^%l[%l%d_-]+%.[%w_-]+%.[%w_-]+$")
    demand(is_good, "bad filter name " .. abbreviation)
    demand(not abbreviations[abbreviation], abbreviation .. " is declared twice")
    abbreviations[abbreviation] = true
    return abbreviation
end

local function number_field(size, kind)
    return function(abbreviation, title, display, names, mask)
        local most = math.floor(256 ^ size - 1)
        demand(display == BASES.DEC or display == BASES.DEC_HEX, "a number needs a base")
        demand(names == nil or next(names), "a table of names must not be empty")
        for value, name in pairs(names or {}) do
            whole(value, 0, most, "a named value")
            text(name, "a name")
        end
        mask = whole(mask or most, 1, most, "a mask")
        demand(display == BASES.DEC or not string.match(kind or "", "^[Ii]nt"), "a signed number must be decimal")
        local name = new_abbreviation(abbreviation, title)
        local lowest_bit = 1
        while mask % (2 * lowest_bit) == 0 do
            lowest_bit = 2 * lowest_bit
        end
        return object("ProtoField", {}, { name = name, most = most, mask = mask, lowest_bit = lowest_bit, kind = kind })
    end
end

-- It is shown as its digits or as its high and low halves, whichever it is made from, as Lua cannot hold it.
local function wide_number(class)
    local function new(low, high)
        if type(low) == "string" then
            demand(string.match(low, "^%d+$") and not high, "a " .. class .. " needs digits")
            return object(class, {}, { shown = low })
        end
        low, high = whole(low, 0, WORD - 1, "a low half"), whole(high, 0, WORD - 1, "a high half")
        return object(class, {}, { shown = DIGITS[high] .. ":" .. DIGITS[low] })
    end
    return object(class .. " class", { new = new })
end

local function plain_field(kind)
    return function(abbreviation, title)
        return object("ProtoField", {}, { name = new_abbreviation(abbreviation, title), kind = kind })
    end
end

local function new_expert(abbreviation, title, group, severity)
    open(group, "expert group")
    open(severity, "expert severity")
    return object("ProtoExpert", {}, { name = new_abbreviation(abbreviation, title) })
end

local function new_proto(name, title)
    while_loading("declaring a protocol")
    demand(string.match(name, "^%l[%l%d_-]+$") and text(title, "a title") and not protos[name], "bad protocol " .. name)
    local inside = { name = name }
    local function registrar(class)
        return function(declared)
            while_loading("registering a " .. class)
            for _, each in pairs(declared) do
                open(each, class).is_registered = true
            end
        end
    end
    local function register_heuristic(self, list, heuristic)
        demand(open(self, "Proto") and list == "can" and type(heuristic) == "function", "bad heuristic")
        heuristics[#heuristics + 1] = heuristic
    end
    protos[name] = inside
    return object("Proto", { register_heuristic = register_heuristic }, inside, {
        fields = registrar("ProtoField"),
        experts = registrar("ProtoExpert"),
        dissector = function(dissector) inside.dissector = dissector end,
    })
end

local function call(proto, tvb, pinfo, tree)
    demand(tvb == frame.tvb and pinfo == frame.pinfo and tree == frame.tree, "bad arguments for a dissector")
    return whole(proto.dissector(tvb, pinfo, tree), 0, WORD / 2 - 1, "a dissector's result")
end

local function handle(proto)
    local methods = { call = function(self, ...) return call(open(self, "Dissector").proto, ...) end }
    return proto and object("Dissector", methods, { proto = proto })
end

local function usable(proto)
    demand(open(proto, "Proto").dissector, "a protocol needs its dissector before it is added to a table")
    return insides[proto]
end

local table_methods = {
    add = function(self, key, proto)
        open(self, "DissectorTable").entries[whole(key, 0, WORD - 1, "a table's key")] = usable(proto)
    end,
    get_dissector = function(self, key)
        return handle(open(self, "DissectorTable").entries[whole(key, 0, WORD - 1, "a table's key")])
    end,
    add_for_decode_as = function(self, proto)
        open(self, "DissectorTable").entries.chosen = usable(proto)
    end,
}

local function register_postdissector(proto)
    while_loading("registering a post-dissector")
    post_dissectors[#post_dissectors + 1] = usable(proto)
end

local function get_table(name)
    demand(tables[name], "there is no dissector table " .. tostring(name))
    return object("DissectorTable", table_methods, { entries = tables[name] })
end

local function get_dissector(name)
    demand(protos[name], "there is no dissector " .. tostring(name))
    return handle(protos[name])
end

-- The fields of Wireshark's own that a script may read, and how each is made from the text that a frame has for it.
local EXTRACTED = {}
local function extracted(names, make)
    for name in string.gmatch(names, "%S+") do
        EXTRACTED[name] = make
    end
end
extracted("can.id vlan.id ieee8021ad.id ieee8021ad.cvid udp.srcport udp.dstport", function(fact)
    return { value = float(tonumber(fact)) }
end)
extracted("can.flags.xtd can.flags.rtr canfd.flags.brs", function(fact) return { value = fact == "true" } end)
extracted("frame.interface_name frame.comment", function(fact) return { value = fact } end)
local function sealed(class, members)
    return setmetatable({}, new_class(class, members))
end
extracted("eth.src eth.dst sll.src.eth ip.src ip.dst ipv6.src ipv6.dst", function(fact)
    local bytes = sealed("ByteArray", { raw = function() return fact end })
    return { range = sealed("TvbRange", { bytes = function() return bytes end }) }
end)

-- A FieldInfo for each of the facts, from the one with this index on.
local function field_infos(name, facts, index)
    if facts[index] then
        local members = EXTRACTED[name](facts[index])
        members.offset = 0
        return sealed("FieldInfo", members), field_infos(name, facts, index + 1)
    end
end

local function new_extractor(name)
    while_loading("Field.new")
    demand(EXTRACTED[name], "there is no field " .. tostring(name))
    return function()
        demand(frame, "a field can be read only in a dissector")
        local facts = frame.facts[name]
        if facts then
            return field_infos(name, type(facts) == "table" and facts or { facts }, 1)
        end
    end
end

-- Dissection.

-- The lines of what the frame shows. Only the first `line_count` are the present frame's.
local lines, line_count = {}, 0

local function note(name, value)
    line_count = line_count + 1
    lines[line_count] = name .. "=" .. value
end

local function big_endian(bytes)
    local number = 0
    for index = 1, whole(#bytes, 1, 4, "the length of a number's range") do
        number = number * 256 + byte(bytes, index)
    end
    return number
end

local function frame_of(tvb)
    return tvb == frame.tvb and frame or refuse(tvb, "Tvb")
end

local function slice(tvb, offset, length)
    local data = tvb == frame.tvb and frame.data or refuse(tvb, "Tvb")
    local last = whole(offset, 0, #data, "an offset") + whole(length, 0, #data - offset, "a range's length")
    return sub(data, offset + 1, last)
end

local TVB_RANGE = new_class("TvbRange", {
    uint = function(self) return float(big_endian(frame.ranges[self] or refuse(self, "TvbRange"))) end,
})
local TVB = new_class("Tvb", {
    len = function(self) return float(#frame_of(self).data) end,
    reported_len = function(self) return float(frame_of(self).reported) end,
    range = function(self, offset, length)
        local range = setmetatable({}, TVB_RANGE)
        frame.ranges[range] = slice(self, offset, length)
        return range
    end,
    raw = slice,
})

local HEX = {}
for number = 0, 255 do
    HEX[string.char(number)] = string.format("%02x", number)
end

local function shown_value(field, bytes, value)
    local kind = field.kind
    if not kind then
        if not (bytes or value) then
            error(field.name .. " needs a range or a value", 0)
        end
        local number = whole(value or big_endian(bytes), 0, field.most, field.name)
        return DIGITS[field.mask == field.most and number or bit.band(number, field.mask) % WORD / field.lowest_bit]
    elseif kind == "string" then
        return text(value, field.name)
    elseif kind == "bytes" then
        if not bytes or value ~= nil then
            error(field.name .. " takes a range and no value", 0)
        end
        return (string.gsub(bytes, ".", HEX))
    elseif kind == "double" then
        if type(value) ~= "number" then
            error(field.name .. " needs a number", 0)
        end
        return string.format("%.17g", value)
    elseif kind == "framenum" then
        return DIGITS[whole(value, 0, WORD - 1, field.name)]
    elseif kind == "int32" then
        return DIGITS[whole(value, -WORD / 2, WORD / 2 - 1, field.name)]
    end
    return open(value, kind).shown
end

local function check_tree(item)
    return item == frame.tree or refuse(item, "TreeItem")
end

local tree_methods = {}

function tree_methods.add(self, what, first, second)
    local inside, bytes = insides[what], frame.ranges[first]
    if self ~= frame.tree then
        refuse(self, "TreeItem")
    elseif inside and inside.class == "ProtoField" then
        if not inside.is_registered then
            error(inside.name .. " is not in its protocol's fields", 0)
        elseif bytes then
            note(inside.name, shown_value(inside, bytes, second))
        else
            note(inside.name, shown_value(inside, nil, first))
        end
    elseif inside and inside.class == "Proto" then
        note("protocol", bytes and inside.name or refuse(first, "TvbRange"))
    elseif frame.ranges[what] then
        text(first, "a label")
    else
        refuse(what, "ProtoField")
    end
    return self
end

function tree_methods.add_proto_expert_info(self, item, message)
    demand(check_tree(self) and open(item, "ProtoExpert").is_registered, "the expert item is not registered")
    note(insides[item].name, text(message, "an expert item's message"))
end

function tree_methods.append_text(self, label)
    check_tree(self)
    text(label, "a label")
end

tree_methods.set_text = tree_methods.append_text

function tree_methods.set_generated(self)
    check_tree(self)
end

local TREE_ITEM = new_class("TreeItem", tree_methods)

local column_methods = {
    set = function(self, value) frame.columns[open(self, "Column").index] = text(value, "a column") end,
    append = function(self, value)
        local index = open(self, "Column").index
        frame.columns[index] = (frame.columns[index] or "") .. text(value, "a column")
    end,
}
local COLUMNS, columns = {}, {}
for index, name in ipairs({ "src", "dst", "protocol", "info" }) do
    COLUMNS[index] = "column." .. name
    columns[name] = object("Column", column_methods, { index = index })
end

local function set_address(value)
    open(value, "Address")
end

local ADDRESS = object("Address", {})
local pinfo_members = {
    cols = object("Columns", columns),
    private = setmetatable({}, {
        __index = function(_, key) return frame.private[key] end,
        __newindex = function(_, key, value) frame.private[key] = text(value, "a private value") end,
    }),
    net_src = ADDRESS, net_dst = ADDRESS, in_error_pkt = false,
}
local PINFO = new_class("Pinfo", pinfo_members, { src = set_address, dst = set_address })

local function start_frame(key, data, missing, facts)
    line_count = 0
    pinfo_members.match_uint = float(key)
    frame = {
        data = data, reported = #data + missing, facts = facts,
        tvb = setmetatable({}, TVB), pinfo = setmetatable({}, PINFO), tree = setmetatable({}, TREE_ITEM),
        ranges = {}, private = {}, columns = { false, false, false, false },
    }
    return frame.tvb, frame.pinfo, frame.tree
end

local function library(name, source, list)
    local members = {}
    for member in string.gmatch(list, "%S+") do
        members[member] = source and source[member] or object(name, {})
    end
    return object(name .. "s", members)
end

-- Of Lua itself, only what versions 5.1 to 5.4 all have.
local globals = {
    ipairs = ipairs, pairs = pairs, pcall = pcall, tonumber = tonumber, type = type,
    math = library("math function", math, "abs floor huge max min"),
    string = library("string function", string, "byte format gmatch gsub match reverse sub upper"),
    table = library("table function", table, "concat"),
    bit = object("bit", bit),
    base = object("base", BASES),
    wtap_encaps = object("wtap_encaps", ENCAPSULATIONS),
    expert = object("expert", {
        group = library("expert group", nil, "CHECKSUM MALFORMED PROTOCOL UNDECODED"),
        severity = library("expert severity", nil, "CHAT ERROR NOTE WARN"),
    }),
    Proto = new_proto,
    register_postdissector = register_postdissector,
    ProtoField = object("ProtoField", {
        uint8 = number_field(1), uint16 = number_field(2), uint32 = number_field(4),
        int32 = number_field(4, "int32"), uint64 = number_field(4, "UInt64"), int64 = number_field(4, "Int64"),
        bytes = plain_field("bytes"), string = plain_field("string"), double = plain_field("double"),
        framenum = plain_field("framenum"),
    }),
    UInt64 = wide_number("UInt64"),
    Int64 = wide_number("Int64"),
    ProtoExpert = object("ProtoExpert", { new = new_expert }),
    Field = object("Field", { new = new_extractor }),
    Dissector = object("Dissector", { get = get_dissector }),
    DissectorTable = object("DissectorTable", { get = get_table }),
}
getmetatable("").__index = globals.string

function model.load(source)
    local chunk, complaint = compile(source, "=dissector", object("the global table", globals))
    demand(chunk, complaint)
    frame = nil
    chunk()
end

-- Offers a frame as Wireshark does, and returns what it would show, as lines of NAME=VALUE.
-- `key` is its key in the dissector table, and `missing` the number of bytes that were not captured.
-- `facts` has what Wireshark's own dissectors have found, by the field's name.
function model.dissect(table_name, key, data, missing, facts)
    key = tonumber(key) or ENCAPSULATIONS[key]
    local tvb, pinfo, tree = start_frame(key, data, missing, facts)
    local proto = tables[table_name][key]
    local is_taken = proto and call(proto, tvb, pinfo, tree) > 0
    for index = 1, facts["can.id"] and #heuristics or 0 do
        is_taken = is_taken or heuristics[index](tvb, pinfo, tree)
        demand(type(is_taken) == "boolean", "a heuristic must return a boolean")
    end
    for index = 1, #COLUMNS do
        if frame.columns[index] then
            note(COLUMNS[index], frame.columns[index])
        end
    end
    demand((is_taken or false) == (line_count > 0), "a dissector must show a frame if and only if it takes it")
    return table.concat(lines, "\n", 1, line_count)
end

-- The same for what post-dissectors add to a frame that has these comments.
function model.post_dissect(comments)
    local tvb, pinfo, tree = start_frame(0, "", 0, { ["frame.comment"] = comments })
    for _, proto in ipairs(post_dissectors) do
        call(proto, tvb, pinfo, tree)
    end
    return table.concat(lines, "\n", 1, line_count)
end

return model
