import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import galvo
from galvo.geometry import (
    distance_to_line,
    fit_line,
    intersect_plane,
    line_through,
    segment_distance,
)

points = st.tuples(*[st.floats(-5, 5)] * 3)


@given(points, points)
def test_a_line_holds_the_points_that_made_it(start, step):
    end = np.add(start, step) + np.array([0, 0, 6])
    line = line_through(start, end)
    assert np.linalg.norm(line[:3]) == pytest.approx(1)
    assert line[3:] == pytest.approx(np.cross(start, line[:3]), abs=1e-12)
    assert distance_to_line([start, end], line) == pytest.approx(0, abs=1e-12)
    assert intersect_plane(line, end, (0, 0, 1)) == pytest.approx(end, abs=1e-9)


def test_the_distance_to_a_line_ignores_its_scale():
    line = line_through((1, 0, 0), (1, 0, 1))
    assert distance_to_line((4, 4, 9), 7 * line) == pytest.approx(5)


def test_a_parallel_plane_is_never_met():
    assert np.isnan(intersect_plane(line_through((0, 0, 0), (1, 0, 0)), (0, 0, 1))).all()


def test_the_segment_distance_is_the_root_of_three_times_the_mean_square_gap():
    first, second = (
        line_through((0, 0, 0), (1, 2, 10)),
        line_through((0.3, -0.1, 0), (0.8, 2.5, 10)),
    )
    planes = np.linspace(0, 10, 100_001)[:, None] * (0, 0, 1)
    gaps = intersect_plane(first, planes) - intersect_plane(second, planes)
    expected = np.sqrt(3 * np.mean(np.sum(gaps**2, axis=-1)))
    assert segment_distance(first, second) == pytest.approx(expected, rel=1e-4)
    assert segment_distance(first, -first) == pytest.approx(0)


@pytest.mark.parametrize("strays", [[], [0], [2, 7], [1, 4, 5]])
def test_a_line_fit_sets_strays_aside(strays):
    random = np.random.default_rng(1)
    along = (1, 2, 3) + np.linspace(1, 3, 8)[:, None] * (0.2, -0.1, 1)
    noisy = along + random.normal(0, 1e-4, along.shape)
    noisy[strays] += random.normal(0, 0.5, (len(strays), 3))
    fit = fit_line(noisy)
    assert np.flatnonzero(~fit.inliers).tolist() == strays
    assert distance_to_line(along, fit.line).max() < 3e-4
    assert fit.line[2] > 0
    assert (fit.residuals[strays] > 0.01).all()


def test_a_line_fit_keeps_plain_noise():
    random = np.random.default_rng(2)
    along = np.linspace(1, 3, 6)[:, None] * (0, 0, 1)
    fits = [fit_line(along + random.normal(0, 1e-3, along.shape)) for _ in range(100)]
    assert np.mean([fit.inliers for fit in fits]) > 0.99


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: line_through((1, 2, 3), (1, 2, 3)), "two different points"),
        (lambda: fit_line([(1, 2, 3)] * 4), "two or more distances"),
        (lambda: fit_line([(1, 2, np.nan), (1, 2, 3)]), r"points\[0\]"),
        (lambda: distance_to_line((0, 0, 0), np.zeros(6)), "no direction"),
        (lambda: distance_to_line(np.zeros((2, 3)), np.ones((3, 6))), "do not pair up"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(galvo.InputError, match=message):
        call()
