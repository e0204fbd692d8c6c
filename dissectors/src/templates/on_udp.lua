function proto.dissector(tvb, pinfo, root)
    -- Wireshark also offers the datagrams that an ICMP error quotes.
    return pinfo.in_error_pkt and 0 or dissect_record(open_record(tvb, 0), tvb, pinfo, root)
end

for _, port in ipairs(layout.udp_ports) do
    attach("udp.port", port)
end
