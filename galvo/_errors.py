"""Every error and warning that galvo exports."""

from galvo_calibration.errors import (
    CalibrationError,
    ExtrapolationWarning,
    FileFormatError,
    GalvoWarning,
    InputError,
    PoorFitWarning,
    UnreachableError,
)
from galvo_drivers.errors import DeviceError

__all__ = [
    "CalibrationError",
    "DeviceError",
    "ExtrapolationWarning",
    "FileFormatError",
    "GalvoWarning",
    "InputError",
    "LimitError",
    "PoorFitWarning",
    "ProfileError",
    "UnreachableError",
    "UnsupportedError",
]


class LimitError(InputError):
    """A command would break a limit of the rig. Nothing has moved."""


class ProfileError(InputError):
    """A profile is missing or invalid. The message names the key."""


class UnsupportedError(InputError):
    """The device lacks what was asked for. Nothing has moved."""
