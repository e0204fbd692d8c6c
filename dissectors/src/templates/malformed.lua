local function malformed(text)
    return { kind = "malformed", text = text }
end
