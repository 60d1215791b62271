"""Epipolar resampling and triangulation, for any pair of cameras.

Both images are projected onto one plane near the ground, whose u axis runs along the base from the left camera to
the right. Rows are then epipolar: exactly for frames, and within hundredths of a pixel over a tile for satellites.
A point on the plane has no disparity, and one above it a positive one. (u, v, w) count the plane's pixels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formats.views import View
from ..geometry.camera import Camera
from ..geometry.grid import Window
from ..geometry.interpolation import bilinear_grid
from ..imaging.sampling import sample

LATTICE = 8  # pixels between the points that go through the camera model; the rest are interpolated


@dataclass(frozen=True, eq=False)
class EpipolarPlane:
    origin: np.ndarray  # x, y, z
    axes: np.ndarray  # rows: the unit vectors of u, v and w, with w upwards
    step: float  # metres in a pixel

    @classmethod
    def between(cls, left: Camera, right: Camera, origin: np.ndarray, step: float) -> EpipolarPlane:
        if left.centre is not None and right.centre is not None:
            base = right.centre - left.centre
        else:
            base = np.append(right.lean(*origin) - left.lean(*origin), 0)
        u = base / np.linalg.norm(base)
        v = np.array([u[1], -u[0], 0]) / np.hypot(u[0], u[1])
        return cls(origin, np.array([u, v, np.cross(v, u)]), step)

    def coarser(self, factor: float) -> EpipolarPlane:
        return replace(self, step=self.step * factor)

    def to_ground(self, u: np.ndarray, v: np.ndarray, w: np.ndarray | float = 0.0) -> np.ndarray:
        """(x, y, z) along the first axis."""
        u, v, w = np.broadcast_arrays(u, v, w)
        return np.array(
            [start + a * u + b * v + c * w for start, (a, b, c) in zip(self.origin, self.step * self.axes.T)]
        )

    def ray(self, camera: Camera, col: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where pixels' rays cross the plane, and how far they move for each unit of w; both (u, v) first."""
        rise = 20 * self.step
        heights = (self.origin[2] + np.array([0, -rise])).reshape(2, *[1] * np.ndim(col))
        ground = np.array(np.broadcast_arrays(*camera.locate(col, row, heights), heights))
        first, second = np.einsum("ij,k...j->ki...", self.axes, np.moveaxis(ground, 0, -1) - self.origin) / self.step
        lean = (first[:2] - second[:2]) / (first[2] - second[2])
        return first[:2] - lean * first[2], lean

    def seen_at(self, camera: Camera, points: np.ndarray) -> np.ndarray:
        """The (u, v) at which ground points, (3, n), appear in a camera's rectified image."""
        local = self.axes @ (points - self.origin[:, None]) / self.step
        return local[:2] - self.leans(camera, points) * local[2]

    def leans(self, camera: Camera, points: np.ndarray) -> np.ndarray:
        """(du/dw, dv/dw) of the rays through ground points, (3, n)."""
        centre = camera.centre
        upward = (
            np.vstack([camera.lean(*points).T, np.ones(points.shape[1])])
            if centre is None
            else centre[:, None] - points
        )
        local = self.axes @ upward
        return local[:2] / local[2]


def rectify(view: View, plane: EpipolarPlane, window: Window) -> np.ndarray:
    """The view's brightness on a window of the plane, whose columns are u and rows v."""
    knots_u, knots_v = (np.arange(0, size + LATTICE, LATTICE) for size in (window.width, window.height))
    knots = view.camera.project(*plane.to_ground(window.col + knots_u[None, :], window.row + knots_v[:, None]))
    cols, rows = (
        bilinear_grid(layer, np.arange(window.height) / LATTICE, np.arange(window.width) / LATTICE) for layer in knots
    )
    inside = view.holds(*knots)[:, 1:]
    spacing = np.hypot(*np.diff(knots, axis=2))[inside] / LATTICE
    return sample(view.image, cols, rows, float(np.median(spacing)) if spacing.size else 1, grey=True)[0]


@dataclass(frozen=True, eq=False)
class RayField:
    """How one camera's rays lean over a window of the plane: linear in (u, v), which for a frame is exact."""

    lean: np.ndarray  # (2, 3): (du/dw, dv/dw) = lean @ (u, v, 1)

    @classmethod
    def over(cls, camera: Camera, plane: EpipolarPlane, u: np.ndarray, v: np.ndarray) -> RayField:
        leans = plane.leans(camera, plane.to_ground(u, v))
        return cls(np.linalg.lstsq(np.c_[u, v, np.ones(len(u))], leans.T, rcond=None)[0].T)

    def at(self, axis: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b, c = self.lean[axis].tolist()
        return a * u + (b * v + c)


def triangulate(own: RayField, other: RayField, u: np.ndarray, v: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """The (u, v, w) at which the ray of a pixel meets that of its partner at u − disparity."""
    along = own.at(0, u, v)
    w = disparity / (other.at(0, u - disparity, v) - along)
    return np.array([u + w * along, v + w * own.at(1, u, v), w])


def ray_fields(left: Camera, right: Camera, plane: EpipolarPlane, window: Window) -> tuple[RayField, RayField]:
    u, v = np.meshgrid(window.col + np.linspace(0, window.width, 3), window.row + np.linspace(0, window.height, 3))
    return RayField.over(left, plane, u.ravel(), v.ravel()), RayField.over(right, plane, u.ravel(), v.ravel())
