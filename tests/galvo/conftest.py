from typing import NamedTuple

import pytest

from galvo._cli import main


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
