"""Roof planes, held as rows (a, b, c) of z = a·x + b·y + c, and their least-squares fit to labelled points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .components import members

_DAMPING = 1e-4  # m²; points in one row give a plane that is level across the row


def heights(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of planes (..., 3) over points (..., 2 or 3); the leading axes broadcast."""
    return planes[..., 0] * points[..., 0] + planes[..., 1] * points[..., 1] + planes[..., 2]


def gradients(planes: np.ndarray) -> np.ndarray:
    """The tangent of each plane's slope."""
    return np.hypot(planes[..., 0], planes[..., 1])


def distances(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.abs(heights(planes, points) - points[..., 2]) / np.sqrt(1 + planes[..., 0] ** 2 + planes[..., 1] ** 2)


@dataclass(frozen=True, eq=False)
class Moments:
    """All that a fit needs to know of each group of points: the sums of the products of x, y, z and 1."""

    sums: np.ndarray  # (group, 4, 4)

    @classmethod
    def of(cls, points: np.ndarray, labels: np.ndarray) -> Moments:
        rows = np.column_stack([points, np.ones(len(points))])
        return cls(np.array([rows[group].T @ rows[group] for group in members(labels, labels.max() + 1)]))

    @cached_property
    def counts(self) -> np.ndarray:
        return np.maximum(self.sums[:, 3, 3], 1)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.sums[:, 3, :3] / self.counts[:, None]

    @cached_property
    def covariances(self) -> np.ndarray:
        centres = self.centres
        spread = self.sums[:, :3, :3] / self.counts[:, None, None] - centres[:, :, None] * centres[:, None, :]
        return spread + _DAMPING * np.diag([1, 1, 0])

    def fit(self) -> np.ndarray:
        spread = self.covariances
        return self.through_centres(np.linalg.solve(spread[:, :2, :2], spread[:, :2, 2:])[:, :, 0])

    def through_centres(self, slopes: np.ndarray) -> np.ndarray:
        centres = self.centres
        return np.column_stack([slopes, centres[:, 2] - (slopes * centres[:, :2]).sum(1)])

    def mean_squares(self, planes: np.ndarray) -> np.ndarray:
        """The mean squared distance of each group from its row of `planes`."""
        form = np.column_stack([planes[:, :2], -np.ones(len(planes)), planes[:, 2]])
        return np.einsum("gi,gij,gj->g", form, self.sums, form) / self.counts / (1 + gradients(planes) ** 2)
