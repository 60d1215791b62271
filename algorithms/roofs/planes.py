"""Roof planes, held as rows (a, b, c) of z = a·x + b·y + c, and their least-squares fit to labelled points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from .directions import HELD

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
        used = labels != HELD
        rows = np.column_stack([points[used], np.ones(used.sum())])
        slots = labels[used, None] * 16 + np.arange(16)
        products = rows[:, :, None] * rows[:, None, :]
        return cls(np.bincount(slots.ravel(), products.ravel()).reshape(-1, 4, 4))

    @property
    def counts(self) -> np.ndarray:
        return np.maximum(self.sums[:, 3, 3], 1)

    @property
    def centres(self) -> np.ndarray:
        return self.sums[:, 3, :3] / self.counts[:, None]

    @property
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


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each of `count` items, the number of the group that the links first[i] – second[i] put it in."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(first, minlength=count))])
    graph = csr_matrix((np.ones(len(first)), second[np.argsort(first, kind="stable")], starts), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The indices that bear each label from 0 to count − 1."""
    order = np.argsort(labels, kind="stable")
    ends = np.searchsorted(labels[order], np.arange(count + 1))
    return [order[start:end] for start, end in zip(ends, ends[1:])]
