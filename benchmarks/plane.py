"""The calibration of one surface, beside the cubic polynomial that is usual for it."""

import numpy as np
from _shared import require_data, table

import galvo
import spots
from published import wall_halves

DRAWS = 20


def simulated(seed: int, apart: float) -> list[float]:
    measured, false = spots.measure_wall(seed, apart)
    volts, pixels, unseen = measured["volts"], measured["spots"], spots.round_patch(30)
    found = [
        spots.fit_polynomial(volts, pixels)(unseen),
        spots.fit_polynomial(volts[~false], pixels[~false])(unseen),
        galvo.calibrate_plane(**measured).spots(volts=unseen),
    ]
    truth = spots.wall_pixels(unseen, seed, apart)
    return [np.median(np.hypot(*(each - truth).T)) for each in found]


def measured(seed: int) -> list[float]:
    (volts, pixels), (unseen, truth) = wall_halves(seed)
    own = galvo.calibrate_plane(volts=volts, spots=pixels)
    found = spots.fit_polynomial(volts, pixels)(unseen), own.spots(volts=unseen)
    return [spots.rms(np.hypot(*(each - truth).T)) for each in found]


def medians(errors: list[list[float]]) -> list[str]:
    return [f"{error:.3f}" for error in np.median(errors, axis=0)]


if __name__ == "__main__":
    table(
        f"Simulated: the median error in px, over {DRAWS} draws.",
        ["Camera to scanner", "Cubic", "Cubic, spared the false spots", "`calibrate_plane`"],
        (
            [f"{apart} m", *medians([simulated(seed, apart) for seed in range(DRAWS)])]
            for apart in (0.15, 0.6)
        ),
    )
    require_data()
    table(
        f"Measured: the RMS error in px on the held-out half, over {DRAWS} draws.",
        ["Cubic", "`calibrate_plane`"],
        [medians([measured(seed) for seed in range(DRAWS)])],
    )
