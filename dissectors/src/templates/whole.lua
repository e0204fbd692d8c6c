-- Whole numbers of 128 bits, as the decoder has them. Lua's own numbers are exact only up to 2^53, so a large
-- one is a list of 16-bit limbs in two's complement, the lowest first. There are enough limbs for any product.
local whole = {}
do
    local LIMB, LIMBS, KEPT_LIMBS, SMALL = 65536, 16, 8, 2 ^ 48

    local function carry(limbs)
        local carried = 0
        for index = 1, LIMBS do
            local sum = (limbs[index] or 0) + carried
            limbs[index], carried = sum % LIMB, math.floor(sum / LIMB)
        end
        return limbs
    end

    local function widen(number)
        return type(number) == "table" and number or carry({ number })
    end

    local function is_negative(limbs)
        return limbs[LIMBS] >= LIMB / 2
    end

    -- A plain number if it is small, and nil if it needs over 128 bits.
    local function narrow(limbs)
        local sign = is_negative(limbs) and -1.0 or 0.0
        local number = sign
        for index = LIMBS, 1, -1 do
            number = number * LIMB + limbs[index]
            if index > KEPT_LIMBS and number ~= sign or index == KEPT_LIMBS and math.floor(number / 32768) ~= sign then
                return nil
            end
        end
        return math.abs(number) < SMALL and number or limbs
    end

    -- `one` + `factor` * `other`, for a small factor.
    local function add(one, factor, other)
        local sum = {}
        for index = 1, LIMBS do
            sum[index] = one[index] + factor * other[index]
        end
        return carry(sum)
    end

    local function negate_if(is_wanted, limbs)
        return add(widen(0), is_wanted and -1 or 1, limbs)
    end

    local function multiply(one, other)
        local product = {}
        for index = 1, LIMBS do
            product[index] = 0
            for part = 1, index do
                product[index] = product[index] + one[part] * other[index + 1 - part]
            end
        end
        return carry(product)
    end

    local function is_zero(limbs)
        for index = 1, LIMBS do
            if limbs[index] ~= 0 then
                return false
            end
        end
        return true
    end

    -- Of one that is not negative.
    local function roughly(limbs)
        local number = 0.0
        for index = LIMBS, 1, -1 do
            number = number * LIMB + limbs[index]
        end
        return number
    end

    -- The quotient, rounded down, and the remainder, for a plain divisor from 1 to 2^32.
    local function divide_by_short(limbs, divisor)
        local quotient, rest = {}, is_negative(limbs) and divisor - 1.0 or 0.0
        for index = LIMBS, 1, -1 do
            rest = rest * LIMB + limbs[index]
            quotient[index], rest = math.floor(rest / divisor), rest % divisor
        end
        return quotient, rest
    end

    -- The same for two numbers that are not negative. Each turn takes off a little less than floats say fits.
    local function divide_by_long(dividend, divisor)
        local quotient, rest = widen(0), dividend
        while not is_negative(add(rest, -1, divisor)) do
            local times = widen(math.max(math.floor(roughly(rest) / roughly(divisor) * (1 - 2 ^ -40)), 1))
            quotient, rest = add(quotient, 1, times), add(rest, -1, multiply(times, divisor))
        end
        return quotient, rest
    end

    -- The same for any divisor but 0.
    local function divide(one, other)
        local quotient, rest = divide_by_long(negate_if(is_negative(one), one), negate_if(is_negative(other), other))
        local is_opposite = is_negative(one) ~= is_negative(other)
        quotient, rest = negate_if(is_opposite, quotient), negate_if(is_negative(one), rest)
        if is_opposite and not is_zero(rest) then
            return add(quotient, -1, widen(1)), add(rest, 1, other)
        end
        return quotient, rest
    end

    local function power_of_two(exponent)
        return carry({ [math.floor(exponent / 16) + 1] = 2 ^ (exponent % 16) })
    end

    local OF_BITS = { ["&"] = bit.band, ["|"] = bit.bor, ["^"] = bit.bxor }

    local function apply_to_limbs(one, operator, other)
        if operator == "+" or operator == "-" then
            return add(one, operator == "+" and 1 or -1, other)
        elseif operator == "*" then
            return multiply(one, other)
        elseif OF_BITS[operator] then
            local result = {}
            for index = 1, LIMBS do
                result[index] = OF_BITS[operator](one[index], other[index])
            end
            return result
        elseif operator == "<<" or operator == ">>" then
            local count = narrow(other)
            count = type(count) == "number" and math.min(count, 127) or 127
            if is_negative(other) then
                return nil
            elseif operator == "<<" then
                return count < 127 and multiply(one, power_of_two(count)) or nil
            end
            for shifted = 0, count - 1, 32 do
                one = divide_by_short(one, 2 ^ math.min(count - shifted, 32))
            end
            return one
        elseif not is_zero(other) then
            local quotient, rest = divide(one, other)
            return operator == "%" and rest or is_zero(rest) and quotient or nil
        end
    end

    -- The quick way, where there is one. Adding 0.0 keeps Lua 5.3's integers from wrapping.
    local function apply_to_small(one, operator, other)
        if operator == "+" then
            return one + other
        elseif operator == "-" then
            return one - other
        elseif operator == "*" then
            return (one + 0.0) * other
        elseif operator == "%" and other ~= 0 then
            return one % other
        elseif operator == "/" and other ~= 0 and one % other == 0 then
            return one / other
        elseif operator == ">>" and other >= 0 and other < 128 then
            return math.floor(one / 2 ^ other)
        elseif OF_BITS[operator] and math.min(one, other) >= 0 and math.max(one, other) < 2 ^ 32 then
            return OF_BITS[operator](one, other) % 2 ^ 32
        end
    end

    -- Nil if the result is no whole number of 128 bits.
    function whole.apply(one, operator, other)
        local result = type(one) == "number" and type(other) == "number" and apply_to_small(one, operator, other)
        if result and math.abs(result) < SMALL then
            return result + 0.0
        end
        result = apply_to_limbs(widen(one), operator, widen(other))
        return result and narrow(result)
    end

    -- -1, 0 or 1.
    function whole.compare(one, other)
        if type(one) == "number" and type(other) == "number" then
            return one < other and -1 or one > other and 1 or 0
        end
        local difference = add(widen(one), -1, widen(other))
        return is_negative(difference) and -1 or is_zero(difference) and 0 or 1
    end

    -- From bytes, the highest first.
    function whole.of_bytes(bytes)
        if 256 ^ #bytes <= SMALL then
            local number = 0.0
            for index = 1, #bytes do
                number = number * 256 + string.byte(bytes, index)
            end
            return number
        end
        local limbs = {}
        for index = 1, #bytes do
            local limb = math.floor((#bytes - index) / 2) + 1
            limbs[limb] = (limbs[limb] or 0) * 256 + string.byte(bytes, index)
        end
        return narrow(carry(limbs))
    end

    function whole.of_decimal(text)
        local limbs = widen(0)
        for digit in string.gmatch(text, "%d") do
            limbs = add(widen(tonumber(digit)), 10, limbs)
        end
        return narrow(negate_if(string.sub(text, 1, 1) == "-", limbs))
    end

    function whole.decimal(number)
        if type(number) == "number" then
            return decimal(number + 0.0)
        end
        local limbs, text = negate_if(is_negative(number), number), ""
        while not is_zero(limbs) do
            local digits
            limbs, digits = divide_by_short(limbs, 1e9)
            text = string.format("%09.0f", digits) .. text
        end
        text = string.match(text, "^0*(.*)$")
        return (is_negative(number) and "-" or "") .. text
    end

    -- The nearest of Lua's own numbers.
    function whole.rounded(number)
        return type(number) == "number" and number + 0.0 or tonumber(whole.decimal(number) .. "e0")
    end

    -- Its lowest 32 bits, and the 32 above them.
    function whole.halves(number)
        local limbs = widen(number)
        return limbs[1] + limbs[2] * LIMB, limbs[3] + limbs[4] * LIMB
    end
end
