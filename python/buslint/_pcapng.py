"""python-can's messages as pcapng, the one format that can say what was dropped and when a recording ended."""

import struct

import can

SECTION, INTERFACE, STATISTICS, PACKET = 0x0A0D0D0A, 1, 5, 6
IF_NAME, EPB_FLAGS, EPB_DROPCOUNT, ISB_ENDTIME, ISB_IFDROP = 2, 2, 4, 3, 5
BYTE_ORDER_MAGIC = 0x1A2B3C4D
INBOUND, OUTBOUND = 1, 2
SOCKETCAN = 227
EXTENDED, REMOTE, ERROR = 1 << 31, 1 << 30, 1 << 29
BUS_OFF, BUS_ERROR = 0x40, 0x80
FD_FORMAT = 4


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def block(kind: int, body: bytes, options: dict[int, bytes]) -> bytes:
    for code, value in options.items():
        body += struct.pack("<HH", code, len(value)) + padded(value)
    length = len(body) + 16
    return struct.pack("<II", kind, length) + body + struct.pack("<4xI", length)


def stamp(seconds: float) -> bytes:
    return struct.pack("<II", *divmod(round(seconds * 1e6), 1 << 32))


def section() -> bytes:
    return block(SECTION, struct.pack("<IHHq", BYTE_ORDER_MAGIC, 1, 0, -1), {})


def interface(name: str) -> bytes:
    return block(INTERFACE, struct.pack("<H6x", SOCKETCAN), {IF_NAME: name.encode()})


def socketcan(message: can.Message) -> bytes:
    if message.is_error_frame:
        # Each adapter has its own codes for the cause, so only SocketCAN's bit for bus-off is kept.
        return struct.pack(">IB11x", ERROR | BUS_ERROR | message.arbitration_id & BUS_OFF, 8)
    word = message.arbitration_id | EXTENDED * message.is_extended_id | REMOTE * message.is_remote_frame
    if message.is_fd or len(message.data) > 8:
        flags = FD_FORMAT | message.bitrate_switch | message.error_state_indicator << 1
        return struct.pack(">IBB2x64s", word, len(message.data), flags, message.data)
    length = min(message.dlc, 8) if message.is_remote_frame else len(message.data)
    return struct.pack(">IB3x8s", word, length, message.data)


def packet(index: int, message: can.Message, dropped_before: int) -> bytes:
    record = socketcan(message)
    options = {EPB_FLAGS: struct.pack("<I", INBOUND if message.is_rx else OUTBOUND)}
    if dropped_before:
        options[EPB_DROPCOUNT] = struct.pack("<Q", dropped_before)
    header = struct.pack("<I8sII", index, stamp(message.timestamp), len(record), len(record))
    return block(PACKET, header + record, options)


def statistics(index: int, end: float, dropped_in_all: int) -> bytes:
    options = {ISB_ENDTIME: stamp(end), ISB_IFDROP: struct.pack("<Q", dropped_in_all)}
    return block(STATISTICS, struct.pack("<I", index) + stamp(end), options)
