from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import galvo
from mishaps import befall, on_boards, on_wall
from spots import grid

SEEDS = range(8)
VOLTS = grid(7, 7.5)
DEPTHS = np.resize([1.2, 2.3], len(VOLTS))
BUMP = 0.1 * np.exp(-((VOLTS - 3) ** 2).sum(axis=1, keepdims=True) / 6)


@pytest.fixture
def after(rigs):
    def after(*kinds, seed=0, **options):
        optics, calibration = rigs(seed)
        truth = befall(optics, kinds, seed)
        return truth, galvo.check(calibration, volts=truth.volts, points=truth.points, **options)

    return after


@pytest.fixture(scope="module")
def wall(rigs):
    optics, _ = rigs(0)
    return optics, galvo.calibrate_plane(volts=grid(9), spots=on_wall(optics, grid(9), seed=1))


@pytest.mark.parametrize("seed", SEEDS)
def test_an_unchanged_rig_passes_and_its_stray_spots_are_listed(after, seed):
    truth, result = after("strays", seed=seed)
    assert result.passed
    assert result
    assert_array_equal(result.strays, truth.strays)
    assert result.rms < 0.0004
    assert f"row {truth.strays[0]} (" in str(result)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_move_is_measured_despite_stray_spots(after, seed):
    truth, result = after("moved", "strays", seed=seed)
    assert not result
    assert result.causes == ("moved",)
    assert_allclose(result.shift, truth.shift, atol=0.0006)
    assert result.turn == pytest.approx(np.linalg.norm(truth.turn), abs=0.0004)
    assert_array_equal(result.strays, truth.strays)
    assert result.remaining_rms < 0.0004
    assert "galvo register" in str(result)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gain_drift_is_measured_per_channel(after, seed):
    truth, result = after("gain", seed=seed)
    assert result.causes == ("gain",)
    assert_allclose(result.gain, truth.gain, rtol=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_local_defect_is_located(after, seed):
    truth, result = after("local", seed=seed)
    assert result.causes == ("local",)
    low, high = result.patch
    assert np.all((low - 1 < truth.centre) & (truth.centre < high + 1))
    assert np.all(high - low < 8)


@pytest.mark.parametrize("seed", SEEDS[:4])
@pytest.mark.parametrize(
    "kinds", [("distortion",), ("scatter",), ("moved", "gain"), ("moved", "local")], ids="+".join
)
def test_other_causes_and_pairs_of_causes(after, kinds, seed):
    assert after(*kinds, seed=seed)[1].causes == kinds


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_an_offset_is_certain_on_the_first_mirror_only(rigs, seed):
    optics, calibration = rigs(seed)
    first = np.eye(2)["ab".index(optics.first)]

    def check(offset):
        drifted = replace(optics, zero=tuple(offset * optics.gain))
        return galvo.check(calibration, volts=VOLTS, points=drifted.spots_at_depth(VOLTS, DEPTHS))

    result = check(0.08 * first)
    assert (result.causes, result.alternatives) == (("offset",), ())
    turned = optics.angles(VOLTS + result.offset) - optics.angles(VOLTS)
    assert_allclose(turned.mean(axis=0), 0.08 * first * optics.gain, rtol=0.02)
    result = check(0.08 * (1 - first))
    assert {*result.causes, *result.alternatives} == {"offset", "moved"}
    assert "looks just like a turn" in str(result)


def test_a_scanner_that_was_carried_across_the_room(rigs):
    optics, calibration = rigs(0)
    moved = optics.moved(translation=(2, -1, 0.5), rotation=(0, 2.5, 0))
    points = moved.spots_at_depth(VOLTS, DEPTHS)
    result = galvo.check(calibration, volts=VOLTS, points=points)
    assert result.causes == ("moved",)
    assert result.turn == pytest.approx(2.5, abs=0.001)
    # The fit's centre of the scanner is a millimetre or two from the true pivot.
    assert_allclose(result.shift, (2, -1, 0.5), atol=0.005)


def test_the_tolerance_decides(after):
    largest = after("gain")[1].misses.max()
    assert after("gain", tolerance=1.01 * largest)[1].passed
    assert not after("gain", tolerance=0.7 * largest)[1].passed
    assert after(tolerance=5e-5)[1].causes == ("scatter",)


def test_only_one_spot_in_twenty_may_be_set_aside(rigs):
    optics, calibration = rigs(0)
    for strays, passes in (([0, 24], True), ([0, 24, 48], False)):
        points = optics.spots_at_depth(VOLTS, 1.5)
        points[strays] = optics.spots_at_depth(VOLTS[strays] + 0.5, 1.5)
        assert galvo.check(calibration, volts=VOLTS, points=points).passed == passes


@pytest.mark.parametrize("count", [1, 5])
def test_a_few_spots_can_fail_but_name_no_cause(rigs, count):
    optics, calibration = rigs(0)
    volts = VOLTS[::10][:count]
    assert galvo.check(calibration, volts=volts, points=optics.spots_at_depth(volts, 2)).passed
    result = galvo.check(calibration, volts=volts, points=optics.spots_at_depth(volts + 0.1, 2))
    assert result.causes == ("unknown",)


def test_slips_in_the_data_are_not_taken_for_a_mishap(rigs):
    optics, calibration = rigs(0)
    points = optics.spots_at_depth(VOLTS, DEPTHS)
    for volts, wrong in ((VOLTS, 1000 * points), (VOLTS[:, ::-1], points)):
        assert galvo.check(calibration, volts=volts, points=wrong).causes == ("mismatch",)
    inverted = str(galvo.check(calibration, volts=VOLTS * (1, -1), points=points))
    assert "b runs backwards" in inverted
    assert "warm up" not in inverted
    at_the_scanner = optics.position + (points - optics.position) / 1000
    with pytest.raises(galvo.InputError, match="Check their unit"):
        galvo.check(calibration, volts=VOLTS, points=at_the_scanner, tolerance=0.01)


def test_points_behind_the_scanner_are_not_on_its_beams(rigs):
    optics, calibration = rigs(0)
    origins, directions = optics.rays(VOLTS)
    assert galvo.check(calibration, volts=VOLTS, points=origins - directions).misses.min() > 0.9


def test_spots_outside_the_region_are_pointed_out(rigs):
    optics, calibration = rigs(0)
    volts = np.vstack([VOLTS, [(10, 0)]])
    result = galvo.check(calibration, volts=volts, points=optics.spots_at_depth(volts, 1.5))
    assert "does not cover the settings of 1 spot," in str(result)


def test_lines_at_angles(rigs):
    optics, calibration = rigs(1)
    angles = calibration.angles_for(optics.spots_at_depth(VOLTS, 1.5))
    assert galvo.check(calibration, angles=angles, lines=optics.beams(VOLTS)).passed
    shifted = optics.moved(translation=(0, 0.004, 0))
    result = galvo.check(calibration, angles=angles, lines=shifted.beams(VOLTS))
    assert result.causes == ("moved",)
    assert_allclose(result.shift, (0, 0.004, 0), atol=0.0003)


@pytest.mark.parametrize(
    ("acting", "causes"), [(VOLTS, ()), (VOLTS * (1.01, 1), ("gain",)), (VOLTS + BUMP, ("local",))]
)
def test_boards_of_unknown_pose(rigs, acting, causes):
    optics, calibration = rigs(1)
    spots, boards = on_boards(optics, acting, poses=3)
    result = galvo.check(calibration, volts=np.tile(VOLTS, (3, 1)), spots=spots, boards=boards)
    assert result.causes == causes
    assert "cannot show a move" in str(result)


@pytest.mark.parametrize(
    ("acting", "camera_turn", "causes"),
    [
        (VOLTS, 0, ()),
        (VOLTS, 0.005, ("moved",)),
        (VOLTS * (1, 0.99), 0, ("gain",)),
        (VOLTS + np.array([0.08, 0]), 0, ("offset",)),
        (VOLTS + BUMP, 0, ("local",)),
    ],
)
def test_one_surface(wall, acting, camera_turn, causes):
    optics, flat = wall
    result = galvo.check(flat, volts=VOLTS, spots=on_wall(optics, acting, camera_turn=camera_turn))
    assert result.causes == causes
    assert " px RMS" in str(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of points=, lines=, spots="),
        ({"points": np.ones((49, 3)), "angles": VOLTS}, "one of volts=, angles="),
        ({"points": np.ones((48, 3))}, "one row of each"),
        ({"points": np.full((49, 3), np.nan)}, "finite"),
        ({"points": np.ones((0, 3)), "volts": np.ones((0, 2))}, "no spots"),
        ({"points": np.ones((49, 3)), "tolerance": np.nan}, "positive number"),
        ({"points": np.ones((49, 3)), "tolerance": "1mm"}, "positive number"),
        ({"spots": VOLTS}, "is in 3D"),
        ({"spots": VOLTS, "boards": [1, 2]}, "2 entries for 49"),
        ({"spots": VOLTS, "boards": np.arange(49) // 7}, "Board 0 has too few spots"),
    ],
)
def test_refusals(rigs, arguments, message):
    with pytest.raises(galvo.InputError, match=message):
        galvo.check(rigs(0)[1], **{"volts": VOLTS} | arguments)


def test_the_calibration_has_to_suit(wall):
    with pytest.raises(galvo.InputError, match="one surface"):
        galvo.check(wall[1], volts=VOLTS, points=np.ones((49, 3)))
    with pytest.raises(galvo.InputError, match="load_calibration"):
        galvo.check("rig.json", volts=VOLTS, spots=VOLTS)
