-- Hands a frame to the other script that may want it, if that is loaded.
local function call_sibling(tvb, pinfo, root)
    -- Older versions raise an error for a dissector that is not there.
    local is_known, sibling = pcall(Dissector.get, layout.sibling)
    if is_known and sibling then
        sibling:call(tvb, pinfo, root)
    end
end
