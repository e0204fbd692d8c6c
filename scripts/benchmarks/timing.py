"""Runs buslint and a peer in turns, and makes a row of their times."""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Container, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

Command = Sequence[str | Path]

ROOT = Path(__file__).resolve().parents[2]
# The exit codes that a command may have.
SUCCESS = (0,)
FAILURE = (1,)
ANY_VERDICT = (0, 1, 3)
ERROR = 2
# The most that a row may take of the baseline's time.
BASELINE_LIMIT = 1.1
# A ratio under this reads better as a speed-up.
SPEED_UP_BELOW = 0.25


@dataclass
class Row:
    subject: str
    ours: str
    peer: str
    result: str
    target: str
    is_met: bool

    def __str__(self) -> str:
        target = self.target + ("" if self.is_met else " **missed**")
        return f"| {self.subject} | {self.ours} | {self.peer} | {self.result} | {target} |"


@dataclass
class Peer:
    name: str
    command: Command
    # The most that buslint may take of the peer's time, if there is a target.
    limit: float | None = None
    standard_input: Path | None = None
    statuses: Container[int] = SUCCESS


@dataclass
class Seconds:
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall * 1e3:,.{1 if self.wall < 0.01 else 0}f} ms"


@dataclass
class Bench:
    buslint: Path
    baseline: Path | None
    # For one job's files. It is emptied before the next.
    folder: Path
    # The folder that holds the real captures.
    shared: Path | None
    frames: int
    runs: int

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text)
        return path

    def real(self, name: str) -> Path:
        if not self.shared:
            sys.exit(f"{name} needs BUSLINT_SHARED")
        return self.shared / "real" / name

    def time(self, ours: Command, peer: Peer, statuses: Container[int] = SUCCESS) -> tuple[Seconds, Seconds]:
        # Writing a fresh input back to the disk would take a core from the commands.
        os.sync()
        # This fills the page cache.
        run(ours, statuses=statuses)
        our_times, peer_times = [], []
        for _ in range(self.runs):
            our_times.append(run(ours, statuses=statuses))
            peer_times.append(run(peer.command, peer.standard_input, peer.statuses))
        return median(our_times), median(peer_times)

    def compare(self, subject: str, ours: Command, peer: Peer, statuses: Container[int] = SUCCESS) -> Row:
        """Times a buslint command beside its peer, or beside the same command of the baseline."""
        if self.baseline:
            peer = Peer("baseline", [self.baseline, *ours[1:]], BASELINE_LIMIT, statuses=ANY_VERDICT)
            trial = subprocess.run(peer.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=False)
            if trial.returncode == ERROR:
                return Row(subject, "", "", "not measured: the baseline refuses it", "none", True)
        our_time, peer_time = self.time(ours, peer, statuses)
        ratio = our_time.wall / peer_time.wall
        cpu_ratio = our_time.cpu / peer_time.cpu
        if peer.limit and peer.limit < SPEED_UP_BELOW:
            result = f"{1 / ratio:.1f} × as fast, {1 / cpu_ratio:.1f} × in CPU time"
            target = f"at least {1 / peer.limit:.0f} ×"
        else:
            result = f"{ratio:.2f} ×, {cpu_ratio:.2f} × in CPU time"
            target = f"at most {peer.limit:g} ×" if peer.limit else "none"
        is_met = peer.limit is None or ratio <= peer.limit
        return Row(subject, str(our_time), f"{peer.name}, {peer_time}", result, target, is_met)

    def peak_mib(self, command: Command, statuses: Container[int]) -> float:
        report = self.folder / "memory.txt"
        run(["time", "--quiet", "--format=%M", "--output", report, *command], statuses=statuses)
        return int(report.read_text()) / 1024


def tcpdump(capture: Path, limit: float | None) -> Peer:
    return Peer("tcpdump", ["tcpdump", "-r", capture, "--count"], limit)


def is_installed(peer: str) -> bool:
    """Whether an optional program or Python module is there. Says so if not."""
    if shutil.which(peer) or find_spec(peer):
        return True
    print(f"not measured: the rows beside {peer}, which is not installed", file=sys.stderr)
    return False


def run(command: Command, standard_input: Path | None = None, statuses: Container[int] = SUCCESS) -> Seconds:
    """Runs a command that must end with one of `statuses`, and returns its seconds."""
    with open(standard_input or os.devnull, "rb") as source:
        cpu_before = cpu_of_children()
        start = time.perf_counter()
        done = subprocess.run(command, stdin=source, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False)
        seconds = time.perf_counter() - start
    if done.returncode not in statuses:
        sys.exit(f"{' '.join(map(str, command))} exits {done.returncode}: {done.stderr.decode(errors='replace')}")
    return Seconds(seconds, cpu_of_children() - cpu_before)


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def median(runs: Sequence[Seconds]) -> Seconds:
    return Seconds(statistics.median(run.wall for run in runs), statistics.median(run.cpu for run in runs))
