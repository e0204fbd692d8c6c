"""`buslint_watch`, in a pytest of its own, on python-can's virtual bus."""

import pytest

import buslint

RIG = """
import time
import can, pytest

@pytest.fixture
def rig():
    '''Sends both messages for 1.5 s by stamps of its own, so that a busy machine makes none late.'''
    with can.Bus("rig", interface="virtual", preserve_timestamps=True) as bus:
        def run(last_round_of_0x200=15):
            for turn in range(15):
                for id in [0x100, 0x200] if turn < last_round_of_0x200 else [0x100]:
                    bus.send(can.Message(100 + turn / 10 + id / 1e5, id, is_extended_id=False))
        yield run

def test_it(buslint_watch, rig):
    with can.Bus("rig", interface="virtual") as bus:
        {before}
        buslint_watch(bus, bus_file={bus_file!r})
        {body}
    {after}
"""


@pytest.fixture
def run(pytester, bus_file):
    def run(body, before="", after=""):
        pytester.makepyfile(RIG.format(bus_file=str(bus_file), body=body, before=before, after=after))
        return pytester.runpytest_subprocess()

    return run


def test_a_healthy_bus_passes_even_if_the_test_goes_on_after_its_shutdown(run, pytester):
    run("rig()", after="time.sleep(1)").assert_outcomes(passed=1, warnings=0)
    assert not (pytester.path / "buslint-results").exists()


def test_a_message_that_stops_fails_the_test_and_the_files_are_kept(run, pytester, bus_file):
    result = run("rig(last_round_of_0x200=8)")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["error?can.timeout?: 0x200 stopped coming*", "*kept in *buslint-results*"])
    [kept] = (pytester.path / "buslint-results").iterdir()
    assert "0x200" in (kept / "report.html").read_text(encoding="utf-8")
    assert [found.id for found in buslint.check(kept / "recording.pcapng", bus_file=bus_file).findings] == [0x200]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("rig(); time.sleep(1)", "FAIL: *"),
        ("pass", "INCONCLUSIVE: *"),
        ("rig(); time.sleep(0.1); bus._open = False", "not all frames reached buslint*"),
        ("rig(8); assert 1 == 2", "*assert 1 == 2*"),
    ],
)
def test_a_dead_bus_no_bus_a_broken_adapter_and_the_tests_own_failure_fail(run, body, words):
    result = run(body)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines([words, "*kept in *"])


def test_a_test_that_reads_the_bus_itself_shares_its_notifier(run):
    before = "reader = can.BufferedReader(); notifier = can.Notifier(bus, [reader], timeout=0.02)"
    body = "rig(); assert all(reader.get_message(5) for _ in range(30)); notifier.stop()"
    run(body, before).assert_outcomes(passed=1)


def test_frames_that_a_shared_notifier_has_yet_to_read_are_checked(run):
    # The reader is held up until the watch sleeps to let it read, so that no timing decides the test.
    before = (
        "import threading, types, buslint._watch as watch; go = threading.Event(); "
        "watch.time = types.SimpleNamespace(sleep=lambda _: (go.set(), time.sleep(0.2))); "
        "notifier = can.Notifier(bus, [lambda _: go.wait() and None], timeout=0.02)"
    )
    result = run("rig(last_round_of_0x200=8)", before)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["error?can.timeout?: 0x200 stopped coming*"])


def test_another_bus_of_the_same_notifier_cannot_stand_in_for_a_dead_one(run):
    before = 'busy, bus = bus, can.Bus("dead", interface="virtual"); notifier = can.Notifier([bus, busy], [], 0.02)'
    result = run("rig(); time.sleep(0.05); notifier.stop(); bus.shutdown()", before)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*reads other buses too*"])
