from functools import cache

import pytest

import galvo
from mishaps import flawed_rig, survey


@pytest.fixture(scope="session")
def rigs():
    """For a seed, a flawed rig's true optics and its calibration."""

    @cache
    def rig(seed):
        optics = flawed_rig(seed)
        volts, points = survey(optics, seed)
        return optics, galvo.calibrate(volts=volts, points=points)

    return rig
