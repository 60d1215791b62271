"""The frame camera of aerial and drone photographs: a pinhole with Brown's distortion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .rpc import Points

FLATTEST_RAY = np.radians(75)  # from the vertical; flatter rays meet the ground too far away to be of use
_UNDISTORTION_STEPS = 30  # of fixed-point iteration: enough for the corners of a wide-angle lens
_LEAST_DEPTH = 0.01  # of a point's distance from the optical axis; what lies behind the camera is put here
_TINY = 1e-9  # keeps a divisor from zero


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
    k4: float = 0.0  # of r⁸, as Metashape has it
    skew: float = 0.0  # columns for each unit of the distorted y

    @cached_property
    def _fold_radius_squared(self) -> float:
        """Past this the radial polynomial folds back, and would put far ground into the picture."""
        turning_points = np.roots([9 * self.k4, 7 * self.k3, 5 * self.k2, 3 * self.k1, 1])
        real = [root.real for root in turning_points if abs(root.imag) < _TINY and root.real > 0]
        return min(real, default=np.inf)

    def _distortion(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The radial factor, and the tangential shifts in x and y."""
        r2 = np.minimum(x * x + y * y, self._fold_radius_squared)
        radial = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * (self.k3 + r2 * self.k4)))
        twice_xy = 2 * x * y
        tangential_x = self.p1 * twice_xy + self.p2 * (r2 + 2 * x * x)
        tangential_y = self.p2 * twice_xy + self.p1 * (r2 + 2 * y * y)
        return radial, tangential_x, tangential_y

    def to_pixel(self, x: np.ndarray, y: np.ndarray) -> Points:
        """A ray's tangents, x to the right and y down, to (column, row)."""
        radial, tangential_x, tangential_y = self._distortion(x, y)
        distorted_x = x * radial + tangential_x
        distorted_y = y * radial + tangential_y
        col = self.centre_col + self.focal_x * distorted_x + self.skew * distorted_y
        row = self.centre_row + self.focal_y * distorted_y
        return col, row

    def to_ray(self, col: np.ndarray, row: np.ndarray) -> Points:
        """(column, row) to the ray's tangents, x to the right and y down."""
        distorted_y = (row - self.centre_row) / self.focal_y
        distorted_x = (col - self.centre_col - self.skew * distorted_y) / self.focal_x
        x, y = distorted_x, distorted_y
        if not any((self.k1, self.k2, self.k3, self.k4, self.p1, self.p2)):
            return x, y
        for _ in range(_UNDISTORTION_STEPS):
            radial, tangential_x, tangential_y = self._distortion(x, y)
            x = (distorted_x - tangential_x) / radial
            y = (distorted_y - tangential_y) / radial
        return x, y


def rotation_from_opk(omega: float, phi: float, kappa: float) -> np.ndarray:
    """Camera to world, Rx(omega) Ry(phi) Rz(kappa), from degrees. The camera has x right, y up and z backwards."""
    angles = np.radians([omega, phi, kappa])
    cos_omega, cos_phi, cos_kappa = np.cos(angles)
    sin_omega, sin_phi, sin_kappa = np.sin(angles)
    about_x = np.array([[1, 0, 0], [0, cos_omega, -sin_omega], [0, sin_omega, cos_omega]])
    about_y = np.array([[cos_phi, 0, sin_phi], [0, 1, 0], [-sin_phi, 0, cos_phi]])
    about_z = np.array([[cos_kappa, -sin_kappa, 0], [sin_kappa, cos_kappa, 0], [0, 0, 1]])
    return about_x @ about_y @ about_z


def opk_from_rotation(rotation: np.ndarray) -> np.ndarray:
    """Omega, phi and kappa in degrees: the inverse of `rotation_from_opk`."""
    omega = np.arctan2(-rotation[1, 2], rotation[2, 2])
    phi = np.arcsin(np.clip(rotation[0, 2], -1, 1))
    kappa = np.arctan2(-rotation[0, 1], rotation[0, 0])
    return np.degrees([omega, phi, kappa])


@dataclass(frozen=True)
class PoseAccuracy:
    """The standard deviations of a pose that comes from a drone's log, and from no bundle adjustment."""

    position: float  # metres
    angle: float  # degrees of tilt; a compass is some times worse


LOGGED_POSE = PoseAccuracy(2.0, 1.5)  # a plain GNSS receiver, and a gimbal
RTK_POSE = PoseAccuracy(0.05, 1.5)


@dataclass(frozen=True, eq=False)
class Frame:
    """One photograph. x and y are in `crs`; heights are in metres."""

    lens: Lens
    position: np.ndarray  # x, y, height
    rotation: np.ndarray  # camera to world, as from `rotation_from_opk`
    crs: str
    unit: float = 1.0  # metres in one unit of x and y
    accuracy: PoseAccuracy | None = None  # of a rough pose; None if it comes from a bundle adjustment
    nominal_lens: bool = False  # the lens is known only by its focal length, and has not been calibrated

    def project(self, x: np.ndarray, y: np.ndarray, height: np.ndarray | float) -> Points:
        """Ground to (column, row). What lies behind the camera lands far outside the image."""
        east = (x - self.position[0]) * self.unit
        north = (y - self.position[1]) * self.unit
        up = height - self.position[2]
        right, top, back = (axis[0] * east + axis[1] * north + axis[2] * up for axis in self.rotation.T)
        depth = np.maximum(-back, _LEAST_DEPTH * np.hypot(right, top) + _TINY)
        return self.lens.to_pixel(right / depth, -top / depth)

    def locate(self, col: np.ndarray, row: np.ndarray, height: np.ndarray | float) -> Points:
        """(column, row) to the ground at a height. A ray near or above the horizon is bent down to FLATTEST_RAY."""
        right, down = self.lens.to_ray(np.asarray(col, float), np.asarray(row, float))
        east, north, up = (axis[0] * right - axis[1] * down - axis[2] for axis in self.rotation)
        least_fall = np.hypot(east, north) / np.tan(FLATTEST_RAY) + _TINY
        fall = np.maximum(-up, least_fall)
        length = (self.position[2] - height) / fall / self.unit
        return self.position[0] + east * length, self.position[1] + north * length
