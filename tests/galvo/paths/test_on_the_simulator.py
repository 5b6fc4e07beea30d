"""Where the light of a path truly goes, and the ways in which scans go wrong in the field."""

from dataclasses import replace

import numpy as np
import pytest

import galvo
from galvo import paths
from galvo.testing import simulated_calibration
from path_rigs import assert_within_limits, lit_runs

FLAWED = galvo.load_profile("simulated-flawed")
CENTER = np.array([0.05, -0.03, 1.5])
AXES = np.array([[0.8, 0.0, 0.6], [-0.36, 0.8, 0.48]])
NORMAL = np.cross(*AXES)
CORNERS = 0.15 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
SQUARE = paths.polyline(CENTER + CORNERS @ AXES, speed=20, closed=True)


def play(path, profile=FLAWED, **options):
    """The plan, and where the beam's line met the tilted board in the middle of each sample."""
    with galvo.Scanner.open(profile, calibration=simulated_calibration(FLAWED)) as scanner:
        plan = scanner.run(path, **options).plan
    record = scanner.simulator.record
    first = np.argmax(record.gate) - np.argmax(plan.gate)
    np.testing.assert_array_equal(np.flatnonzero(record.gate) - first, np.flatnonzero(plan.gate))
    positions = record.position[first : first + plan.samples + 1]
    spots = scanner.simulator.optics.spots((positions[:-1] + positions[1:]) / 2, CENTER, NORMAL)
    return plan, (spots - CENTER) @ AXES.T


def off_the_square(spots):
    return np.abs(np.abs(spots).max(axis=1) - 0.15)


def test_a_square_on_a_tilted_board_is_straight_even_and_whole_with_no_stray_light():
    plan, spots = play(SQUARE)
    assert off_the_square(spots[plan.gate]).max() < 1e-4
    runs = lit_runs(plan.gate)
    for (on, off), begin, end in zip(runs, CORNERS, np.roll(CORNERS, -1, axis=0), strict=True):
        assert (off - on) / plan.rate == pytest.approx(0.3 / 20, rel=2e-3)
        evenly = np.linspace(begin, end, off - on)
        assert np.linalg.norm(spots[on:off] - evenly, axis=1).max() < 1.5e-4


def test_without_lag_compensation_the_square_does_have_stray_light():
    plan, spots = play(SQUARE, lag=0)
    assert off_the_square(spots[plan.gate]).max() > 2e-3


@pytest.mark.parametrize("lag_us", [200, 34])
def test_lag_compensation_brings_forward_and_return_lines_together(lag_us):
    settings = {**FLAWED.driver_settings, "lag_us": lag_us}
    profile = replace(FLAWED, lag=lag_us / 1e6, driver_settings=settings)
    raster = paths.raster(
        CENTER, 0.3, pixels=(31, 6), speed=50, two_way=True, normal=NORMAL, x_axis=AXES[0]
    )

    def offset(**options):
        plan, spots = play(raster, profile, **options)
        along = plan.average(spots)[..., 0]
        return abs(along[0::2].mean() - along[1::2].mean())

    uncompensated = offset(lag=0)
    assert uncompensated == pytest.approx(2 * 50 * lag_us / 1e6, rel=0.1)
    assert offset() < uncompensated / 20


def test_each_pixel_of_a_raster_is_lit_where_it_belongs():
    raster = paths.raster(
        CENTER, (0.3, 0.2), pixels=(16, 5), dwell=4e-4, normal=NORMAL, x_axis=AXES[0]
    )
    plan, spots = play(raster)
    grid = np.meshgrid(np.linspace(-0.15, 0.15, 16), np.linspace(-0.1, 0.1, 5))
    np.testing.assert_allclose(plan.average(spots), np.stack(grid, axis=-1), rtol=0, atol=1e-4)


@pytest.fixture
def scanner():
    with galvo.Scanner.open(FLAWED) as scanner:
        yield scanner


def test_the_way_to_a_scan_and_its_flybacks_are_no_jumps(scanner):
    scanner.move(volts=(9, 9))
    scanner.simulator.clear_record()
    result = scanner.run(paths.raster((-4, -4), 6, pixels=5, speed=1500, volts=True))
    assert_within_limits(np.vstack([(9, 9), result.commanded]), FLAWED, result.rate)
    sent = np.vstack([(9, 9), scanner.simulator.record.commanded])
    assert np.abs(np.diff(sent, axis=0)).max() < 2000 / result.rate + 20 / 2**16


@pytest.mark.parametrize(
    "last",
    [
        paths.points((0, 10.5), dwell=1e-3, volts=True),
        paths.circle((0, 0), 1, speed=5000, volts=True),
    ],
)
def test_a_fault_at_the_end_of_a_path_is_refused_before_its_start(scanner, last):
    scanner.simulator.clear_record()
    with pytest.raises(galvo.LimitError):
        scanner.run(paths.circle((0, 0), 1, period=0.1, volts=True).repeat(100) + last)
    assert len(scanner.simulator.record) == 0


def test_short_pulses_are_played_once_and_timed_by_the_clock(scanner):
    scanner.run(paths.points([(0, 0), (0.1, 0), (0.2, 0)], dwell=[1e-5, 3e-5, 2e-5], volts=True))
    scanner.wait(1)
    record = scanner.simulator.record
    assert np.diff(record.time[lit_runs(record.gate)]).ravel() == pytest.approx([1e-5, 3e-5, 2e-5])


def test_a_single_move_works_straight_after_a_scan(scanner):
    scanner.run(paths.circle((0, 0), 1, period=0.01, volts=True))
    scanner.move(volts=(2, -1))
    assert scanner.simulator.position == pytest.approx((2, -1), abs=1e-3)


def test_a_long_scan_does_not_time_out(scanner):
    result = scanner.run(paths.raster((0, 0), 4, pixels=20, dwell=0.1, volts=True), rate=100)
    assert result.gate.sum() / result.rate == pytest.approx(40)
