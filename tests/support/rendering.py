"""Renders what a camera sees of a printed board and a laser spot.

It shares nothing with galvo.camera: the pattern is OpenCV's own drawing of the documented board,
and the lens is traced here. All positions are in the camera's frame, in metres.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

SQUARES = {"A4": 0.025, "A3": 0.037, "A2": 0.054, "A1": 0.077}
TEXELS = 180
PAPER, INK, WALL = 0.85, 0.06, 0.35


@cache
def albedo_texture(paper):
    """The sheet's reflectance, with a white margin of half a square."""
    ids = 35 * list(SQUARES).index(paper) + np.arange(35, dtype=np.int32)
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_250)
    board = cv2.aruco.CharucoBoard((10, 7), 9.0, 6.0, dictionary, ids)
    drawing = board.generateImage((11 * TEXELS, 8 * TEXELS), marginSize=TEXELS // 2)
    return np.where(drawing > 127, PAPER, INK).astype(np.float32)


@dataclass(frozen=True)
class Sheet:
    """A printed board. The columns of `axes` are u, v and the normal towards the viewer."""

    centre: np.ndarray
    axes: np.ndarray
    paper: str = "A2"
    scale: float = 1.0

    @classmethod
    def at(cls, centre, tilt_deg=(0, 0, 0), paper="A2", scale=1.0):
        turn = Rotation.from_euler("xyz", tilt_deg, degrees=True).as_matrix()
        return cls(np.array(centre, float), turn @ np.diag([1.0, -1.0, -1.0]), paper, scale)

    @property
    def square(self):
        return SQUARES[self.paper] * self.scale

    @property
    def normal(self):
        return self.axes[:, 2]

    def point(self, uv):
        """A position from the pattern's lower left corner, in space."""
        return self.centre + (np.asarray(uv) - np.array([5, 3.5]) * self.square) @ self.axes.T[:2]

    def holds(self, point):
        squares = np.abs((point - self.centre) @ self.axes) / self.square
        return bool(np.all(squares < (5.5, 4, 1e-6)))


@dataclass(frozen=True)
class Optics:
    """A pinhole camera with Brown's distortion."""

    size: tuple = (1920, 1080)
    focal: float = 1500.0
    centre: tuple = (968.3, 531.6)
    radial: tuple = (-0.16, 0.07)
    tangential: tuple = (4e-4, -3e-4)

    def distort(self, x, y):
        (k1, k2), (p1, p2) = self.radial, self.tangential
        r2 = x * x + y * y
        gain = 1 + r2 * (k1 + r2 * k2)
        return (
            x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * gain + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
        )

    def project(self, points):
        x, y, z = np.moveaxis(np.asarray(points, float), -1, 0)
        return np.stack(self.distort(x / z, y / z), axis=-1) * self.focal + self.centre

    def rays(self, columns, rows):
        """Directions, with z = 1, through a grid of pixels."""
        seen_x, seen_y = np.meshgrid(
            np.float32((columns - self.centre[0]) / self.focal),
            np.float32((rows - self.centre[1]) / self.focal),
        )
        x, y = seen_x, seen_y
        for _ in range(7):
            bent_x, bent_y = self.distort(x, y)
            x, y = x + seen_x - bent_x, y + seen_y - bent_y
        return np.stack([x, y, np.ones_like(x)], axis=-1)


SMALL = Optics(size=(800, 600), focal=800.0, centre=(403.2, 297.1))


class Renderer:
    """Frames of one sheet in front of a wall, with blur, vignetting, gamma, noise and clipping."""

    def __init__(self, optics=SMALL, *, colour=None, blur=0.9, noise=2.0, gamma=2.2, seed=0):
        """`colour` is the laser's share in each channel; None makes a grey camera."""
        self.optics, self.blur, self.gamma = optics, blur, gamma
        self.colour = np.float32([1] if colour is None else colour)
        self.rng = np.random.default_rng(seed)
        width, height = optics.size
        self.shape = (height, width, len(self.colour))
        grain = noise * self.rng.standard_normal(2 * np.prod(self.shape), np.float32)
        self.grain = np.rint(grain).astype(np.int16)
        y, x = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
        self.ambient = np.float32(0.5 - 0.07 * x**2 - 0.04 * y**2 + 0.03 * x)
        self.show(None)

    def show(self, sheet, glare=None):
        """Put a sheet in view. `glare` is the pixel and radius of a lamp's reflection."""
        self.sheet = sheet
        albedo = np.full(self.shape[:2], WALL, np.float32)
        if sheet is not None:
            rim = np.stack(np.meshgrid([-0.6, 5, 10.6], [-0.6, 3.5, 7.6]), axis=-1) * sheet.square
            outline = self.optics.project(sheet.point(rim)).reshape(-1, 2)
            window = self._window(outline.min(axis=0), outline.max(axis=0))
            albedo[window] = self._albedo(window, 1)[0]
        light = cv2.GaussianBlur(albedo * self.ambient, (0, 0), self.blur)
        if glare is not None:
            (u, v), radius = glare
            y, x = np.ogrid[: self.shape[0], : self.shape[1]]
            light += 3 * np.exp(-((x - u) ** 2 + (y - v) ** 2) / radius**2)
        self.light = light[..., None]
        self.dark = np.ascontiguousarray(np.broadcast_to(self._encode(self.light), self.shape))

    def frame(self, *spots, radius=0.0018, power=6.0):
        """A frame with Gaussian spots at 3D points; `power` is their peak over the room light."""
        levels = self.dark.copy()
        for spot, strength in zip(spots, np.broadcast_to(power, len(spots)), strict=True):
            self._add_spot(levels, np.asarray(spot, float), radius, strength)
        start = self.rng.integers(levels.size)
        levels += self.grain[start : start + levels.size].reshape(self.shape)
        frame = np.clip(levels, 0, 255, out=levels).astype(np.uint8)
        return frame[..., 0] if len(self.colour) == 1 else frame

    def _add_spot(self, levels, spot, radius, power):
        pixel = self.optics.project(spot)
        reach = 7 * (radius * self.optics.focal / spot[2] + self.blur)
        window = self._window(pixel - reach, pixel + reach)
        if spot[2] <= 0 or min(levels[window].shape[:2]) < 2:
            return
        fine = 4
        albedo, points = self._albedo(window, fine, depth=spot[2])
        if self.sheet is None or not self.sheet.holds(spot):
            # The sheet hides what lands behind it.
            albedo = np.where(albedo == np.float32(WALL), albedo, 0)
        beam = np.exp(-np.sum((points - spot) ** 2, axis=-1) / (2 * radius**2))
        glow = cv2.GaussianBlur(np.float32(0.5 * power * beam * albedo), (0, 0), self.blur * fine)
        glow = cv2.resize(glow, None, fx=1 / fine, fy=1 / fine, interpolation=cv2.INTER_AREA)
        levels[window] = self._encode(self.light[window] + glow[..., None] * self.colour)

    def _albedo(self, window, fine, depth=1.0):
        """The reflectance at `fine` samples per pixel, and the points that they show."""
        rows, columns = (
            (np.arange(part.start * fine, part.stop * fine) + 0.5) / fine - 0.5 for part in window
        )
        if not len(rows) or not len(columns):
            return WALL, None
        rays = self.optics.rays(columns, rows)
        sheet = self.sheet
        if sheet is None:
            return np.full(rays.shape[:2], WALL, np.float32), rays * depth
        points = rays * np.float32(sheet.centre @ sheet.normal / (rays @ sheet.normal))[..., None]
        across = (points - sheet.centre) @ sheet.axes[:, :2] / sheet.square
        texels = np.float32((across * (1, -1) + (5.5, 4)) * TEXELS - 0.5)
        texture = albedo_texture(sheet.paper)
        if fine == 1:
            # A pixel gathers light from an area, which keeps edges from aliasing.
            footprint = TEXELS * sheet.centre[2] / (self.optics.focal * sheet.square)
            texture = cv2.GaussianBlur(texture, (0, 0), 0.45 * footprint)
        albedo = cv2.remap(texture, texels, None, cv2.INTER_LINEAR, borderValue=WALL)
        on_sheet = np.all(np.abs(across) < (5.5, 4), axis=-1)
        albedo[~on_sheet] = WALL
        return albedo, np.where(on_sheet[..., None], points, rays * depth)

    def _window(self, low, high):
        low, high = (np.clip(end, 0, self.optics.size).astype(int) for end in (low, high))
        return slice(low[1], high[1]), slice(low[0], high[0])

    def _encode(self, light):
        return np.rint(255 * np.minimum(light, 1.2) ** (1 / self.gamma)).astype(np.int16)
