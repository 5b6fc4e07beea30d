"""The calibration package, as the rest of galvo and its users see it."""

from galvo_calibration.calibration import Calibration
from galvo_calibration.fitting.boards import calibrate_boards
from galvo_calibration.fitting.calibrate import calibrate
from galvo_calibration.fitting.plane import calibrate_plane
from galvo_calibration.plane_calibration import PlaneCalibration
from galvo_calibration.storage import load_calibration

__all__ = [
    "Calibration",
    "PlaneCalibration",
    "calibrate",
    "calibrate_boards",
    "calibrate_plane",
    "load_calibration",
]
