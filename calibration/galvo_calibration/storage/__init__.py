"""Calibrations as versioned JSON files."""

from galvo_calibration.storage.files import load_calibration, save

__all__ = ["load_calibration", "save"]
