"""A quick share of what benchmarks/ measures in full."""

import numpy as np
import pytest

import galvo
import spots
from published import Paper, RealScanner, wall_halves


@pytest.fixture(scope="module")
def paper(outside_data):
    return Paper()


@pytest.fixture(scope="module")
def real(outside_data):
    return RealScanner()


@pytest.mark.parametrize("model", ["auto", "hyperboloid"])
def test_the_raw_boards(paper, model):
    calibration = paper.boards().calibrate(model=model)
    distance, angle = paper.errors_of(calibration)
    assert len(calibration.outliers) == 24
    assert distance < 0.3e-3
    assert angle < 50e-6


@pytest.mark.filterwarnings("ignore::galvo.PoorFitWarning")
@pytest.mark.parametrize(("model", "bound"), [("auto", 0.30), ("hyperboloid", 1.15)])
def test_noisy_lines_beside_the_published_errors(paper, model, bound):
    runs = [run for run in paper.published if run[1] == 8 and run[2] <= 4]
    errors = np.array([(paper.error(run, model), paper.published[run][0]) for run in runs])
    own, published = errors.reshape(5, 4, 2).mean(axis=1).T
    assert np.exp(np.log(own / published).mean()) < bound


def test_a_physical_scanner_reaches_its_noise(real):
    assert real.error(1000, seed=0) < 0.125e-3
    assert np.median([real.error(25, seed) for seed in range(7)]) < 0.27e-3
    assert set(np.flatnonzero(~real.sound)) <= {stray.index for stray in real.calibration.outliers}


def test_a_physical_wall_beats_a_cubic(outside_data):
    (volts, pixels), (unseen, truth) = wall_halves(seed=0)
    own = galvo.calibrate_plane(volts=volts, spots=pixels).spots(volts=unseen)
    assert spots.rms(own - truth) < 0.9 * spots.rms(
        spots.fit_polynomial(volts, pixels)(unseen) - truth
    )
