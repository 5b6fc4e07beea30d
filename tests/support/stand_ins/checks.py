"""Assertions on what reached the mirrors and the laser."""

import numpy as np
import pytest


def largest_step(record):
    return np.abs(np.diff(record.commanded, axis=0)).max()


def assert_no_jump(record, profile, resolution):
    """No output is further from the last than a small step, but for rounding."""
    assert largest_step(record) <= profile.max_step + 2 * resolution


def assert_dark_and_parked(truth, resolution):
    assert not truth.is_emitting
    assert truth.volts == pytest.approx((0, 0), abs=resolution)


def assert_played(record, volts, rate, resolution):
    """The record holds these samples in a row, one clock period apart. Returns its rows."""
    ticking = np.isclose(np.diff(record.time), 1 / rate, rtol=1e-6, atol=0)
    middle = len(volts) // 2
    middles = record.commanded[middle:][: max(0, len(record) - len(volts) + 1)]
    for first in np.flatnonzero(np.abs(middles - volts[middle]).max(axis=1) <= resolution):
        rows = slice(first, first + len(volts))
        if (
            ticking[first : rows.stop - 1].all()
            and np.abs(record.commanded[rows] - volts).max() <= resolution
        ):
            return rows
    pytest.fail(f"the {len(volts)} samples did not come out in a row at {rate:g} S/s")
