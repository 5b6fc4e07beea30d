"""Numbers as they read in a sentence."""

import math

import numpy as np


def length(value: float, unit: str = "m") -> str:
    """A distance to two or three figures, in a unit that suits it: "0.21 mm", "1.5 m", "0.3 px"."""
    if not math.isfinite(value):
        return "unknown"
    if unit == "m" and abs(value) < 1:
        value, unit = (value * 1e6, "µm") if 0 < abs(value) < 1e-5 else (value * 1e3, "mm")
    return f"{figures(round(value, 3 if unit == 'µm' else 9))} {unit}".strip()


def figures(value: float) -> str:
    """A number to three figures, or two if it is below 1, and never as a power of ten."""
    digits = 3 if abs(value) >= 1 else 2
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")
