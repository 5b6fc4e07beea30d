"""Rigs for planning, and a check of the limits that shares no code with the planner."""

from functools import cache

import numpy as np

import galvo
from galvo._profile.values import Axis, AxisLimits, Profile


def make_profile(
    *, velocity=(2000, 1500), acceleration=(1e7, 4e6), low=(-10, -10), high=(10, 10), **motion
):
    axes = tuple(
        Axis(
            limits=AxisLimits(min_volts=lo, max_volts=hi, max_velocity=v, max_acceleration=a),
            gain=np.radians(1.25),
        )
        for lo, hi, v, a in zip(low, high, velocity, acceleration, strict=True)
    )
    motion = {"lag": 100e-6, "settling": 1e-3} | motion
    return Profile(name="bench", backend="simulator", axes=axes, **motion)


def camera_pixels(volts):
    """Where a camera that looks at a wall aslant sees the spot."""
    a, b = np.moveaxis(np.tan(np.radians(2.5) * np.asarray(volts)), -1, 0)
    return np.stack([640 + 2500 * a / (1 + 0.3 * a), 512 - 2500 * b / (1 + 0.3 * a)], axis=-1)


@cache
def camera_calibration(unit="px"):
    volts = np.stack(np.meshgrid(*[np.linspace(-5, 5, 9)] * 2), axis=-1).reshape(-1, 2)
    return galvo.calibrate_plane(volts=volts, spots=camera_pixels(volts), unit=unit)


def assert_within_limits(volts, profile, rate, *, ends_at_rest=True):
    """The mirrors stand still before the first sample and, unless told, after the last."""
    padded = np.vstack([volts[0], volts, volts[-1]] if ends_at_rest else [volts[0], volts])
    for values, limits in zip(padded.T, profile.limits, strict=True):
        assert limits.min_volts <= values.min()
        assert values.max() <= limits.max_volts
        assert np.abs(np.diff(values)).max() * rate <= limits.max_velocity * (1 + 1e-7)
        assert np.abs(np.diff(values)).max() <= profile.max_step * (1 + 1e-7)
        assert np.abs(np.diff(values, 2)).max() * rate**2 <= limits.max_acceleration * (1 + 1e-7)


def lit_volts(plan):
    """The commands that the mirrors have reached while the laser is on."""
    return plan.volts[np.flatnonzero(plan.gate) - plan.lag_samples]


def lit_runs(gate):
    """The first sample of each lit stretch, and the one after its last, as rows."""
    return np.flatnonzero(np.diff(gate, prepend=False, append=False)).reshape(-1, 2)
