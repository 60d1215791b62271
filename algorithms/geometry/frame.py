"""The frame camera of aerial and drone photographs: a pinhole with Brown's distortion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .rpc import Points

FLATTEST_RAY = np.radians(75)  # from the vertical; flatter rays meet the ground too far away to be of use


@dataclass(frozen=True)
class Lens:
    """Interior orientation, in pixels of an image of `width` × `height`. The coefficients are OpenCV's."""

    width: int
    height: int
    focal_x: float
    focal_y: float
    centre_col: float
    centre_row: float
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    p1: float = 0.0
    p2: float = 0.0

    @cached_property
    def _reach(self) -> float:
        """The squared radius past which the polynomial folds back, and would put far ground into the picture."""
        roots = np.roots([7 * self.k3, 5 * self.k2, 3 * self.k1, 1])
        return min((root.real for root in roots if abs(root.imag) < 1e-9 and root.real > 0), default=np.inf)

    def _bend(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        r2 = np.minimum(x * x + y * y, self._reach)
        radial = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * self.k3))
        xy = 2 * x * y
        return radial, self.p1 * xy + self.p2 * (r2 + 2 * x * x), self.p2 * xy + self.p1 * (r2 + 2 * y * y)

    def to_pixel(self, x: np.ndarray, y: np.ndarray) -> Points:
        """From a ray's tangents, x to the right and y down."""
        radial, dx, dy = self._bend(x, y)
        return self.centre_col + self.focal_x * (x * radial + dx), self.centre_row + self.focal_y * (y * radial + dy)

    def to_ray(self, col: np.ndarray, row: np.ndarray) -> Points:
        bent_x, bent_y = (col - self.centre_col) / self.focal_x, (row - self.centre_row) / self.focal_y
        x, y = bent_x, bent_y
        for _ in range(30 if any((self.k1, self.k2, self.k3, self.p1, self.p2)) else 0):
            radial, dx, dy = self._bend(x, y)
            x, y = (bent_x - dx) / radial, (bent_y - dy) / radial
        return x, y


def rotation_from_opk(omega: float, phi: float, kappa: float) -> np.ndarray:
    """Camera to world, Rx(omega) Ry(phi) Rz(kappa), from degrees. The camera has x right, y up and z backwards."""
    (co, cp, ck), (so, sp, sk) = np.cos(np.radians([omega, phi, kappa])), np.sin(np.radians([omega, phi, kappa]))
    about_x = np.array([[1, 0, 0], [0, co, -so], [0, so, co]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    return about_x @ about_y @ np.array([[ck, -sk, 0], [sk, ck, 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Frame:
    """One photograph. x and y are in `crs`; heights are in metres."""

    lens: Lens
    position: np.ndarray  # x, y, height
    rotation: np.ndarray  # camera to world, as from `rotation_from_opk`
    crs: str
    unit: float = 1.0  # metres in one unit of x and y

    def project(self, x: np.ndarray, y: np.ndarray, height: np.ndarray | float) -> Points:
        """Ground to (column, row). What lies behind the camera lands far outside the image."""
        east, north, up = (
            (x - self.position[0]) * self.unit,
            (y - self.position[1]) * self.unit,
            height - self.position[2],
        )
        right, top, back = (axis[0] * east + axis[1] * north + axis[2] * up for axis in self.rotation.T)
        depth = np.maximum(-back, 0.01 * np.hypot(right, top) + 1e-9)
        return self.lens.to_pixel(right / depth, -top / depth)

    def locate(self, col: np.ndarray, row: np.ndarray, height: np.ndarray | float) -> Points:
        """(column, row) to the ground at a height. A ray near or above the horizon is bent down to FLATTEST_RAY."""
        right, down = self.lens.to_ray(np.asarray(col, float), np.asarray(row, float))
        east, north, up = (axis[0] * right - axis[1] * down - axis[2] for axis in self.rotation)
        fall = np.maximum(-up, np.hypot(east, north) / np.tan(FLATTEST_RAY) + 1e-12)
        reach = (self.position[2] - height) / fall / self.unit
        return self.position[0] + east * reach, self.position[1] + north * reach
