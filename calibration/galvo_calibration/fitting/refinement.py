"""From a rough robust fit to the final one: choose the freedom, refit, sort out strays, repeat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy.special import chdtri, fdtri

from galvo_calibration.arrays import Floats, Ints, Mask
from galvo_calibration.fitting.freedom import (
    LEAST_SPARE,
    Choice,
    Chooser,
    Term,
    split_by_beam,
    spreads_with,
)
from galvo_calibration.fitting.least_squares import (
    Estimate,
    Normal,
    Problem,
    blocks,
    fit_plainly,
    invert,
    misses,
)

Progress: TypeAlias = Callable[[str, float], None]

_ROUNDS = 5
_FALSE_ALARMS = 1e-3  # the chance that Gaussian noise alone gives a data set one stray


class FlexibleProblem(Problem, Protocol):
    """A problem that offers optional terms."""

    @property
    def beams(self) -> Ints:
        """The number of the beam that each row belongs to."""

    @property
    def spreads(self) -> Floats:
        """The priors of the parameters that are always fitted; zero for the others."""

    @property
    def terms(self) -> Sequence[Term]: ...

    @property
    def never_stray(self) -> float:
        """A miss this small is no mistake, however exact the other rows are."""

    def is_usable(self, values: Floats) -> bool:
        """Whether the model that these parameters give can be inverted."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    values: Floats
    spreads: Floats
    noise: float
    inliers: Mask
    residuals: Floats
    held_out: Floats
    """Each row's residual under a fit that did not see its beam."""
    freedom: tuple[str, ...]
    covariance: Floats
    """Of the parameters with a spread."""
    spare: float
    """How many more numbers were measured than the fit used up."""


def silently(stage: str, fraction: float) -> None:
    """The `Progress` for when nobody is watching."""


def refine(problem: FlexibleProblem, rough: Estimate, progress: Progress) -> Fit:
    """The best fit that the data support, starting from one that has found the majority."""
    everything = np.arange(len(problem.beams))
    values, noise = rough.values, rough.noise
    inliers = near(problem, rough)
    for number in range(_ROUNDS):
        progress("Choosing the model's freedom", 0.3 + 0.6 * number / _ROUNDS)
        rows = everything[inliers]
        folds = split_by_beam(rows, problem.beams)
        chooser = Chooser(problem, values, problem.spreads, problem.terms, folds)
        choice = chooser.choose(noise, problem.is_usable)
        start = np.where(choice.spreads > 0, values, choice.values)
        values, normal = fit_plainly(problem, start, choice.spreads, rows, choice.noise)

        precision = (choice.noise / choice.spreads[choice.spreads > 0]) ** 2
        inverse = invert(normal.gram + np.diag(precision))[0]
        spare = normal.count - np.sum(inverse * normal.gram)
        squares = np.sum(misses(problem, values, rows) ** 2)
        noise = max(problem.resolution, float(np.sqrt(squares / max(spare, 1))))
        settled = abs(noise / choice.noise - 1) < 0.05
        agreeing = _agreeing(problem, values, choice.spreads, inverse, inliers, noise, spare)
        if number == 0:
            agreeing |= _perhaps_sound(problem, values, choice, inliers, noise, spare)
        if number == _ROUNDS - 1 or (settled and np.mean(agreeing != inliers) < 1e-3):
            break
        inliers = agreeing

    residuals = np.concatenate(
        [problem.residuals(values, everything[block]) for block in blocks(len(everything))]
    )
    held_out, free = residuals.copy(), np.flatnonzero(choice.spreads)
    for fold, fitted in zip(folds, chooser.held_out_values(choice), strict=True):
        for block in blocks(len(fold)):
            slopes = problem.linearise(values, fold[block], free)[1]
            held_out[fold[block]] -= slopes @ (fitted - choice.values)[free]
    finest = {term.stage: term.name for term in problem.terms if term in choice.scales}
    return Fit(
        values=values,
        spreads=choice.spreads,
        noise=noise,
        inliers=inliers,
        residuals=residuals,
        held_out=held_out,
        freedom=tuple(finest.values()),
        covariance=noise**2 * inverse,
        spare=float(spare),
    )


def near(problem: FlexibleProblem, rough: Estimate) -> Mask:
    """Which rows a rough fit comes close to."""
    everything = np.arange(len(problem.beams))
    width = problem.residuals(rough.values, everything[:1]).shape[1]
    bound = 1.5 * rough.noise * np.sqrt(chdtri(width, _FALSE_ALARMS / len(everything)))
    close = misses(problem, rough.values, everything) <= max(bound, problem.never_stray)
    return _if_enough(close, problem, width)


def _agreeing(
    problem: FlexibleProblem,
    values: Floats,
    spreads: Floats,
    inverse: Floats,
    inliers: Mask,
    noise: float,
    spare: float,
) -> Mask:
    """Which rows miss by no more than the noise and the fit's own doubt explain."""
    everything = np.arange(len(inliers))
    miss = misses(problem, values, everything)
    width = problem.residuals(values, everything[:1]).shape[1]
    bound = noise**2 * width * fdtri(width, max(spare, 4), 1 - _FALSE_ALARMS / len(miss))
    agreeing = miss**2 <= max(bound, problem.never_stray**2)
    # A row that the fit did not see may lie where the fit knows little, so it gets more room.
    doubtful = everything[~agreeing & ~inliers]
    for block in blocks(len(doubtful)):
        rows = doubtful[block]
        residuals, slopes = problem.linearise(values, rows, np.flatnonzero(spreads))
        spread = np.eye(width) + slopes @ inverse @ slopes.mT
        weighed = np.linalg.solve(spread, residuals[..., None])[..., 0]
        agreeing[rows] = np.vecdot(residuals, weighed) <= bound
    return _if_enough(agreeing, problem, width)


def _perhaps_sound(
    problem: FlexibleProblem,
    values: Floats,
    choice: Choice,
    inliers: Mask,
    noise: float,
    spare: float,
) -> Mask:
    """The rows of beams that were lost whole, but that a term not yet chosen could reach.

    At the edge of a sparse survey, one beam may be the only witness of a real curve.
    """
    spots, kept = np.bincount(problem.beams), np.bincount(problem.beams, inliers)
    lost = ((spots > 1) & (kept == 0))[problem.beams]
    if not lost.any():
        return lost
    scales = {term: max(choice.scales.get(term, 0), 0.3) for term in problem.terms}
    spreads = spreads_with(problem.spreads, scales)
    free = np.flatnonzero(spreads)
    gram = Normal.at(problem, values, np.flatnonzero(inliers), free).gram
    inverse = invert(gram + np.diag((noise / spreads[free]) ** 2))[0]
    return lost & _agreeing(problem, values, spreads, inverse, inliers, noise, spare)


def _if_enough(agreeing: Mask, problem: FlexibleProblem, width: int) -> Mask:
    """Rows so few that they would agree on anything cannot outvote the others."""
    spare = agreeing.sum() * width - np.count_nonzero(problem.spreads)
    return agreeing if spare > LEAST_SPARE else np.ones_like(agreeing)
