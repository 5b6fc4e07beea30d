"""Each assertion passes on a good run and fails, with a figure, on a bad one."""

from unittest import SkipTest

import numpy as np
import pytest

import galvo
from galvo import paths
from galvo.testing import (
    assert_aimed_at,
    assert_dark,
    assert_no_stray_light,
    assert_parked,
    assert_visited,
    simulated_calibration,
)
from tampering import open_with, profile_with

CORNERS = np.array([(0, 0, 1.5), (0.1, 0, 1.5), (0.1, 0.1, 1.6)])


def test_aimed_at_sees_the_true_beam(galvo_scanner, galvo_simulator):
    galvo_scanner.aim((0, 0, 2))
    assert_aimed_at(galvo_scanner, (0, 0, 2), within=1e-6)
    galvo_simulator.drift(offset=(0, 1e-3))
    with pytest.raises(AssertionError, match="by 4 mm, where 1 mm"):
        assert_aimed_at(galvo_scanner, (0, 0, 2))


def test_visited_counts_only_light(galvo_scanner):
    galvo_scanner.aim(CORNERS[2])
    with pytest.raises(AssertionError, match="never on"):
        assert_visited(galvo_scanner, CORNERS)
    galvo_scanner.run(paths.points(CORNERS[:2], dwell=1e-3))
    assert_visited(galvo_scanner, CORNERS[:2], within=1e-5)
    with pytest.raises(AssertionError, match=r"1 of 3 targets.*targets\[2\]"):
        assert_visited(galvo_scanner, CORNERS)


def test_stray_light_is_told_from_lines_and_points(galvo_scanner):
    galvo_scanner.run(paths.polyline(CORNERS, speed=5))
    assert_no_stray_light(galvo_scanner, CORNERS, joined=True, within=1e-4)
    with pytest.raises(AssertionError, match=r"strayed.*off by (49|50)"):
        assert_no_stray_light(galvo_scanner, CORNERS)
    with pytest.raises(AssertionError, match="strayed"):
        assert_no_stray_light(galvo_scanner, CORNERS[:2], joined=True)


def test_a_beam_that_moves_after_the_laser_came_on_is_seen(galvo_scanner):
    galvo_scanner.aim(CORNERS[0])
    galvo_scanner.laser_on()
    galvo_scanner.aim((0.003, 0, 1.5), lit=True)
    with pytest.raises(AssertionError, match="off by 3 mm"):
        assert_no_stray_light(galvo_scanner, CORNERS[0])


def test_dark_and_parked(galvo_scanner, galvo_simulator):
    galvo_scanner.move((1, 1))
    with galvo_scanner.laser(), pytest.raises(AssertionError, match="is on"):
        assert_dark(galvo_scanner)
    assert_dark(galvo_scanner)
    galvo_simulator.stick("a")
    galvo_scanner.park()
    with pytest.raises(AssertionError, match=r"at \(1, 0\) V, not parked"):
        assert_parked(galvo_scanner)
    galvo_simulator.clear_faults()
    galvo_scanner.wait(0.01)
    assert_parked(galvo_scanner)


def test_a_rig_with_no_gate_is_never_called_dark():
    with open_with(driver={"gate": False}) as scanner, pytest.raises(AssertionError, match="gate"):
        assert_dark(scanner)


def test_a_record_with_rows_missing_proves_nothing():
    with open_with(driver={"record_samples": 10}) as scanner:
        scanner.move((5, 5))
        with pytest.raises(galvo.InputError, match="clear_record"):
            assert_no_stray_light(scanner, CORNERS)


@pytest.mark.parametrize("feedback", [True, False])
def test_a_real_rig_is_judged_by_its_feedback_or_else_its_commands(feedback, mocker):
    profile, calibration = profile_with(driver={"feedback": feedback}), simulated_calibration()
    mocker.patch("galvo.Scanner.is_simulated", False)
    with galvo.Scanner.open(profile, calibration=calibration) as scanner:
        run = scanner.run(paths.points(CORNERS, dwell=1e-3))
        assert_visited(scanner, CORNERS, run=run)
        assert_no_stray_light(scanner, CORNERS, run=run)
        with pytest.raises(AssertionError):
            assert_no_stray_light(scanner, CORNERS[1:], run=run)
        with pytest.raises(SkipTest, match="run="):
            assert_visited(scanner, CORNERS)

        scanner.simulator.stick("a")
        scanner.aim(CORNERS[0])
        if feedback:
            with pytest.raises(AssertionError, match="misses"):
                assert_aimed_at(scanner, CORNERS[0])
        else:
            assert_aimed_at(scanner, CORNERS[0])


@pytest.mark.parametrize("target", [(0, 0, np.nan), (1, 2, 3, 4), CORNERS, np.empty((0, 3))])
def test_a_bad_target_is_an_error_and_no_pass(galvo_scanner, target):
    with pytest.raises(galvo.InputError):
        assert_aimed_at(galvo_scanner, target)


def test_only_a_simulator_calibrates_itself_and_only_once():
    assert simulated_calibration() is simulated_calibration(galvo.load_profile("simulated"))
    with pytest.raises(galvo.UnsupportedError, match="real rig"):
        simulated_calibration("thorlabs-gvs002-ni")
