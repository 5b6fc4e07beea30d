"""Playback on devices that store a whole waveform, and say nothing while they play it."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from .errors import DeviceError
from .interface import Clock, Playback, PlaybackRequest

_CLOCK_TOLERANCE = 2e-4
"""How much slower than ours the device's crystal may run."""


class UploadedPlayback(Playback):
    """Gathers the samples, hands them over at the start, and tells progress by the time."""

    def __init__(self, request: PlaybackRequest, clock: Clock, max_samples: int) -> None:
        if request.samples is None or request.samples > max_samples:
            raise DeviceError(f"this device holds {max_samples} samples at most; split the path")
        self._volts = np.empty((request.samples, 2))
        self._rate = request.rate
        self._clock = clock
        self._written = 0
        self._started_at: float | None = None

    @abstractmethod
    def _launch(self) -> None:
        """Upload the waveform, and return once the device has started it."""

    def room(self) -> int:
        return len(self._volts) - self._written

    def write(self, volts: NDArray[np.float64], gate: NDArray[np.bool_] | None) -> None:
        if len(volts) > self.room():
            raise DeviceError(f"the waveform has only {len(self._volts)} samples")
        self._volts[self._written : self._written + len(volts)] = volts
        self._written += len(volts)

    def start(self) -> None:
        if self.room():
            raise DeviceError("this device cannot stream: write the whole waveform before starting")
        self._launch()
        self._started_at = self._clock.now()

    def played(self) -> int:
        if self._started_at is None:
            return 0
        elapsed = (self._clock.now() - self._started_at) * (1 - _CLOCK_TOLERANCE)
        return min(math.floor(elapsed * self._rate), len(self._volts))
