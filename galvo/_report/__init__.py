"""Says how good a calibration is: in a few lines for the terminal, or as one HTML page."""

from galvo._report.page import write_report

__all__ = ["write_report"]
