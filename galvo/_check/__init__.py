"""Quality control: does a calibration still hold, and if not, what has changed?"""

from galvo._check.checking import check
from galvo._check.result import CheckResult

__all__ = ["CheckResult", "check"]
