"""The other commands and outputs, each beside the best peer for its job, or else beside a plain check."""

from collections.abc import Iterator
from pathlib import Path

from .inputs import BIKE, BUSES, converted, simulate, simulated, unpacked
from .timing import ANY_VERDICT, ROOT, Bench, Command, Peer, Row, tcpdump

SAMPLES = ROOT / "samples"
LARGE_DBC = "can/dbc/ThinkCity.dbc"
# No command may be slower than another program that does the same job.
PEER_LIMIT = 1
LOG2ASC_LIMIT = 0.5


def plain_check(bench: Bench, *arguments: str | Path) -> Peer:
    return Peer("`check`", [bench.buslint, "check", *arguments], statuses=ANY_VERDICT)


def learn_and_diff(bench: Bench, subject: str, capture: Path) -> Iterator[Row]:
    yield bench.compare(f"`learn`, {subject}", [bench.buslint, "learn", capture], plain_check(bench, capture))
    diff: Command = [bench.buslint, "diff", capture, capture]
    yield bench.compare(f"`diff`, {subject}", diff, plain_check(bench, capture, capture))


def learning(bench: Bench) -> Iterator[Row]:
    for example in ("nop", "can"):
        capture, _ = simulated(bench, example, bench.frames // 2)
        yield from learn_and_diff(bench, example, capture)
    if bench.shared:
        yield from learn_and_diff(bench, "real log", unpacked(bench, BIKE))


def each_report(bench: Bench, subject: str, capture: Path, *flags: str | Path) -> Iterator[Row]:
    plain = plain_check(bench, capture, *flags)
    yield bench.compare(f"`--stats`, {subject}", [*plain.command, "--stats"], plain, ANY_VERDICT)
    for name in ("json", "junit", "html"):
        yield bench.compare(f"report as {name}, {subject}", [*plain.command, "--format", name], plain, ANY_VERDICT)
    annotate: Command = [*plain.command, "--annotate", bench.folder / "annotated.pcapng", "--force"]
    yield bench.compare(f"`--annotate`, {subject}", annotate, plain, ANY_VERDICT)


def reports(bench: Bench) -> Iterator[Row]:
    capture, bus = simulated(bench, "nop", bench.frames // 2, "--fault", "repeat/1000")
    yield from each_report(bench, "NOP with faults", capture, "--bus", bus)
    if bench.shared:
        yield from each_report(bench, "real log", unpacked(bench, BIKE))


def simulation(bench: Bench) -> Iterator[Row]:
    frames = bench.frames // 4
    for example in BUSES:
        capture, bus = simulated(bench, example, frames)
        peer = plain_check(bench, capture, "--bus", bus)
        yield bench.compare(f"`simulate`, {example}", simulate(bench, example, frames), peer)


def conversion(bench: Bench) -> Iterator[Row]:
    pcapng, _ = simulated(bench, "can", bench.frames // 2)
    pcap = converted(bench, pcapng, ".pcap")
    log = converted(bench, pcapng, ".log")
    asc = converted(bench, pcapng, ".asc")
    for subject, inputs, name, peer in [
        ("pcapng to pcap", [pcapng], "pcap", Peer("editcap", ["editcap", "-F", "nsecpcap", pcapng, "-"], PEER_LIMIT)),
        ("pcap to pcapng", [pcap], "pcapng", Peer("editcap", ["editcap", pcap, "-"], PEER_LIMIT)),
        (
            "two files to one",
            [pcap, pcapng],
            "pcapng",
            Peer("mergecap", ["mergecap", "-w", "-", pcap, pcapng], PEER_LIMIT),
        ),
        ("candump log to ASC", [log], "asc", Peer("log2asc", ["log2asc", "sim0"], LOG2ASC_LIMIT, log)),
        ("ASC to candump log", [asc], "candump", Peer("asc2log", ["asc2log"], PEER_LIMIT, asc)),
        ("candump log to CSV", [log], "csv", Peer("log2long", ["log2long"], PEER_LIMIT, log)),
    ]:
        convert: Command = [bench.buslint, "convert", *inputs, "--format", name, "--output", "-"]
        yield bench.compare(f"`convert`, {subject}", convert, peer)


def start_up(bench: Bench) -> Iterator[Row]:
    """Small inputs, where the time goes into starting."""
    capture, bus = simulated(bench, "can", 1000)
    plain = plain_check(bench, capture, "--bus", bus)
    with_capture: list[tuple[str, Command, Peer]] = [
        ("`check`", ["check", capture, "--bus", bus], tcpdump(capture, PEER_LIMIT)),
        ("`check`, no bus file", ["check", capture], tcpdump(capture, PEER_LIMIT)),
        ("`check --stats`", ["check", capture, "--stats"], Peer("capinfos", ["capinfos", capture], PEER_LIMIT)),
        ("report as html", ["check", capture, "--bus", bus, "--format", "html"], plain),
        ("`decode`", ["decode", capture], Peer("tshark", ["tshark", "-r", capture], PEER_LIMIT)),
        ("`learn`", ["learn", capture], plain),
        (
            "`convert`",
            ["convert", capture, "-f", "pcap", "-o", "-"],
            Peer("editcap", ["editcap", capture, "-"], PEER_LIMIT),
        ),
    ]
    for subject, arguments, peer in with_capture:
        yield bench.compare(f"{subject}, 1,000 frames", [bench.buslint, *arguments], peer, ANY_VERDICT)

    without_capture: dict[str, Command] = {
        "`design`, hybrid": ["design", "--bus", SAMPLES / "hybrid.toml"],
        "`design`, FIFO CAN": ["design", "--bus", SAMPLES / "fifo-can.toml"],
        "`dissector`, token": ["dissector", "--bus", SAMPLES / "token.toml"],
        "`dissector --findings`": ["dissector", "--findings"],
        "`rules`": ["rules"],
        "`demo`": ["demo"],
    }
    if bench.shared:
        without_capture["`dissector`, a real DBC"] = ["dissector", "--dbc", bench.real(LARGE_DBC)]
        ours: Command = [bench.buslint, "check", capture, "--dbc", bench.real(LARGE_DBC)]
        yield bench.compare("`check` with a real DBC, 1,000 frames", ours, plain, ANY_VERDICT)
    for subject, command in without_capture.items():
        yield bench.compare(subject, [bench.buslint, *command], plain, ANY_VERDICT)
