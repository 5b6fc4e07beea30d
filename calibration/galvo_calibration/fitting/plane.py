"""Calibrates on one surface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from galvo_calibration.arrays import Floats, Ints
from galvo_calibration.errors import CalibrationError, InputError
from galvo_calibration.fitting.doubt import coverage_factor, growth_outside, unexplained_square
from galvo_calibration.fitting.freedom import LEAST_SPARE, Term, spreads_with
from galvo_calibration.fitting.inputs import Rows, checked_rig, checked_rows, require_spread
from galvo_calibration.fitting.judgement import (
    NO_FIT,
    Evidence,
    guarded_fit,
    judge,
    warn_if_poor,
)
from galvo_calibration.fitting.least_squares import fit_robustly, thinned
from galvo_calibration.fitting.projective import fit_projective
from galvo_calibration.fitting.refinement import Fit, Progress, refine, silently
from galvo_calibration.model import surface
from galvo_calibration.model.plane_model import REACH, PlaneModel, project
from galvo_calibration.plane_calibration import PlaneCalibration
from galvo_calibration.quality import Survey
from galvo_calibration.region import Region
from galvo_calibration.uncertainty import Uncertainty, pairs_of, spread_nodes

_DEGREE = 11
_DEGREES = surface.orders(_DEGREE).sum(axis=1)
_HOMOGRAPHY = 8  # its entries but the last, row by row
_CORRECTION = _HOMOGRAPHY + np.arange(2 * len(_DEGREES)).reshape(-1, 2)
_BANDS = ((2, 3), (4, 5), (6, 7), (8, _DEGREE))


def calibrate_plane(
    *,
    volts: ArrayLike,
    spots: ArrayLike,
    unit: str = "px",
    sources: Sequence[str] | None = None,
    rig: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> PlaneCalibration:
    """Fit volts (n, 2) to where they put the spot (n, 2) on one surface, or in a camera's image.

    The spots may be in any unit; `unit` names it in messages. The rest is as for `calibrate`.
    """
    if not isinstance(unit, str) or not unit:
        raise InputError(f"unit must be a name, such as 'px' or 'mm', not {unit!r}.")
    rows, rig = checked_rows(("volts", volts), ("spots", spots, 2), sources), checked_rig(rig)
    require_spread(rows.settings, least=5)
    progress = progress or silently
    with guarded_fit():
        problem = _PlaneProblem(rows)
        fit = _fit(problem, progress)
        calibration = _assemble(problem, fit, unit, rig)
    progress("Done", 1.0)
    warn_if_poor(calibration.quality)
    return calibration


@dataclass(frozen=True, eq=False)
class _PlaneProblem:
    """Parameters are in units of the field's radius, about its middle."""

    rows: Rows

    @property
    def beams(self) -> Ints:
        return self.rows.beams

    @cached_property
    def middle(self) -> Floats:
        return np.median(self.rows.observed, axis=0)

    @cached_property
    def radius(self) -> float:
        return 1.7 * float(np.median(np.linalg.norm(self.rows.observed - self.middle, axis=-1)))

    @property
    def resolution(self) -> float:
        return 1e-7 * self.radius

    @property
    def never_stray(self) -> float:
        return 1e-4 * self.radius

    @property
    def spreads(self) -> Floats:
        return np.concatenate([np.full(6, 100.0), [0.5, 0.5], np.zeros(_CORRECTION.size)])

    @cached_property
    def terms(self) -> list[Term]:
        terms = []
        for number, (low, high) in enumerate(_BANDS):
            chosen = (low <= _DEGREES) & (high >= _DEGREES)
            spreads = np.repeat(0.02 * 0.15**number * 0.6 ** (_DEGREES[chosen] - low), 2)
            name = f"correction to degree {high}"
            terms.append(Term(name, "correction", _CORRECTION[chosen].ravel(), spreads))
        return terms

    def is_usable(self, values: Floats) -> bool:
        scaled = self.rows.scaled[thinned(len(self.beams), 400)]
        stretch = self.model(values).stretch(scaled[np.abs(scaled).max(axis=-1) <= 1.001])
        return bool((stretch * np.median(stretch) > 0).all())

    def model(self, values: Floats) -> PlaneModel:
        to_unit = np.diag([self.radius, self.radius, 1.0])
        to_unit[:2, 2] = self.middle
        return PlaneModel(
            centre=self.rows.centre,
            half_range=self.rows.half_range,
            homography=to_unit @ _homography(values),
            correction=surface.trimmed(np.ones(2), self.radius * values[_CORRECTION]),
        )

    def residuals(self, values: Floats, rows: Ints) -> Floats:
        return self.rows.observed[rows] - self.model(values).spots(self.rows.settings[rows])

    def linearise(self, values: Floats, rows: Ints, free: Ints) -> tuple[Floats, Floats]:
        return self.residuals(values, rows), self.slopes(values, self.rows.scaled[rows], free)

    def slopes(self, values: Floats, scaled: Floats, free: Ints) -> Floats:
        homography = _homography(values)
        weighed = np.column_stack([scaled, np.ones(len(scaled))])
        weighed /= weighed @ homography[2:].T
        slopes = np.zeros((len(scaled), 2, len(free)))
        slopes[:, 0, :3] = slopes[:, 1, 3:6] = weighed
        slopes[..., 6:8] = -project(homography, scaled)[..., None] * weighed[:, None, :2]
        term, axis = np.divmod(free[_HOMOGRAPHY:] - _HOMOGRAPHY, 2)
        terms = surface.basis(scaled, _DEGREES[term.max(initial=0)])
        slopes[:, axis, np.arange(_HOMOGRAPHY, len(free))] = terms[:, term]
        return self.radius * slopes


