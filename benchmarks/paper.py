"""The paper's experiment on the paper's data, beside the errors that it published."""

from collections import defaultdict

import numpy as np
from _shared import require_data, table

from published import Paper

MODELS = ("hyperboloid", "auto")


def from_boards(paper: Paper) -> None:
    rows = []
    for model in MODELS:
        calibration = paper.boards().calibrate(model=model)
        distance, angle = paper.errors_of(calibration)
        rows.append(
            [model, len(calibration.outliers), f"{1e3 * distance:.3f}", f"{1e6 * angle:.1f}"]
        )
    headings = ["Model", "Strays found", "Segment distance (mm)", "Worst angle (µrad)"]
    table("The eight raw boards.", headings, rows)


def from_noisy_lines(paper: Paper) -> None:
    runs = defaultdict(list)
    for run, published in paper.published.items():
        runs[run[:2]].append([*published, *(paper.error(run, model) for model in MODELS)])
    cells = {cell: 1e3 * np.mean(errors, axis=0) for cell, errors in runs.items()}
    table(
        "Mean segment distance in mm.",
        ["Grid", "Noise (mm)", "Published hyperboloid", "Published Gaussian process", *MODELS],
        ([grid, f"{noise:g}", *(f"{e:.2f}" for e in cells[grid, noise])] for grid, noise in cells),
    )
    noisy = np.array([errors for (_, noise), errors in cells.items() if noise])
    table(
        f"Over the {len(noisy)} noisy cells.",
        ["Model", "Geometric mean over published hyperboloid", "Cells below both published"],
        (
            [
                model,
                f"{np.exp(np.log(own / noisy[:, 0]).mean()):.3f}",
                np.sum(own < noisy[:, :2].min(axis=1)),
            ]
            for model, own in zip(MODELS, noisy[:, 2:].T, strict=True)
        ),
    )


if __name__ == "__main__":
    require_data()
    data = Paper()
    from_boards(data)
    from_noisy_lines(data)
