"""`buslint.check`."""

import sys
from pathlib import Path

import pytest

import buslint

SAMPLES = Path(__file__).resolve().parents[2] / "samples"


def test_a_healthy_capture_passes_and_a_faulty_one_has_findings(tmp_path):
    assert buslint.check(SAMPLES / "can-healthy.pcapng", bus_file=SAMPLES / "can.toml").passed
    report = buslint.check(SAMPLES / "can-faulty.pcapng", html=tmp_path / "report.html")
    assert (report.verdict, report.passed, bool(report)) == ("fail", False, False)
    assert [(found.rule, found.id) for found in report.findings] == [("can.counter", 0x0C0), ("can.timeout", 0x1A0)]
    assert "can.timeout" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_dbcs_requirements_and_other_flags_reach_the_binary(tmp_path):
    needs = tmp_path / "needs.toml"
    needs.write_text('[[require]]\nname = "cool"\nalways = "Battery.Temperature < 55"')
    log, dbc = SAMPLES / "car/faulty.log", str(SAMPLES / "car/car.dbc")
    assert "require.cool" in buslint.check(log, dbc=dbc, require=[needs]).json[0]["counts"]
    allowed = buslint.check(log, dbc=dbc, require=needs, flags=["--allow", "require.cool"])
    assert "require.cool" not in allowed.json[0]["counts"]


def test_a_failed_assert_prints_the_whole_report(pytester):
    pytester.makepyfile(f"""
        import buslint
        def test_it():
            report = buslint.check({str(SAMPLES / "can-faulty.pcapng")!r})
            assert report.passed, report
    """)
    pytester.runpytest_subprocess().stdout.fnmatch_lines(["E * error?can.timeout?: 0x1A0 *", "E * FAIL: 2 errors*"])


def test_what_gives_no_verdict_is_an_exception(monkeypatch, tmp_path):
    healthy = SAMPLES / "can-healthy.pcapng"
    with pytest.raises(buslint.Error, match="absent.log: cannot open it"):
        buslint.check("absent.log")
    with pytest.raises(TypeError, match="requires"):
        buslint.check(healthy, requires="needs.toml")
    monkeypatch.setenv("BUSLINT_BINARY", str(tmp_path / "absent"))
    with pytest.raises(buslint.Error, match="cannot run"):
        buslint.check(healthy)

    # Python stands in for a program that exits 0 and checks nothing.
    (tmp_path / "check").write_text("")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BUSLINT_BINARY", sys.executable)
    with pytest.raises(buslint.Error, match="status 0 and no verdict"):
        buslint.check(healthy)
