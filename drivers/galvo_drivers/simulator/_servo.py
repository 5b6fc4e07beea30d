"""One mirror's servo: dx/dt = clip((command - x) / lag, -slew, slew), solved exactly."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_BLOCK = 8192


@dataclass(frozen=True)
class Servo:
    """Positions are in the volts that would hold the mirror there; `slew` is in V/s."""

    lag: float
    slew: float

    def step(self, position: float, command: float, seconds: float) -> float:
        """The position after one command has been held for a while."""
        error = command - position
        excess = abs(error) - self.slew * self.lag
        if excess > 0:
            if excess >= self.slew * seconds:
                return position + math.copysign(self.slew * seconds, error)
            seconds -= excess / self.slew
            error = math.copysign(self.slew * self.lag, error)
        return command - error * math.exp(-seconds / self.lag) if self.lag else command

    def follow(
        self, position: float, commands: NDArray[np.float64], period: float
    ) -> NDArray[np.float64]:
        """The position at the instant that each command arrives, starting with `position`."""
        positions = np.empty(len(commands) + 1)
        positions[0] = position
        for start in range(0, len(commands), _BLOCK):
            self._fill(
                positions[start : start + _BLOCK + 1], commands[start : start + _BLOCK], period
            )
        return positions[:-1]

    def _fill(
        self, positions: NDArray[np.float64], commands: NDArray[np.float64], period: float
    ) -> None:
        # Below the slew limit x[k+1] = decay x[k] + (1 - decay) u[k], which a doubling scan sums.
        decay = math.exp(-period / self.lag) if self.lag else 0.0
        positions[1:] = (1 - decay) * commands
        stride = 1
        while decay > 1e-18 and stride < len(positions):
            positions[stride:] += decay * positions[:-stride]
            stride, decay = 2 * stride, decay * decay
        linear_error = self.slew * (self.lag or period)
        if np.abs(commands - positions[:-1]).max() > linear_error:
            position = float(positions[0])
            positions[1:] = [position := self.step(position, u, period) for u in commands.tolist()]
