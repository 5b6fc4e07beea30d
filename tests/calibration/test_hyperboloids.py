import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import galvo
import spots
from galvo.geometry import (
    Hyperboloid,
    HyperboloidGrid,
    distance_to_line,
    fit_hyperboloid,
    line_through,
    segment_distance,
)
from galvo_calibration.geometry.hyperboloid_fit import fit_coaxial

PIVOT, AXIS = np.array([0.3, -0.2, 0.1]), np.array([2.0, 1.0, -2.0]) / 3
ACROSS = np.array([2.0, -2.0, 1.0]) / 3
SIDEWAYS = np.cross(AXIS, ACROSS)
SURFACES = {"hyperboloid": (0.05, 0.4), "cone": (0.0, 0.4), "fan": (0.0, 0.0), "ring": (0.05, 0.0)}


def turned(turns, radius=0.05, pitch=0.4):
    """A line that passes the axis at `radius`, turned about it."""
    rotation = Rotation.from_rotvec(np.outer(turns, AXIS))
    start = PIVOT + rotation.apply(radius * SIDEWAYS)
    return line_through(start, start + rotation.apply(ACROSS + pitch * AXIS))


def noisy(lines, size, seed):
    random, feet = np.random.default_rng(seed), np.cross(lines[:, :3], lines[:, 3:])
    ends = [feet + reach * lines[:, :3] + random.normal(0, size, feet.shape) for reach in (1, 2)]
    return line_through(*ends)


def gap(first, second):
    return np.linalg.norm(first - second, axis=-1).mean()


def rational_weights(base, turn):
    """The paper's theorem on cocircular points, as it is printed."""
    pa, pb, pc, pd = (np.array([np.cos(angle), np.sin(angle)]) for angle in (*base, turn))
    a2, b2, c2 = (np.sum(side**2) for side in (pb - pc, pa - pc, pa - pb))
    t, _ = np.linalg.solve(np.column_stack([pb - pc, pa - pd]), pa - pc)
    top = [[0, 0, -b2], [a2, -b2, 2 * b2 - c2], [-a2, b2 - c2, c2 - b2]]
    powers = np.array([1, t, t * t])
    return powers @ top / (powers @ [-b2, a2 + b2 - c2, -a2])


def test_the_weights_are_those_of_the_papers_rational_formula():
    random = np.random.default_rng(0)
    for *base, angle in random.uniform(-1.5, 1.5, (200, 4)):
        weights = Hyperboloid(base, turned(2 * np.array(base))).weights(angle)
        assert weights == pytest.approx(rational_weights(2 * np.array(base), 2 * angle), rel=1e-6)


@pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)
@pytest.mark.parametrize(("mirror", "factor"), [(True, 2), (False, 1)])
def test_three_lines_give_the_whole_turn(surface, mirror, factor):
    base, angles = np.array([0.9, 0.2, 0.5]), np.linspace(-4, 4, 41)
    hyperboloid = Hyperboloid(base, turned(factor * base, *surface), mirror=mirror)
    assert hyperboloid.beams(angles) == pytest.approx(turned(factor * angles, *surface), abs=1e-11)
    assert hyperboloid.beams(0.2).shape == (6,)


def test_nine_lines_give_every_beam_that_ray_tracing_does():
    optics = spots.ideal(separation=0.1, zero=(0.1, -0.2))
    volts = np.random.default_rng(0).uniform(-15, 15, (4, 5, 2))
    base = spots.grid(3).reshape(3, 3, 2)
    angles = optics.angles(base)
    grid = HyperboloidGrid(angles[:, 0, 0], angles[0, :, 1], optics.beams(base))
    assert grid.beams(optics.angles(volts)) == pytest.approx(optics.beams(volts), abs=1e-11)


def test_predictions_from_noisy_lines_are_true_lines():
    levels, lines = [-0.2, 0.0, 0.2], noisy(spots.ideal().beams(spots.grid(3)), 0.02, 0)
    grid = HyperboloidGrid(levels, levels, lines.reshape(3, 3, 6))
    for beams in (grid.beams(spots.grid(5, 0.3)), Hyperboloid(levels, lines[:3]).beams([0.1, 0.4])):
        assert np.linalg.norm(beams[:, :3], axis=-1) == pytest.approx(1)
        assert np.vecdot(beams[:, :3], beams[:, 3:]) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)
@pytest.mark.parametrize("sense", [1, -1])
def test_the_fit_finds_the_axis_and_the_gorge(surface, sense):
    angles = np.linspace(0.1, 0.8, 7)
    fit = fit_hyperboloid(angles, turned(2 * sense * angles, *surface))
    assert fit.axis[:3] == pytest.approx(sense * AXIS)
    assert distance_to_line(PIVOT, fit.axis) == pytest.approx(0, abs=1e-9)
    assert fit.centre == pytest.approx(PIVOT)
    assert fit.radius == pytest.approx(surface[0], abs=1e-9)
    assert fit.hyperboloid.beams([2.0]) == pytest.approx(turned([4.0 * sense], *surface), abs=1e-9)


def test_the_fit_handles_a_lidars_whole_turn():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    fit = fit_hyperboloid(angles, noisy(turned(angles), 1e-3, 0), mirror=False)
    assert gap(fit.hyperboloid.beams(angles), turned(angles)) < 2e-3


def test_the_fit_reduces_noise_and_drops_each_kind_of_stray():
    angles = np.linspace(-0.5, 0.5, 20)
    truth = turned(2 * angles)
    lines = noisy(truth, 1e-3, 1)
    raw = gap(lines, truth)
    lines[3] = turned(2 * angles[[3]], pitch=0.7)[0]
    lines[9] = turned(2 * angles[[9]], radius=0.4)[0]
    lines[15] = truth[5]
    fit = fit_hyperboloid(angles, lines)
    assert np.flatnonzero(~fit.inliers).tolist() == [3, 9, 15]
    assert gap(fit.hyperboloid.beams(angles), truth) < 0.7 * raw


def test_sharing_the_axis_finds_it_better():
    angles = np.linspace(-0.4, 0.4, 8)
    families = [
        (angles, noisy(turned(2 * angles, pitch=pitch), 2e-3, seed))
        for seed, pitch in enumerate(np.linspace(-0.4, 0.4, 12))
    ]
    alone = [fit_hyperboloid(*family).axis for family in families]
    shared = [fit.axis for fit in fit_coaxial(families)]
    truth = line_through(PIVOT, PIVOT + AXIS)
    assert np.ptp(shared, axis=0).max() == 0
    assert segment_distance(shared[0], truth) < 0.5 * segment_distance(alone, truth).mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Hyperboloid([0, 0.1, 0.1], turned([0, 1, 2])), "three different"),
        (lambda: Hyperboloid([0, 1, np.pi], turned([0, 1, 2])), "same beam"),
        (lambda: Hyperboloid([0, 1, 2], turned([0, 1])), r"shape \(3, 6\)"),
        (lambda: Hyperboloid([0, 1, 2], turned([0, 1, 2])).beams(np.nan), "finite"),
        (lambda: fit_hyperboloid([0, 1], turned([0, 2])), "three different beams"),
        (lambda: fit_hyperboloid([0, 1, 2], turned([0, 2])), "shape"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(galvo.InputError, match=message):
        call()
