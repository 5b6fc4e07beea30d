"""`galvo scan`, on the simulator."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import galvo
from galvo._cli import main
from galvo._profile.files import find_profile
from galvo.testing import assert_no_stray_light, assert_visited, simulated_calibration
from path_rigs import camera_calibration, camera_pixels, lit_runs

CIRCLE = "circle --volts --center -1,0.5 --radius 2 --period 0.02"


@pytest.fixture
def opened(mocker):
    return mocker.spy(galvo.Scanner, "open")


@pytest.fixture
def scan(tmp_path, monkeypatch, capsys):
    """Runs the command with `table` in t.csv, checks its exit code, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GALVO_PROFILE", "simulated-flawed")
    monkeypatch.delenv("GALVO_CALIBRATION", raising=False)

    def run(arguments, table="", exits=0):
        Path("t.csv").write_text(table)
        if "rig.json" in arguments:
            simulated_calibration("simulated-flawed").save("rig.json")
        monkeypatch.setattr(sys, "argv", ["galvo", "scan", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        printed = "".join(capsys.readouterr())
        assert end.value.code == exits, printed
        return printed

    return run


def lit_positions(opened):
    record = opened.spy_return.simulator.record
    return record.position[record.gate]


def edited_profile(old, new):
    text = find_profile("simulated-flawed").read_text()
    assert old in text
    Path("edited.toml").write_text(text.replace(old, new))
    return "-p edited.toml"


def test_a_file_of_targets_is_visited_with_its_dwell_times(scan, opened):
    table = "X (mm);Y (mm);Z (m);dwell [ms];note\n100;-120;1,5;2,5;cell\n-150;50;1,2;;\n"
    printed = scan("t.csv -c rig.json --dwell 0.001 --laser", table)
    scanner, targets = opened.spy_return, [(0.1, -0.12, 1.5), (-0.15, 0.05, 1.2)]
    assert_visited(scanner, targets, within=1e-4)
    assert_no_stray_light(scanner, targets, within=1e-4)
    assert np.diff(lit_runs(scanner.simulator.record.gate)).tolist() == [[250], [100]]
    assert "Tracking error" in printed
    assert not scanner.is_open


def test_with_a_speed_the_file_is_drawn(scan, opened):
    scan("t.csv --speed 500 --closed --laser", "volts_a,volts_b\n0,0\n3,0\n3,4\n")
    assert len(lit_positions(opened)) == pytest.approx(12 / 500 * 100_000, abs=3)


def test_the_laser_stays_off_unless_it_is_asked_for(scan, opened):
    assert "The laser stayed off" in scan(CIRCLE)
    assert len(lit_positions(opened)) == 0
    assert opened.spy_return.simulator.record.position[:, 0].min() < -2.9


@pytest.mark.parametrize(
    ("arguments", "low", "high"),
    [
        (CIRCLE + " --repeat 2", (-3, -1.5), (1, 2.5)),
        ("lissajous --volts --center 0,0 --size 4,2 --cycles 1,2 --speed 99", (-2, -1), (2, 1)),
        ("spiral --volts --center 0,0 --radius 2 --turns 0.25 --speed 99", (0, 0), (0.71, 2)),
        (
            "raster --volts --center 1,1 --size 2,1 --pixels 201,3 --dwell 1e-4 --two-way "
            "--x-axis 0,1",
            (0.5, 0),
            (1.5, 2),
        ),
    ],
)
def test_each_shape_is_drawn(scan, opened, arguments, low, high):
    scan(arguments + " --laser")
    assert lit_positions(opened).min(axis=0) == pytest.approx(low, abs=0.02)
    assert lit_positions(opened).max(axis=0) == pytest.approx(high, abs=0.02)


def test_a_shape_can_be_tilted_in_metres(scan, opened):
    scan("circle -c rig.json --center 0,0,2 --normal 0,1,1 --radius 0.1 --speed 10 --laser")
    spots = opened.spy_return.simulator.optics.spots(lit_positions(opened), (0, 0, 2), (0, 1, 1))
    np.testing.assert_allclose(np.linalg.norm(spots - (0, 0, 2), axis=1), 0.1, atol=2e-4)


@pytest.mark.parametrize(
    ("unit", "table"), [("px", "u_px,v_px\n700,400\n"), ("mm", "u_cm,v_cm\n70,40\n")]
)
def test_targets_on_one_surface_are_taken_in_the_unit_of_its_calibration(scan, opened, unit, table):
    camera_calibration(unit).save("flat.json")
    scan("t.csv -c flat.json --dwell 1e-5 --laser", table)
    np.testing.assert_allclose(camera_pixels(lit_positions(opened)), [(700, 400)], atol=0.2)


def test_lengths_are_not_taken_for_pixels(scan):
    camera_calibration().save("flat.json")
    printed = scan("t.csv -c flat.json --dwell 1", "u_mm,v_mm\n700,400\n", exits=1)
    assert "as lengths, but the calibration is in 'px'" in printed


@pytest.mark.parametrize("laps", ["", "--forever"])
def test_a_dry_run_reports_and_plots_and_opens_no_device(scan, opened, laps):
    printed = scan(f"{CIRCLE} {laps} --dry-run --plot plan.svg")
    assert "Axis a: -3.000 to 1.0" in printed
    assert "<svg" in Path("plan.svg").read_text()
    opened.assert_not_called()


@pytest.mark.parametrize("laps", ["", "--forever"])
def test_a_dry_run_knows_of_keep_out_regions(scan, laps):
    box = '[[laser.keep_out]]\nname = "window"\nvolts_a = [-4, -2]\nvolts_b = [0, 1]\n[motion]'
    assert "window" in scan(f"{CIRCLE} {laps} --dry-run {edited_profile('[motion]', box)}", exits=1)


def test_a_shape_in_volts_keeps_out_of_a_region_in_metres(scan):
    box = '[[laser.keep_out]]\nname = "desk"\nx_m = [-1, 1]\ny_m = [-1, 1]\nz_m = [2, 3]\n[motion]'
    profile = edited_profile("[motion]", box)
    assert "desk" in scan(f"{CIRCLE} -c rig.json --laser {profile}", exits=1)


def test_a_calibration_of_another_rig_gets_one_warning(scan):
    profile = edited_profile('\nrig = "', '\nrig = "another ')
    printed = scan(f"t.csv -c rig.json --dwell 1e-3 {profile}", "x_m,y_m,z_m\n0,0,1\n")
    assert printed.count("different rig") == 1


def test_a_device_with_no_clock_visits_points_in_software_time_and_says_so(scan, opened):
    profile = edited_profile("\n[driver]", "\n[driver]\nclocked = false")
    printed = scan(f"t.csv --dwell 0.01 --laser {profile}", "volts_a,volts_b\n1,2\n")
    assert "in software time" in printed
    np.testing.assert_allclose(lit_positions(opened)[0], (1, 2), atol=1e-3)


def test_a_rig_with_no_gate_is_not_called_dark(scan):
    profile = edited_profile("\n[driver]", "\n[driver]\ngate = false")
    printed = scan(f"{CIRCLE} {profile}")
    assert "no laser gate" in printed
    assert "stayed off" not in printed


XYZ, VOLTS = "x_m,y_m,z_m\n0,0,1\n", "volts_a,volts_b\n0,0\n"


@pytest.mark.parametrize(
    ("arguments", "table", "message"),
    [
        ("cirlce", "", "neither a file nor one of the shapes"),
        ("circle --volts --speed 1", "", "needs --center and --radius"),
        ("circle --volts --center 0,0 --radius 1", "", "either --speed or --period"),
        ("circle --center 0,0,1 --radius 1 --speed 1", "", "needs --calibration, or --volts"),
        ("circle --volts --center '0;0' --radius 1 --speed 1", "", "--center takes numbers"),
        ("circle --volts --center 0,0 --radius 3 --speed 9000", "", "that works is 2000 V/s"),
        (CIRCLE + " --two-way", "", "--two-way does not apply to a circle"),
        (CIRCLE + " --repeat 2 --forever", "", "not both"),
        (CIRCLE + " --plot nowhere/plan.png", "", "no folder nowhere"),
        ("t.csv --dwell 1 --plot t.csv --dry-run", VOLTS, "use .png"),
        ("t.csv", VOLTS, "Give --dwell"),
        ("t.csv --dwell 1 --speed 1", VOLTS, "not both"),
        ("t.csv --dwell 1 --radius 0", VOLTS, "--radius does not apply to a file"),
        ("t.csv --dwell 1", XYZ, "need --calibration"),
        ("t.csv --dwell 1", VOLTS + "0,12\n", "t.csv row 3 needs 12 V on axis b"),
        ("t.csv --dwell 1", VOLTS + "0,\n", "t.csv row 3 has no value"),
        ("t.csv", "volts_a,volts_b,dwell_s\n0,0,1\n0,0,0\n", "row 3: the dwell must be positive"),
        ("t.csv --dwell 1 -c rig.json", XYZ + "0,0,-1\n", "t.csv row 3: "),
        ("t.csv --dwell 1 -c rig.json", "x,y,z\n0,0,1\n", "no known unit"),
    ],
)
def test_a_mistake_gets_one_message_before_anything_is_played(
    scan, mocker, arguments, table, message
):
    played = mocker.spy(galvo.Scanner, "run")
    printed = scan(arguments, table, exits=1)
    assert message in printed
    assert printed.count("error: ") == 1
    assert Path("t.csv").read_text() == table
    played.assert_not_called()
