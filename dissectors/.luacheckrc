-- From the repository's root:
--   luacheck --config dissectors/.luacheckrc dissectors/lua dissectors/src/model.lua

-- Only what every Lua from 5.1 on has.
std = "min"
max_line_length = 120
read_globals = {
    "Dissector", "DissectorTable", "Field", "Int64", "Proto", "ProtoExpert", "ProtoField", "UInt64",
    "base", "bit", "expert", "register_postdissector", "wtap_encaps",
}

-- The model picks its loader by the Lua version.
files["**/model.lua"] = { read_globals = { "loadstring", "setfenv" } }
