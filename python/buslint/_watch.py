"""Feeds a listener from a bus until that is shut down."""

import contextlib
import time

import can

from ._command import Error
from ._listener import Listener

# How long the reader waits for a frame before it looks whether to stop.
POLL = 0.02
# Another's reader that has passed nothing on for so long has found the adapter's queue empty.
PAUSE = 0.005
# A reader that keeps up finds the adapter's queue empty long before this.
LONGEST_DRAIN = 10.0


class Watch:
    """A bus can have only one reader, so this joins its notifier if it has one."""

    def __init__(self, bus: can.BusABC, listener: Listener) -> None:
        self.listener = listener
        self._bus = bus
        self._is_over = False
        self._own_notifier = None
        if others := can.Notifier.find_instances(bus):
            others[0].add_listener(listener)
            if others[0].exception:
                listener.fail(others[0].exception)
            # A message does not say which bus it is from, so another's frames could stand in for a dead one's.
            if others[0].bus is not bus:
                listener.fail(ValueError("the bus's notifier reads other buses too; give each bus its own"))
        else:
            # It is given only the method, or it would stop the listener before the last frames are read.
            self._own_notifier = can.Notifier(bus, [listener.on_message_received], timeout=POLL)

    def end(self) -> None:
        """An error is left for the listener's `report` to raise."""
        if self._is_over:
            return
        self._is_over = True
        if self._own_notifier:
            self._own_notifier.stop()
            if self._own_notifier.exception:
                self.listener.fail(self._own_notifier.exception)
            try:
                self._drain()
            except Exception as error:
                self.listener.fail(error)
        else:
            self._wait_for_reader()
        with contextlib.suppress(Error):
            self.listener.stop()

    def _drain(self) -> None:
        deadline = time.monotonic() + LONGEST_DRAIN
        while (message := self._bus.recv(0)) is not None:
            self.listener(message)
            if time.monotonic() > deadline:
                raise TimeoutError("frames come faster than they can be read")

    def _wait_for_reader(self) -> None:
        """The test's last frames may still be queued. A busy bus never pauses, so the wait is short."""
        for _ in range(round(POLL / PAUSE)):
            heard = self.listener.frames
            time.sleep(PAUSE)
            if self.listener.frames == heard:
                return
