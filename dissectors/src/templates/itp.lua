declare_placed("source", "Source", names_up_to(places.source.max))
declare_placed("dest", "Destination", names_up_to(places.dest.max))
declare_placed("count", "Data words")
declare_placed("crc1", "Header checksum", nil, base.DEC_HEX)
declare("uint16", "words", "Word", base.DEC_HEX)
declare("uint16", "crc2", "Data checksum", base.DEC_HEX)

local header_crc, data_crc = crc_function(layout.header_crc), crc_function(layout.data_crc)
-- A word is its sync byte and two bytes of content. Words are counted from 0.
local WORD = layout.word_length

local function word_count(record)
    return math.floor(#record.data / WORD)
end

local function sync(record, word)
    return word < word_count(record) and string.byte(record.data, word * WORD + 1) or nil
end

local function content(record, first, count)
    local parts = {}
    for word = first, first + count - 1 do
        parts[#parts + 1] = string.sub(record.data, word * WORD + 2, (word + 1) * WORD)
    end
    return table.concat(parts)
end

local function sync_damage(record)
    local cause
    for word = 0, word_count(record) - 1 do
        local found = sync(record, word)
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

-- What is wrong with a packet, its data checksum aside.
local function packet_damage(record, crc1_item)
    local sent = #record.data + record.missing
    if sent % WORD ~= 0 then
        return malformed("not a whole number of words")
    end
    local damage = header_damage(record, 2 * WORD) or sync_damage(record)
    if damage then
        return damage
    end
    local header = content(record, 0, 2)
    local count = read("count", header)
    if count > layout.max_words then
        return malformed("`count` is over " .. decimal(layout.max_words))
    end
    damage = header_crc and verify(read("crc1", header), header_crc(around("crc1", header)), crc1_item)
    if not damage and sent / WORD ~= 2 + count + (count > 0 and data_crc and 1 or 0) then
        return malformed("it has another number of words than `count` says")
    end
    return damage
end

-- The record from its first true header pair on, as a listener that starts in mid-packet finds it.
local function resynchronise(burst)
    local function is_header(word)
        return sync(burst, word) == layout.header_sync
    end
    for word = 0, word_count(burst) - 2 do
        if is_header(word) and is_header(word + 1) then
            -- Of three header words in a row, the first ends a soundoff whose start was missed.
            local skip = WORD * (is_header(word + 2) and not is_header(word + 3) and word + 1 or word)
            local data = string.sub(burst.data, skip + 1)
            return { tvb = burst.tvb, start = burst.start + skip, data = data, missing = burst.missing }
        end
    end
end

local function in_record(header_offset)
    return math.floor(header_offset / 2) * WORD + 1 + header_offset % 2
end

-- Adds the data words and their checksum, and returns the damage if that is wrong.
local function add_data(tree, record, count)
    local captured = math.min(count, word_count(record) - 2)
    if captured > 0 then
        local list = tree:add(range(record, 2 * WORD, captured * WORD), "Data")
        for word = 2, captured + 1 do
            list:add(fields.words, range(record, word * WORD + 1, 2))
        end
    end
    if sync(record, 2 + count) then
        local stated = range(record, (2 + count) * WORD + 1, 2)
        return verify(stated:uint(), data_crc(content(record, 2, count)), tree:add(fields.crc2, stated))
    end
end

local function describe(burst, tree)
    local record = resynchronise(burst)
    if not record then
        return { damage = packet_damage(burst) }
    end
    local values, items = add_header(tree, record, content(record, 0, 2), in_record)
    local damage = packet_damage(record, items.crc1)
    if not damage and values.count > 0 then
        damage = add_data(tree, record, values.count)
    end
    return {
        source = values.source,
        dest = values.dest,
        info = values.count == 0 and "soundoff" or "data, count " .. decimal(values.count),
        damage = record.start > burst.start and packet_damage(burst) or damage,
    }
end
