"""The options of every command that opens a rig."""

from pathlib import Path
from typing import Annotated

import typer

ProfileOption = Annotated[
    str,
    typer.Option(
        "--profile",
        "-p",
        metavar="NAME|FILE",
        envvar="GALVO_PROFILE",
        help="The rig: a profile's file, or a name that `galvo profiles` lists.",
    ),
]
CALIBRATION_OPTION = typer.Option(
    "--calibration",
    "-c",
    metavar="FILE",
    envvar="GALVO_CALIBRATION",
    help="A saved calibration.",
)
CalibrationOption = Annotated[Path | None, CALIBRATION_OPTION]
