"""A protocol that a bus file describes."""

import binascii
import struct
from collections.abc import Iterator
from pathlib import Path

from .inputs import ETHERNET, pcap_header, pcap_record
from .timing import Bench, Command, Row, tcpdump

CUSTOM_LIMIT = 3
CUSTOM_PORT = 5020
CUSTOM_NODES = 8
CUSTOM_BUS = f"""
protocol = "custom"

[custom]
name   = "drives"
sender = "source"

[layout]
udp_port = {CUSTOM_PORT}

[fields]
dest     = {{ offset = 0 }}
source   = {{ offset = 1 }}
kind     = {{ offset = 2, mask = 0x7F, values = {{ poll = 0x50, reply = 0x52 }} }}
urgent   = {{ offset = 2, mask = 0x80 }}
seq      = {{ offset = 3 }}
stamp    = {{ offset = 4, size = 4 }}
setpoint = {{ offset = 8, size = 2, signed = true, if = "kind == 'poll'" }}
celsius  = {{ offset = 8, size = 2, signed = true, scale = 0.1, if = "kind == 'reply'" }}
position = {{ offset = 10, size = 4, signed = true, if = "kind == 'reply'" }}
crc      = {{ offset = -2, size = 2, checksum = "CRC-16/XMODEM" }}

[[require]]
name   = "answered"
when   = "kind == 'poll'"
then   = "kind == 'reply'"
same   = ["dest == source", "seq"]
within = "1ms"

[[require]]
name   = "cool"
always = "celsius < 80"

[[require]]
name  = "polled"
each  = "kind == 'poll'"
every = "..2ms"
"""


def custom_record(index: int) -> bytes:
    """A master polls its drives in turn, and each replies."""
    turn, is_reply = divmod(index, 2)
    node, seq = 1 + turn % CUSTOM_NODES, turn % 256
    if is_reply:
        frame = struct.pack(">BBBBIhi", 0, node, 0x52, seq, index, 200 + turn % 97, turn * 13)
    else:
        frame = struct.pack(">BBBBIh", node, 0, 0x50, seq, index, turn % 1000)
    frame += struct.pack(">H", binascii.crc_hqx(frame, 0))
    udp = struct.pack(">HHHH", CUSTOM_PORT, CUSTOM_PORT, 8 + len(frame), 0) + frame
    ip = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, 0x0A000001, 0x0A0000FF) + udp
    return pcap_record(index * 250_000 + index * 7919 % 20_011, (bytes(12) + b"\x08\x00" + ip).ljust(60, b"\0"))


def custom_capture(bench: Bench, frames: int) -> tuple[Path, Path]:
    capture = bench.folder / "custom.pcap"
    with capture.open("wb") as file:
        file.write(pcap_header(ETHERNET))
        file.writelines(custom_record(index) for index in range(frames))
    return capture, bench.write("custom.toml", CUSTOM_BUS)


def check(bench: Bench) -> Iterator[Row]:
    capture, bus = custom_capture(bench, bench.frames)
    ours: Command = [bench.buslint, "check", capture, "--bus", bus, "--stats"]
    yield bench.compare("custom bus, pcap", ours, tcpdump(capture, CUSTOM_LIMIT))
