"""Planes, held as rows (a, b, c) of z = a·x + b·y + c, and every way in which they are fitted to points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .components import members

_DAMPING = 1e-4  # m²; points in one row give a plane that is level across the row
_DAMPING_IN_PLAN = np.diag([_DAMPING, _DAMPING, 0])
_SINGULAR = 1e-12  # m⁴; keeps the normal equations of points in one place solvable
_COLLINEAR = 0.02  # det / trace² of the scatter in plan, under which points lie in a row; a disc has 0.25


def heights(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of planes (..., 3) over points (..., 2 or 3); the leading axes broadcast."""
    return planes[..., 0] * points[..., 0] + planes[..., 1] * points[..., 1] + planes[..., 2]


def gradients(planes: np.ndarray) -> np.ndarray:
    """The tangent of each plane's slope."""
    return np.hypot(planes[..., 0], planes[..., 1])


def distances(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From points (..., 3) to planes (..., 3), along the normal."""
    vertical = np.abs(heights(planes, points) - points[..., 2])
    return vertical / np.sqrt(1 + planes[..., 0] ** 2 + planes[..., 1] ** 2)


def unit_normals(planes: np.ndarray) -> np.ndarray:
    """The upward normal of each of the (n, 3) planes. Their first two columns are enough."""
    a, b = planes[:, 0], planes[:, 1]
    return np.column_stack([-a, -b, np.ones(len(planes))]) / np.sqrt(1 + a * a + b * b)[:, None]


@dataclass(frozen=True, eq=False)
class LocalPlanes:
    """A plane through each of n neighbourhoods."""

    centres: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3), unit and upward
    rms: np.ndarray  # of the neighbours' distances from the plane


def principal_planes(points: np.ndarray, neighbours: np.ndarray) -> LocalPlanes:
    """Total least squares, by principal components, on each row of the (n, k) indices. It can fit a wall."""
    offsets = points[neighbours]
    centres = offsets.mean(1)
    offsets -= centres[:, None]
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    normals = axes[:, :, 0] * np.where(axes[:, 2:, 0] < 0, -1, 1)
    return LocalPlanes(centres, normals, np.sqrt(np.abs(variances[:, 0]) / neighbours.shape[1]))


def regression_planes(points: np.ndarray, neighbours: np.ndarray) -> LocalPlanes:
    """Least squares of z on x and y, on each row of the (n, k) indices: several times as fast as `principal_planes`.

    The RMS is unbiased, and infinite for points in a row, such as a wire's, which lie in any plane.
    """
    around = points.T[:, neighbours]
    centres = around.mean(axis=2)
    x, y, z = around - centres[:, :, None]
    products = ((x, x), (x, y), (y, y), (x, z), (y, z), (z, z))
    xx, xy, yy, xz, yz, zz = (np.einsum("nk,nk->n", first, second) for first, second in products)
    determinant = np.maximum(xx * yy - xy * xy, _SINGULAR)
    a = (xz * yy - yz * xy) / determinant
    b = (yz * xx - xz * xy) / determinant
    normals = unit_normals(np.column_stack([a, b]))
    degrees_of_freedom = neighbours.shape[1] - 3
    rms = np.sqrt(np.abs(zz - a * xz - b * yz) / degrees_of_freedom) * normals[:, 2]
    is_collinear = determinant < _COLLINEAR * (xx + yy) ** 2
    return LocalPlanes(centres.T, normals, np.where(is_collinear, np.inf, rms))


@dataclass(frozen=True, eq=False)
class Moments:
    """All that a fit needs to know of each group of points: the sums of the products of x, y, z and 1."""

    sums: np.ndarray  # (group, 4, 4)

    @classmethod
    def of(cls, points: np.ndarray, labels: np.ndarray) -> Moments:
        """Of the (n, 3) points that bear each label from 0 on. Negative labels are left out."""
        rows = np.column_stack([points, np.ones(len(points))])
        return cls(np.array([rows[group].T @ rows[group] for group in members(labels, labels.max() + 1)]))

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of points in each group; 1 for an empty one."""
        return np.maximum(self.sums[:, 3, 3], 1)

    @cached_property
    def centres(self) -> np.ndarray:
        """The centroids, (group, 3)."""
        return self.sums[:, 3, :3] / self.counts[:, None]

    @cached_property
    def covariances(self) -> np.ndarray:
        """Of x, y and z, (group, 3, 3)."""
        centres = self.centres
        spread = self.sums[:, :3, :3] / self.counts[:, None, None] - centres[:, :, None] * centres[:, None, :]
        return spread + _DAMPING_IN_PLAN

    def fit(self) -> np.ndarray:
        """Each group's least-squares plane."""
        spread = self.covariances
        xx, xy, xz = spread[:, 0].T
        yy, yz = spread[:, 1, 1:].T
        slopes = np.array([xz * yy - yz * xy, yz * xx - xz * xy]) / (xx * yy - xy * xy)  # Cramer's rule
        return self.through_centres(slopes.T)

    def through_centres(self, slopes: np.ndarray) -> np.ndarray:
        """The planes with these (group, 2) gradients that pass through the centroids."""
        centres = self.centres
        planes = np.empty((len(slopes), 3))
        planes[:, :2] = slopes
        planes[:, 2] = centres[:, 2] - slopes[:, 0] * centres[:, 0] - slopes[:, 1] * centres[:, 1]
        return planes

    def mean_squares(self, planes: np.ndarray) -> np.ndarray:
        """The mean squared distance of each group from its row of `planes`."""
        form = np.column_stack([planes[:, :2], -np.ones(len(planes)), planes[:, 2]])
        return np.einsum("gi,gij,gj->g", form, self.sums, form) / self.counts / (1 + gradients(planes) ** 2)
