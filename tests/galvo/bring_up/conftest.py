from typing import NamedTuple

import pytest

from galvo._cli import main
from tampering import TamperedDriver, profile_with


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def galvo_command(monkeypatch, capsys, tmp_path):
    """Runs a command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    for variable in ("GALVO_PROFILE", "GALVO_CALIBRATION"):
        monkeypatch.delenv(variable, raising=False)

    def run(line):
        monkeypatch.setattr("sys.argv", ["galvo", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def plug_in(mocker):
    """Makes a driver, which the next command gets whatever simulated profile it names."""

    def plug_in(**settings):
        driver = TamperedDriver(profile_with(driver=settings))
        mocker.patch("galvo_drivers.simulator.SimulatorSettings.create_driver", return_value=driver)
        return driver

    return plug_in
