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

KNOT_SPACING = 8  # pixels between the points that go through the camera model; the rest are interpolated
RAY_SEGMENT = 20  # pixels of height between the two points that fix a ray


@dataclass(frozen=True, eq=False)
class EpipolarPlane:
    """The plane onto which both images of a pair are rectified."""

    origin: np.ndarray  # x, y, z
    axes: np.ndarray  # rows: the unit vectors of u, v and w, with w upwards
    step: float  # metres in a pixel

    @classmethod
    def between(cls, left: Camera, right: Camera, origin: np.ndarray, step: float) -> EpipolarPlane:
        """The plane through `origin` that is parallel to the cameras' base, and as level as it can then be."""
        if left.centre is not None and right.centre is not None:
            base = right.centre - left.centre
        else:
            base = np.append(right.lean(*origin) - left.lean(*origin), 0)
        u = base / np.linalg.norm(base)
        v = np.array([u[1], -u[0], 0]) / np.hypot(u[0], u[1])
        w = np.cross(v, u)
        return cls(origin, np.array([u, v, w]), step)

    def coarser(self, factor: float) -> EpipolarPlane:
        """The same plane, with pixels `factor` times as large."""
        return replace(self, step=self.step * factor)

    def to_ground(self, u: np.ndarray, v: np.ndarray, w: np.ndarray | float = 0.0) -> np.ndarray:
        """(x, y, z) along the first axis."""
        u, v, w = np.broadcast_arrays(u, v, w)
        matrix = self.step * self.axes.T
        return np.array([start + a * u + b * v + c * w for start, (a, b, c) in zip(self.origin, matrix)])

    def ray(self, camera: Camera, col: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where pixels' rays cross the plane, and how far they move for each unit of w; both (u, v) first."""
        heights = self.origin[2] - np.array([0, RAY_SEGMENT * self.step])
        heights = heights.reshape(2, *[1] * np.ndim(col))
        ground = np.array(np.broadcast_arrays(*camera.locate(col, row, heights), heights))
        from_origin = np.moveaxis(ground, 0, -1) - self.origin
        upper, lower = np.einsum("ij,k...j->ki...", self.axes, from_origin) / self.step
        lean = (upper[:2] - lower[:2]) / (upper[2] - lower[2])
        crossing = upper[:2] - lean * upper[2]
        return crossing, lean

    def seen_at(self, camera: Camera, points: np.ndarray) -> np.ndarray:
        """The (u, v) at which ground points, (3, n), appear in a camera's rectified image."""
        local = self.axes @ (points - self.origin[:, None]) / self.step
        return local[:2] - self.leans(camera, points) * local[2]

    def leans(self, camera: Camera, points: np.ndarray) -> np.ndarray:
        """(du/dw, dv/dw) of the rays through ground points, (3, n)."""
        centre = camera.centre
        if centre is None:
            towards_sensor = np.vstack([camera.lean(*points).T, np.ones(points.shape[1])])
        else:
            towards_sensor = centre[:, None] - points
        local = self.axes @ towards_sensor
        return local[:2] / local[2]


def knots(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The u and v, each as (row, column), of the points of a window that go through the camera model."""
    across = window.col + np.arange(0, window.width + KNOT_SPACING, KNOT_SPACING)
    down = window.row + np.arange(0, window.height + KNOT_SPACING, KNOT_SPACING)
    u, v = np.meshgrid(across, down)
    return u, v


def rectify(view: View, plane: EpipolarPlane, window: Window, y_parallax: np.ndarray | float = 0.0) -> np.ndarray:
    """The view's brightness on a window of the plane, whose columns are u and rows v. NaN outside the image.

    `y_parallax` is how many rows further down the image is read, at each of the window's `knots`.
    """
    u, v = knots(window)
    knot_pixels = view.camera.project(*plane.to_ground(u, v + y_parallax))
    across = np.arange(window.width) / KNOT_SPACING
    down = np.arange(window.height) / KNOT_SPACING
    cols, rows = (bilinear_grid(layer, down, across) for layer in knot_pixels)

    inside = view.holds(*knot_pixels)[:, 1:]
    spacings = np.hypot(*np.diff(knot_pixels, axis=2))[inside] / KNOT_SPACING
    spacing = float(np.median(spacings)) if spacings.size else 1.0
    return sample(view.image, cols, rows, spacing, grey=True)[0]


@dataclass(frozen=True, eq=False)
class RayField:
    """How one camera's rays lean over a window of the plane: linear in (u, v), which for a frame is exact."""

    lean: np.ndarray  # (2, 3): (du/dw, dv/dw) = lean @ (u, v, 1)

    @classmethod
    def fitted(cls, camera: Camera, plane: EpipolarPlane, u: np.ndarray, v: np.ndarray) -> RayField:
        """The field that best fits the rays through the given points of the plane."""
        leans = plane.leans(camera, plane.to_ground(u, v))
        design = np.column_stack([u, v, np.ones(len(u))])
        return cls(np.linalg.lstsq(design, leans.T, rcond=None)[0].T)

    def at(self, axis: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """du/dw if `axis` is 0, and dv/dw if it is 1."""
        by_u, by_v, constant = self.lean[axis].tolist()
        return by_u * u + (by_v * v + constant)


def ray_fields(left: Camera, right: Camera, plane: EpipolarPlane, window: Window) -> tuple[RayField, RayField]:
    """Both cameras' rays over a window of the plane."""
    across = window.col + np.linspace(0, window.width, 3)
    down = window.row + np.linspace(0, window.height, 3)
    u, v = (nodes.ravel() for nodes in np.meshgrid(across, down))
    return RayField.fitted(left, plane, u, v), RayField.fitted(right, plane, u, v)


def triangulate(own: RayField, other: RayField, u: np.ndarray, v: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """The (u, v, w) at which the ray of a pixel meets that of its partner at u − disparity."""
    own_lean = own.at(0, u, v)
    other_lean = other.at(0, u - disparity, v)
    w = disparity / (other_lean - own_lean)
    return np.array([u + w * own_lean, v + w * own.at(1, u, v), w])
