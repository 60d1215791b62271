"""A building's outline as arrays, and finding which side of a set of edges a point is on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import Polygon

from ..geometry.polygons import cross, points_in_rings, signed_area

_STRIP = 512  # points located at a time, against only the edges above them
_FEW_EDGES = 8  # for each mark asked for; up to here, trying every edge is quicker than a tree
_MARKS_A_METRE = 2
_STRAIGHT = 1e-5  # the sine of a turn that is only rounding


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
    if len(starts) <= _FEW_EDGES * marks:
        edges = np.broadcast_to(np.arange(len(starts)), (len(points), len(starts)))
    else:
        counts = np.hypot(*steps.T).astype(int) * _MARKS_A_METRE + _MARKS_A_METRE
        owner = np.repeat(np.arange(len(starts)), counts)
        firsts = np.cumsum(counts) - counts
        shares = (np.arange(len(owner)) - firsts[owner] + 0.5) / counts[owner]
        tree = cKDTree(starts[owner] + shares[:, None] * steps[owner])
        edges = owner[tree.query(points[:, :2], marks)[1]]
    x, y = points[:, :1] - starts[edges, 0], points[:, 1:2] - starts[edges, 1]
    dx, dy = steps[edges, 0], steps[edges, 1]
    along = np.clip((x * dx + y * dy) / (dx**2 + dy**2), 0, 1)
    return edges, along, np.sqrt((x - along * dx) ** 2 + (y - along * dy) ** 2)


@dataclass(frozen=True, eq=False)
class GroundPlan:
    """A polygon with holes, in metres from a nearby origin."""

    rings: list[np.ndarray]  # each (corner, 2), with the inside on its left; the outer one first

    @cached_property
    def corners(self) -> np.ndarray:
        """The start of every wall, (wall, 2)."""
        return np.concatenate(self.rings)

    @cached_property
    def next_corners(self) -> np.ndarray:
        """The end of every wall, (wall, 2)."""
        return np.concatenate([np.roll(ring, -1, 0) for ring in self.rings])

    @property
    def walls(self) -> np.ndarray:
        """The vector along every wall, (wall, 2)."""
        return self.next_corners - self.corners

    @property
    def area(self) -> float:
        """In m², without the holes."""
        return sum(map(signed_area, self.rings))

    @property
    def box_area(self) -> float:
        """Of the rectangle around it, in m²."""
        return float(np.ptp(self.corners, axis=0).prod())

    @property
    def polygon(self) -> Polygon:
        """The same shape for shapely."""
        return Polygon(self.rings[0], self.rings[1:])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of the (n, 2 or 3) points lie inside."""
        return points_in_rings(self.rings, points)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From each point to the nearest wall, in plan."""
        return nearest_edges(points, self.corners, self.next_corners)[2].min(1)

    def grid(self, step: float) -> np.ndarray:
        """Evenly spread places inside."""
        x, y = (np.arange(low + step / 2, high, step) for low, high in zip(self.corners.min(0), self.corners.max(0)))
        places = np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))])
        return places[self.contains(places)]


def without_straight_corners(ring: np.ndarray) -> np.ndarray:
    """The ring with only the corners at which it turns."""
    before, after = ring - np.roll(ring, 1, 0), np.roll(ring, -1, 0) - ring
    return ring[np.abs(cross(before, after)) > _STRAIGHT * np.hypot(*before.T) * np.hypot(*after.T)]
