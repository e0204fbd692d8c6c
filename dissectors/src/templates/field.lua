-- Declares, reads and shows an entry of `[fields]` or a signal of a DBC.
local function declare_field(field)
    -- Wireshark has names only for the values of plain numbers. Other labels are added to the item's text.
    if field.labels and (field.type == "uint32" or field.type == "int32") then
        field.value_names = {}
        for _, label in ipairs(field.labels) do
            local key = math.floor(label[2] % 2 ^ 32)
            field.value_names[key] = field.value_names[key] or label[1]
        end
    end
    local title = field.title ~= "" and field.title or field.name
    if field.type == "double" or field.type == "string" or field.type == "bytes" then
        declare(field.type, field.name, title)
    else
        local display = field.checksum and string.match(field.type, "^u") and base.DEC_HEX or base.DEC
        declare(field.type, field.name, title, display, field.value_names)
    end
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

local function read_field(field, view)
    local _, start = locate_field(field, view)
    local bytes = field_bytes(field, start, view)
    return bytes and field_value(field, bytes)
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

local function label_of(field, value, bytes)
    if field.raw_labels then
        return field.raw_labels[whole.decimal(field_bits(field, bytes))]
    end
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
    local label = label_of(field, value, bytes)
    local number = is_whole(value) and whole.decimal(value) or string.format("%.12g", value.value)
    if label and not field.value_names then
        item:append_text(" (" .. label .. ")")
    elseif field.value_names and not label then
        -- Wireshark would call it "Unknown", but often only a few special values have labels.
        item:set_text(field.title .. ": " .. number)
    end
    if field.unit and not label then
        item:append_text(" " .. field.unit)
    end
    return item, label or number .. (field.unit or "")
end
