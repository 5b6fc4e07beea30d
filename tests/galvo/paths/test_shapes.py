"""The shapes, in volts, where what is planned can be read off the samples."""

import math

import numpy as np
import pytest

import galvo
from galvo import paths
from path_rigs import assert_within_limits, lit_runs, lit_volts, make_profile

PROFILE = make_profile()
SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]


def speeds(positions, rate):
    return np.linalg.norm(np.diff(positions, axis=0), axis=1) * rate


def test_points_are_lit_for_their_dwell_once_the_mirrors_have_settled():
    targets, dwells = [(1, 2), (-3, 0.5), (-3, 0.5)], [1e-3, 2.5e-3, 1e-5]
    plan = paths.plan(paths.points(targets, dwell=dwells, volts=True), PROFILE)
    runs = lit_runs(plan.gate)
    assert np.diff(runs).ravel().tolist() == [100, 250, 1]
    for (on, off), target in zip(runs, targets, strict=True):
        assert (plan.volts[on - 100 : off] == target).all()
    assert (plan.volts[runs[0, 0] - 102] != targets[0]).any()


def test_a_grid_of_points_keeps_its_layout():
    grid = np.stack(np.meshgrid([0.0, 1, 2], [4.0, 5]), axis=-1)
    plan = paths.plan(paths.points(grid, dwell=1e-4, volts=True), PROFILE)
    np.testing.assert_allclose(plan.average(plan.volts), grid)


def test_a_square_has_sharp_corners_and_one_speed():
    plan = paths.plan(paths.polyline(SQUARE, speed=400, closed=True, volts=True), PROFILE)
    runs = lit_runs(plan.gate) - plan.lag_samples
    for (on, off), begin, end in zip(runs, SQUARE, np.roll(SQUARE, -1, axis=0), strict=True):
        np.testing.assert_allclose(plan.volts[on:off], np.linspace(begin, end, 501), atol=1e-12)
    assert plan.target_indices()[runs[:, 0] + plan.lag_samples].tolist() == [0, 1, 2, 3]


def test_a_digitised_curve_is_drawn_without_a_break():
    angles = np.linspace(0, math.tau, 200, endpoint=False)
    ring = paths.polyline(np.c_[np.cos(angles), np.sin(angles)], speed=100, closed=True, volts=True)
    plan = paths.plan(ring.repeat(2), PROFILE)
    assert len(lit_runs(plan.gate)) == 1
    np.testing.assert_allclose(speeds(lit_volts(plan), plan.rate), 100, rtol=1e-3)


def test_a_repeated_vertex_keeps_the_numbers_of_the_edges():
    plan = paths.plan(
        paths.polyline([(0, 0), (1, 0), (1, 0), (1, 1)], speed=99, volts=True), PROFILE
    )
    np.testing.assert_array_equal(plan.average(plan.gate), [1, np.nan, 1])


def test_a_circle_runs_on_from_lap_to_lap():
    plan = paths.plan(paths.circle((1, -2), 0.5, period=0.01, volts=True).repeat(3), PROFILE)
    angles = np.arange(3001) * math.tau / 1000
    expected = (1, -2) + 0.5 * np.c_[np.cos(angles), np.sin(angles)]
    np.testing.assert_allclose(lit_volts(plan), expected, atol=1e-12)
    assert len(lit_runs(plan.gate)) == 1
    assert np.bincount(plan.target_indices()[plan.gate]).tolist() == [1000, 1000, 1001]


@pytest.mark.parametrize("inner", [0, 0.5])
def test_a_spiral_has_even_turns_and_one_speed(inner):
    spiral = paths.spiral((0, 0), 2, turns=3, inner_radius=inner, speed=100, volts=True)
    plan = paths.plan(spiral, PROFILE)
    lit = lit_volts(plan)
    turns = np.unwrap(np.arctan2(lit[:, 1], lit[:, 0])) / math.tau
    np.testing.assert_allclose(np.hypot(*lit.T), inner + (2 - inner) * turns / 3, atol=1e-9)
    np.testing.assert_allclose(lit[[0, -1]], [(inner, 0), (2, 0)], atol=1e-9)
    np.testing.assert_allclose(speeds(lit, plan.rate), 100, rtol=1e-3)


