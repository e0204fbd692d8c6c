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
