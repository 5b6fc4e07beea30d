"""Boards of unknown pose, and the known points that give a calibration the lab's frame."""

import numpy as np
import pytest

import galvo
import spots
from spots import rms, true_misses


@pytest.mark.parametrize("seed", range(8))
def test_six_boards_and_eight_known_points(seed):
    optics = spots.rewired(spots.flawed(seed), seed)
    on_boards = galvo.calibrate_boards(**spots.measure_boards(optics, seed=seed))
    calibration = on_boards.register(**spots.known_points(optics, seed=seed))
    assert rms(true_misses(calibration, optics)) < 0.4e-3
    assert not calibration.registration.mirrored
    assert calibration.registration.rms < 0.5e-3
    assert on_boards.registration is None
    assert on_boards.beams(volts=(0, 0)) == pytest.approx((0, 0, 1, 0, 0, 0), abs=1e-3)


def test_known_points_undo_a_board_read_from_behind(optics):
    measured = spots.measure_boards(optics)
    measured["spots"][:, 1] *= -1
    calibration = galvo.calibrate_boards(**measured).register(**spots.known_points(optics))
    assert calibration.registration.mirrored
    assert rms(true_misses(calibration, optics)) < 0.4e-3


def test_boards_have_names_and_strays(optics):
    measured = spots.measure_boards(optics)
    measured["boards"] = [f"pose {number}" for number in measured["boards"]]
    measured["spots"][::7] += np.random.default_rng(0).uniform(0.01, 0.3, (42, 2))
    calibration = galvo.calibrate_boards(**measured)
    assert [outlier.index for outlier in calibration.outliers] == list(range(0, 294, 7))


@pytest.mark.parametrize(
    ("tilts", "message"),
    [
        ([(25, 0, 0), (0, 25, 0)], "Too few board poses.*tilted"),
        ([(0, 0, 0)] * 6, "too similar.*tilted"),
        ([(20, 10, turn) for turn in (0, 1, 2, 3)], "too similar"),
        ([(3, 0, 0), (0, 3, 0), (-3, 0, 0), (0, -3, 0)], "too similar"),
    ],
)
def test_poses_that_say_too_little_are_refused(optics, tilts, message):
    with pytest.raises(galvo.CalibrationError, match=message):
        galvo.calibrate_boards(**spots.measure_boards(optics, tilts, count=5))


def test_a_board_needs_spots_and_every_spot_a_board(optics):
    measured = spots.measure_boards(optics)
    for kept in (4, 7, 8):  # too few, one row, and one row with a single spot beside it
        with pytest.raises(galvo.CalibrationError, match="Board 5 has too few spots"):
            galvo.calibrate_boards(**{name: rows[: kept - 49] for name, rows in measured.items()})
    with pytest.raises(galvo.InputError, match="6 entries for 294 spots"):
        galvo.calibrate_boards(**measured | {"boards": range(6)})


@pytest.mark.parametrize("count", [4, 5, 20])
def test_registering_follows_a_moved_scanner(calibration, optics, count):
    moved = optics.moved(translation=(2, -1, 0.5), rotation=(0.3, 2.0, -1.0))
    registered = calibration.register(**spots.known_points(moved, count, noise=0))
    assert rms(true_misses(registered, moved)) < 0.5e-3
    assert len(registered.registration.residuals) == count
    assert registered.rig == calibration.rig
    assert rms(true_misses(calibration, optics)) < 0.12e-3


@pytest.mark.parametrize("seed", range(4))
def test_known_points_on_one_wall_keep_the_handedness(calibration, optics, seed):
    moved = optics.in_random_pose(seed)
    registered = calibration.register(**spots.measure(moved, spots.grid(3), [2], seed=seed))
    assert not registered.registration.mirrored
    assert rms(true_misses(registered, moved)) < 1e-3


def test_a_wrong_known_point_is_named(calibration, optics):
    known = spots.known_points(optics)
    known["points"][2] += 0.1 * (optics.to_lab((1, 0, 0)) - optics.position)
    registered = calibration.register(**known)
    assert np.flatnonzero(~registered.registration.inliers).tolist() == [2]
    assert registered.registration.residuals[2] == pytest.approx(0.1, rel=0.15)
    assert rms(true_misses(registered, optics)) < 0.4e-3


def test_known_points_that_do_not_fit_make_it_poor_until_better_ones_come(calibration, optics):
    with pytest.warns(galvo.PoorFitWarning, match="known points lie"):
        poor = calibration.register(**spots.known_points(optics, noise=0.03))
    assert poor.quality.verdict == "poor"
    assert poor.register(**spots.known_points(optics)).quality.verdict == "good"


def test_known_points_in_millimetres_are_noticed(calibration, optics):
    volts, points = spots.known_points(optics).values()
    with pytest.warns(galvo.PoorFitWarning, match="Check their unit"):
        calibration.register(volts=volts, points=1e3 * points)


def test_too_few_or_collinear_known_points_are_refused(calibration, optics):
    with pytest.raises(galvo.CalibrationError, match="Too few known points"):
        calibration.register(**spots.known_points(optics, 3))
    points = optics.to_lab(np.linspace((-0.3, 0, 1), (0.4, 0.2, 2), 6))
    with pytest.raises(galvo.CalibrationError, match="collinear"):
        calibration.register(volts=calibration.volts_for(points), points=points)
