"""How well a scanner aims when it is calibrated from rendered camera frames alone."""

import time

import numpy as np
from _shared import table

import galvo
from galvo import camera
from rendering import Optics, Renderer, Sheet
from spots import rms
from survey_rigs import CameraLab, lab_profile, true_lens

SEEDS = range(3)
SPAN = 2.0
RED = (0.05, 0.1, 1.0)
FULL_HD = Optics()
CASES = {
    "A3 board, colour camera": ("A3", {"colour": RED}, False),
    "A2 board, grey camera": ("A2", {}, False),
    "A2 board, twice the blur, four times the noise": ("A2", {"blur": 1.8, "noise": 8.0}, False),
    "The same, with the lens known": ("A2", {"blur": 1.8, "noise": 8.0}, True),
}
SPOTS = {
    "Not saturated": ({"power": 3}, None),
    "Saturated, 70 times as bright": ({"power": 210}, None),
    "Three times as wide, saturated": ({"power": 30, "radius": 0.0054}, None),
    "Glare on the board": ({"power": 20}, ((1050, 500), 35)),
}


def survey_once(paper: str, picture: dict, known_lens: bool, seed: int) -> list[float]:
    """The spots seen, and the RMS miss in mm of targets in metres and of targets in pixels."""
    with galvo.Scanner.open(lab_profile()) as scanner:
        lab = CameraLab(scanner, Renderer(FULL_HD, seed=seed, **picture), paper=paper)
        known = true_lens(FULL_HD) if known_lens else None
        calibration, lens = camera.survey(scanner, lab.frame, place_board=lab.place, lens=known)
    targets = lab.targets(SPAN * 0.9)
    seen = lens.points(FULL_HD.project(targets), depth=targets[:, 2])
    by_pixel = rms(lab.optics.miss(calibration.volts_for(seen), targets))
    return [calibration.quality.spots, 1e3 * lab.aim_error(calibration, targets), 1e3 * by_pixel]


def print_aiming() -> None:
    rows = []
    for name, case in CASES.items():
        spots, *misses = np.transpose([survey_once(*case, seed) for seed in SEEDS])
        cells = [f"{np.median(miss):.2f} ({miss.max():.2f})" for miss in misses]
        rows.append([name, f"{np.median(spots):.0f}", *cells])
    table(
        f"RMS miss at 1 to 2 m in mm: the median of {len(SEEDS)} noise seeds, and the worst.",
        ["Frames", "Spots seen", "Target in the camera's frame", "Target by pixel and depth"],
        rows,
    )


def centroid(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The usual method: the centre of mass of whatever is above half the peak."""
    added = frame.astype(float) - background
    rows, columns = np.nonzero(added > added.max() / 2)
    return np.average([columns, rows], axis=1, weights=added[rows, columns])


def print_spots() -> None:
    rows = []
    sheet, renderer = Sheet.at((0.0, 0.0, 1.5), (20, -25, 8)), Renderer(FULL_HD)
    points = sheet.point(np.random.default_rng(0).uniform(0, (10, 7), (100, 2)) * sheet.square)
    for name, (beam, glare) in SPOTS.items():
        renderer.show(sheet, glare)
        background, errors, seconds = renderer.frame(), [], np.zeros(2)
        for point in points:
            frame, found = renderer.frame(point, **beam), []
            for index, method in enumerate((camera.find_spot, centroid)):
                start = time.process_time()
                found.append(method(frame, background))
                seconds[index] += time.process_time() - start
            if found[0] is not None:
                errors.append(np.linalg.norm(found - FULL_HD.project(point), axis=1))
        cells = [f"{a:.2f}, {b:.2f}" for a, b in np.percentile(errors, [50, 95], 0).T]
        rows.append([name, len(errors), *cells, f"{seconds[0] / seconds[1]:.1f}"])
    table(
        "Error in pixels for 100 spots anywhere on the pattern: median and 95th percentile.",
        ["Spot", "Found", "`find_spot`", "Centroid", "Time over the centroid's"],
        rows,
    )


if __name__ == "__main__":
    print_aiming()
    print_spots()
