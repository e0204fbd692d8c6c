local function reflect(value, width)
    local reflected = 0
    for index = 0, width - 1 do
        reflected = reflected * 2 + bit.band(bit.rshift(value, index), 1)
    end
    return reflected
end

-- Each from the sum of the bytes, the sum of its values after each byte, and their XOR.
local SUMS = {
    sum8 = function(sum) return sum % 256 end,
    sum16 = function(sum) return sum % 65536 end,
    xor8 = function(_, _, xor) return xor end,
    lrc = function(sum) return -sum % 256 end,
    ["not-sum8"] = function(sum) return 255 - sum % 256 end,
    ubx = function(sum, running) return sum % 256 * 256 + running % 256 end,
}

-- A function from a string to its checksum, or nil for none. A CRC's register is the top of 32 bits.
local function crc_function(crc)
    if not crc then
        return nil
    elseif SUMS[crc.name] then
        return function(data)
            local sum, running, xor = 0, 0, 0
            for index = 1, #data do
                local byte = string.byte(data, index)
                sum, running, xor = sum + byte, running + sum + byte, bit.bxor(xor, byte)
            end
            return SUMS[crc.name](sum, running, xor)
        end
    end
    -- The results of `bit` are signed.
    local spare, remainders, inputs = 32 - crc.width, {}, {}
    local poly = bit.lshift(crc.poly, spare)
    for byte = 0, 255 do
        local register = bit.lshift(byte, 24)
        for _ = 1, 8 do
            register = bit.bxor(bit.lshift(register, 1), register < 0 and poly or 0)
        end
        remainders[byte], inputs[byte] = register, crc.reflect_in and reflect(byte, 8) or byte
    end
    return function(data)
        local register = bit.lshift(crc.init, spare)
        for index = 1, #data do
            local remainder = remainders[bit.bxor(bit.rshift(register, 24), inputs[string.byte(data, index)])]
            register = bit.bxor(bit.lshift(register, 8), remainder)
        end
        register = bit.rshift(register, spare)
        return bit.bxor(crc.reflect_out and reflect(register, crc.width) or register, crc.xor_out) % 2 ^ 32
    end
end

-- From a number's low and high 32 bits. Some builds of Lua cannot format as many at once.
local function hex(low, high)
    local digits = ""
    for _, half in ipairs({ high or 0, low }) do
        digits = digits .. string.format("%04x%04x", math.floor(half / 65536), math.floor(half % 65536))
    end
    return "0x" .. string.match(digits, "^0*(%x%x+)$")
end

-- Returns the damage if a checksum is wrong, and says on its tree item, if given, how it fared.
local function verify(stated, computed, item, name, stated_high)
    local is_right = stated == computed and (stated_high or 0) == 0
    if item then
        item:append_text(is_right and " [correct]" or " [should be " .. hex(computed) .. "]")
    end
    if not is_right then
        local text = (name or "checksum") .. " is " .. hex(stated, stated_high) .. ", should be " .. hex(computed)
        return { kind = "bad_checksum", text = text }
    end
end
