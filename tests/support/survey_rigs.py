"""A simulated lab for surveys: a scanner, boards in several poses, and a camera beside it."""

from dataclasses import replace

import numpy as np

import galvo
from rendering import SMALL, Renderer, Sheet
from spots import rms

# The depth of each board in metres, and its tilt in degrees.
POSES = [
    (1.0, (0, 30, 4)),
    (2.0, (0, -30, -6)),
    (1.5, (30, 0, 10)),
    (1.1, (-30, 0, -3)),
    (1.9, (22, 22, 0)),
    (1.4, (-22, -22, 7)),
]
WALL_DEPTH = 3.0


def lab_profile(*, driver=None, **changes):
    """The flawed simulator, 12 cm beside a camera and turned a little towards its axis."""
    profile = galvo.load_profile("simulated-flawed")
    pose = {"position_m": [0.12, 0.04, -0.02], "rotation_deg": [1.0, -4.0, 2.0]}
    settings = {**profile.driver_settings, **pose, **(driver or {})}
    return replace(profile, driver_settings=settings, **changes)


class Lab:
    """Holds up each board in the beam. All positions are in the camera's frame."""

    def __init__(self, scanner, *, paper="A2", scale=1.0, noise=0.0, seed=0, poses=POSES):
        self.scanner, self.optics = scanner, scanner.simulator.optics
        self.noise, self.rng = noise, np.random.default_rng(seed)
        self.sheets = [
            Sheet.at(self.optics.spots_at_depth((0, 0), depth), tilt, paper, scale)
            for depth, tilt in poses
        ]
        self.sheet = self.sheets[0]
        self.placed, self.measured = [], 0

    def place(self, number):
        assert not self.scanner.is_emitting
        self.placed.append(number)
        self.sheet = self.sheets[(number - 1) % len(self.sheets)]

    def spot(self):
        """The lit spot, on the sheet or on the wall behind it."""
        simulator = self.scanner.simulator
        if self.scanner.capabilities.gate and not simulator.is_emitting:
            return None
        point = simulator.spot(self.sheet.centre, self.sheet.normal)
        return point if self.sheet.holds(point) else simulator.spot((0, 0, WALL_DEPTH))

    def in_space(self):
        self.measured += 1
        point = self.spot()
        if point is None or not self.sheet.holds(point):
            return None
        return point + self.rng.normal(0, self.noise, 3)

    def on_paper(self):
        point = self.in_space()
        return None if point is None else (point - self.sheet.centre) @ self.sheet.axes[:, :2]

    def targets(self, span, count=300):
        """Points 1 to 2 m away, within `span` volts of the middle."""
        rng = np.random.default_rng(99)
        volts = rng.uniform(-span, span, (count, 2))
        return self.optics.spots_at_depth(volts, rng.uniform(1, 2, count))

    def aim_error(self, calibration, targets):
        """The RMS distance by which the beam truly misses."""
        return rms(self.optics.miss(calibration.volts_for(targets), targets))


class CameraLab(Lab):
    def __init__(self, scanner, renderer=None, **options):
        super().__init__(scanner, **options)
        self.renderer = renderer or Renderer(SMALL)
        self.frames = 0

    def frame(self):
        self.frames += 1
        if self.renderer.sheet is not self.sheet:
            self.renderer.show(self.sheet)
        spot = self.spot()
        return self.renderer.frame() if spot is None else self.renderer.frame(spot)


def true_lens(optics):
    (u, v), focal = optics.centre, optics.focal
    return galvo.camera.Lens(
        matrix=[[focal, 0, u], [0, focal, v], [0, 0, 1]],
        distortion=optics.radial + optics.tangential,
        size=optics.size,
    )