def test_a_lissajous_figure_follows_its_formula():
    figure = paths.lissajous((0, 1), (4, 2), cycles=(1, 2), phase=0.3, period=0.02, volts=True)
    t = np.linspace(0, math.tau, 2001)
    expected = np.c_[2 * np.sin(t + 0.3), 1 + np.sin(2 * t)]
    np.testing.assert_allclose(lit_volts(paths.plan(figure, PROFILE)), expected, atol=1e-12)


@pytest.mark.parametrize("two_way", [False, True])
@pytest.mark.parametrize("rows", [2, 4, 5, 8])
def test_a_raster_spans_its_size_to_the_last_pixel(rows, two_way):
    raster = paths.raster((1, 2), (3, 2), pixels=(7, rows), dwell=5e-4, two_way=two_way, volts=True)
    plan = paths.plan(raster, PROFILE)
    expected = np.stack(np.meshgrid(np.linspace(-0.5, 2.5, 7), np.linspace(1, 3, rows)), axis=-1)
    arrived = np.roll(plan.volts, plan.lag_samples, axis=0)
    np.testing.assert_allclose(plan.average(arrived), expected, atol=1e-12)
    assert (np.bincount(plan.target_indices()[plan.gate]) == 50).all()
    directions = [np.sign(arrived[off - 1, 0] - arrived[on, 0]) for on, off in lit_runs(plan.gate)]
    assert directions == [-1 if two_way and row % 2 else 1 for row in range(rows)]


def test_a_raster_turns_with_its_x_axis():
    raster = paths.raster((0, 0), (2, 1), pixels=(3, 2), speed=500, x_axis=(0, 5), volts=True)
    plan = paths.plan(raster, PROFILE, lag=0)
    np.testing.assert_allclose(
        plan.average(plan.volts)[0], [(0.5, -1), (0.5, 0), (0.5, 1)], atol=1e-9
    )


def test_a_raster_of_one_row_is_a_line_through_its_centre():
    plan = paths.plan(paths.raster((0, 3), 2, pixels=(3, 1), speed=500, volts=True), PROFILE, lag=0)
    np.testing.assert_allclose(plan.average(plan.volts), [[(-1, 3), (0, 3), (1, 3)]], atol=1e-9)


def test_a_megapixel_raster_keeps_the_limits_on_both_axes():
    profile = make_profile(velocity=(3000, 3000), sample_rate=500_000)
    raster = paths.raster((0, 0), 10, pixels=1024, dwell=4e-6, two_way=True, volts=True)
    plan = paths.plan(raster, profile)
    assert_within_limits(plan.volts, profile, plan.rate)
    assert plan.gate.sum() == 2 * 1024**2
    assert lit_volts(plan)[[0, -1], 1] == pytest.approx([-5, 5], abs=1e-12)


def test_samples_are_played_as_given_with_their_gate_one_lag_late():
    ramp, gate = np.linspace((0, 0), (1, 0.5), 200), np.arange(200) % 50 < 20
    plan = paths.plan(paths.samples(ramp, gate=gate, volts=True), PROFILE)
    np.testing.assert_array_equal(lit_volts(plan), ramp[gate])
    np.testing.assert_array_equal(plan.average(plan.gate), gate)


def test_periodic_samples_repeat_without_a_break_and_others_with_a_dark_jump():
    angles = np.arange(1000) * math.tau / 1000
    loop = np.c_[np.cos(angles), np.sin(angles)]
    whole = paths.plan(paths.samples(loop, volts=True).repeat(2), PROFILE)
    half = paths.plan(paths.samples(loop[:500], volts=True).repeat(2), PROFILE)
    assert np.diff(lit_runs(whole.gate)).tolist() == [[2000]]
    assert np.diff(lit_runs(half.gate)).tolist() == [[500], [500]]
    assert_within_limits(half.volts, PROFILE, half.rate)


