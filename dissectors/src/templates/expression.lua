-- An expression is a number, a boolean, or a list of an operation's name and its operands. It is worked out on a
-- view: a frame's captured `data`, the number of bytes that are `missing`, and its protocol's `own` values.
local operations = {}

local function evaluate(expression, view)
    if type(expression) ~= "table" then
        return expression
    end
    return (operations[expression[1]](expression, view))
end

local function bytes_at(view, start, count)
    if start + count <= #view.data then
        return string.sub(view.data, math.floor(start + 1), math.floor(start + count))
    end
    view.lacks_bytes = true
end

-- `decisive` if `truth` gives that for any index. Otherwise unknown if it does for any, and else the opposite.
local function decide(decisive, first, last, truth)
    local result = not decisive
    for index = first, last do
        local found = truth(index)
        if found == decisive then
            return decisive
        elseif found == nil then
            result = nil
        end
    end
    return result
end

for name, decisive in pairs({ ["and"] = false, ["or"] = true }) do
    operations[name] = function(expression, view)
        return decide(decisive, 2, #expression, function(index) return evaluate(expression[index], view) end)
    end
end

operations["not"] = function(expression, view)
    local truth = evaluate(expression[2], view)
    if truth ~= nil then
        return not truth
    end
end

-- Whether each holds for less, equal and greater.
local COMPARISONS = {
    ["=="] = { false, true, false }, ["<"] = { true, false, false }, ["<="] = { true, true, false },
    ["!="] = { true, false, true }, [">"] = { false, false, true }, [">="] = { false, true, true },
}

local function holds(one, comparison, other, slack)
    local ordering = compare(one, other, slack)
    return ordering and COMPARISONS[comparison][ordering + 2]
end

for name in pairs(COMPARISONS) do
    operations[name] = function(expression, view)
        return holds(evaluate(expression[2], view), name, evaluate(expression[3], view), expression.slack)
    end
end

function operations.between(expression, view)
    local value = evaluate(expression[2], view)
    local low, high = evaluate(expression[3], view), evaluate(expression[4], view)
    local ends = { holds(value, ">=", low), holds(value, "<=", high) }
    return decide(false, 1, 2, function(index) return ends[index] end)
end

function operations.among(expression, view)
    local value, slacks = evaluate(expression[2], view), expression.slacks or {}
    return decide(true, 3, #expression, function(index)
        return holds(value, "==", evaluate(expression[index], view), slacks[index - 2])
    end)
end

-- From left to right.
function operations.calculate(expression, view)
    local result = evaluate(expression[2], view)
    for index = 3, #expression, 2 do
        result = apply(result, expression[index], evaluate(expression[index + 1], view))
    end
    return result
end

function operations.abs(expression, view)
    local number = evaluate(expression[2], view)
    if is_whole(number) then
        return whole.compare(number, 0) < 0 and whole.apply(0, "-", number) or number
    end
    return number and real(math.abs(number.value), number.error)
end

for name, wanted in pairs({ min = -1, max = 1 }) do
    operations[name] = function(expression, view)
        local best = evaluate(expression[2], view)
        for index = 3, #expression do
            local candidate = evaluate(expression[index], view)
            local ordering = compare(candidate, best)
            best = ordering and (ordering == wanted and candidate or best)
        end
        return best
    end
end

function operations.unknown()
    return nil
end

function operations.whole(expression)
    expression.value = expression.value or whole.of_decimal(expression[2])
    return expression.value
end

function operations.real(expression)
    return { value = expression[2] + 0.0, error = expression[3] + 0.0 }
end

function operations.length(_, view)
    return #view.data + view.missing
end

function operations.data(_, view)
    return view.missing == 0 and view.data or nil
end

-- A place in so many elements, of which a negative one counts from the end; nil if it is before the start.
local function from_start(position, length)
    if type(position) == "table" then
        return is_whole(position) and whole.compare(position, 0) > 0 and math.huge or nil
    elseif position and position < 0 then
        return position + length >= 0 and position + length or nil
    end
    return position
end

function operations.byte(expression, view)
    local place = from_start(evaluate(expression[2], view), #view.data + view.missing)
    local byte = place and bytes_at(view, place, 1)
    return byte and string.byte(byte)
end

-- A field of the protocol. A label's value is its place among `labels`, and a number's comes after those.
function operations.own(expression, view)
    local value, labels = view.own[expression[2]], expression.labels
    for index, label in ipairs(labels or {}) do
        if label == value then
            return index - 1
        end
    end
    return labels and value and value + #labels or value
end

function operations.element(expression, view)
    local list = view.own[expression[2]] or ""
    local place = from_start(evaluate(expression[3], view), #list)
    if place and place < #list then
        return type(list) == "string" and string.byte(list, math.floor(place + 1)) or list[place + 1]
    end
end
