from functools import cache

import pytest

import galvo
from spots import flawed, grid, measure, rewired


@pytest.fixture(scope="session")
def rigs():
    """For a seed, a flawed rig's true optics and its calibration."""

    @cache
    def rig(seed):
        optics = rewired(flawed(seed), seed)
        return optics, galvo.calibrate(**measure(optics, grid(7), seed=seed))

    return rig
