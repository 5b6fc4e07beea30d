import numpy as np
import pytest

import galvo
import spots


@pytest.fixture(scope="session")
def optics():
    return spots.flawed(seed=3)


@pytest.fixture(scope="session")
def calibration(optics):
    return galvo.calibrate(**spots.measure(optics, spots.grid(7)), rig={"rig": "bench 2"})


class Warped:
    """A rig whose channels disturb each other, which only the correction can follow."""

    def __init__(self, optics):
        self.optics = optics
        measured = spots.measure(optics, self.effective(spots.grid(11)), noise=2e-5)
        volts = np.tile(spots.grid(11), (3, 1))
        self.calibration = galvo.calibrate(volts=volts, points=measured["points"])

    def effective(self, volts):
        a, b = volts.T / spots.SPAN
        return volts + 0.02 * np.column_stack([a * b * b + np.sin(3 * b) * a, a * a * b**3])


@pytest.fixture(scope="session")
def warped(optics):
    return Warped(optics)
