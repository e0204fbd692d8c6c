declare_placed("source", "Source", names_up_to(places.source.max))
declare_placed("dest", "Destination", names_up_to(places.dest.max))
declare_placed("count", "Data words")
declare_placed("crc1", "Header checksum", nil, base.DEC_HEX)
declare("uint16", "words", "Word", base.DEC_HEX)
declare("uint16", "crc2", "Data checksum", base.DEC_HEX)

local header_crc, data_crc = crc_function(layout.header_crc), crc_function(layout.data_crc)
-- A word is two bytes of content, perhaps after a sync byte. Words are counted from 0, behind the preamble.
local WORD, PREAMBLE = layout.word_length, #layout.preamble
local HEADER = PREAMBLE + 2 * WORD

local function word_count(data)
    return math.max(math.floor((#data - PREAMBLE) / WORD), 0)
end

local function packet_length(count)
    return HEADER + WORD * (count + (count > 0 and data_crc and 1 or 0))
end

local function sync(data, word)
    return word < word_count(data) and string.byte(data, PREAMBLE + word * WORD + 1) or nil
end

local function content_start(word)
    return PREAMBLE + (word + 1) * WORD - 2
end

-- Some words' content, each with its high byte first.
local function content(data, first, count)
    local parts = {}
    for word = first, first + count - 1 do
        local pair = string.sub(data, content_start(word) + 1, content_start(word) + 2)
        parts[#parts + 1] = layout.low_byte_first and string.reverse(pair) or pair
    end
    return table.concat(parts)
end

-- Where in a record a byte of that content is.
local function in_record(offset)
    return content_start(math.floor(offset / 2)) + (layout.low_byte_first and 1 - offset % 2 or offset % 2)
end

local function sync_damage(data)
    local cause
    for word = 0, layout.header_sync and word_count(data) - 1 or -1 do
        local found = sync(data, word)
        if found ~= layout.header_sync and found ~= layout.data_sync then
            return malformed("a word has an unknown sync")
        elseif word < 2 and found ~= layout.header_sync then
            cause = "it does not start with a header pair"
        elseif word >= 2 and found ~= layout.data_sync then
            cause = cause or "a header word among its data"
        end
    end
    return cause and malformed(cause)
end

local function may_have_preamble(data)
    return string.sub(data, 1, PREAMBLE) == string.sub(layout.preamble, 1, #data)
end

-- Why a record is not the preamble, two header words and then data words.
local function shape_damage(record)
    if not may_have_preamble(record.data) then
        return malformed("it does not start with the preamble")
    elseif math.max(#record.data + record.missing - PREAMBLE, 0) % WORD ~= 0 then
        return malformed("not a whole number of words")
    end
    return header_damage(record, HEADER) or sync_damage(record.data)
end

-- A header's `count`, and what is wrong with the header.
local function read_count(data, crc1_item)
    local header = content(data, 0, 2)
    local count = read("count", header)
    if count > layout.max_words then
        return count, malformed("`count` is over " .. decimal(layout.max_words))
    end
    return count, header_crc and verify(read("crc1", header), header_crc(around("crc1", header)), crc1_item)
end

-- What is wrong with a packet, its data checksum aside.
local function packet_damage(record, crc1_item)
    local damage = shape_damage(record)
    if damage then
        return damage
    end
    local count, count_damage = read_count(record.data, crc1_item)
    if not count_damage and #record.data + record.missing ~= packet_length(count) then
        return malformed("it has another number of words than `count` says")
    end
    return count_damage
end

-- The length of the packet that starts at this byte, if its header is good.
local function stated_length(data, start)
    local head = string.sub(data, start + 1, start + HEADER)
    if #head == HEADER and may_have_preamble(head) and not sync_damage(head) then
        local count, damage = read_count(head)
        return not damage and math.floor(packet_length(count)) or nil
    end
end

function steps.select(record)
    if record.may_be_padded then
        local length = stated_length(record.data, 0)
        if length and length <= #record.data then
            shorten(record, length)
        elseif not length and (#record.data >= HEADER or not may_have_preamble(record.data)) then
            -- A damaged header does not say where the padding starts.
            shorten(record, HEADER)
        end
    end
    return true
end

function steps.gather(record)
    local data = content(record.data, 0, word_count(record.data))
    local words = math.floor(math.max(#record.data + record.missing - PREAMBLE, 0) / WORD)
    return { data = data, missing = 2 * words - #data, locate = in_record }
end

local function first_header_pair(data)
    local function is_header(word)
        return sync(data, word) == layout.header_sync
    end
    for word = 0, word_count(data) - 2 do
        if is_header(word) and is_header(word + 1) then
            -- Of three header words in a row, the first ends a soundoff whose start was missed.
            return WORD * (is_header(word + 2) and not is_header(word + 3) and word + 1 or word)
        end
    end
end

-- Data may look like a packet's start, so a later one counts only if its header says where the burst ends.
local function first_good_header(burst)
    for start = 0, #burst.data - HEADER do
        local length = stated_length(burst.data, start)
        if length and (start == 0 or start + length == #burst.data + burst.missing) then
            return start
        end
    end
end

-- The record from its first packet's start on, as a listener that starts in mid-packet finds it.
local function resynchronise(burst)
    local skip
    if layout.header_sync and PREAMBLE == 0 then
        skip = first_header_pair(burst.data)
    else
        skip = first_good_header(burst)
    end
    if skip then
        local data = string.sub(burst.data, skip + 1)
        return { tvb = burst.tvb, start = burst.start + skip, data = data, missing = burst.missing }
    end
    -- A header that fails its checksum is still worth showing.
    return not shape_damage(burst) and burst or nil
end

local function add_word(tree, name, record, word)
    local high, low = string.byte(content(record.data, word, 1), 1, 2)
    return high * 256 + low, tree:add(fields[name], range(record, content_start(word), 2), high * 256 + low)
end

-- Adds the data words and their checksum, to `values` too, and returns the damage if that is wrong.
local function add_data(tree, record, values)
    local count, captured = math.floor(values.count), word_count(record.data) - 2
    values.words = {}
    if captured > 0 then
        local list = tree:add(range(record, HEADER, math.min(count, captured) * WORD), "Data")
        for index = 1, math.min(count, captured) do
            values.words[index] = add_word(list, "words", record, index + 1)
        end
    end
    if captured > count then
        local stated, item = add_word(tree, "crc2", record, 2 + count)
        values.crc2 = stated
        return verify(stated, data_crc(content(record.data, 2, count)), item)
    end
end

local function describe(burst, tree)
    local record, burst_damage = resynchronise(burst), burst.flaw or packet_damage(burst)
    if not record then
        return { damage = burst_damage }
    end
    local values, items = add_header(tree, record, content(record.data, 0, 2), in_record)
    local is_sound = not packet_damage(record, items.crc1)
    local data_damage = is_sound and values.count > 0 and add_data(tree, record, values) or nil
    return {
        source = values.source,
        dest = values.dest ~= places.dest.max and values.dest or nil,
        info = values.count == 0 and "soundoff" or "data, count " .. decimal(values.count),
        damage = burst_damage or data_damage,
        own = values,
    }
end
