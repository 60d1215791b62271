"""How badly a plane suits a cell, as the volume in m³ between the cell's points and the plane."""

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
SPIKE = 1.0  # m beyond its height limits, at which a plane is curbed

_STRAY = 2.0  # m; a point further than this from the roof counts no more
_OVERRUN_AREA = 2.0  # m²; where a plane leaves the heights of its points, a pyramid on this much of the cell is paid


class DataTerm:
    def __init__(
        self, cloud: RoofPoints, support: PlaneSupport, partition: Partition, outline: GroundPlan, lowest: float
    ) -> None:
        self.support, self.areas, self.lowest = support, partition.areas, lowest
        self.limits = support.height_limits(cloud.reach)
        self.is_curbed = np.isin(np.arange(len(self.limits)), support.curbed)
        self.points = Groups(partition.locate(support.points), len(self.areas))
        self.corners, self.places = Groups(partition.cells, len(self.areas)), partition.nodes[partition.origins]
        loose = support.labels == UNASSIGNED
        self.from_wall = np.full(len(loose), _STRAY)
        self.from_wall[loose] = np.minimum(outline.distances(support.points[loose]), _STRAY)

    def costs(self, cells: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Of each cell with the plane beside it."""
        pair, own = self.points.of(cells)
        over, points = self.support.planes[planes[pair]], self.support.points[own]
        above = points[:, 2] - heights(over, points)
        gaps = np.where(above > 0, np.minimum(above, _STRAY), np.minimum(-above, self.from_wall[own]))  # or on a wall
        misfit = np.bincount(pair, gaps * self.support.areas[own], len(cells))
        pair, own = self.corners.of(cells)
        z, firsts = (
            heights(self.support.planes[planes[pair]], self.places[own]),
            np.searchsorted(pair, np.arange(len(cells))),
        )
        bottom, top = np.minimum.reduceat(z, firsts), np.maximum.reduceat(z, firsts)
        overrun = np.maximum(np.maximum(self.limits[planes, 0] - bottom, top - self.limits[planes, 1]), 0)
        banned = (bottom < self.lowest) | (self.is_curbed[planes] & (overrun > SPIKE))
        return misfit + overrun * np.minimum(self.areas[cells], _OVERRUN_AREA) / 3 + FORBIDDEN * banned

    def cells_near(self, reach: float) -> list[np.ndarray]:
        """For each plane, the cells that it may cover. Every cell is offered to one at least."""
        pair, own = self.corners.of(np.arange(len(self.areas)))
        firsts = np.searchsorted(pair, np.arange(len(self.areas)))
        (west, south), (east, north) = (pick.reduceat(self.places[own], firsts).T for pick in (np.minimum, np.maximum))
        found, least, closest = [], np.full(len(west), np.inf), np.zeros(len(west), int)
        for plane, (low, high) in enumerate(self.support.boxes):
            gaps = np.maximum(np.maximum(west - high[0], low[0] - east), np.maximum(south - high[1], low[1] - north))
            found.append(np.flatnonzero(gaps <= reach))
            closest[gaps < least], least = plane, np.minimum(gaps, least)
        return list(map(np.append, found, members(np.where(least > reach, closest, UNASSIGNED), len(found))))
