"""The peak resident set, on a capture and on one of ten times the frames."""

from collections.abc import Iterator

from .inputs import simulated
from .timing import FAILURE, SUCCESS, Bench, Command, Row

MEMORY_LIMIT_MIB = 64
# Two runs of one command differ by this much in their threads' buffers alone.
MEMORY_NOISE_MIB = 2


def memory(bench: Bench, subject: str, example: str, verb: str, *faults: str, has_bus_file: bool = True) -> Row:
    statuses = FAILURE if faults else SUCCESS
    peaks, baseline_peaks = [], []
    for frames in (bench.frames, 10 * bench.frames):
        capture, bus = simulated(bench, example, frames, *faults)
        arguments: Command = [verb, capture, "--bus", bus] if has_bus_file else [verb, capture]
        if verb == "check":
            arguments = [*arguments, "--stats"]
        peaks.append(bench.peak_mib([bench.buslint, *arguments], statuses))
        if bench.baseline:
            baseline_peaks.append(bench.peak_mib([bench.baseline, *arguments], statuses))
    peer = ""
    result = f"{peaks[1]:.0f} MiB at ten times the frames"
    target = f"under {MEMORY_LIMIT_MIB} MiB"
    allowed_growth = float(MEMORY_NOISE_MIB)
    if baseline_peaks:
        peer = f"baseline, {baseline_peaks[0]:.0f} and {baseline_peaks[1]:.0f} MiB"
        result += f", {peaks[1] / baseline_peaks[1]:.2f} ×"
        target += ", and as flat"
        allowed_growth += max(0, baseline_peaks[1] - baseline_peaks[0])
    is_met = max(peaks) < MEMORY_LIMIT_MIB and peaks[1] - peaks[0] <= allowed_growth
    return Row(f"memory, {subject}", f"{peaks[0]:.0f} MiB", peer, result, target, is_met)


def rows(bench: Bench) -> Iterator[Row]:
    yield memory(bench, "NOP", "nop", "check")
    yield memory(bench, "NOP, every frame a fault", "nop", "check", "--fault", "repeat/frame")
    yield memory(bench, "CAN, no bus file", "can", "check", has_bus_file=False)
    yield memory(bench, "`decode`, CAN", "can", "decode")
