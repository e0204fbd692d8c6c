"""Captures to measure on: simulated ones, and real recordings that are repeated to length."""

import csv
import gzip
import re
import struct
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .timing import Bench, Command, run

BUSES = ("nop", "powerlink", "itp", "token", "token-virtual", "mstp", "can", "fifo-can", "hybrid", "ethercat")
LAYERS = ("isotp", "j1939", "nmea2000", "canopen")
CAR = "runs/quiet-can-sample.log.gz"
BIKE = "runs/power-bike.log.gz"
REPEAT_PAUSE_NS = 1_000_000
ETHERNET = 1
SOCKETCAN = 227


@dataclass
class Frame:
    time_ns: int
    id: int
    is_extended: bool
    data: bytes


def simulate(bench: Bench, example: str, frames: int, *flags: str | Path) -> Command:
    minimal = ["--minimal"] if example == "nop" else []
    return [bench.buslint, "simulate", "--protocol", example, "--frames", str(frames), *minimal, *flags]


def simulated(bench: Bench, example: str, frames: int, *flags: str) -> tuple[Path, Path]:
    """A pcapng file and its bus file. They replace the last ones."""
    capture = bench.folder / "simulated.pcapng"
    bus = bench.folder / "simulated.toml"
    capture.unlink(missing_ok=True)
    bus.unlink(missing_ok=True)
    command = simulate(bench, example, frames, "--save-bus", bus, "-w", capture, *flags)
    # The baseline may be unable to read what a later release writes.
    if bench.baseline and example in protocols_of(bench.baseline):
        command = [bench.baseline, *command[1:]]
    run(command)
    return capture, bus


def protocols_of(buslint: Path) -> list[str]:
    """Among other words."""
    return re.findall(r"[\w-]+", subprocess.check_output([buslint, "simulate", "--help"], text=True))


def converted(bench: Bench, capture: Path, suffix: str) -> Path:
    output = bench.folder / f"converted{suffix}"
    output.unlink(missing_ok=True)
    run([bench.buslint, "convert", capture, "--output", output])
    return output


def unpacked(bench: Bench, name: str) -> Path:
    """A real capture, in a file that every peer can read."""
    path = bench.real(name)
    copy = bench.folder / path.name.removesuffix(".gz")
    copy.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
    return copy


def recorded_frames(bench: Bench, name: str) -> list[Frame]:
    table = bench.folder / "vehicle.csv"
    run([bench.buslint, "decode", bench.real(name), "--format", "csv", "--output", table])
    with table.open() as lines:
        return [
            Frame(int(row["time_ns"]), int(row["id"]), row["extended"] == "true", bytes.fromhex(row["data"]))
            for row in csv.DictReader(lines)
        ]


def repeated(frames: list[Frame], count: int) -> Iterator[Frame]:
    """The frames over and over, from time 0."""
    length = frames[-1].time_ns - frames[0].time_ns + REPEAT_PAUSE_NS
    for index in range(count):
        frame = frames[index % len(frames)]
        time_ns = frame.time_ns - frames[0].time_ns + index // len(frames) * length
        yield Frame(time_ns, frame.id, frame.is_extended, frame.data)


def can_capture(bench: Bench, frames: Iterable[Frame]) -> Path:
    capture = bench.folder / "can.pcap"
    with capture.open("wb") as file:
        file.write(pcap_header(SOCKETCAN))
        file.writelines(can_record(frame) for frame in frames)
    return capture


def pcap_header(link_type: int) -> bytes:
    return struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 0xFFFF, link_type)


def pcap_record(time_ns: int, data: bytes) -> bytes:
    return struct.pack("<IIII", *divmod(time_ns, 10**9), len(data), len(data)) + data


def can_record(frame: Frame) -> bytes:
    data = struct.pack(">IB3x8s", frame.id | frame.is_extended << 31, len(frame.data), frame.data)
    return pcap_record(frame.time_ns, data)
