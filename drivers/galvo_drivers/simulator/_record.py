"""A bounded history of what a simulator put out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each single write, gate change and clocked sample, oldest first."""

    time: NDArray[np.float64]
    """Seconds on the simulator's clock, (n,)."""
    commanded: NDArray[np.float64]
    """The DAC's output from then on, (n, 2)."""
    position: NDArray[np.float64]
    """Where the mirrors truly were just then, in the volts that would hold them there, (n, 2)."""
    gate: NDArray[np.bool_]
    """Whether the laser was on from then on, (n,)."""
    dropped: int
    """How many older rows no longer fit."""

    def __len__(self) -> int:
        return len(self.time)


class Recorder:
    """A ring of rows: time, two commanded volts, two positions, gate."""

    def __init__(self, capacity: int) -> None:
        # The system maps pages as they are written, so an unused ring costs no memory.
        self._rows = np.empty((capacity, 6))
        self._count = 0

    def append(self, row: tuple[float, ...]) -> None:
        self._rows[self._count % len(self._rows)] = row
        self._count += 1

    def extend(self, rows: NDArray[np.float64]) -> None:
        capacity = len(self._rows)
        self._count += len(rows)
        rows = rows[-capacity:]
        start = (self._count - len(rows)) % capacity
        before_wrap = min(len(rows), capacity - start)
        self._rows[start : start + before_wrap] = rows[:before_wrap]
        self._rows[: len(rows) - before_wrap] = rows[before_wrap:]

    def clear(self) -> None:
        self._count = 0

    def snapshot(self) -> Record:
        dropped = max(0, self._count - len(self._rows))
        rows = np.roll(self._rows[: self._count], -dropped, axis=0)
        return Record(rows[:, 0], rows[:, 1:3], rows[:, 3:5], rows[:, 5] != 0, dropped)
