"""Turns the laser off if a streamed waveform runs dry while its feeder is stuck in user code."""

import math
import threading

from galvo._scanner.outputs import LONGEST_SLEEP, Outputs


class StallGuard:
    """A starved device holds its last sample, so a lit beam would stand still on the target."""

    def __init__(self, outputs: Outputs) -> None:
        self.runs_dry_at = math.inf
        """On the device's clock. The feeder keeps it up to date."""
        self.tripped = False
        self._outputs = outputs
        self._over = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="galvo stall guard", daemon=True).start()

    def dismiss(self) -> None:
        self._over.set()

    def _watch(self) -> None:
        link = self._outputs.link
        while not (self.tripped or self._over.wait(LONGEST_SLEEP)):
            with link.lock:
                if link.clock.now() > self.runs_dry_at + LONGEST_SLEEP and not self._over.is_set():
                    self.tripped = True
                    self._outputs.insist_on_dark()
