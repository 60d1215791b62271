"""Where one plane's points give way to another's."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay
from shapely.geometry import LineString

from ..geometry.compatibility import QhullError
from .clustering import UNASSIGNED
from .outline import GroundPlan
from .points import RoofPoints
from .support import PlaneSupport

_LONGEST_LINK = 3  # reaches; a longer side of a triangle spans a gap, and shows no boundary


@dataclass(frozen=True, eq=False)
class Boundary:
    """Links that each join a point of one plane to a point of the other, in order along each unbroken run."""

    planes: tuple[int, int]
    links: np.ndarray  # (link, 2 ends, x y)
    runs: np.ndarray  # each link's run

    @cached_property
    def middles(self) -> np.ndarray:
        """The middle of each link, (link, 2)."""
        return (self.links[:, 0] + self.links[:, 1]) / 2

    def only(self, kept: np.ndarray) -> Boundary:
        """The same boundary with only some of its links."""
        return Boundary(self.planes, self.links[kept], self.runs[kept])

    def pieces(self, tolerance: float, shortest: float) -> Iterator[np.ndarray]:
        """The middles of the links, cut into straight pieces by Douglas–Peucker."""
        for run in np.split(self.middles, np.flatnonzero(np.diff(self.runs)) + 1):
            if len(run) >= 2 and np.hypot(*np.ptp(run, axis=0)) > shortest:
                line = LineString(np.column_stack([run, np.arange(len(run))]))  # z carries each point's number
                cuts = np.asarray(line.simplify(tolerance, preserve_topology=False).coords)[:, 2].astype(int)
                yield from (run[a : b + 1] for a, b in zip(cuts, cuts[1:]) if math.dist(run[a], run[b]) > shortest)


def boundaries(cloud: RoofPoints, support: PlaneSupport, outline: GroundPlan) -> list[Boundary]:
    """The sides of a Delaunay triangulation that join two planes, cut where the neighbouring plane changes."""
    if len(support.planes) < 2:
        return []
    used = support.labels != UNASSIGNED
    places, labels = support.points[used, :2], support.labels[used]
    ends = _sides_of_mixed_triangles(places, labels)
    links, pairs = places[ends], labels[ends]
    is_short = np.hypot(*(links[:, 0] - links[:, 1]).T) < _LONGEST_LINK * cloud.reach
    sides = np.flatnonzero((pairs[:, 0] != pairs[:, 1]) & is_short)
    sides = sides[outline.contains(links[sides].mean(1))]

    # Two triangles share each link, and two links of one triangle follow each other.
    _, first, link_of = np.unique(ends[sides] @ (len(places), 1), return_index=True, return_inverse=True)
    by_triangle = defaultdict(list)
    for side, pair, link in zip(sides.tolist(), pairs[sides].tolist(), link_of.tolist()):
        by_triangle[side // 3, pair[0], pair[1]].append(link)
    joints = [both for both in by_triangle.values() if len(both) == 2]

    by_pair = defaultdict(list)
    for chain in _chains(len(first), joints):
        run = sides[first[chain]]
        by_pair[tuple(pairs[run[0]].tolist())].append(run)
    found = []
    for pair, runs in by_pair.items():
        run_of = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
        found.append(Boundary(pair, links[np.concatenate(runs)], run_of))
    return found


def _sides_of_mixed_triangles(places: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The two ends of every side, the lower label first, of the triangles whose corners lie on different planes."""
    try:
        triangles = Delaunay(places).simplices.astype(np.int64)
    except QhullError:  # the points lie in one row
        return np.zeros((0, 2), np.int64)
    triangles = triangles[np.ptp(labels[triangles], axis=1) > 0]
    ends = np.stack([triangles, np.roll(triangles, 1, 1)], -1).reshape(-1, 2)
    return np.where(labels[ends[:, :1]] < labels[ends[:, 1:]], ends, ends[:, ::-1])


def _chains(count: int, joints: list[list[int]]) -> Iterator[list[int]]:
    """Items that have at most two neighbours each, in runs: first the open ones, then the loops."""
    beside: list[list[int]] = [[] for _ in range(count)]
    for first, second in joints:
        beside[first].append(second)
        beside[second].append(first)
    unseen = set(range(count))
    for start in sorted(unseen, key=lambda item: len(beside[item])):
        run, ahead = [], [start] if start in unseen else []
        while ahead:
            run.append(ahead[0])
            unseen.remove(ahead[0])
            ahead = [item for item in beside[ahead[0]] if item in unseen]
        if run:
            yield run
