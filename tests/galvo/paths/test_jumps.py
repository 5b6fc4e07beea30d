"""Dark moves take close to the least time that the limits allow."""

import numpy as np
import pytest
from scipy.optimize import linprog

from galvo import paths
from path_rigs import lit_runs, make_profile

BARE = make_profile(lag=0, settling=0, sample_rate=20_000)


def is_possible(before, after, count, limits, rate):
    """Whether any `count` samples can lie between the two samples `before` and the two `after`."""
    identity = np.eye(count + 4)
    steps, bends = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    allowed = np.r_[
        np.full(2 * len(steps), limits.max_velocity / rate),
        np.full(2 * len(bends), limits.max_acceleration / rate**2),
    ]
    bounds = [(v, v) for v in before] + [(-10, 10)] * count + [(v, v) for v in after]
    matrix = np.vstack([steps, -steps, bends, -bends])
    return linprog(np.zeros(count + 4), matrix, allowed, bounds=bounds).success


@pytest.mark.parametrize("distance", [0.01, 0.3, 2, 10])
def test_a_jump_between_points_takes_the_time_of_a_trapezoid(distance):
    profile, velocity, acceleration = make_profile(lag=0, settling=0), 1500, 4e6
    plan = paths.plan(paths.points([(0, 0), (0, distance)], dwell=1e-4, volts=True), profile)
    (_, left), (arrived, _) = lit_runs(plan.gate)
    peak = min(velocity, np.sqrt(distance * acceleration))
    least = distance / peak + peak / acceleration
    assert arrived - left == pytest.approx(least * plan.rate, abs=1.01)


@pytest.mark.parametrize("seed", range(12))
def test_no_jump_between_moving_strokes_could_be_much_shorter(seed):
    random = np.random.default_rng(seed)
    first, second = (
        paths.polyline(random.uniform(-2, 2, (2, 2)), speed=random.uniform(200, 1400), volts=True)
        for _ in range(2)
    )
    plan = paths.plan(first + second, BARE)
    (_, left), (arrived, _) = lit_runs(plan.gate)

    def fits(count):
        before, after = plan.volts[left - 2 : left].T, plan.volts[arrived : arrived + 2].T
        return all(map(is_possible, before, after, [count] * 2, BARE.limits, [plan.rate] * 2))

    assert fits(arrived - left)
    assert not fits(arrived - left - 3)


@pytest.mark.parametrize("distance", [0.01, 5])
def test_on_a_slow_clock_a_jump_is_still_dark_and_takes_small_steps(distance):
    path = paths.points([(1, 1), (1, 1 + distance)], dwell=0.05, volts=True)
    plan = paths.plan(path, make_profile(max_step=0.1), rate=100)
    steps = np.abs(np.diff(plan.volts, axis=0)).max(axis=1)
    assert steps.max() <= 0.1 + 1e-12
    assert plan.gate.sum() == 10
    assert not steps[plan.gate[1:]].any(), "no sample that moves the mirrors is lit"


def test_strokes_never_run_into_each_other_lit():
    corner = paths.polyline([(0, 0), (1, 0), (1, 1)], speed=1, volts=True)
    assert len(lit_runs(paths.plan(corner, BARE, rate=100).gate)) == 2
