"""The roof seen from above: faces that share their edges and corners."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry.polygons import cross
from .outline import nearest_edges
from .partition import OUTSIDE, Partition

_STRAIGHT = 1e-7  # radians; half of a turn that is only rounding
_EDGE_MARKS = 8  # marks along the edges that are searched around a corner

Edge = tuple[int, int]


@dataclass(eq=False)
class RoofPlan:
    """Every edge is held both ways, each with the plane on its left (or OUTSIDE) and the line that it lies on."""

    planes: np.ndarray
    corners: list[tuple[float, float]]
    left: dict[Edge, int]
    line: dict[Edge, int]

    def copy(self) -> RoofPlan:
        """A plan that can be changed without changing this one."""
        return RoofPlan(self.planes.copy(), list(self.corners), dict(self.left), dict(self.line))

    def edges(self) -> list[Edge]:
        """Each edge once, with a plane on its left."""
        return [(a, b) for (a, b), plane in self.left.items() if plane > self.left[b, a]]

    def height(self, plane: int, corner: int) -> float:
        """Of a plane over a corner. OUTSIDE is lower than any."""
        if plane == OUTSIDE:
            return -math.inf
        (a, b, c), (x, y) = self.planes[plane].tolist(), self.corners[corner]
        return a * x + b * y + c

    def step(self, edge: Edge, corner: int) -> float:
        """How much higher the roof is on the left of an edge than on its right."""
        return self.height(self.left[edge], corner) - self.height(self.left[edge[::-1]], corner)

    def length(self, edge: Edge) -> float:
        """Of an edge, in metres."""
        return math.dist(self.corners[edge[0]], self.corners[edge[1]])

    def bearing(self, start: int, end: int) -> float:
        """From one corner to another, in radians from the x axis."""
        (x, y), (to_x, to_y) = self.corners[start], self.corners[end]
        return math.atan2(to_y - y, to_x - x)

    def areas(self) -> np.ndarray:
        """The m² in plan that each plane covers."""
        starts, ends = np.array(self.corners)[np.array(list(self.left)).T]
        planes = np.array(list(self.left.values()))
        return np.bincount(planes - OUTSIDE, cross(starts, ends), len(self.planes) + 1)[1:] / 2

    def fans(self) -> dict[int, list[int]]:
        """Each corner's neighbours, anticlockwise."""
        fans = defaultdict(list)
        for a, b in self.left:
            fans[a].append(b)
        return {a: sorted(fan, key=lambda b: self.bearing(a, b)) if len(fan) > 2 else fan for a, fan in fans.items()}

    def is_sound(self) -> bool:
        """Whether the two edges of every angle agree on the plane between them."""
        angles = ((a, *pair) for a, fan in self.fans().items() for pair in zip(fan, fan[1:] + fan[:1]))
        return bool(self.left) and all(self.left[a, first] == self.left[second, a] for a, first, second in angles)

    def rings(self) -> Iterator[tuple[int, list[int]]]:
        """Each ring of corners, with the plane on its left."""
        fans, unseen = self.fans(), dict(self.left)
        while unseen:
            (a, b), plane = unseen.popitem()
            ring = [a]
            while (edge := (b, fans[b][fans[b].index(a) - 1])) in unseen:
                del unseen[edge]
                a, b = edge
                ring.append(a)
            yield plane, ring

    def join(self, a: int, b: int, left: int, right: int, line: int) -> None:
        """Add an edge, unless it would part nothing."""
        if left != right:
            self.left[a, b], self.left[b, a] = left, right
            self.line[a, b] = self.line[b, a] = line

    def remove(self, a: int, b: int) -> tuple[int, int, int]:
        """Take out an edge, and return the planes on its left and right, and its line."""
        del self.line[b, a]
        return self.left.pop((a, b)), self.left.pop((b, a)), self.line.pop((a, b))

    def split(self, a: int, b: int, share: float) -> int:
        """Put a new corner on an edge, this share of the way from a to b."""
        (x, y), (to_x, to_y), new = self.corners[a], self.corners[b], len(self.corners)
        self.corners.append((x + share * (to_x - x), y + share * (to_y - y)))
        sides = self.remove(a, b)
        self.join(a, new, *sides)
        self.join(new, b, *sides)
        return new

    def straighten(self) -> None:
        """Take out the corners at which nothing turns and nothing meets."""
        fans = self.fans()
        for corner, fan in fans.items():
            if len(fan) == 2 and (fan[0], fan[1]) not in self.left:
                before, after = fan
                turn = self.bearing(before, corner) - self.bearing(corner, after)
                if self.line[before, corner] == self.line[corner, after] or abs(math.sin(turn / 2)) < _STRAIGHT:
                    self.remove(before, corner)
                    self.join(before, after, *self.remove(corner, after))
                    fans[before][fans[before].index(corner)], fans[after][fans[after].index(corner)] = after, before

    def weld(self, distance: float) -> None:
        """Close the edges that are shorter than this, and the wedges and necks that are narrower."""
        for _ in self.corners:  # far more rounds than it takes
            if not (self._close_edges(distance) or self._close_necks(distance)):
                break
        self.straighten()

    def _close_edges(self, distance: float) -> bool:
        short = [edge for edge in self.edges() if self.length(edge) < distance]
        fans, busy = self.fans() if short else {}, set()
        for edge in short:
            gone, kept = sorted(edge, key=lambda end: self._count_walls(end, fans[end]))  # the outline stays put
            if kept not in busy and gone not in busy:
                busy.update(fans[kept] + fans[gone])
                self.remove(kept, gone)
                for other in fans[gone]:
                    if other != kept:
                        self._overlay(kept, other, *self.remove(gone, other))
        return bool(short)

    def _count_walls(self, corner: int, fan: list[int]) -> int:
        edges = [(corner, other) for other in fan if (corner, other) in self.left]
        return len({self.line[edge] for edge in edges if OUTSIDE in (self.left[edge], self.left[edge[::-1]])})

    def _close_necks(self, distance: float) -> bool:
        """Lead each edge through a corner that all but touches it."""
        edges, places = np.array(self.edges()), np.array(self.corners)
        corners = np.unique(edges)
        near, _, gaps = nearest_edges(places[corners], places[edges[:, 0]], places[edges[:, 1]], marks=_EDGE_MARKS)
        rows, columns = np.nonzero((gaps < distance) & (edges[near] != corners[:, None, None]).all(2))
        busy: set[int] = set()
        for corner, (a, b) in zip(corners[rows].tolist(), edges[near[rows, columns]].tolist()):
            if busy.isdisjoint((a, b, corner)):
                busy.update((a, b, corner))
                sides = self.remove(a, b)
                self._overlay(a, corner, *sides)
                self._overlay(corner, b, *sides)
        return bool(busy)

    def _overlay(self, a: int, b: int, left: int, right: int, line: int) -> None:
        """Add an edge. If there is one already, the sliver between the two is gone, and the faces beyond it meet."""
        if (a, b) in self.left:
            old_left, old_right, old_line = self.remove(a, b)
            left, right = (left, old_right) if old_left == right else (old_left, right)
            line = min(line, old_line)
        self.join(a, b, left, right, line)


def dissolve(partition: Partition, labels: np.ndarray, planes: np.ndarray) -> RoofPlan:
    """The faces that cells of one plane make together."""
    left = np.append(labels, OUTSIDE)[partition.cells]
    kept = np.repeat(left[::2] != left[1::2], 2)
    edges = list(zip(partition.origins[kept].tolist(), partition.targets[kept].tolist()))
    corners = [(x, y) for x, y in partition.nodes.tolist()]
    plan = RoofPlan(
        planes, corners, dict(zip(edges, left[kept].tolist())), dict(zip(edges, partition.lines[kept].tolist()))
    )
    plan.straighten()
    return plan
