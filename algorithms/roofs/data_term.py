"""The data term: how badly a plane suits a cell, as the volume in m³ between its points and the plane."""

from __future__ import annotations

import numpy as np

from ..geometry.components import Groups, members
from ..geometry.planes import heights
from .clustering import UNASSIGNED
from .outline import GroundPlan
from .partition import Partition
from .points import RoofPoints
from .support import PlaneSupport

FORBIDDEN = 1e4  # m³; more than any fit can make up for
SPIKE = 1.0  # m beyond its height limits, at which a plane is capped

_STRAY = 2.0  # m; a point further than this from the roof counts no more
_OVERRUN_AREA = 2.0  # m²; where a plane leaves the heights of its points, a pyramid on this much of the cell is paid
_CONVEXITY = 1.0  # for each metre: a point far off counts for more than its distance, as it does in the RMSE


class DataTerm:
    """The cost, in m³, of giving any cell of a partition any plane."""

    def __init__(
        self, cloud: RoofPoints, support: PlaneSupport, partition: Partition, outline: GroundPlan, lowest: float
    ) -> None:
        self.support, self.areas, self.lowest = support, partition.areas, lowest
        self.limits = support.height_limits(cloud.reach)
        self.is_capped = np.isin(np.arange(len(self.limits)), support.capped)
        self.points = Groups(partition.locate(support.points), len(self.areas))
        self.corners, self.places = Groups(partition.cells, len(self.areas)), partition.nodes[partition.origins]
        loose = support.labels == UNASSIGNED
        self.from_wall = np.full(len(loose), _STRAY)
        self.from_wall[loose] = np.minimum(outline.distances(support.points[loose]), _STRAY)

    def costs(self, cells: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Of each cell with the plane beside it."""
        bottom, top = self._height_ranges(cells, planes)
        overrun = np.maximum(np.maximum(self.limits[planes, 0] - bottom, top - self.limits[planes, 1]), 0)
        pyramid = overrun * np.minimum(self.areas[cells], _OVERRUN_AREA) / 3
        is_banned = (bottom < self.lowest) | (self.is_capped[planes] & (overrun > SPIKE))
        return self._misfits(cells, planes) + pyramid + FORBIDDEN * is_banned

    def _misfits(self, cells: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Truncated absolute residuals. A point under the plane may lie on a wall instead."""
        pair, own = self.points.of(cells)
        points = self.support.points[own]
        above = points[:, 2] - heights(self.support.planes[planes[pair]], points)
        residuals = np.where(above > 0, np.minimum(above, _STRAY), np.minimum(-above, self.from_wall[own]))
        residuals = residuals * (1 + _CONVEXITY * residuals)
        return np.bincount(pair, residuals * self.support.areas[own], len(cells))

    def _height_ranges(self, cells: np.ndarray, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pair, own = self.corners.of(cells)
        z = heights(self.support.planes[planes[pair]], self.places[own])
        firsts = np.searchsorted(pair, np.arange(len(cells)))
        return np.minimum.reduceat(z, firsts), np.maximum.reduceat(z, firsts)

    def cells_near(self, reach: float) -> list[np.ndarray]:
        """For each plane, the cells that it may cover. Every cell is offered to one at least."""
        cells = np.arange(len(self.areas))
        pair, own = self.corners.of(cells)
        firsts = np.searchsorted(pair, cells)
        west, south = np.minimum.reduceat(self.places[own], firsts).T
        east, north = np.maximum.reduceat(self.places[own], firsts).T
        found = []
        least_gaps = np.full(len(cells), np.inf)
        closest = np.zeros(len(cells), int)
        for plane, (low, high) in enumerate(self.support.boxes):
            gaps_in_x = np.maximum(west - high[0], low[0] - east)
            gaps_in_y = np.maximum(south - high[1], low[1] - north)
            gaps = np.maximum(gaps_in_x, gaps_in_y)
            found.append(np.flatnonzero(gaps <= reach))
            closest[gaps < least_gaps] = plane
            least_gaps = np.minimum(gaps, least_gaps)
        out_of_reach = members(np.where(least_gaps > reach, closest, UNASSIGNED), len(found))
        return list(map(np.append, found, out_of_reach))
