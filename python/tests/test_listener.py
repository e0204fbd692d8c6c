"""`buslint.Listener`."""

import signal
import subprocess
import time

import can
import pytest

import buslint
from buslint import _listener
from buslint._command import binary


def feed(listener, rounds):
    for turn in rounds:
        for offset, id in enumerate([0x100, 0x200]):
            stamp = 5000 + turn / 10 + offset / 100
            listener(can.Message(stamp, id, is_extended_id=False, data=[turn % 256]))


def test_the_recording_has_the_adapters_stamps_channels_and_flags(tmp_path):
    recording = tmp_path / "run.pcapng"
    with buslint.Listener(recording) as listener:
        listener(can.Message(1.000001, 0x123, is_extended_id=False, data=b"\xbe\xef", channel="a", is_rx=False))
        listener(can.Message(2, 0x123, is_remote_frame=True, dlc=3, channel=7))
        listener(can.Message(3, 0x1, is_fd=True, bitrate_switch=True, data=range(12)))
        listener(can.Message(4, 0x4, is_error_frame=True))
    log = subprocess.run([binary(), "convert", recording, "-f", "candump", "-o", "-"], capture_output=True, text=True)
    assert log.stdout.splitlines() == [
        "(1.000001) a 123#BEEF T",
        "(2.000000) 7 00000123#R3 R",
        "(3.000000) 0 00000001##1000102030405060708090A0B R",
        "(4.000000) 0 20000080#0000000000000000 R",
    ]
    with pytest.raises(FileExistsError):
        buslint.Listener(recording)


@pytest.mark.parametrize(("silence", "verdict"), [(0, "pass"), (1, "fail")])
def test_the_run_ends_when_the_listener_is_stopped(bus_file, silence, verdict):
    with buslint.Listener(bus_file=bus_file) as listener:
        feed(listener, range(30))
        time.sleep(silence)
    assert listener.report.verdict == verdict, listener.report


def test_a_bus_that_never_spoke_is_no_pass(bus_file):
    with buslint.Listener(bus_file=bus_file) as listener:
        with pytest.raises(buslint.Error, match="not been stopped"):
            assert listener.report
    assert listener.report.verdict == "inconclusive"


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP to hold the binary")
def test_a_slow_binary_blocks_no_reader_and_every_drop_is_recorded(bus_file, monkeypatch):
    monkeypatch.setattr(_listener, "BACKLOG", 100)
    with buslint.Listener(bus_file=bus_file) as listener:
        child = listener._process.child
        child.send_signal(signal.SIGSTOP)
        feed(listener, range(10_000))
        child.send_signal(signal.SIGCONT)
        time.sleep(0.2)
        feed(listener, range(10_000, 12_000))
    [report] = listener.report.json
    assert report["dropped_frames"] > 10_000
    assert report["frames"] + report["dropped_frames"] == 24_000
    assert listener.report.verdict == "inconclusive", listener.report


def test_a_binary_that_dies_or_refuses_its_files_is_an_exception(bus_file):
    for options, is_killed, words in [
        ({"bus_file": bus_file}, True, "no verdict"),
        ({"dbc": "no.dbc"}, False, "no.dbc"),
    ]:
        listener = buslint.Listener(**options)
        feed(listener, range(30))
        if is_killed:
            listener._process.child.kill()
        with pytest.raises(buslint.Error, match=words):
            listener.stop()
        with pytest.raises(buslint.Error, match=words):
            assert listener.report


def test_a_frame_that_cannot_be_passed_on_is_no_pass(bus_file):
    listener = buslint.Listener(bus_file=bus_file)
    feed(listener, range(30))
    listener(can.Message(float("nan")))
    with pytest.raises(buslint.Error, match="not all frames"):
        listener.stop()
