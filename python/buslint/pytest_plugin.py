"""The `buslint_watch` fixture."""

import re
import shutil
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Unpack

import can
import pytest

from ._command import Error, Options
from ._listener import Listener
from ._watch import Watch

# Keeps a folder's path within what Windows allows.
NAME_LENGTH = 60


class Watcher:
    """What `buslint_watch` gives a test."""

    def __init__(self, item: pytest.Item, monkeypatch: pytest.MonkeyPatch) -> None:
        self._item, self._monkeypatch = item, monkeypatch
        self._watches: list[tuple[Watch, Path]] = []

    def __call__(self, bus: can.BusABC, **options: Unpack[Options]) -> Listener:
        """Checks the bus until it is shut down, the listener is stopped or the test ends."""
        name = re.sub(r"\W+", "_", self._item.name)[:NAME_LENGTH]
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-"))
        options.setdefault("html", folder / "report.html")
        try:
            watch = Watch(bus, Listener(folder / "recording.pcapng", **options))
        except Exception:
            shutil.rmtree(folder)
            raise
        self._watches.append((watch, folder))
        shutdown = bus.shutdown

        # After a shutdown the bus would seem to have died.
        def end_and_shut_down() -> None:
            watch.end()
            shutdown()

        self._monkeypatch.setattr(bus, "shutdown", end_and_shut_down)
        return watch.listener

    def _finish(self) -> str:
        """Ends every watch, and returns what is to be said of those that did not pass."""
        watches, self._watches = self._watches, []
        # A later watch of a bus depends on the first one's reader.
        for watch, _ in reversed(watches):
            watch.end()
        complaints = []
        for watch, folder in watches:
            try:
                report = watch.listener.report
                complaint = None if report.passed else report.rstrip()
            except Error as error:
                complaint = str(error)
            if complaint is None:
                shutil.rmtree(folder)
                continue
            config = self._item.config
            kept = config.invocation_params.dir / config.getoption("buslint_dir")
            kept.mkdir(parents=True, exist_ok=True)
            complaints.append(f"{complaint}\n\nbuslint's files are kept in {shutil.move(folder, kept)}")
        return "\n\n".join(complaints)


WATCHER = pytest.StashKey[Watcher]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("buslint").addoption(
        "--buslint-dir",
        default="buslint-results",
        metavar="FOLDER",
        help="where the recording and the HTML report of a bus that does not pass are kept",
    )


@pytest.fixture
def buslint_watch(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> Iterator[Watcher]:
    """`buslint_watch(bus, dbc=..., require=...)` checks a python-can bus. Any verdict but pass fails the test."""
    watcher = request.node.stash[WATCHER] = Watcher(request.node, monkeypatch)
    yield watcher
    # Only a test that never ran has any left.
    if complaints := watcher._finish():
        pytest.fail(complaints, pytrace=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    """Judges the buses as a part of the test, since a failure in a fixture's teardown leaves the test passed."""
    __tracebackhide__ = True
    try:
        yield
    except BaseException:
        # A test that fails by itself keeps its own failure, with the report below it.
        if WATCHER in item.stash:
            item.add_report_section("call", "buslint", item.stash[WATCHER]._finish())
        raise
    if WATCHER in item.stash and (complaints := item.stash[WATCHER]._finish()):
        pytest.fail(complaints, pytrace=False)
