import numpy as np
import pytest

import galvo
import spots


@pytest.fixture(scope="module")
def flat():
    return galvo.calibrate_plane(**spots.measure_wall()[0])


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_a_cubic_even_if_that_is_spared_the_false_spots(seed):
    measured, false = spots.measure_wall(seed)
    calibration = galvo.calibrate_plane(**measured)
    cubic = spots.fit_polynomial(measured["volts"][~false], measured["spots"][~false])
    volts = spots.round_patch(30)
    own, usual = (
        np.median(np.hypot(*(found - spots.wall_pixels(volts, seed)).T))
        for found in (calibration.spots(volts=volts), cubic(volts))
    )
    assert own < 0.8 * usual
    assert [outlier.index for outlier in calibration.outliers] == np.flatnonzero(false).tolist()


def test_a_plain_view_gets_no_correction():
    volts = spots.grid(8)
    pixels = 500 + volts @ [[30, 4], [2, -28]] + np.random.default_rng(0).normal(0, 0.2, (64, 2))
    assert galvo.calibrate_plane(volts=volts, spots=pixels).quality.freedom == ("perspective",)


def test_the_unit_does_not_matter(flat):
    measured, _ = spots.measure_wall()
    tiny = galvo.calibrate_plane(volts=measured["volts"], spots=1e-7 * measured["spots"], unit="m")
    volts = spots.round_patch(9)
    assert 1e7 * tiny.spots(volts=volts) == pytest.approx(flat.spots(volts=volts), abs=1e-3)


def test_aiming_inverts_it(flat):
    volts = spots.round_patch(40, 8.5).reshape(-1, 2, 2)
    assert flat.volts_for(flat.spots(volts=volts)) == pytest.approx(volts, abs=1e-8)
    assert flat.volts_for(flat.spots(volts=(1, 2))) == pytest.approx((1, 2))


def test_the_uncertainty_covers_the_patch_and_grows_outside(flat):
    volts = spots.round_patch(30, 8.5)
    truth = spots.wall_pixels(volts)
    assert np.mean(np.hypot(*(flat.spots(volts=volts) - truth).T) < flat.uncertainty(truth)) > 0.85
    middle, corner = flat.spots(volts=[(0, 0), (9, 9)])
    assert flat.uncertainty(corner) > 3 * flat.uncertainty(middle)
    with pytest.warns(galvo.ExtrapolationWarning):
        flat.volts_for(corner)


def test_far_and_3d_targets_are_refused(flat):
    with pytest.raises(galvo.UnreachableError, match=r"target\[1\].*out of reach.*px"):
        flat.volts_for([(960, 540), (1e5, 0)])
    with pytest.raises(galvo.CalibrationError, match="one surface only"):
        flat.volts_for((0.1, 0.2, 1.5))


def test_five_spots_cannot_be_checked():
    volts = np.array([*spots.grid(2), (0, 0)])
    calibration = galvo.calibrate_plane(volts=volts, spots=40 * volts)
    assert calibration.quality.verdict == "unchecked"
    assert calibration.volts_for((40, -80)) == pytest.approx((1, -2))


@pytest.mark.parametrize(
    ("volts", "pixels", "message"),
    [
        (spots.grid(2), spots.grid(2), "Too few settings"),
        (spots.grid(4)[:, [0, 0]] + spots.grid(4)[:, [1, 1]] / 9, spots.grid(4), "collinear"),
        (spots.grid(4), spots.grid(4) * (1, 0), "both mirrors move"),
        (spots.grid(4), np.ones((16, 2)), "one place"),
        (spots.grid(4), np.ones((16, 3)), r"\(n, 2\)"),
    ],
)
def test_refusals(volts, pixels, message):
    with pytest.raises(galvo.InputError, match=message):
        galvo.calibrate_plane(volts=volts, spots=pixels)
