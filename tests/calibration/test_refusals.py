"""Measurements that cannot give a calibration are told what to measure instead."""

import numpy as np
import pytest

import galvo
import spots

OPTICS = spots.ideal()
GOOD = spots.measure(OPTICS, spots.grid(4))
ALONG = np.linspace(-8, 8, 12)


def at(volts, depths=spots.DEPTHS, noise=spots.NOISE):
    return spots.measure(OPTICS, np.array(volts, dtype=float), depths, noise)


def spoiled(name, value):
    array = GOOD[name].copy()
    array[5, 1] = value
    return GOOD | {name: array}


def with_strays(measured):
    measured["points"][::7] += np.random.default_rng(0).normal(0, 0.3, (7, 3))
    return measured


TILTED = OPTICS.spots(spots.grid(5), OPTICS.to_lab((0, 0, 2)), OPTICS.beams((8, 5))[:3])
CROSS = [(x, 0) for x in ALONG] + [(0, y) for y in ALONG]
CASES = {
    "none": ({"volts": np.empty((0, 2)), "points": np.empty((0, 3))}, "Too few settings.*3 x 3"),
    "too few": (at(spots.grid(2)), "Too few settings.*3 x 3"),
    "repeated": (at([(1, 2), (3, 4), (0, 5)] * 5), "the rest repeat them.*3 x 3"),
    "one channel": (at([(x, 1) for x in ALONG]), "channel b never changes.*3 x 3"),
    "diagonal": (at([(x, 0.5 * x) for x in ALONG]), "collinear.*3 x 3"),
    "two rows": (at([(x, y) for x in ALONG for y in (-5, 5)]), "two lines.*3 x 3"),
    "cross": (at(CROSS), "one mirror moves at a time.*3 x 3"),
    "one depth": (at(spots.grid(5), [2]), "single depth.*nearer or farther"),
    "nine at one depth": (at(spots.grid(3), [2]), "two or more depths"),
    "one noisy depth": (at(spots.grid(7), [2], 0.008), "single depth"),
    "one depth and strays": (with_strays(at(spots.grid(7), [2])), "single depth"),
    "one tilted board": ({"volts": spots.grid(5), "points": TILTED}, "one plane"),
    "one place": (GOOD | {"points": np.ones((48, 3))}, "single depth"),
    "NaN": (spoiled("points", np.nan), "points must be finite, but row 5.*again"),
    "infinity": (spoiled("volts", np.inf), "volts must be finite, but row 5"),
    "transposed": (GOOD | {"points": GOOD["points"].T}, r"\(n, 3\).*not \(3, 48\); transpose"),
    "flat": (GOOD | {"volts": np.zeros(48)}, r"\(n, 2\), a row for every measured spot"),
    "unequal": (GOOD | {"volts": spots.grid(4)}, "one row of each for every measured spot"),
    "words": (GOOD | {"volts": [["one", "two"]]}, "real numbers"),
    "both settings": (GOOD | {"angles": GOOD["volts"]}, "either volts= or angles="),
    "no observations": ({"volts": GOOD["volts"]}, "either points= or lines="),
    "degrees": ({"angles": GOOD["volts"], "points": GOOD["points"]}, "radians, not degrees"),
    "parallel": ({"volts": spots.grid(3), "lines": [(0, 0, 1, 0, 0, 0)] * 9}, "all parallel"),
    "zero gain": (GOOD | {"gain": 0}, "gain must not be zero"),
    "labels": (GOOD | {"sources": ["a"]}, "1 labels for 48 rows"),
}


@pytest.mark.parametrize("model", ["auto", "hyperboloid"])
@pytest.mark.parametrize(("arguments", "message"), CASES.values(), ids=CASES)
def test_calibrate_refuses(arguments, message, model):
    with pytest.raises(galvo.InputError, match=message):
        galvo.calibrate(**arguments, model=model)


def test_an_unknown_model_is_refused():
    with pytest.raises(ValueError, match="'auto' or 'hyperboloid', not 'best'"):
        galvo.calibrate(**GOOD, model="best")


def test_the_papers_model_needs_lines():
    volts = spots.grid(6)
    points = OPTICS.spots_at_depth(volts, np.random.default_rng(0).uniform(1, 2, 36))
    with pytest.raises(galvo.CalibrationError, match="Measure each beam at two depths"):
        galvo.calibrate(volts=volts, points=points, model="hyperboloid")
