-- Tests and shows the entries of `[fields]`.
for _, field in ipairs(user_fields) do
    declare_field(field)
    field.compute = crc_function(field.checksum)
end

-- A user's field is given by its place in the list, and a DBC's signal in full.
function operations.field(expression, view)
    return read_field(user_fields[expression[2]] or expression[2], view)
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
