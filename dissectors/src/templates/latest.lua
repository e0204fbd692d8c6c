-- Nil where Wireshark builds no tree, as in the first pass of `tshark -2`.
local function latest(extractor)
    local found = { extractor() }
    if #found > 0 then
        return found[#found].value
    end
end
