"""`decode` in each format, and a dissector's verification."""

import random
import sys
from collections.abc import Iterator
from pathlib import Path

from .custom import custom_capture
from .inputs import BUSES, CAR, LAYERS, Frame, can_capture, converted, recorded_frames, repeated, simulated
from .timing import Bench, Command, Peer, Row, is_installed, tcpdump

FORMATS = ("table", "csv", "json")
# The most that `decode` may take of tcpdump's time.
LIMIT = 8
# A message's eight signals have these steps, in turn.
STEPS = (1, 0.5, 0.1, 0.03125)
MANY_PAGES = 250
# The most that a message of so many pages may take of the time for one of two.
PAGES_LIMIT = 1.25
VERIFIED_BUSES = ("nop", "itp", "token", "fifo-can", "hybrid")
# For the built-in protocols. A script for users' fields or signals takes longer with each of them.
VERIFY_LIMIT_US = 20


def each_format(bench: Bench, subject: str, capture: Path, *flags: str | Path) -> Iterator[Row]:
    for name in FORMATS:
        decode: Command = [bench.buslint, "decode", capture, *flags, "--format", name]
        yield bench.compare(f"`decode` as {name}, {subject}", decode, tcpdump(capture, LIMIT))


def protocols(bench: Bench) -> Iterator[Row]:
    frames = bench.frames // 2
    for example in (*BUSES, *LAYERS):
        capture, bus = simulated(bench, example, frames)
        yield from each_format(bench, example, capture, "--bus", bus)
    capture, bus = custom_capture(bench, frames)
    yield from each_format(bench, "custom bus", capture, "--bus", bus)

    capture, bus = simulated(bench, "powerlink", bench.frames // 40)
    decode: Command = [bench.buslint, "decode", capture, "--bus", bus, "--format", "json"]
    peer = Peer("`tshark -T ek`", ["tshark", "-r", capture, "-T", "ek"], 1 / 20)
    yield bench.compare(f"`decode` as json, {bench.frames // 40:,} POWERLINK frames", decode, peer)


def signal_in_byte(name: str, byte: int, page: str = "") -> str:
    return f' SG_ {name} {page} : {8 * byte}|8@1+ ({STEPS[byte % len(STEPS)]},0) [0|0] "V" Vector__XXX\n'


def vehicle_dbc(bench: Bench, frames: list[Frame]) -> Path:
    """It has a signal in each byte of each message."""
    lines = ['VERSION ""\n']
    for id, length in {frame.id: len(frame.data) for frame in frames}.items():
        lines.append(f"BO_ {id} Message{id:03X}: {length} Vector__XXX\n")
        lines.extend(signal_in_byte(f"CellVoltage{byte}", byte) for byte in range(length))
    return bench.write("vehicle.dbc", "".join(lines))


def vehicle(bench: Bench) -> Iterator[Row]:
    frames = recorded_frames(bench, CAR)
    dbc = vehicle_dbc(bench, frames)
    capture = can_capture(bench, repeated(frames, bench.frames // 2))
    yield from each_format(bench, "real vehicle", capture)
    yield from each_format(bench, "real vehicle with a DBC", capture, "--dbc", dbc)
    column: Command = [bench.buslint, "decode", capture, "--dbc", dbc, "--signal", "Message140.CellVoltage2"]
    yield bench.compare("`decode --signal`, real vehicle", column, tcpdump(capture, LIMIT))

    if is_installed("cantools"):
        log = converted(bench, can_capture(bench, repeated(frames, bench.frames // 40)), ".log")
        peer = Peer("cantools", [sys.executable, "-m", "cantools", "decode", "--single-line", dbc], 1 / 20, log)
        subject = f"`decode`, a log of {bench.frames // 40:,} frames with a DBC"
        yield bench.compare(subject, [bench.buslint, "decode", log, "--dbc", dbc], peer)


def paged_dbc(bench: Bench, pages: range) -> Path:
    lines = ["BO_ 256 Cells: 8 Vector__XXX\n", signal_in_byte("Page", 0, "M")]
    for page in pages:
        lines.extend(signal_in_byte(f"Cell{page}_{byte}", byte, f"m{page}") for byte in range(1, 8))
    return bench.write(f"{len(pages)}-pages.dbc", "".join(lines))


def multiplexing(bench: Bench) -> Iterator[Row]:
    """Both DBCs give the same output, as the frames select only the pages that both have."""
    used = range(MANY_PAGES // 2, MANY_PAGES // 2 + 2)
    noise = random.Random(1)
    frames = [Frame(index * 10**6, 256, False, bytes([used[index % 2]]) + noise.randbytes(7)) for index in range(1000)]
    decode: Command = [bench.buslint, "decode", can_capture(bench, repeated(frames, bench.frames // 4)), "--dbc"]
    peer = Peer("buslint, 2 pages", [*decode, paged_dbc(bench, used)], PAGES_LIMIT)
    subject = f"`decode`, a message of {MANY_PAGES} pages"
    yield bench.compare(subject, [*decode, paged_dbc(bench, range(MANY_PAGES))], peer)


def verification(
    bench: Bench, subject: str, capture: Path, frames: int, *flags: str | Path, limit_us: int | None = None
) -> Row:
    subject = f"`dissector --verify`, {subject}"
    alone = Peer("buslint, no capture", [bench.buslint, "dissector", *flags])
    verify: Command = [*alone.command, "--verify", capture]
    if bench.baseline:
        return bench.compare(subject, verify, alone)
    with_capture, without = bench.time(verify, alone)
    wall_us = (with_capture.wall - without.wall) / frames * 1e6
    cpu_us = (with_capture.cpu - without.cpu) / frames * 1e6
    result = f"{wall_us:.1f} µs a frame, {cpu_us:.1f} µs in CPU time"
    target = f"at most {limit_us} µs" if limit_us else "none"
    is_met = limit_us is None or wall_us <= limit_us
    return Row(subject, str(with_capture), f"{alone.name}, {without}", result, target, is_met)


def verify(bench: Bench) -> Iterator[Row]:
    frames = bench.frames // 50
    for example in VERIFIED_BUSES:
        capture, bus = simulated(bench, example, frames)
        yield verification(bench, example, capture, frames, "--bus", bus, limit_us=VERIFY_LIMIT_US)
    capture, bus = custom_capture(bench, frames)
    yield verification(bench, "custom bus", capture, frames, "--bus", bus)
    if bench.shared:
        recording = recorded_frames(bench, CAR)
        capture = can_capture(bench, repeated(recording, frames))
        yield verification(bench, "real vehicle with a DBC", capture, frames, "--dbc", vehicle_dbc(bench, recording))
