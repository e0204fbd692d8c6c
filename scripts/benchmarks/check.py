"""A full check, beside programs that only read or count the frames."""

import sys
from collections.abc import Iterator
from pathlib import Path

from .inputs import BIKE, CAR, can_capture, converted, recorded_frames, repeated, simulated, unpacked
from .memory import MEMORY_LIMIT_MIB
from .timing import ANY_VERDICT, Bench, Command, Peer, Row, is_installed, tcpdump

# The most that a check may take of tcpdump's time.
LIMITS = {"nop": 0.6, "powerlink": 0.6}
USUAL_LIMIT = 1
VEHICLE_LIMIT = 1.5
# Looking for layers may add a tenth on a bus that has none.
DETECTION_LIMIT = 1.1
# The most that it may take of log2long's.
LONG_LOG_LIMIT = 0.75
REAL_LOG_LIMIT = 0.5
# Each fits into the learning window, as most real logs do.
REAL_LOGS = (
    BIKE,
    CAR,
    "can/candump/ralliart_drive.log",
    "habits/remora-ctr-candump-2021-07-22-152621-one-minute-engine-off-big-truck.log.gz",
)
ROBOT = "powerlink/2017-03-17_br_robot_misc01.pcapng.gz"
MF4 = "formats/canedge-4.mf4"
# Each module's program only reads the frames. A full check may take so much of its time.
MF4_READERS = (
    ("python-can", "can", "import can, sys; sum(1 for _ in can.MF4Reader(sys.argv[1]))", 1 / 100),
    (
        "asammdf",
        "asammdf",
        "import asammdf, sys; log = asammdf.MDF(sys.argv[1]);"
        "[log.get('CAN_DataFrame', *place) for place in log.whereis('CAN_DataFrame')]",
        1 / 15,
    ),
)


def with_bus(bench: Bench, capture: Path, bus: Path) -> Command:
    return [bench.buslint, "check", capture, "--bus", bus, "--stats"]


def example_bus(example: str, bench: Bench) -> Iterator[Row]:
    pcapng, bus = simulated(bench, example, bench.frames)
    for capture in (converted(bench, pcapng, ".pcap"), pcapng):
        peer = tcpdump(capture, LIMITS.get(example, USUAL_LIMIT))
        yield bench.compare(f"{example}, {capture.suffix[1:]}", with_bus(bench, capture, bus), peer)


def working_counters(bench: Bench) -> Iterator[Row]:
    frames = bench.frames // 8
    capture, bus = simulated(bench, "ethercat", frames)
    peer = Peer("tshark, working counters", ["tshark", "-r", capture, "-T", "fields", "-e", "ecat.cnt"], 1 / 100)
    yield bench.compare(f"{frames:,} EtherCAT frames", with_bus(bench, capture, bus), peer)


def long_log(bench: Bench) -> Iterator[Row]:
    capture, bus = simulated(bench, "can", bench.frames)
    log = converted(bench, capture, ".log")
    yield bench.compare("candump log", with_bus(bench, log, bus), Peer("log2long", ["log2long"], LONG_LOG_LIMIT, log))


def real_logs(bench: Bench) -> Iterator[Row]:
    for name in REAL_LOGS:
        log = unpacked(bench, name)
        subject = f"real log of {len(log.read_bytes().splitlines()):,} frames, no bus file"
        peer = Peer("log2long", ["log2long"], REAL_LOG_LIMIT, log)
        yield bench.compare(subject, [bench.buslint, "check", log], peer, ANY_VERDICT)


def robot(bench: Bench) -> Iterator[Row]:
    capture = unpacked(bench, ROBOT)
    fields = ["-T", "fields", "-e", "frame.time_epoch", "-e", "epl.mtyp", "-e", "epl.src"]
    peer = Peer("tshark, three fields", ["tshark", "-r", capture, *fields], 1 / 100)
    yield bench.compare("real robot capture, no bus file", [bench.buslint, "check", capture, "--stats"], peer)


def mf4(bench: Bench) -> Iterator[Row]:
    log = bench.real(MF4)
    for name, module, program, limit in MF4_READERS:
        # python-can reads MF4 through asammdf.
        if is_installed(module) and is_installed("asammdf"):
            peer = Peer(name, [sys.executable, "-c", program, log], limit)
            yield bench.compare(
                "real MF4 log, no bus file", [bench.buslint, "check", log, "--stats"], peer, ANY_VERDICT
            )


def vehicles(bench: Bench) -> Iterator[Row]:
    """Any verdict will do, as counters jump where a recording starts again."""
    for name in (CAR, BIKE):
        capture = can_capture(bench, repeated(recorded_frames(bench, name), bench.frames))
        check: Command = [bench.buslint, "check", capture]
        subject = f"{Path(name).name.split('.')[0]}, no bus file"
        yield bench.compare(subject, check, tcpdump(capture, VEHICLE_LIMIT), ANY_VERDICT)
        if name == CAR and not bench.baseline:
            bus = bench.write("no-layer.toml", 'protocol = "can"')
            peer = Peer("buslint, no layer sought", [*check, "--bus", bus], DETECTION_LIMIT, statuses=ANY_VERDICT)
            yield bench.compare(subject, check, peer, ANY_VERDICT)
        peak = bench.peak_mib(check, ANY_VERDICT)
        target = f"under {MEMORY_LIMIT_MIB} MiB"
        yield Row(f"memory, {subject}", f"{peak:.0f} MiB", "", "", target, peak < MEMORY_LIMIT_MIB)
