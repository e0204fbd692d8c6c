"""A python-can listener that streams to the binary."""

import contextlib
import queue
import subprocess
import threading
import time
from dataclasses import dataclass
from typing import IO, Self, Unpack

import can

from . import _pcapng as pcapng
from ._command import Error, File, Options, Process
from ._report import Report

# Frames: several seconds of the busiest bus.
BACKLOG = 100_000
# Frames of the last so many seconds may still be in the adapter, so their absence proves nothing.
LATENCY = 0.05
# A binary that takes more seconds than this over a backlog hangs.
PATIENCE = 60.0


@dataclass
class Channel:
    index: int
    dropped: int = 0
    dropped_in_all: int = 0


class Listener(can.Listener):
    """Checks the frames that it is given, until it is stopped. `recording` names a new pcapng file to keep them in."""

    def __init__(self, recording: File | None = None, **options: Unpack[Options]) -> None:
        with contextlib.ExitStack() as files:
            self._outputs: list[IO[bytes]] = [] if recording is None else [files.enter_context(open(recording, "xb"))]
            self._process = Process("-", options, subprocess.PIPE)
            assert self._process.child.stdin
            self._outputs.append(files.enter_context(self._process.child.stdin))
            self._files = files.pop_all()
        self._blocks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._blocks.put(pcapng.section())
        self._channels: dict[str, Channel] = {}
        self.frames = 0
        """How many it has been given."""
        # The last frame's stamp, and when it came by our clock.
        self._last = (0.0, time.monotonic())
        self._failure: Exception | None = None
        self._result: Report | Error | None = None
        self._is_stopped = False
        # The bus's reader takes only the first lock, which nobody holds while waiting.
        self._lock, self._stopping = threading.Lock(), threading.Lock()
        self._writer = threading.Thread(target=self._write, name="buslint", daemon=True)
        self._writer.start()

    def on_message_received(self, msg: can.Message) -> None:
        with self._lock:
            if not self._is_stopped:
                try:
                    self._take(msg)
                except Exception as error:
                    self.fail(error)

    def _take(self, message: can.Message) -> None:
        name = "0" if message.channel is None else str(message.channel)
        if name not in self._channels:
            self._channels[name] = Channel(len(self._channels))
            self._blocks.put(pcapng.interface(name))
        channel = self._channels[name]
        self.frames += 1
        if self._blocks.qsize() < BACKLOG:
            self._blocks.put(pcapng.packet(channel.index, message, channel.dropped))
            channel.dropped = 0
        else:
            channel.dropped += 1
            channel.dropped_in_all += 1
        self._last = (message.timestamp, time.monotonic())

    def fail(self, cause: Exception) -> None:
        """Says that frames may have been missed, so that there is no verdict."""
        self._failure = self._failure or cause

    def on_error(self, exc: Exception) -> None:
        self.fail(exc)
        # This tells the notifier that the error is not dealt with.
        raise NotImplementedError

    def _write(self) -> None:
        try:
            with self._files:
                while (block := self._blocks.get()) is not None:
                    for output in self._outputs:
                        output.write(block)
                        if self._blocks.empty():
                            output.flush()
        except OSError as error:
            self.fail(error)

    def stop(self) -> None:
        """Ends the run now, and waits for the verdict. Raises `Error` if there is none."""
        with self._stopping:
            if self._result is None:
                self._end_recording()
                try:
                    self._result = self._wait()
                except Error as error:
                    self._result = error
                    raise

    def _end_recording(self) -> None:
        with self._lock:
            self._is_stopped = True
            stamp, arrival = self._last
            end = stamp + max(0.0, time.monotonic() - arrival - LATENCY)
            for channel in self._channels.values():
                self._blocks.put(pcapng.statistics(channel.index, end, channel.dropped_in_all))
            self._blocks.put(None)

    def _wait(self) -> Report:
        try:
            report = self._process.report(PATIENCE)
        finally:
            self._writer.join(PATIENCE)
        if self._failure:
            raise Error(f"not all frames reached buslint: {self._failure!r}") from self._failure
        return report

    @property
    def report(self) -> Report:
        """The result, once the listener is stopped. Raises `Error` if there is none."""
        if isinstance(self._result, Report):
            return self._result
        raise self._result or Error("the listener has not been stopped")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
