"""The simulator as a backend like any other."""

import math

import numpy as np

from ..errors import DeviceError, DeviceUnavailableError
from ..interface import Capabilities, ClockedOutput, Driver, Pair, Playback, PlaybackRequest
from ._playback import SimulatedPlayback, check_range, link
from ._simulator import Simulator

_TIMEBASE = 100e6
"""Like a real card, the simulator divides a fixed clock by a whole number."""


class SimulatorDriver(Driver):
    """Drives `simulator`, which keeps its outputs when the driver closes, as hardware does."""

    def __init__(self, simulator: Simulator | None = None) -> None:
        self.simulator = simulator or Simulator()
        self.clock = self.simulator.clock

    def open(self) -> Capabilities:
        simulator, settings = self.simulator, self.simulator.settings
        if not simulator._connected:
            raise DeviceUnavailableError("the simulator is disconnected; call its reconnect()")
        with link(simulator) as mirrors:
            if simulator._playback is not None:
                simulator._playback.abandon()
            if mirrors.gate:
                mirrors.put(self.clock.now(), gate=False)
        clocked = ClockedOutput(
            max_rate=_TIMEBASE / math.ceil(_TIMEBASE / settings.max_rate_hz),
            gate=settings.gate,
            feedback=settings.feedback,
            start_trigger=True,
            clock_out=True,
        )
        return Capabilities(
            volt_ranges=(settings.range_volts, settings.range_volts),
            gate=settings.gate,
            feedback=settings.feedback,
            clocked=clocked if settings.clocked else None,
            description="simulator",
        )

    def write(self, volts: Pair) -> None:
        with link(self.simulator) as mirrors:
            self._require_idle()
            for value in volts:
                check_range(self.simulator, value, value)
            mirrors.put(self.clock.now(), volts)

    def close(self) -> None:
        with self.simulator._present():
            if self.simulator._playback is not None:
                self.simulator._playback.abandon()

    def read_output(self) -> Pair:
        with link(self.simulator) as mirrors:
            return mirrors.commanded

    def set_gate(self, on: bool) -> None:
        with link(self.simulator) as mirrors:
            if self.simulator._playback is not None and not on:
                self.simulator._playback.gating = False
            if mirrors.gate != on:
                mirrors.put(self.clock.now(), gate=on)

    def read_feedback(self) -> Pair:
        with link(self.simulator) as mirrors:
            a, b = mirrors.sense(np.array(mirrors.position())).tolist()
        return a, b

    def coerce_rate(self, rate: float) -> float:
        return _TIMEBASE / max(1, round(_TIMEBASE / rate))

    def prepare(self, request: PlaybackRequest) -> Playback:
        with link(self.simulator):
            self._require_idle()
            playback = self.simulator._playback = SimulatedPlayback(self.simulator, request)
        return playback

    def _require_idle(self) -> None:
        if (playback := self.simulator._playback) is not None:
            if playback.has_started:
                raise DeviceError("the outputs are reserved by a waveform; close it first")
            playback.abandon()
