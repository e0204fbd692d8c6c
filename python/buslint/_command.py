"""Runs `buslint check`."""

import importlib.metadata
import json
import os
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

from ._report import Report, Verdict

File = str | os.PathLike[str]

VERDICTS: dict[int, Verdict] = {0: "pass", 1: "fail", 3: "inconclusive"}


class Error(Exception):
    """There is no verdict: an input is wrong or unreadable, or the binary is missing or has died."""


class Options(TypedDict, total=False):
    """What `check`, `Listener` and `buslint_watch` take."""

    bus_file: File
    dbc: File | Sequence[File]
    require: File | Sequence[File]
    html: File
    junit: File
    flags: Sequence[str]
    """Any others of `buslint check`, as in `["--allow", "can.rate"]`."""


PREFIXES = {
    "bus_file": "--bus=",
    "dbc": "--dbc=",
    "require": "--require=",
    "html": "--report=html=",
    "junit": "--report=junit=",
    "flags": "",
}


def binary() -> str:
    """The one that came in the wheel, unless BUSLINT_BINARY names another."""
    if other := os.environ.get("BUSLINT_BINARY"):
        return other
    for file in importlib.metadata.files("buslint") or []:
        if file.name in ("buslint", "buslint.exe"):
            return str(file.locate())
    raise Error("the package holds no binary; install its wheel, or set BUSLINT_BINARY")


def flags_of(options: Mapping[str, Any]) -> list[str]:
    flags = []
    for name, given in options.items():
        # A misspelt keyword must not leave a promise unchecked.
        if name not in PREFIXES:
            raise TypeError(f"unknown option {name!r}; expected one of: {', '.join(PREFIXES)}")
        values = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        flags += [PREFIXES[name] + os.fspath(value) for value in values]
    return flags


class Process:
    """A running check. It writes to files, so that it never waits for us."""

    def __init__(self, capture: File, options: Options, stdin: int) -> None:
        command = [binary(), "check", *flags_of(options), "--format=json"]
        self._scratch = tempfile.TemporaryDirectory(prefix="buslint-")
        self._text, self._json, self._stderr = (Path(self._scratch.name, name) for name in ("text", "json", "stderr"))
        command += [f"--report=text={self._text}", "--", os.fspath(capture)]
        try:
            with self._json.open("wb") as stdout, self._stderr.open("wb") as stderr:
                self.child = subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=stderr)
        except OSError as error:
            self._scratch.cleanup()
            raise Error(f"cannot run {command[0]}: {error}") from error

    def report(self, timeout: float | None = None) -> Report:
        """Waits for the end, and leaves nothing behind."""
        with self._scratch:
            try:
                status = self.child.wait(timeout)
            except subprocess.TimeoutExpired as error:
                raise Error(f"buslint has given no verdict within {timeout} s") from error
            finally:
                self.child.kill()
                self.child.wait()
            stderr = self._stderr.read_text(encoding="utf-8", errors="replace")
            # The text file appears last, and only whole. An exit status alone may be that of a killed process.
            if status not in VERDICTS or not self._text.exists():
                raise Error(f"buslint ended with status {status} and no verdict\n{stderr}".strip())
            report = Report(self._text.read_text(encoding="utf-8"))
            report.verdict = VERDICTS[status]
            report.json = [json.loads(line) for line in self._json.read_bytes().splitlines()]
            report.stderr = stderr
            return report


def check(capture: File, **options: Unpack[Options]) -> Report:
    """Checks a capture, or a folder of them."""
    return Process(capture, options, subprocess.DEVNULL).report()
