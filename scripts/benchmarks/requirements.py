"""Users' requirements on a real vehicle."""

import itertools
import json
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .inputs import CAR, Frame, can_capture, recorded_frames, repeated
from .timing import ANY_VERDICT, Bench, Command, Peer, Row, is_installed

REQUIREMENTS = 100
# The most that they may take of the same check with none.
REQUIREMENTS_LIMIT = 2
# Of the car.
ENGINE_ID = 0x140
ENGINE_SIGNALS = """\
 SG_ Counter : 8|4@1+ (1,0) [0|0] "" Vector__XXX
 SG_ Speed : 16|14@1+ (1,0) [0|0] "rpm" Vector__XXX
"""
# A range, a counter and a deadline. Each breaks, so that equal results mean something.
PROPERTIES = """
[[require]]
name   = "speed"
always = "Speed <= 6000"

[[require]]
name   = "counter"
always = "Counter == (prev(Counter) + 1) % 16"

[[require]]
name   = "answer"
when   = "id == 0x25C"
then   = "id == 0x360"
within = "45ms"
"""
PROPERTIES_IN_RTLOLA = """
input time: Int64
input id: Int64
input speed: Int64
input counter: Int64
constant LIMIT: Int64 := 45000000
constant TOLERANCE: Int64 := {tolerance_ns}

trigger speed > 6000 "speed"
trigger counter != (counter.offset(by: -1).defaults(to: counter - 1) + 1) % 16 "counter"

// The time of the trigger that waits for its answer, or -1.
output asked: Int64 @(time && id) :=
    if id == 864 then -1 else if before >= 0 && !late then before else if id == 604 then time else -1
output before: Int64 @(time && id) := asked.offset(by: -1).defaults(to: -1)
output late: Bool @(time && id) := before >= 0 && time - before > LIMIT + TOLERANCE
trigger late "answer"
"""
RTLOLA_LIMIT = 1 / 5


@dataclass
class Message:
    """What one identifier does in a recording."""

    id: int
    frames: list[Frame]

    @property
    def name(self) -> str:
        return f"M{self.id:03X}"

    def longest_pause_ms(self) -> int:
        """Generous, as a pause may double where the recording starts again."""
        return 3 * max(b.time_ns - a.time_ns for a, b in itertools.pairwise(self.frames)) // 10**6

    def values(self, byte: int) -> list[int]:
        return sorted({frame.data[byte] for frame in self.frames})

    def in_dbc(self) -> str:
        signals = [f' SG_ Byte{byte} : {8 * byte}|8@1+ (0.5,0) [0|0] "" Vector__XXX\n' for byte in (0, 1)]
        if self.id == ENGINE_ID:
            signals.append(ENGINE_SIGNALS)
        return f"BO_ {self.id} {self.name}: {len(self.frames[0].data)} Vector__XXX\n{''.join(signals)}"


def report_of(check: Command) -> dict[str, Any]:
    done = subprocess.run([*check, "--format", "json"], capture_output=True, text=True, check=False)
    if not done.stdout:
        sys.exit(f"{' '.join(map(str, check))} gives no report: {done.stderr}")
    report: dict[str, Any] = json.loads(done.stdout)
    return report


def kinds_of_requirement(message: Message, other: Message) -> list[str]:
    """One of each kind on this message, with limits that the recording keeps."""
    name, signal = message.name, f"{message.name}.Byte0"
    least, most = message.values(0)[0] / 2, message.values(0)[-1] / 2
    middle = (least + most) / 2
    step = message.values(1)[-1] - message.values(1)[0]
    other_pause = other.longest_pause_ms()
    return [
        f'always = "{signal} in {least}..{most}"',
        f'each = "{name}"\nevery = "{message.longest_pause_ms()}ms"',
        f'when = "{name}"\nthen = "{other.name}"\nwithin = "{other_pause}ms"',
        f'each = "id == {message.id}"\nper = "id"\nalways = "abs(data[1] - prev(data[1])) <= {step}"',
        f'while = "{other.name}.Byte1 >= 0"\nsettle = "20ms"\nnever = "{signal} > {most} and {name}.Byte1 > 0"',
        f'sequence = ["{name}", "{other.name}"]\nwithin = "{other_pause}ms"\nrepeats = "ignore"',
        "[require.state]\n"
        f'low = {{ enter = "{signal} <= {middle}", next = ["low", "high"] }}\n'
        f'high = {{ enter = "{signal} > {middle}", next = ["low", "high"] }}',
        f'each = "{name}"\nat_most = "31 in 250ms"',
        f'each = "id == {message.id}"\nalways = "length == {len(message.frames[0].data)}"',
    ]


