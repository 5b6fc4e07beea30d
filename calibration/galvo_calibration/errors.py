"""Refusals of input, and warnings."""


class InputError(ValueError):
    """Input was refused. The message names the value, the limit and the remedy."""


class CalibrationError(InputError):
    """The measurements cannot give a calibration, or the calibration cannot do what was asked."""


class FileFormatError(InputError):
    """A file is missing, damaged, ambiguous, or was written by a newer release."""


class UnreachableError(InputError):
    """No beam passes through a target. `index` is its place in a batch, and () for one target."""

    def __init__(self, message: str, index: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.index = index


class GalvoWarning(UserWarning):
    """Base of every warning that galvo gives."""


class ExtrapolationWarning(GalvoWarning):
    """A target lies outside the region that the calibration's measurements cover."""


class PoorFitWarning(GalvoWarning):
    """A calibration was made or loaded that should not be trusted as it stands."""