def _homography(values: Floats) -> Floats:
    return np.append(values[:_HOMOGRAPHY], 1).reshape(3, 3)


def _fit(problem: _PlaneProblem, progress: Progress) -> Fit:
    rows = problem.rows
    extent = np.linalg.svd(rows.observed - problem.middle, compute_uv=False)
    if not problem.radius or extent[1] < 1e-3 * extent[0]:
        raise CalibrationError(
            "The spots lie on one line or at one place, though the volts do not. "
            "Check that both mirrors move, and that it is the laser spot that was found."
        )
    progress("Finding the surface", 0.0)
    start = fit_projective(rows.scaled, (rows.observed - problem.middle) / problem.radius)
    values = np.zeros_like(problem.spreads)
    values[:_HOMOGRAPHY] = start.ravel()[:_HOMOGRAPHY] / start[2, 2]
    chosen = thinned(len(rows.beams), 2000)
    estimate = fit_robustly(problem, values, problem.spreads, chosen)
    if rows.beams.max() >= 24:
        cubic = spreads_with(problem.spreads, {problem.terms[0]: 1.0})
        estimate = fit_robustly(problem, estimate.values, cubic, chosen)
    fit = refine(problem, estimate, progress)
    require_spread(rows.settings[fit.inliers], least=5)
    if not problem.is_usable(fit.values):
        raise CalibrationError(NO_FIT)
    return fit


def _assemble(problem: _PlaneProblem, fit: Fit, unit: str, rig: dict[str, str]) -> PlaneCalibration:
    rows = problem.rows
    evidence = Evidence(
        residuals=fit.residuals,
        held_out=fit.held_out if fit.spare >= LEAST_SPARE else None,
        inliers=fit.inliers,
        beams=rows.beams,
        noise=2**0.5 * fit.noise,
    )
    region = Region._around(rows.settings[fit.inliers])
    uncertainty = _uncertainty(problem, fit, region, evidence)
    doubt = float(np.median(uncertainty(rows.settings[fit.inliers], np.zeros(1))))
    freedom = ("perspective", *fit.freedom)
    return PlaneCalibration(
        quality=judge(evidence, freedom, field=problem.radius, doubt=doubt, unit=unit),
        region=region,
        rig=rig,
        unit=unit,
        _survey=Survey(
            settings=rows.settings,
            points=rows.observed,
            misses=evidence.misses,
            inliers=fit.inliers,
            sources=rows.sources,
        ),
        _uncertainty=uncertainty,
        _model=problem.model(fit.values),
    )


def _uncertainty(
    problem: _PlaneProblem, fit: Fit, region: Region, evidence: Evidence
) -> Uncertainty:
    def mean_square(scaled: Floats) -> Floats:
        slopes = problem.slopes(fit.values, scaled, np.flatnonzero(fit.spreads))
        return np.sum(slopes @ fit.covariance * slopes, axis=(1, 2))

    rows, scaled_nodes = problem.rows, spread_nodes(-REACH, REACH)
    a, b = (rows.centre[i] + rows.half_range[i] * scaled_nodes for i in (0, 1))
    scaled, used = pairs_of((scaled_nodes, scaled_nodes)), rows.scaled[fit.inliers]
    at_spots = float(mean_square(used[thinned(len(used), 500)]).mean())
    unexplained = unexplained_square(evidence, at_spots)
    # Outside, the correction levels off where the true distortion goes on growing.
    distortion = problem.radius**2 * np.sum(fit.values[_CORRECTION] ** 2)
    past = np.maximum(np.abs(scaled).max(axis=-1) - 1, 0)
    squares = np.zeros((len(scaled), 3))
    squares[:, 0] = mean_square(scaled) + unexplained + distortion * (8 * past**2) ** 2
    squares[:, 0] += (at_spots + unexplained) * growth_outside(region, pairs_of((a, b)))
    return Uncertainty.from_squares((a, b), coverage_factor(fit.spare) * squares)
