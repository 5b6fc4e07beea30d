"""What a backend provides: volts in, volts out.

Every call returns promptly, and the caller makes one call at a time, though not always from the
same thread. Waiting, limits and recovery from faults are the caller's job, so they exist once.
"""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Pair: TypeAlias = tuple[float, float]


class Clock(Protocol):
    """The time that a device lives in, in seconds."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    """Real time."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


@dataclass(frozen=True, kw_only=True)
class ClockedOutput:
    """What a device can do on its own sample clock."""

    max_rate: float
    min_samples: int = 2
    max_samples: int | None = None
    """The longest waveform; None if the device streams, so that length is no object."""
    gate: bool = False
    feedback: bool = False
    start_trigger: bool = False
    clock_out: bool = False
    rest_volts: Pair | None = None
    """Where the output jumps when a waveform ends; None if it holds."""
    returns_to_start: bool = False
    """Whether the output jumps back to a waveform's first sample when the waveform ends."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What an open device can do."""

    volt_ranges: tuple[Pair, Pair]
    """The lowest and highest output of channels a and b."""
    gate: bool = False
    feedback: bool = False
    clocked: ClockedOutput | None = None
    description: str = ""
    """What the device says it is, for people to read."""


@dataclass(frozen=True, kw_only=True)
class PlaybackRequest:
    """How to set a device up for one clocked waveform."""

    rate: float
    """Samples per second, as `Driver.coerce_rate` returned them."""
    samples: int | None
    """The waveform's length; None if it runs until it is closed."""
    gate: bool = False
    feedback: bool = False
    start_trigger: str | None = None
    clock_out: str | None = None


class Playback(ABC):
    """One clocked waveform: write until there is no room, start, keep writing, close."""

    @abstractmethod
    def room(self) -> int:
        """How many samples `write` would take now without waiting."""

    @abstractmethod
    def write(self, volts: NDArray[np.float64], gate: NDArray[np.bool_] | None) -> None:
        """Queue volts of shape (n, 2), and the gate of shape (n,) if one was requested."""

    @abstractmethod
    def start(self) -> None:
        """Start the clock, or arm the start trigger."""

    @abstractmethod
    def played(self) -> int:
        """How many samples have been output. Raises `UnderflowError` if the queue ran dry."""

    def read_feedback(self) -> NDArray[np.float64]:
        """The feedback, (n, 2), that came in since the last call: one row per sample played."""
        raise NotImplementedError

    @abstractmethod
    def close(self) -> Pair | None:
        """Stop now, gate first, and go back to single writes.

        Returns the volts that the output is left at, or None if that is not known.
        """


class Driver(ABC):
    """Two voltage outputs, and perhaps a laser gate, position feedback and a sample clock."""

    clock: Clock = WallClock()

    @abstractmethod
    def open(self) -> Capabilities:
        """Connect, turn the gate off if there is one, and leave the outputs where they are."""

    @abstractmethod
    def write(self, volts: Pair) -> None:
        """Set both outputs now."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe to repeat, and after a failed `open`."""

    def read_output(self) -> Pair | None:
        """The volts that the device says it outputs, or None if it cannot say."""
        return None

    def set_gate(self, on: bool) -> None:
        """Switch the laser. Turning it off also works during a playback, and ends its gating."""
        raise NotImplementedError

    def read_feedback(self) -> Pair:
        """The mirrors' position signals, scaled to the command volts that would hold them there."""
        raise NotImplementedError

    def coerce_rate(self, rate: float) -> float:
        """The sample rate that the device would really use for this one. Nothing moves."""
        return rate

    def prepare(self, request: PlaybackRequest) -> Playback:
        """Set up a clocked waveform. Nothing moves until it is started.

        One that is never started gives way to the next `write` or `prepare`, since an interrupt
        can keep the caller from ever receiving it.
        """
        raise NotImplementedError
