"""Calibrate with a camera and a printed board. This needs OpenCV, from the `camera` extra."""

from galvo.camera._board import save_board
from galvo.camera._fit import CameraCalibration
from galvo.camera._lens import Lens
from galvo.camera._live import survey
from galvo.camera._photos import calibrate_frames
from galvo.camera._spot import find_spot
from galvo.camera._webcam import Webcam

__all__ = [
    "CameraCalibration",
    "Lens",
    "Webcam",
    "calibrate_frames",
    "find_spot",
    "save_board",
    "survey",
]
