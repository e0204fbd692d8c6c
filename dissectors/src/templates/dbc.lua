-- Finds a frame's message, and shows its signals.
for _, messages in ipairs({ standard_messages, extended_messages }) do
    for _, message in pairs(messages) do
        for _, signal in ipairs(message.signals) do
            declare_field(signal)
        end
    end
end

-- The one with the frame's identifier, or else its J1939 parameter group.
function steps.select(record)
    local id = operations.id()
    if operations.extended() then
        record.message = extended_messages[id] or extended_messages[groups[operations.pgn()]]
    else
        record.message = standard_messages[id]
    end
    return record.message ~= nil
end

-- A multiplexer's raw value. Many signals ask for it, so it is read once.
function operations.multiplexer(expression, view)
    local index = expression[2]
    view.selected[index] = view.selected[index] or read_field(view.record.message.multiplexers[index], view)
    return view.selected[index]
end

local function describe(record, tree)
    local view = { record = record, data = record.data, missing = 0, selected = {} }
    local words = { record.heading, record.message.name }
    tree:append_text(", " .. record.message.name)
    for _, signal in ipairs(record.message.signals) do
        local _, start = locate_field(signal, view)
        if start and signal.type == "bytes" then
            add_bytes(tree, signal.name, record, start, signal.size)
        elseif start then
            local _, text = add_field(tree, signal, start, view)
            words[#words + 1] = signal.title .. "=" .. text
        end
    end
    return { info = table.concat(words, " ") }
end
