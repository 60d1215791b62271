"""Point regularisation: eaves brought to one height, walls into line, and close corners together.

Moving a corner by itself would bend its faces. So the planes are raised or lowered and the walls are shifted, by as
little as will do, and every corner follows as the meeting point of its planes and walls. With slopes and directions
held, each of these is a linear condition on the shifts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from ..execution.threads import checkpoint
from ..geometry.components import connected_components
from ..geometry.polygons import cross
from .lines import wall_merging_distance
from .outline import nearest_edges
from .partition import OUTSIDE
from .plan import Edge, RoofPlan
from .points import RoofPoints

_MERGE_CORNERS = 0.5  # m, the paper's
_MERGE_EAVES = 0.5  # m, the paper's
_LEVEL_EAVE = 0.03  # the sine of the angle between an eave and its plane's level direction
_PLANE_SHIFT = 0.5  # of the tolerance: the most that a plane is raised or lowered
_CLEARANCE = 0.05  # m that stay between a corner and an edge that it is not on
_EXACT = 1e-7
_MET = 1e-4  # m; a condition that is missed by less holds
_WALL_SHIFT = 0.75  # of the detail: the most that a wall is moved
_EDGE_MARKS = 16  # marks along the edges that are searched around a corner
_TINY = 1e-12  # m²

Condition = tuple[np.ndarray, float]  # coefficients · shifts = value


class _Adjustment:
    """The smallest weighted shifts of the planes and walls that meet all the conditions granted so far."""

    def __init__(self, plan: RoofPlan, cloud: RoofPoints, traced: bool, strength: float) -> None:
        self.plan, self.places = plan, np.array(plan.corners)
        self.edges = plan.edges()
        self.ends = np.array(self.edges)
        self.slots: dict[int, int] = {}  # where each wall's shift stands, by its line; the planes' come first
        self.normals: dict[int, np.ndarray] = {}
        self.supports = {edge: self._support(edge) for edge in self.edges}
        self.size = len(plan.planes) + len(self.slots)
        self.around: dict[int, list[Edge]] = defaultdict(list)
        for edge in self.edges:
            for corner in edge:
                self.around[corner].append(edge)
        self.limits, self.freedom = self._limits_and_freedom(cloud, traced)
        self.furthest = strength * max(_MERGE_CORNERS, cloud.spacing)
        self.shifts, self.basis, self.rank = np.zeros(self.size), np.zeros((self.size, self.size)), 0
        self.jacobian = self._jacobian()
        self.passing = self._passing()
        self.sides, _, self.clearances = _relation(self.places[self.passing])
        for corner, edges in self.around.items():  # corners that are one already must stay so
            if len(edges) > 2:
                self._impose(self.meeting(edges, corner))

    def _support(self, edge: Edge) -> tuple[np.ndarray, dict[int, float]]:
        """The edge's unit normal, and how far along it the edge moves for a unit of each shift."""
        plan = self.plan
        left, right = plan.left[edge], plan.left[edge[::-1]]
        if all(abs(plan.step(edge, corner)) < _MET for corner in edge):
            slope = plan.planes[left, :2] - plan.planes[right, :2]
            if (rate := np.hypot(*slope)) > _EXACT:
                return slope / rate, {left: -1 / rate, right: 1 / rate}
        line, bearing = plan.line[edge], plan.bearing(*edge)
        slot = self.slots.setdefault(line, len(plan.planes) + len(self.slots))
        return self.normals.setdefault(slot, np.array([-np.sin(bearing), np.cos(bearing)])), {slot: 1.0}

    def _limits_and_freedom(self, cloud: RoofPoints, traced: bool) -> tuple[np.ndarray, np.ndarray]:
        """The most that each may shift, and how readily it does: the longer its edges, the less."""
        limits, lengths = np.full(self.size, _WALL_SHIFT * cloud.detail), np.full(self.size, cloud.spacing)
        limits[: len(self.plan.planes)] = _PLANE_SHIFT * cloud.tolerance
        for edge, (_, rates) in self.supports.items():
            slots = {*rates, self.plan.left[edge], self.plan.left[edge[::-1]]}
            lengths[list(slots - {OUTSIDE})] += self.plan.length(edge)
            if OUTSIDE in slots and not traced:
                limits[list(rates)] = 0
        return limits, limits / np.sqrt(lengths)

    def _system(self, edges: list[Edge]) -> tuple[np.ndarray, np.ndarray]:
        rates = np.zeros((len(edges), self.size))
        for row, edge in enumerate(edges):
            for slot, rate in self.supports[edge][1].items():
                rates[row, slot] = rate
        return np.array([self.supports[edge][0] for edge in edges]), rates

    def _jacobian(self) -> csr_matrix:
        """The matrix that turns shifts into the corners' movements, x and y in turn."""
        normals = np.zeros((len(self.around), max(map(len, self.around.values())), 2))
        for row, edges in enumerate(self.around.values()):
            normals[row, : len(edges)] = [self.supports[edge][0] for edge in edges]
        entries = [
            (2 * corner + axis, slot, inverse[axis][index] * rate)
            for (corner, edges), inverse in zip(self.around.items(), np.linalg.pinv(normals, _EXACT).tolist())
            for index, edge in enumerate(edges)
            for slot, rate in self.supports[edge][1].items()
            for axis in (0, 1)
        ]
        rows, slots, values = zip(*entries)
        return csr_matrix((values, (rows, slots)), (self.places.size, self.size))

    def _passing(self) -> np.ndarray:
        """Each corner with the ends of the edges that come near it, but that no short edges join it to."""
        corners, (starts, ends) = np.array(list(self.around)), self.places[self.ends.T]
        edges, _, gaps = nearest_edges(self.places[corners], starts, ends, marks=_EDGE_MARKS)
        near = gaps < 2 * self.furthest
        trios = np.column_stack([corners[np.nonzero(near)[0]], self.ends[edges[near]]])
        short_edges = self.ends[np.hypot(*(ends - starts).T) < self.furthest]
        knots = connected_components(len(self.places), *short_edges.T)[trios]
        return trios[(knots[:, 0] != knots[:, 1]) & (knots[:, 0] != knots[:, 2])]

    def _is_untangled(self, places: np.ndarray) -> bool:
        """No edge has turned round, and no corner has reached or crossed an edge."""
        old, new = (corners[self.ends[:, 1]] - corners[self.ends[:, 0]] for corners in (self.places, places))
        sides, beside, clearances = _relation(places[self.passing])
        clashes = (clearances < np.minimum(self.clearances - _EXACT, _CLEARANCE)) | (beside & (sides * self.sides < 0))
        return bool(((old * new).sum(1) > -_EXACT).all() and not clashes.any())

    def meeting(self, edges: list[Edge], corner: int) -> list[Condition]:
        """What it takes for edges near a corner to pass through one point."""
        normals, rates = self._system(edges)
        gaps = (normals * (self.places[[edge[0] for edge in edges]] - self.places[corner])).sum(1)
        left, singular, _ = np.linalg.svd(normals)
        return [(row @ rates, -row @ gaps) for row in left.T[(singular > _EXACT).sum() :]]

    def _impose(self, conditions: list[Condition]) -> bool:
        """Meet each condition in turn, by Gram–Schmidt against the earlier ones. False if one contradicts them."""
        possible = True
        for coefficients, value in conditions:
            used = np.flatnonzero(coefficients)
            misclosure = value - coefficients @ self.shifts
            scaled = coefficients * self.freedom
            basis = self.basis[: self.rank]
            free = scaled - (basis[:, used] @ scaled[used]) @ basis
            if (norm := np.sqrt(free @ free)) > _EXACT and self.rank < self.size:
                self.shifts = self.shifts + self.freedom * free * (misclosure / norm**2)
                self.basis[self.rank], self.rank = free / norm, self.rank + 1
            elif abs(misclosure) > _MET:
                possible = False
        return possible

    def movements(self) -> np.ndarray:
        """How far each corner has moved, (corner, 2)."""
        return (self.jacobian @ self.shifts).reshape(-1, 2)

    def try_to_impose(self, conditions: list[Condition]) -> None:
        """Grant the conditions, unless something would have to move too far, or the plan would tangle."""
        before = self.shifts, self.rank
        if self._impose(conditions) and (np.abs(self.shifts) <= self.limits).all():
            moves = self.movements()
            if np.abs(moves).max() <= self.furthest and self._is_untangled(self.places + moves):
                return
        self.shifts, self.rank = before