def varied_requirements(messages: list[Message]) -> str:
    """The kinds take turns, and so do the messages, so that every frame has requirements to meet."""
    tables = []
    for index in range(REQUIREMENTS):
        kinds = kinds_of_requirement(messages[index % len(messages)], messages[(index + 1) % len(messages)])
        tables.append(f'[[require]]\nname = "r{index}"\n{kinds[index % len(kinds)]}\n')
    return "\n".join(tables)


def rtlola_line(frame: Frame) -> str:
    if frame.id != ENGINE_ID:
        return f"{frame.time_ns},{frame.id},#,#\n"
    speed = int.from_bytes(frame.data[2:4], "little") & 0x3FFF
    return f"{frame.time_ns},{frame.id},{speed},{frame.data[1] & 0xF}\n"


def many_requirements(bench: Bench, messages: list[Message], plain: Command) -> Row:
    check: Command = [*plain, "--require", bench.write("many.toml", varied_requirements(messages))]
    report = report_of(check)
    # One that is never tried would cost next to nothing.
    if sum(requirement["held"] > 0 for requirement in report["requirements"]) != REQUIREMENTS:
        sys.exit(f"not all requirements have held: {report['requirements']}")
    peer = Peer("buslint, with none", plain, REQUIREMENTS_LIMIT, statuses=ANY_VERDICT)
    return bench.compare(f"{REQUIREMENTS} requirements", check, peer, ANY_VERDICT)


def against_rtlola(bench: Bench, frames: list[Frame], plain: Command) -> Row:
    check: Command = [*plain, "--require", bench.write("three.toml", PROPERTIES)]
    report = report_of(check)
    events = bench.folder / "events.csv"
    with events.open("w") as lines:
        lines.write("time,id,speed,counter\n")
        lines.writelines(rtlola_line(frame) for frame in repeated(frames, bench.frames))
    spec = bench.write("three.lola", PROPERTIES_IN_RTLOLA.format(tolerance_ns=report["buses"][0]["tolerance_ns"]))
    monitor: Command = ["rtlola-cli", "monitor", spec, "--offline", "relative-nanos", "--csv-in", events]
    triggers = subprocess.run(monitor, stdout=subprocess.PIPE, text=True, check=True).stdout
    theirs = Counter(re.findall(r'(\w+)"?$', triggers, re.MULTILINE))
    ours = {requirement["name"]: requirement["broken"] for requirement in report["requirements"]}
    if Counter(ours) != theirs:
        sys.exit(f"the breaches differ: buslint counts {ours}, and rtlola-cli {dict(theirs)}")
    subject = f"three properties, the same {theirs.total():,} breaches"
    return bench.compare(subject, check, Peer("rtlola-cli", monitor, RTLOLA_LIMIT), ANY_VERDICT)


def rows(bench: Bench) -> Iterator[Row]:
    frames = recorded_frames(bench, CAR)
    ids = sorted({frame.id for frame in frames})
    messages = [Message(id, [frame for frame in frames if frame.id == id]) for id in ids]
    dbc = bench.write("vehicle.dbc", "\n".join(message.in_dbc() for message in messages))
    plain: Command = [bench.buslint, "check", can_capture(bench, repeated(frames, bench.frames)), "--dbc", dbc]
    yield many_requirements(bench, messages, plain)
    if not bench.baseline and is_installed("rtlola-cli"):
        yield against_rtlola(bench, frames, plain)
