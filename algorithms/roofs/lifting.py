"""From the plan to a solid: each face lifted to its plane, a wall wherever heights differ, and a floor.

Every vertex over one corner of the plan belongs to that corner's column, and a wall's upright sides pass through
all the vertices of the column between their ends. So each edge has exactly two faces, and the solid is closed.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ..geometry.polygons import points_in_rings, signed_area
from ..geometry.solid import GROUND, ROOF, WALL, Face, Solid, compacted, fault, snapped
from .partition import OUTSIDE
from .plan import RoofPlan

_SAME_HEIGHT = 0.006  # m; each face gives way by half of this at most, which keeps it planar
_CHAMFER = 0.05  # m
_CHAMFER_ROUNDS = 3  # neighbouring pinches are cut in turn
_LONGEST_CHAMFER = 0.4  # of its edge, so that those from both ends never meet
_WIDEST_TIP = 3.0  # radians; a flatter angle has no tip to give
_WELDS = (0.004, 0.02, 0.08)  # m, in the order tried; corners closer than the first could merge in rounding


def closed_solid(plan: RoofPlan) -> tuple[Solid, RoofPlan] | None:
    """The solid on a floor at 0, and the plan as it was welded, if any welding makes it valid once rounded."""
    for distance in _WELDS:
        welded = plan.copy()
        welded.weld(distance)
        if not welded.is_sound():
            continue
        solid = lift(welded, 0.0)
        # Roofs that all face up over a valid floor cannot overlap, so no faces cut through each other.
        faces_up = (solid.area_vectors(solid.of_kind(ROOF))[:, 2] > 0).all()
        if faces_up and solid.vertices[:, 2].min() >= 0 and not fault(solid):
            return solid, welded
    return None


def lift(plan: RoofPlan, floor: float) -> Solid:
    """The solid over a plan, which is changed on the way."""
    _chamfer_pinches(plan)
    _split_crossed_steps(plan)
    columns = _Columns(plan, floor)
    rings = list(plan.rings())
    faces = [*_roofs(plan, rings, columns), *_step_walls(plan, columns)]
    floors = []
    for ring in (ring for plane, ring in rings if plane == OUTSIDE):
        runs = _straight_runs(plan, ring[::-1])
        faces += [_outer_wall(plan, run, columns) for run in runs]
        floors.append((signed_area(columns.places[ring]), tuple(columns.at[run[0], OUTSIDE] for run in runs[::-1])))
    faces.append(Face(tuple(ring for _, ring in sorted(floors)), GROUND))
    return compacted(np.array(columns.vertices), faces)


def _count_peaks(levels: list[float]) -> int:
    """How often the heights around a corner rise and fall again. Twice means four walls on one edge."""
    steps = [b - a for a, b in zip(levels, levels[1:] + levels[:1]) if abs(b - a) > _SAME_HEIGHT]
    return sum(a > 0 > b for a, b in zip(steps, steps[1:] + steps[:1]))


def _chamfer_pinches(plan: RoofPlan) -> None:
    """Where a face or the solid would touch itself at a corner, give the tip of one face to its neighbour."""
    for _ in range(_CHAMFER_ROUNDS):
        fans = plan.fans()
        if not (crowded := [corner for corner, fan in fans.items() if len(fan) > 3]):
            return
        twice = {corner for _, ring in plan.rings() for corner, visits in Counter(ring).items() if visits > 1}
        busy: set[int] = set()
        for corner in crowded:
            levels = [plan.height(plan.left.get((corner, other), OUTSIDE), corner) for other in fans[corner]]
            if corner not in busy and (corner in twice or _count_peaks(levels) > 1):
                busy.update(fans[corner])
                _chamfer(plan, corner, fans[corner], levels)
        if not busy:
            return


def _chamfer(plan: RoofPlan, corner: int, fan: list[int], levels: list[float]) -> None:
    planes, options = [plan.left[corner, other] for other in fan], []
    for index, (first, second) in enumerate(zip(fan, fan[1:] + fan[:1])):
        angle = (plan.bearing(corner, second) - plan.bearing(corner, first)) % math.tau
        if planes[index] != OUTSIDE and angle < _WIDEST_TIP:
            joins = planes[index - 1] == planes[(index + 1) % len(fan)]
            options.append((_count_peaks(levels[:index] + levels[index + 1 :]), not joins, -math.sin(angle), index))
    if not options:
        return
    index = min(options)[-1]
    ends = fan[index], fan[(index + 1) % len(fan)]
    first, second = (
        plan.split(corner, end, min(_CHAMFER / plan.length((corner, end)), _LONGEST_CHAMFER)) for end in ends
    )
    (own, before, first_line), (after, _, second_line) = plan.remove(corner, first), plan.remove(corner, second)
    heir = after if before == OUTSIDE else before
    plan.join(corner, first, heir, before, first_line)
    plan.join(corner, second, after, heir, second_line)
    plan.join(first, second, heir, own, max(plan.line.values()) + 1)


def _split_crossed_steps(plan: RoofPlan) -> None:
    """Where the higher side of a step changes, its wall becomes two triangles."""
    for edge in plan.edges():
        first, second = (plan.step(edge, corner) for corner in edge)
        if first * second < 0 and min(abs(first), abs(second)) > _SAME_HEIGHT:
            plan.split(*edge, first / (first - second))


class _Columns:
    """The vertices. Those over one corner are numbered in a row, from the lowest."""

    def __init__(self, plan: RoofPlan, floor: float) -> None:
        self.places = snapped(np.array(plan.corners))
        self.vertices: list[tuple[float, float, float]] = []
        self.at: dict[tuple[int, int], int] = {}  # by corner and plane
        for corner, fan in plan.fans().items():
            planes = {plan.left[corner, other] for other in fan}
            levels = sorted((floor if plane == OUTSIDE else plan.height(plane, corner), plane) for plane in planes)
            x, y = self.places[corner].tolist()
            while levels:
                count = 1
                while count < len(levels) and levels[count][0] - levels[count - 1][0] <= _SAME_HEIGHT:
                    count += 1
                self.at.update({(corner, plane): len(self.vertices) for _, plane in levels[:count]})
                self.vertices.append((x, y, (levels[0][0] + levels[count - 1][0]) / 2))
                levels = levels[count:]

    def between(self, corner: int, first: int, last: int) -> range:
        """The vertices over a corner from one plane to another, both included."""
        start, end = self.at[corner, first], self.at[corner, last]
        return range(start, end + 1) if end >= start else range(start, end - 1, -1)


def _roofs(plan: RoofPlan, rings: list[tuple[int, list[int]]], columns: _Columns) -> Iterator[Face]:
    by_plane = defaultdict(list)
    for plane, ring in rings:
        if plane != OUTSIDE:
            by_plane[plane].append((signed_area(columns.places[ring]), ring))
    for plane, own in by_plane.items():
        faces = [[ring] for area, ring in sorted(own) if area >= 0]
        for hole in (ring for area, ring in own if area < 0):
            spot = columns.places[hole[:2]].mean(0)[None]
            hosts = [face for face in faces if len(faces) == 1 or points_in_rings([columns.places[face[0]]], spot)[0]]
            if hosts:
                hosts[0].append(hole)
        for face in faces:
            yield Face(tuple(tuple(columns.at[corner, plane] for corner in ring) for ring in face), ROOF)


def _step_walls(plan: RoofPlan, columns: _Columns) -> Iterator[Face]:
    for a, b in plan.edges():
        left, right = plan.left[a, b], plan.left[b, a]
        if right != OUTSIDE and len(ring := (*columns.between(a, left, right), *columns.between(b, right, left))) > 2:
            yield Face((ring,), WALL)


def _straight_runs(plan: RoofPlan, ring: list[int]) -> list[list[int]]:
    """An outline's ring cut into walls. Each run ends with the corner that starts the next."""
    lines = [plan.line[edge] for edge in zip(ring, ring[1:] + ring[:1])]
    starts = [index for index in range(len(ring)) if lines[index] != lines[index - 1]]
    runs = [(ring + ring)[start : end + 1] for start, end in zip(starts, [*starts[1:], starts[0] + len(ring)])]
    return [part for run in runs for part in ([run] if _is_straight(plan, run) else map(list, zip(run, run[1:])))]


def _is_straight(plan: RoofPlan, run: list[int]) -> bool:
    """Welding may have bent it."""
    turns = ((corner, plan.bearing(run[0], corner) - plan.bearing(run[0], run[-1])) for corner in run[1:-1])
    return all(abs(math.sin(turn)) * plan.length((run[0], corner)) < _SAME_HEIGHT / 2 for corner, turn in turns)


def _outer_wall(plan: RoofPlan, run: list[int], columns: _Columns) -> Face:
    planes = [OUTSIDE, *(plan.left[edge] for edge in zip(run, run[1:])), OUTSIDE]
    ring = [
        vertex
        for corner, before, after in zip(run, planes, planes[1:])
        for vertex in columns.between(corner, before, after)
    ]
    return Face((tuple(ring[::-1]),), WALL)
