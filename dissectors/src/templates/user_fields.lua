-- Reads, tests and shows the entries of `[fields]`.
for _, field in ipairs(user_fields) do
    -- Wireshark has names only for the values of plain numbers. Other labels are added to the item's text.
    if field.labels and (field.type == "uint32" or field.type == "int32") then
        field.value_names = {}
        for _, label in ipairs(field.labels) do
            local key = math.floor(label[2] % 2 ^ 32)
            field.value_names[key] = field.value_names[key] or label[1]
        end
    end
    local title = field.title ~= "" and field.title or field.name
    if field.type == "double" or field.type == "string" then
        declare(field.type, field.name, title)
    else
        local display = field.checksum and string.match(field.type, "^u") and base.DEC_HEX or base.DEC
        declare(field.type, field.name, title, display, field.value_names)
    end
    field.compute = crc_function(field.checksum)
end

-- Whether a frame has the field, and if so where it starts, unless it lies outside.
local function locate_field(field, view)
    if field.condition ~= nil and evaluate(field.condition, view) ~= true then
        return false
    end
    local offset, length = evaluate(field.offset, view), #view.data + view.missing
    local start = from_start(offset, length)
    return is_whole(offset), start and start + field.size <= length and start or nil
end

-- Its bytes, the highest first, if they were captured.
local function field_bytes(field, start, view)
    local bytes = start and bytes_at(view, start, field.size)
    return bytes and field.little and string.reverse(bytes) or bytes
end

local function field_bits(field, bytes)
    local bits = whole.of_bytes(bytes)
    return field.mask and whole.apply(whole.apply(bits, "&", evaluate(field.mask)), ">>", field.shift) or bits
end

-- IEEE 754 of 32 or 64 bits. One that is not finite comes out as infinite.
local function float_of(bits, width)
    local low, high = whole.halves(bits)
    local exponent_bits, head = width == 32 and 8 or 11, width == 32 and low or high
    local fraction_bits, head_room = width - 1 - exponent_bits, 2 ^ (31 - exponent_bits)
    local exponent, fraction = math.floor(head % 2 ^ 31 / head_room), head % head_room
    if width == 64 then
        fraction = fraction * 2 ^ 32 + low
    end
    if exponent == 2 ^ exponent_bits - 1 then
        return math.huge
    end
    local significand = fraction / 2 ^ fraction_bits + math.min(exponent, 1)
    return (head >= 2 ^ 31 and -1 or 1) * significand * 2 ^ (math.max(exponent, 1) + 1 - 2 ^ (exponent_bits - 1))
end

local function field_value(field, bytes)
    local number = field_bits(field, bytes)
    if field.sign_bit and whole.compare(number, evaluate(field.sign_bit)) >= 0 then
        number = whole.apply(number, "-", whole.apply(evaluate(field.sign_bit), "*", 2))
    end
    if not field.real then
        return whole.apply(whole.apply(number, "*", evaluate(field.scale or 1)), "+", evaluate(field.add or 0))
    end
    number = field.float and float_of(number, field.float) or whole.rounded(number)
    local product, add = number * (field.scale or 1), field.add or 0
    local precision = field.float == 32 and 2 ^ -23 or 2 * EPSILON
    return real(product + add, (math.abs(product) + math.abs(add)) * precision)
end

-- A user's field is given by its place in the list, and a DBC's signal in full.
function operations.field(expression, view)
    local field = user_fields[expression[2]] or expression[2]
    local _, start = locate_field(field, view)
    local bytes = field_bytes(field, start, view)
    return bytes and field_value(field, bytes)
end

local function lies_outside(field)
    return malformed("the field `" .. field.title .. "`"
        .. (field.covers and ", or what that covers," or "") .. " lies outside it")
end

-- Returns the damage, if there is any, and says on the field's item how it fared.
local function test_checksum(field, start, view, item)
    local first, after, length = 0, start, #view.data + view.missing
    if field.covers then
        first, after = field.covers[1], field.covers[2] + 1
        first, after = first < 0 and first + length or first, after <= 0 and after + length or after
    end
    if first < 0 or first > after or after > length then
        return lies_outside(field)
    end
    local bytes = field_bytes(field, start, view)
    if not bytes or after > #view.data then
        return nil
    end
    local function part(from, to)
        return to > from and bytes_at(view, from, to - from) or ""
    end
    local covered = part(first, math.min(start, after)) .. part(math.max(start + field.size, first), after)
    local low, high = whole.halves(field_bits(field, bytes))
    return verify(low, field.compute(covered), item, "`" .. field.title .. "`", high)
end

-- A value as Wireshark takes it for this type of field.
local function for_wireshark(field, value)
    if field.type == "double" then
        return as_real(value).value
    elseif field.type == "string" then
        return whole.decimal(value)
    elseif field.type == "uint64" or field.type == "int64" then
        return (field.type == "uint64" and UInt64 or Int64).new(whole.halves(value))
    end
    return math.floor(value)
end

local function label_of(field, value)
    for _, label in ipairs(field.labels or {}) do
        if compare(evaluate(label[2]), value) == 0 then
            return label[1]
        end
    end
end

-- Returns the field's item, if its value is known, and its words for the Info column.
local function add_field(tree, field, start, view)
    local bytes = field_bytes(field, start, view)
    local value = bytes and field_value(field, bytes)
    if not value then
        tree:add(range(view.record, 0, 0), field.title .. ": unknown")
        return nil, "?"
    end
    local first, last = math.huge, 0
    for offset = start, start + field.size - 1 do
        local place = view.locate and view.locate(offset) or offset
        first, last = math.min(first, place), math.max(last, place)
    end
    local item = tree:add(fields[field.name], range(view.record, first, last + 1 - first), for_wireshark(field, value))
    local label = label_of(field, value)
    if label and not field.value_names then
        item:append_text(" (" .. label .. ")")
    elseif field.unit and not label then
        item:append_text(" " .. field.unit)
    end
    local number = is_whole(value) and whole.decimal(value) or string.format("%.12g", value.value)
    return item, label or number .. (field.unit or "")
end

local function view_of(record, own)
    local view = steps.gather and steps.gather(record) or { data = record.data, missing = record.missing }
    view.record, view.own = record, own or {}
    return view
end

-- Adds each field that the frame has, and brings the summary up to date.
function steps.add_user_fields(record, tree, summary)
    local view, words, damages = view_of(record, summary.own), { summary.info }, {}
    for _, field in ipairs(record.is_remote and {} or user_fields) do
        local is_there, start = locate_field(field, view)
        if is_there then
            local item, text = add_field(tree, field, start, view)
            local damage = not start and lies_outside(field)
                or field.compute and test_checksum(field, start, view, item)
            if damage then
                damages[damage.kind] = damages[damage.kind] or damage
            end
            if not field.checksum then
                words[#words + 1] = field.title .. "=" .. text
            end
        end
    end
    summary.info = words[1] and table.concat(words, " ") or "length " .. decimal(#view.data + view.missing)
    summary.damage = summary.damage or damages.malformed or damages.bad_checksum
    if layout.sender and not summary.damage then
        summary.source = steps.sender(view)
    end
end
