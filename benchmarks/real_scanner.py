"""Accuracy on a physical scanner, and how the fit's time and memory grow."""

import time
import tracemalloc

import numpy as np
from _shared import require_data, table

import galvo
from galvo.geometry import distance_to_line, line_through
from published import RealScanner
from spots import polynomial_terms, rms

DRAWS = {25: 31, 64: 15, 400: 5, 1000: 5}
DEGREES = (3, 5, 7)


def polynomial_error(real: RealScanner, beams: int, seed: int, degree: int) -> float:
    """Each beam's x and y, at two depths, as polynomials of the volts. Strays are spared it."""
    training, test = real.split(beams, seed)
    training &= real.sound
    middle = np.median(real.points[:, 2])
    terms = polynomial_terms(real.volts, degree)
    design = np.hstack([terms, terms * (real.points[:, 2:] - middle)])
    fitted = np.linalg.lstsq(design[training], real.points[training, :2])[0]
    at_middle, slope = (terms[test] @ part for part in np.split(fitted, 2))
    start = np.column_stack([at_middle, np.full(len(slope), middle)])
    lines = line_through(start, start + np.column_stack([slope, np.ones(len(slope))]))
    return rms(distance_to_line(real.points[test], lines))


def accuracy(real: RealScanner) -> None:
    def row(beams: int, seeds: range) -> list[object]:
        paper, auto = (
            [real.error(beams, seed, model) for seed in seeds] for model in ("hyperboloid", "auto")
        )
        polynomial, degree = min(
            (np.median([polynomial_error(real, beams, seed, degree) for seed in seeds]), degree)
            for degree in DEGREES
        )
        return [
            f"{beams:,}",
            len(seeds),
            f"{1e3 * np.median(paper):.2f}",
            f"{1e3 * polynomial:.3f} (degree {degree})",
            f"{1e3 * np.median(auto):.3f}",
            f"{1e3 * max(auto):.3f}",
        ]

    table(
        "RMS distance from unseen spots to their beam in mm, median of draws.",
        ["Beams", "Draws", "hyperboloid", "Best polynomial", "auto", "auto, worst draw"],
        (row(beams, range(draws)) for beams, draws in DRAWS.items()),
    )


def tenfold(real: RealScanner) -> dict[str, np.ndarray]:
    """Ten copies at new settings nearby. Each spot moves with its beam, and keeps its error."""
    random, volts, points = np.random.default_rng(0), [], []
    for _ in range(10):
        nearby = real.volts + random.normal(0, 0.02, (real.beam.max() + 1, 2))[real.beam]
        old, new = (
            galvo.geometry.intersect_plane(real.calibration.beams(volts=each), real.points)
            for each in (real.volts, nearby)
        )
        volts.append(nearby)
        points.append(real.points + new - old)
    return {"volts": np.concatenate(volts), "points": np.concatenate(points)}


def cost(spots: dict[str, np.ndarray]) -> tuple[float, int]:
    started = time.perf_counter()
    galvo.calibrate(**spots)
    seconds = time.perf_counter() - started
    tracemalloc.start()
    galvo.calibrate(**spots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def scaling(real: RealScanner) -> None:
    sets = [{"volts": real.volts, "points": real.points}, tenfold(real)]
    costs = np.array([cost(spots) for spots in sets])
    table(
        "The cost of one fit.",
        ["Spots", "Seconds", "Ratio", "Peak memory (MB)", "Ratio"],
        (
            [f"{len(spots['volts']):,}", f"{s:.1f}", f"{ds:.1f}", f"{m / 1e6:.0f}", f"{dm:.1f}"]
            for spots, (s, m), (ds, dm) in zip(sets, costs, costs / costs[0], strict=True)
        ),
    )


if __name__ == "__main__":
    require_data()
    scanner = RealScanner()
    accuracy(scanner)
    scaling(scanner)
