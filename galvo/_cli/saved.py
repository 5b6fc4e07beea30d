"""The options of the commands that use a saved calibration with no device."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from galvo._cli.rig_options import CALIBRATION_OPTION
from galvo._errors import InputError

if TYPE_CHECKING:
    from galvo._calibration import Calibration, PlaneCalibration

Saved = Annotated[Path, CALIBRATION_OPTION]
GainProfile = Annotated[
    str | None,
    typer.Option(
        "--profile",
        "-p",
        metavar="NAME|FILE",
        help="Gives the volts per degree to a calibration that was made from angles.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def load_with_gain(path: Path, profile: str | None) -> "Calibration | PlaneCalibration":
    """The calibration, with the profile's volts if it has none of its own."""
    from galvo._calibration import Calibration, load_calibration
    from galvo._profile import load_profile

    calibration = load_calibration(path)
    rig = None if profile is None else load_profile(profile)
    if rig and isinstance(calibration, Calibration) and not calibration.has_volts:
        return calibration.with_gain(rig.gain, rig.zero_angle)
    return calibration


def require_volts(calibration: "Calibration | PlaneCalibration", path: Path) -> None:
    """Refuse spots in volts for a calibration that has none."""
    if not getattr(calibration, "has_volts", True):
        raise InputError(f"{path} was made from angles. Add --profile, for its volts per degree.")
