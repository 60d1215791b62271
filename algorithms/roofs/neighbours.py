"""What buildings share with each other: party walls, and ground where their footprints overlap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import Polygon
from shapely.ops import unary_union

from ..execution.job import Job
from ..geometry.polygons import cross
from ..geometry.solid import GROUND, WALL, Solid
from .building import OK, OVERLAPPING, Building

_TOUCHING = 0.15  # m between two walls that are one party wall; maps and traced outlines leave such cracks
_FACING = np.cos(np.radians(5))
_LEAST_OVERLAP = 1.0  # m²; less is a slip of the hand
_LEAST_OVERLAP_SHARE = 0.05  # of the floor, for a building to be marked
_CACHED = 256  # solids whose walls are kept at hand


class _Shell:
    """A solid's floor and walls, as its neighbours see them."""

    def __init__(self, solid: Solid) -> None:
        faces = list(solid.faces)
        self.vertices = solid.vertices
        self._floor = next(face for face in faces if face.kind == GROUND)
        self._walls = [face for face in faces if face.kind == WALL]
        outward = solid.area_vectors(self._walls)[:, :2]
        self.normals = outward / np.hypot(*outward.T)[:, None]
        self.anchors = self.vertices[[wall.rings[0][0] for wall in self._walls], :2]

    @cached_property
    def floor(self) -> Polygon:
        outer, *holes = (self.vertices[list(ring), :2] for ring in self._floor.rings)
        return Polygon(outer, holes)

    def wall(self, number: int) -> np.ndarray:
        return self.vertices[list(self._walls[number].rings[0])]


def _shared_wall_area(first: _Shell, second: _Shell) -> float:
    """The area in which walls of the two stand face to face."""
    are_facing = first.normals @ second.normals.T < -_FACING
    area = 0.0
    for own, other in zip(*np.nonzero(are_facing)):
        anchor, normal = first.anchors[own], first.normals[own]
        other_wall = second.wall(other)
        gaps = (other_wall[:, :2] - anchor) @ normal
        if gaps.min() > _TOUCHING or gaps.max() < -_TOUCHING:
            continue
        elevations = [
            np.column_stack([cross(normal, wall[:, :2] - anchor), wall[:, 2]]) for wall in (first.wall(own), other_wall)
        ]
        if min(view[:, 0].max() for view in elevations) > max(view[:, 0].min() for view in elevations):
            near, far = (Polygon(view).buffer(0) for view in elevations)
            area += near.intersection(far).area
    return area


def _close_pairs(solids: Sequence[Solid]) -> Iterator[tuple[int, int]]:
    """Each pair of solids whose rectangles touch, once. The larger one finds the smaller."""
    lows = np.array([solid.vertices[:, :2].min(0) for solid in solids]) - _TOUCHING / 2
    highs = np.array([solid.vertices[:, :2].max(0) for solid in solids]) + _TOUCHING / 2
    centres, sizes = (lows + highs) / 2, (highs - lows).max(1)
    tree = cKDTree(centres)
    for first in np.argsort(centres[:, 1]).tolist():
        for second in tree.query_ball_point(centres[first], sizes[first], p=np.inf):
            is_smaller = (sizes[second], second) < (sizes[first], first)
            if is_smaller and (lows[first] <= highs[second]).all() and (lows[second] <= highs[first]).all():
                yield first, second


def with_neighbours(buildings: Sequence[Building], job: Job) -> list[Building]:
    """The buildings with their party walls and overlaps measured. One that much overlaps another is marked."""
    owners = [number for number, building in enumerate(buildings) for _ in building.solids]
    solids = [solid for building in buildings for solid in building.solids]
    shell = lru_cache(_CACHED)(lambda index: _Shell(solids[index]))
    party_walls = np.zeros(len(buildings))
    overlaps: dict[int, list[Polygon]] = {}
    for first, second in _close_pairs(solids) if solids else ():
        job.check()
        pair = [owners[first], owners[second]]
        if pair[0] == pair[1] or shell(first).floor.distance(shell(second).floor) > _TOUCHING:
            continue
        party_walls[pair] += _shared_wall_area(shell(first), shell(second))
        common = shell(first).floor.intersection(shell(second).floor)
        for owner in pair if common.area else ():
            overlaps.setdefault(owner, []).append(common.buffer(0))
    return [
        _measured(building, party_walls[number], unary_union(overlaps[number]).area if number in overlaps else 0.0)
        for number, building in enumerate(buildings)
    ]


def _measured(building: Building, party_wall: float, overlap: float) -> Building:
    if not building.solids:
        return building
    status = building.status
    if status == OK and overlap > _LEAST_OVERLAP:
        floor = sum(solid.area_of(GROUND) for solid in building.solids)
        status = OVERLAPPING if overlap > _LEAST_OVERLAP_SHARE * floor else OK
    return replace(building, status=status, party_wall_area=float(party_wall), overlap_area=overlap)
