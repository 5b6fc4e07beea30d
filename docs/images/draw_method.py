"""Draws method.png with galvo's own geometry. demo.png is the picture that `galvo demo` saves."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from galvo.geometry import Hyperboloid, HyperboloidGrid, intersect_plane, line_through
from galvo_drivers.simulator import Optics

MEASURED, PREDICTED = "#c0262d", "#1f5fa8"


def one_mirror(axes: Axes) -> None:
    base = np.array([1.25, 1.55, 1.85])
    outward = np.column_stack([np.cos(2 * base), np.sin(2 * base), np.zeros(3)])
    gorge = 0.45 * np.cross((0, 0, 1), outward)
    hyperboloid = Hyperboloid(base, line_through(gorge, gorge + outward + (0, 0, 1)))
    for angles, style in (
        (np.linspace(0, np.pi, 48, endpoint=False), {"color": PREDICTED, "linewidth": 0.5}),
        (base, {"color": MEASURED, "linewidth": 2.2}),
    ):
        for beam in hyperboloid.beams(angles):
            axes.plot(*intersect_plane(beam, [(0, 0, -1), (0, 0, 1)]).T, **style)
    axes.plot((0, 0), (0, 0), (-1.35, 1.45), "k-.", linewidth=1)
    axes.text(0.05, 0, 1.45, "mirror's axis")
    axes.set_axis_off()
    axes.set_box_aspect((1, 1, 1.05), zoom=1.45)
    axes.view_init(elev=16, azim=-90)
    axes.set_title("One mirror: three lines give the hyperboloid")


def two_mirrors(axes: Axes) -> None:
    def pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.stack(np.meshgrid(a, b, indexing="ij"), axis=-1)

    def on_wall(beams: np.ndarray) -> np.ndarray:
        return intersect_plane(beams, (0, 0, 1))[..., :2].T

    base = np.radians([-15.0, 0.0, 15.0])
    lines = Optics(gain=(1, 1)).beams(pairs(base, base))
    grid = HyperboloidGrid(base, base, lines)
    coarse, fine = (np.radians(np.linspace(-20, 20, count)) for count in (9, 81))
    for angles in (pairs(coarse, fine), pairs(fine, coarse).swapaxes(0, 1)):
        *_, curve = axes.plot(*on_wall(grid.beams(angles)), color=PREDICTED, linewidth=0.7)
    (spots,) = axes.plot(*on_wall(lines.reshape(9, 6)), "o", color=MEASURED)
    axes.figure.legend(
        [spots, curve],
        ["measured", "predicted"],
        loc="outside lower center",
        ncols=2,
        frameon=False,
    )
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m), on a wall 1 m away")
    axes.set_title("Two mirrors: nine lines give every beam")
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    one_mirror(figure.add_subplot(1, 2, 1, projection="3d"))
    two_mirrors(figure.add_subplot(1, 2, 2))
    figure.savefig(Path(__file__).with_name("method.png"), dpi=110, metadata={"Software": None})
