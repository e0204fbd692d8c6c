-- The names whose values Wireshark's own dissectors have found, and the fields that hold them.
do
    local SOURCES = {
        interface = { "frame.interface_name" },
        id = { "can.id" }, extended = { "can.flags.xtd" }, remote = { "can.id", "can.flags.rtr" },
        fd = { "can.id", "canfd.flags.brs" },
        pgn = { "can.id", "can.flags.xtd" },
        source = { "can.id", "can.flags.xtd" }, dest = { "can.id", "can.flags.xtd" },
        source_mac = { "eth.src", "sll.src.eth" }, dest_mac = { "eth.dst" },
        vlan = { "vlan.id", "ieee8021ad.id", "ieee8021ad.cvid" },
        source_ip = { "ip.src", "ipv6.src" }, dest_ip = { "ip.dst", "ipv6.dst" },
        source_port = { "udp.srcport" }, dest_port = { "udp.dstport" },
    }
    local extractors = {}
    for _, name in ipairs(layout.carrier_names) do
        extractors[name] = {}
        for index, source in ipairs(SOURCES[name]) do
            extractors[name][index] = Field.new(source)
        end
    end

    -- Of all the fields that may hold a name, the one furthest into the frame.
    local function innermost(name)
        local best
        for _, extract in ipairs(extractors[name]) do
            for _, found in ipairs({ extract() }) do
                best = best and best.offset > found.offset and best or found
            end
        end
        return best
    end

    for _, name in ipairs({ "id", "extended", "vlan", "source_port", "dest_port" }) do
        operations[name] = function()
            local found = innermost(name)
            return found and found.value
        end
    end

    for _, name in ipairs({ "source_mac", "dest_mac", "source_ip", "dest_ip" }) do
        operations[name] = function()
            local found = innermost(name)
            return found and whole.of_bytes(string.sub(found.range:bytes():raw(), -8))
        end
    end

    -- The parts of an extended identifier, as J1939 has them.
    for _, name in ipairs({ "pgn", "source", "dest" }) do
        operations[name] = function()
            if latest(extractors[name][2]) then
                local id = latest(extractors[name][1])
                local group = math.floor(id / 256) % 2 ^ 18
                local is_addressed = math.floor(group / 256) % 256 < 240
                local pgn, dest = is_addressed and group - group % 256 or group, is_addressed and group % 256 or 255
                return ({ pgn = pgn, source = id % 256, dest = dest })[name]
            end
        end
    end

    -- A frame of CAN FD lacks this flag.
    function operations.remote()
        return latest(extractors.remote[1]) and latest(extractors.remote[2]) == true
    end

    function operations.fd()
        return latest(extractors.fd[1]) and latest(extractors.fd[2]) ~= nil
    end

    -- Its place among those that the bus file names. One value stands for all the others.
    function operations.interface()
        local name = string.upper(latest(extractors.interface[1]) or "")
        for index, known in ipairs(layout.interfaces) do
            if string.upper(known) == name then
                return index - 1
            end
        end
        return #layout.interfaces
    end
end
