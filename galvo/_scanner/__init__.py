"""Everything between a user's command and a driver. All safety rules live here, once."""

from galvo._scanner.results import RunResult
from galvo._scanner.runs import Run
from galvo._scanner.scanner import Scanner
from galvo._scanner.waveform_check import check_plan

__all__ = ["Run", "RunResult", "Scanner", "check_plan"]
