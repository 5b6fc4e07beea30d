"""The paper's line calculus, for use on its own. A line is six Plücker numbers (r, m)."""

from galvo_calibration.geometry.hyperboloid import Hyperboloid, HyperboloidGrid
from galvo_calibration.geometry.hyperboloid_fit import fit_hyperboloid
from galvo_calibration.geometry.line_fit import fit_line
from galvo_calibration.geometry.lines import (
    distance_to_line,
    intersect_plane,
    line_through,
    segment_distance,
)

__all__ = [
    "Hyperboloid",
    "HyperboloidGrid",
    "distance_to_line",
    "fit_hyperboloid",
    "fit_line",
    "intersect_plane",
    "line_through",
    "segment_distance",
]
