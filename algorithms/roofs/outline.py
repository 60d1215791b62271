"""A building's outline as arrays, and finding which side of a set of edges a point is on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import Polygon

from ..geometry.polygons import cross, signed_area

_STRIP = 512  # points located at a time, against only the edges above them


def edge_above(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each point the first westward edge due north of it, or −1. The point lies on that edge's left."""
    found = np.full(len(points), -1)
    order = np.argsort(points[:, 0])
    for first in range(0, len(points), _STRIP):
        strip = order[first : first + _STRIP]
        x, y = points[strip, :1], points[strip, 1:2]
        edges = np.flatnonzero((starts[:, 0] > np.maximum(ends[:, 0], x[0])) & (ends[:, 0] <= x[-1]))
        if len(edges):
            (east, east_y), (west, west_y) = starts[edges].T, ends[edges].T
            rise = west_y + (x - west) * ((east_y - west_y) / (east - west)) - y
            rise[(rise <= 0) | (x < west) | (x >= east)] = np.inf
            found[strip] = np.where(np.isfinite(rise.min(1)), edges[rise.argmin(1)], -1)
    return found


def nearest_edges(points: np.ndarray, starts: np.ndarray, ends: np.ndarray, marks: int = 4) -> tuple[np.ndarray, ...]:
    """Each point's nearest edges, how far along each it lies from 0 to 1, and how far from it.

    Among many edges, those are taken that own the nearest `marks` of the marks set along them all.
    """
    steps = ends - starts
    if len(starts) <= 8 * marks:
        edges = np.broadcast_to(np.arange(len(starts)), (len(points), len(starts)))
    else:
        counts = np.hypot(*steps.T).astype(int) * 2 + 2  # a mark every half metre
        owner = np.repeat(np.arange(len(starts)), counts)
        shares = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[owner]
        edges = owner[cKDTree(starts[owner] + shares[:, None] * steps[owner]).query(points[:, :2], marks)[1]]
    x, y = points[:, :1] - starts[edges, 0], points[:, 1:2] - starts[edges, 1]
    dx, dy = steps[edges, 0], steps[edges, 1]
    along = np.clip((x * dx + y * dy) / (dx**2 + dy**2), 0, 1)
    return edges, along, np.sqrt((x - along * dx) ** 2 + (y - along * dy) ** 2)


@dataclass(frozen=True, eq=False)
class Outline:
    rings: list[np.ndarray]  # each (corner, 2), with the inside on its left; the outer one first

    @cached_property
    def corners(self) -> np.ndarray:
        return np.concatenate(self.rings)

    @cached_property
    def next_corners(self) -> np.ndarray:
        return np.concatenate([np.roll(ring, -1, 0) for ring in self.rings])

    @property
    def walls(self) -> np.ndarray:
        return self.next_corners - self.corners

    @property
    def area(self) -> float:
        return sum(map(signed_area, self.rings))

    @property
    def polygon(self) -> Polygon:
        return Polygon(self.rings[0], self.rings[1:])

    def contains(self, points: np.ndarray) -> np.ndarray:
        starts, ends = np.vstack([self.corners, self.next_corners]), np.vstack([self.next_corners, self.corners])
        edges = edge_above(points, starts, ends)
        return (edges >= 0) & (edges < len(self.corners))

    def distances(self, points: np.ndarray) -> np.ndarray:
        return nearest_edges(points, self.corners, self.next_corners)[2].min(1)

    def grid(self, step: float) -> np.ndarray:
        """Evenly spread places inside."""
        x, y = (np.arange(low + step / 2, high, step) for low, high in zip(self.corners.min(0), self.corners.max(0)))
        places = np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))])
        return places[self.contains(places)]


def without_straight_corners(ring: np.ndarray) -> np.ndarray:
    before, after = ring - np.roll(ring, 1, 0), np.roll(ring, -1, 0) - ring
    return ring[np.abs(cross(before, after)) > 1e-5 * np.hypot(*before.T) * np.hypot(*after.T)]
