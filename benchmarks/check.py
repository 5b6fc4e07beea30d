"""How often `galvo.check` names the true cause, over many simulated rigs.

Each rig is flawed, stands in a random pose, and is calibrated from 7 x 7 beams at three depths
with 0.2 mm of noise. Each mishap moves the beam by up to 4 to 10 mm; 49 fresh spots judge it.
"""

from collections import Counter

from _shared import table

import galvo
from mishaps import befall
from spots import flawed, grid, measure, rewired

RIGS = 100
MISHAPS = {
    "Nothing": (),
    "Two stray spots": ("strays",),
    "Moved": ("moved",),
    "Gain drift": ("gain",),
    "Offset drift": ("offset",),
    "Local defect": ("local",),
    "Distorted field": ("distortion",),
    "Jitter": ("scatter",),
    "Moved, with stray spots": ("moved", "strays"),
    "Moved, and gain drift": ("moved", "gain"),
    "Moved, and a local defect": ("moved", "local"),
    "Gain and offset drift": ("gain", "offset"),
}


def main() -> None:
    counts = {name: Counter() for name in MISHAPS}
    for seed in range(RIGS):
        optics = rewired(flawed(seed), seed)
        calibration = galvo.calibrate(**measure(optics, grid(7), seed=seed))
        for name, kinds in MISHAPS.items():
            fresh = befall(optics, kinds, seed)
            result = galvo.check(calibration, volts=fresh.volts, points=fresh.points)
            truth = set(kinds) - {"strays"}
            counts[name].update(
                failed=int(not result.passed),
                exact=int(truth == set(result.causes)),
                listed=int(truth <= {*result.causes, *result.alternatives}),
            )
    rows = []
    for name, count in counts.items():
        listed = count["listed"] if set(MISHAPS[name]) - {"strays"} else "–"
        rows.append([name, count["failed"], count["exact"], listed])
    headings = ["Mishap", "Check fails", "Exact causes", "True causes are listed"]
    table(f"Counts out of {RIGS} rigs.", headings, rows)


if __name__ == "__main__":
    main()