def _relation(trios: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each first point to the edge between the other two: its side, whether it is beside it, and its distance."""
    offsets, steps = trios[:, 0] - trios[:, 1], trios[:, 2] - trios[:, 1]
    along = (offsets * steps).sum(1) / ((steps**2).sum(1) + _TINY)
    within = np.clip(along, 0, 1)
    return cross(steps, offsets), along == within, np.hypot(*(offsets - within[:, None] * steps).T)


def regularise_corners(plan: RoofPlan, cloud: RoofPoints, traced: bool, strength: float) -> RoofPlan:
    """A plan whose corners have moved. Those that now coincide are still to be welded.

    `strength` scales the distance that a corner may move.
    """
    adjustment = _Adjustment(plan, cloud, traced, strength)
    walls = _walls_in_line(adjustment, wall_merging_distance(cloud), 2 * cloud.reach)
    for conditions in (*_level_eaves(adjustment), *_close_corners(adjustment), *walls):
        checkpoint()
        adjustment.try_to_impose(conditions)
    moved = plan.copy()
    moved.planes[:, 2] += adjustment.shifts[: len(plan.planes)]
    moved.corners = [(x, y) for x, y in (adjustment.places + adjustment.movements()).tolist()]
    return moved


def _level_eaves(adjustment: _Adjustment) -> Iterator[list[Condition]]:
    """The paper's horizontal walls: eaves of nearly one height get exactly one, the closest first."""
    plan, eaves = adjustment.plan, []
    for edge, (normal, rates) in adjustment.supports.items():
        plane = plan.left[edge]
        slope = plan.planes[plane, :2]
        sideways = abs(slope[0] * normal[1] - slope[1] * normal[0])
        if plan.left[edge[::-1]] == OUTSIDE and sideways < _LEVEL_EAVE * np.hypot(*slope):
            rise = np.zeros(adjustment.size)
            rise[plane], rise[list(rates)] = 1, slope @ normal
            eaves.append((sum(plan.height(plane, corner) for corner in edge) / 2, rise))
    eaves.sort(key=lambda eave: eave[0])
    pairs = [(lower[1] - upper[1], upper[0] - lower[0]) for lower, upper in zip(eaves, eaves[1:])]
    return ([pair] for pair in sorted(pairs, key=lambda pair: pair[1]) if pair[1] < _MERGE_EAVES)


def _close_corners(adjustment: _Adjustment) -> Iterator[list[Condition]]:
    plan, around = adjustment.plan, adjustment.around
    for a, b in sorted(adjustment.edges, key=plan.length):
        if plan.length((a, b)) < adjustment.furthest:
            yield adjustment.meeting(list(dict.fromkeys(around[a] + around[b])), a)


def _walls_in_line(adjustment: _Adjustment, distance: float, reach: float) -> Iterator[list[Condition]]:
    """The paper's vertical walls: parallel ones that nearly continue each other do so exactly."""
    walls = [edge for edge, (_, rates) in adjustment.supports.items() if len(rates) == 1]
    normals = np.array([adjustment.supports[edge][0] for edge in walls])
    middles = adjustment.places[np.array(walls)].mean(1)
    lengths = np.array([adjustment.plan.length(edge) for edge in walls])
    for index, edge in enumerate(walls):
        steps = middles[:index] - middles[index]
        gaps = np.abs(steps @ normals[index])
        parallel = np.abs(cross(normals[:index], normals[index])) < _EXACT
        apart = np.abs(cross(steps, normals[index])) - (lengths[:index] + lengths[index]) / 2
        close = (apart > -_EXACT) & (apart < reach)
        for other in np.flatnonzero(parallel & close & (gaps > _EXACT) & (gaps < distance)):
            yield adjustment.meeting([edge, walls[other]], edge[0])
