"""Things that befall a calibrated rig, made with the simulator's own ray tracing."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from spots import DEPTHS, NOISE, SPAN, grid, on_board


@dataclass
class Mishap:
    """Fresh spots, and the truth about what was done to the rig."""

    volts: np.ndarray
    points: np.ndarray
    shift: np.ndarray
    turn: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    centre: np.ndarray
    strays: np.ndarray


def befall(optics, kinds, seed, side=7):
    """Spots after each of `kinds` has moved the beam by up to 4 to 10 mm, at mid distance."""
    random = np.random.default_rng([seed, 1])
    volts = grid(side, 0.95 * SPAN)
    reach_per_volt = 2 * abs(optics.gain[0]) * DEPTHS[1]

    def direction(size):
        vector = random.normal(size=size)
        return vector / np.linalg.norm(vector)

    def amount(kind):
        return random.uniform(0.004, 0.01) * random.choice([-1, 1]) * (kind in kinds)

    def channels():
        return np.array([(1, 0), (0, 1), (1, -1), (1, 1)][random.integers(4)])

    shift, turn = direction(3) * amount("moved"), direction(3) * amount("moved") / DEPTHS[1]
    gain = channels() * amount("gain") / reach_per_volt / SPAN
    offset = channels() * amount("offset") / reach_per_volt
    centre = random.uniform(-0.7, 0.7, 2) * SPAN
    bump = np.exp(-((volts - centre) ** 2).sum(axis=1, keepdims=True) / (2 * (SPAN / 4.5) ** 2))
    bent = direction(2) * amount("local") * bump
    bent += amount("distortion") * np.sin(4 * volts[:, ::-1] / SPAN)

    changed = replace(
        optics.moved(translation=shift, rotation=turn),
        gain=tuple((1 + gain) * optics.gain),
        zero=tuple(offset * optics.gain),
    )
    depths = random.choice([1.2, 2.3], len(volts))
    points = changed.spots_at_depth(volts + bent / reach_per_volt, depths)
    points += random.normal(0, max(NOISE, abs(amount("scatter")) / 4), points.shape)
    strays = np.sort(random.permutation(len(volts))[: len(volts) // 24 * ("strays" in kinds)])
    points[strays] += random.normal(0, 0.1, (len(strays), 3))
    return Mishap(volts, points, shift, turn, gain, offset, centre, strays)


def on_wall(optics, volts, *, wall=None, camera_turn=(0, 0, 0), seed=0):
    """Noisy pixels of spots on a wall, which stands before the rig `wall` and bears a camera."""
    wall = wall or optics
    facing = Rotation.from_rotvec(wall.rotation)
    points = optics.spots(volts, wall.to_lab((0, 0, 1.5)), facing.apply((0, 0, 1)))
    camera = facing * Rotation.from_rotvec(np.add((-0.05, 0.15, 0.1), camera_turn))
    seen = camera.inv().apply(points - wall.to_lab((-0.3, 0.1, 0)))
    slopes = seen[:, :2] / seen[:, 2:]
    pixels = 1100 * slopes * (1 - 0.05 * (slopes**2).sum(axis=1, keepdims=True)) + (960, 540)
    return pixels + np.random.default_rng(seed).normal(0, 0.15, pixels.shape)


def on_boards(optics, volts, poses, seed=0):
    """Noisy (u, v) on tilted boards, and the board of each."""
    random = np.random.default_rng(seed)
    spots = []
    for pose, depth in enumerate(np.linspace(1.1, 2.4, poses)):
        tilt = Rotation.from_rotvec([0.5 * np.cos(2 * pose), 0.5 * np.sin(2 * pose), pose])
        spots.append(on_board(optics, volts, tilt, depth))
    noise = random.normal(0, NOISE, (poses * len(volts), 2))
    return np.vstack(spots) + noise, np.repeat(np.arange(poses), len(volts))
