"""Time that passes only when somebody sleeps."""

import threading
import time
from typing import Protocol

_FEEDER_PATIENCE = 2.0
"""Real seconds after which a feeder that has gone quiet no longer holds time back."""


class Stream(Protocol):
    """What the clock needs to know of a running playback."""

    feeder: threading.Thread | None

    def runs_dry_at(self) -> float: ...

    def waits_for_outside(self) -> bool: ...


class VirtualClock:
    """Sleeping moves time on at once, with two exceptions while a waveform plays.

    A thread that does not feed the waveform cannot push time past its queued samples, or any
    sleep would starve it. And a feeder that waits for something from outside (a trigger, or a stop
    for an endless stream) sleeps for real until another thread sleeps too, so it does not spin.
    """

    def __init__(self, changed: threading.Condition) -> None:
        self.stream: Stream | None = None
        self._changed = changed
        self._now = 0.0
        self._waiting = 0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        with self._changed:
            wake = self._now + max(seconds, 0.0)
            stream = self.stream
            if stream is not None and stream.feeder is not threading.current_thread():
                self._wait_for_feeder(wake)
            elif stream is not None and not self._waiting and stream.waits_for_outside():
                self._changed.wait(seconds)
            self._now = max(self._now, wake)
            self._changed.notify_all()
        if stream is not None:
            time.sleep(0)  # Gives other threads a turn, as a real sleep would.

    def _wait_for_feeder(self, wake: float) -> None:
        self._waiting += 1
        self._changed.notify_all()
        try:
            while self.stream is not None and self.stream.runs_dry_at() < wake:
                if not self._changed.wait(_FEEDER_PATIENCE):
                    return
        finally:
            self._waiting -= 1
