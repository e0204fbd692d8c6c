-- A strict model of the part of Wireshark's Lua API that the dissectors use. It runs under Lua 5.1 to 5.4.
-- Whatever some Wireshark or Lua version would refuse, or silently get wrong, is an error here.

local model = {}
local WORD = 4294967296

local function demand(condition, complaint)
    if not condition then
        error(complaint, 0)
    end
end

local function whole(value, least, most, what)
    local is_good = type(value) == "number" and value == math.floor(value) and value >= least and value <= most
    if not is_good then
        error(what .. " must be a whole number from " .. least .. " to " .. most .. ", not " .. tostring(value), 0)
    end
    return math.floor(value)
end

local function text(value, what)
    demand(type(value) == "string" and not string.find(value, "%c"), what .. " must be printable text")
    return value
end

-- Wireshark may hand out floats, which Lua 5.3 prints as "3.0".
local function float(number)
    return number + 0.0
end

-- What the model knows about each object that it has handed out.
local insides = setmetatable({}, { __mode = "k" })

-- An object with only the given members, of which only those with a setter can be assigned to.
local function object(class, members, inside, setters)
    local made = setmetatable({}, {
        __index = function(_, key)
            if members[key] == nil then
                error(class .. " has no member " .. tostring(key), 0)
            end
            return members[key]
        end,
        __newindex = function(_, key, value)
            demand(setters and setters[key], tostring(key) .. " of " .. class .. " cannot be set")
            setters[key](value)
        end,
    })
    insides[made] = inside or {}
    insides[made].class = class
    return made
end

local function is(value, class)
    return insides[value] ~= nil and insides[value].class == class
end

local function open(value, class)
    if not is(value, class) then
        error("a " .. class .. " was expected, not " .. (insides[value] and insides[value].class or type(value)), 0)
    end
    return insides[value]
end

local function compile(source, name, environment)
    if not setfenv then
        return load(source, name, "t", environment)
    end
    local chunk, complaint = loadstring(source, name)
    return chunk and setfenv(chunk, environment), complaint
end

-- The `bit` library: 32 bits, signed results.

local function bitwise(operator, least_ones, most_ones)
    local native = compile("local a, b = ... return a " .. operator .. " b", "=bit", {})
    return native or function(a, b)
        local result, place = 0, 1
        while a > 0 or b > 0 do
            local ones = a % 2 + b % 2
            result = result + (ones >= least_ones and ones <= most_ones and place or 0)
            a, b, place = math.floor(a / 2), math.floor(b / 2), place * 2
        end
        return result
    end
end

local function bit_function(operation, most_on_the_right)
    return function(a, b)
        local result = operation(whole(a, -WORD / 2, WORD - 1, "an operand") % WORD,
            whole(b, most_on_the_right and 0 or -WORD / 2, most_on_the_right or WORD - 1, "an operand") % WORD)
        return float(result >= WORD / 2 and result - WORD or result)
    end
end