def test_a_path_keeps_its_own_copy_of_any_array():
    targets = np.array([[1.0, 2.0], [3.0, 4.0]])
    frozen = targets.T
    frozen.flags.writeable = False
    path = paths.points(frozen, dwell=1e-5, volts=True)
    targets[:] = 0
    plan = paths.plan(path, PROFILE)
    assert lit_volts(plan).tolist() == [[1, 3], [2, 4]]
    assert all(volts.flags.c_contiguous for volts, _ in plan.chunks(100))


DOT = paths.points((0, 0), dwell=1e-3, volts=True)
REFUSALS = {
    r"targets\[1\] is \(nan, 0\)": lambda: paths.points([(0, 0), (np.nan, 0)], dwell=1),
    "is empty": lambda: paths.points([], dwell=1),
    "two voltages": lambda: paths.points((0, 0, 1), dwell=1, volts=True),
    "three coordinates": lambda: paths.points([1, 2, 3, 4], dwell=1),
    "volts is True or False": lambda: paths.points((0, 0), dwell=1, volts=(1, 2)),
    "one per target": lambda: paths.points([(0, 0)] * 3, dwell=[1, 2]),
    r"dwell\[1\] is 0": lambda: paths.points([(0, 0)] * 2, dwell=[1, 0]),
    "two different vertices": lambda: paths.polyline([(1, 1), (1, 1)], speed=1),
    "speed must be positive": lambda: paths.polyline(SQUARE, speed=0),
    "speed must be one finite": lambda: paths.polyline(SQUARE, speed=np.inf),
    "either speed or period": lambda: paths.circle((0, 0), 1),
    "either speed or dwell": lambda: paths.raster((0, 0), 1, pixels=4, speed=1, dwell=1),
    "radius must be positive": lambda: paths.circle((0, 0), -1, speed=1),
    "only two coordinates": lambda: paths.circle((0, 0), 1, speed=1, normal=(0, 0, 1)),
    "not zero": lambda: paths.circle((0, 0, 1), 1, speed=1, normal=(0, 0, 0)),
    "along the normal": lambda: paths.circle((0, 0, 1), 1, speed=1, x_axis=(0, 0, 2)),
    "below radius": lambda: paths.spiral((0, 0), 1, turns=2, inner_radius=1, speed=1),
    "whole numbers": lambda: paths.lissajous((0, 0), 1, cycles=(1.5, 2), speed=1),
    "at least 2 columns": lambda: paths.raster((0, 0), 1, pixels=(1, 5), speed=1),
    "only True and False": lambda: paths.samples([(0, 0)], gate=[0.5]),
    "one value per sample": lambda: paths.samples([(0, 0)], gate=[1, 0]),
    "call it": lambda: paths.stream(lambda: None),
    "at least 1": lambda: DOT.repeat(0),
    "whole number": lambda: DOT.repeat(2.5),
    "cannot be repeated": lambda: DOT.forever().repeat(2),
    "put it last": lambda: DOT.forever() + DOT,
    r"join\(\*paths\)": lambda: paths.join([DOT, DOT]),
    "Expected a path": lambda: paths.plan(SQUARE, PROFILE),
    "volts=True": lambda: paths.plan(paths.points((0, 0), dwell=1), PROFILE),
    "start of the plan needs 11 V": lambda: paths.plan(DOT, PROFILE, start=(11, 0)),
    "rate must be positive": lambda: paths.plan(DOT, PROFILE, rate=0),
    "lag must not be negative": lambda: paths.plan(DOT, PROFILE, lag=-1),
    "shorter than one sample": lambda: paths.plan(DOT, PROFILE, rate=100),
    "too many samples": lambda: paths.plan(DOT.repeat(10**18), PROFILE),
    "size and speed": lambda: paths.plan(paths.polyline(SQUARE, speed=1e-9, volts=True), PROFILE),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_by_name(message):
    with pytest.raises(galvo.InputError, match=message):
        REFUSALS[message]()
