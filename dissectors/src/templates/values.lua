-- An expression's value is nil (unknown), a boolean, a string of bytes, a whole number, or a real one.
-- A real number has a bound on its rounding error, so that rounding decides no comparison.
local EPSILON = 2 ^ -52

local function real(value, error)
    if math.abs(value) < math.huge and math.abs(error) < math.huge then
        return { value = value, error = error + math.abs(value) * EPSILON }
    end
end

local function is_whole(value)
    return type(value) == "number" or type(value) == "table" and not value.error
end

local function as_real(number)
    return is_whole(number) and real(whole.rounded(number), 0) or number
end

-- -1, 0 or 1, or nil if either is unknown. Numbers within `slack` of each other are equal.
local function compare(one, other, slack)
    if one == nil or other == nil then
        return nil
    elseif type(one) == "boolean" or type(one) == "string" then
        return one == other and 0 or 1
    elseif is_whole(one) and is_whole(other) then
        local difference = slack and whole.apply(one, "-", other)
        return difference and math.abs(whole.rounded(difference)) <= slack and 0 or whole.compare(one, other)
    end
    one, other = as_real(one), as_real(other)
    if math.abs(one.value - other.value) <= one.error + other.error + (slack or 0) then
        return 0
    end
    return one.value < other.value and -1 or 1
end

local function apply_to_reals(one, operator, other)
    if operator == "+" then
        return real(one.value + other.value, one.error + other.error)
    elseif operator == "-" then
        return real(one.value - other.value, one.error + other.error)
    elseif operator == "*" then
        return real(one.value * other.value, one.error * math.abs(other.value) + other.error * math.abs(one.value))
    elseif (operator ~= "/" and operator ~= "%") or math.abs(other.value) <= other.error then
        return nil
    end
    local ratio = one.value / other.value
    local quotient = real(ratio, (one.error + other.error * math.abs(ratio)) / math.abs(other.value))
    if operator == "/" or not quotient then
        return quotient
    end
    local times = math.floor(quotient.value + quotient.error) + 0.0
    return real(one.value - times * other.value, 2 * (one.error + other.error * math.abs(times)))
end

local function apply(one, operator, other)
    if one == nil or other == nil then
        return nil
    end
    return is_whole(one) and is_whole(other) and whole.apply(one, operator, other)
        or apply_to_reals(as_real(one), operator, as_real(other))
end