local band = bitwise("&", 2, 2)
local bit = {
    band = bit_function(band),
    bor = bit_function(bitwise("|", 1, 2)),
    bxor = bit_function(bitwise("~", 1, 1)),
    lshift = bit_function(function(value, count) return value % 2 ^ (32 - count) * 2 ^ count end, 31),
    rshift = bit_function(function(value, count) return math.floor(value / 2 ^ count) end, 31),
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
-- The frame being dissected; nil while a script loads.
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
        local most = 256 ^ size - 1
        demand(display == BASES.DEC or display == BASES.DEC_HEX, "a number needs a base")
        demand(names == nil or next(names), "a table of names must not be empty")
        for value, name in pairs(names or {}) do
            whole(value, 0, most, "a named value")
            text(name, "a name")
        end
        mask = whole(mask or most, 1, most, "a mask")
        demand(display == BASES.DEC or not string.match(kind or "", "^[Ii]nt"), "a signed number must be decimal")
        local name = new_abbreviation(abbreviation, title)
        return object("ProtoField", {}, { name = name, size = size, mask = mask, kind = kind })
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
        return object(class, {}, { shown = string.format("%.0f:%.0f", high, low) })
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
    demand(is(tvb, "Tvb") and is(pinfo, "Pinfo") and is(tree, "TreeItem"), "bad arguments for a dissector")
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
extracted("eth.src eth.dst sll.src.eth ip.src ip.dst ipv6.src ipv6.dst", function(fact)
    local bytes = object("ByteArray", { raw = function() return fact end })
    return { range = object("TvbRange", { bytes = function() return bytes end }) }
end)

local function spread(list, first)
    if list[first] then
        return list[first], spread(list, first + 1)
    end
end

local function new_extractor(name)
    while_loading("Field.new")
    demand(EXTRACTED[name], "there is no field " .. tostring(name))
    return function()
        demand(frame, "a field can be read only in a dissector")
        local facts, found = frame.facts[name], {}
        for index, fact in ipairs(type(facts) == "table" and facts or { facts }) do
            local members = EXTRACTED[name](fact)
            members.offset = 0
            found[index] = object("FieldInfo", members)
        end
        return spread(found, 1)
    end
end

-- Dissection.

local function note(name, value)
    frame.lines[#frame.lines + 1] = name .. "=" .. value
end

local function big_endian(bytes)
    local number = 0
    for index = 1, whole(#bytes, 1, 4, "the length of a number's range") do
        number = number * 256 + string.byte(bytes, index)
    end
    return number
end

local function slice(tvb, offset, length)
    local data = open(tvb, "Tvb").data
    offset = whole(offset, 0, #data, "an offset")
    return string.sub(data, offset + 1, offset + whole(length, 0, #data - offset, "a range's length"))
end

local range_methods = { uint = function(self) return float(big_endian(open(self, "TvbRange").bytes)) end }
local tvb_methods = {
    len = function(self) return float(#open(self, "Tvb").data) end,
    reported_len = function(self) return float(open(self, "Tvb").reported) end,
    range = function(...) return object("TvbRange", range_methods, { bytes = slice(...) }) end,
    raw = slice,
}

local function shown_value(field, bytes, value)
    if field.kind == "string" then
        return text(value, field.name)
    elseif field.kind == "bytes" then
        demand(bytes and value == nil, field.name .. " takes a range and no value")
        return (string.gsub(bytes, ".", function(byte) return string.format("%02x", string.byte(byte)) end))
    elseif field.kind == "double" then
        demand(type(value) == "number", field.name .. " needs a number")
        return string.format("%.17g", value)
    elseif field.kind == "framenum" then
        return string.format("%.0f", whole(value, 0, WORD - 1, field.name))
    elseif field.kind == "int32" then
        return string.format("%.0f", whole(value, -WORD / 2, WORD / 2 - 1, field.name))
    elseif field.kind then
        return open(value, field.kind).shown
    end
    demand(bytes or value, field.name .. " needs a range or a value")
    local mask = field.mask
    local number = band(whole(value or big_endian(bytes), 0, 256 ^ field.size - 1, field.name), mask)
    while mask % 2 == 0 do
        number, mask = number / 2, mask / 2
    end
    return string.format("%.0f", number)
end

local tree_methods = {}

function tree_methods.add(self, what, first, second)
    open(self, "TreeItem")
    if is(what, "Proto") then
        open(first, "TvbRange")
        note("protocol", insides[what].name)
    elseif is(what, "TvbRange") then
        text(first, "a label")
    else
        local field = open(what, "ProtoField")
        demand(field.is_registered, field.name .. " is not in its protocol's fields")
        if is(first, "TvbRange") then
            note(field.name, shown_value(field, insides[first].bytes, second))
        else
            note(field.name, shown_value(field, nil, first))
        end
    end
    return object("TreeItem", tree_methods)
end

function tree_methods.add_proto_expert_info(self, item, message)
    demand(open(self, "TreeItem") and open(item, "ProtoExpert").is_registered, "the expert item is not registered")
    note(insides[item].name, text(message, "an expert item's message"))
end

function tree_methods.append_text(self, label)
    open(self, "TreeItem")
    text(label, "a label")
end

tree_methods.set_text = tree_methods.append_text

function tree_methods.set_generated(self)
    open(self, "TreeItem")
end

local column_methods = {
    set = function(self, value) frame.columns[open(self, "Column").name] = text(value, "a column") end,
    append = function(self, value)
        local name = open(self, "Column").name
        frame.columns[name] = (frame.columns[name] or "") .. text(value, "a column")
    end,
}
local COLUMNS, columns = { "src", "dst", "protocol", "info" }, {}
for _, name in ipairs(COLUMNS) do
    columns[name] = object("Column", column_methods, { name = name })
end

local function new_pinfo(match)
    local kept, address = {}, object("Address", {})
    local private = setmetatable({}, {
        __index = kept,
        __newindex = function(_, key, value) kept[key] = text(value, "a private value") end,
    })
    local function set_address(value)
        open(value, "Address")
    end
    local members = { cols = object("Columns", columns), private = private, net_src = address, net_dst = address }
    members.match_uint, members.in_error_pkt = float(match), false
    return object("Pinfo", members, nil, { src = set_address, dst = set_address })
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
    frame = { lines = {}, columns = {}, facts = facts }
    key = ENCAPSULATIONS[key] or tonumber(key)
    local tvb = object("Tvb", tvb_methods, { data = data, reported = #data + missing })
    local pinfo, tree, proto = new_pinfo(key), object("TreeItem", tree_methods), tables[table_name][key]
    local is_taken = proto and call(proto, tvb, pinfo, tree) > 0
    for _, heuristic in ipairs(facts["can.id"] and heuristics or {}) do
        is_taken = is_taken or heuristic(tvb, pinfo, tree)
        demand(type(is_taken) == "boolean", "a heuristic must return a boolean")
    end
    for _, name in ipairs(COLUMNS) do
        if frame.columns[name] then
            note("column." .. name, frame.columns[name])
        end
    end
    demand((is_taken or false) == (#frame.lines > 0), "a dissector must show a frame if and only if it takes it")
    return table.concat(frame.lines, "\n")
end

-- The same for what post-dissectors add to a frame that has these comments.
function model.post_dissect(comments)
    frame = { lines = {}, columns = {}, facts = { ["frame.comment"] = comments } }
    local tvb = object("Tvb", tvb_methods, { data = "", reported = 0 })
    for _, proto in ipairs(post_dissectors) do
        call(proto, tvb, new_pinfo(0), object("TreeItem", tree_methods))
    end
    return table.concat(frame.lines, "\n")
end

return model
