"""Steps that curve, as around a round tower. Straight lines draw them as stairs, which are smoothed into chords."""

from __future__ import annotations

import heapq
import math

import numpy as np

from ..geometry.polygons import cross
from .partition import OUTSIDE
from .plan import RoofPlan

_HIGH_STEP = 1.5  # m
_SHORT = 2.5  # details; a ring with many steps so short is ragged
_FEWEST_SHORT = 8
_TOLERANCE = 0.8  # details by which a step may move; the points place it no better
_OF_SIZE = 0.04  # of the ring's width, likewise, so that a small round tower stays round


def smooth_ragged_steps(plan: RoofPlan, detail: float, exact_from: int) -> None:
    """Visvalingam's simplification of the ragged rings' steps: the corner that matters least goes first.

    The steps up to the planes from number `exact_from` on were drawn, not found, and stay.
    """
    ragged: dict[int, float] = {}  # how far the steps at each corner may move
    for plane, ring in plan.rings():
        edges = list(zip(ring, ring[1:] + ring[:1])) if plane != OUTSIDE and len(ring) > _FEWEST_SHORT else []
        steps = [edge for edge in edges if _is_foot_of_a_step(plan, edge) and plan.left[edge[::-1]] < exact_from]
        if sum(plan.length(edge) < _SHORT * detail for edge in steps) >= _FEWEST_SHORT:
            arrivals = {b for _, b in steps}
            size = np.ptp([plan.corners[corner] for corner in ring], axis=0).max()
            tolerance = min(_TOLERANCE * detail, _OF_SIZE * size)
            ragged.update({a: tolerance for a, _ in steps if a in arrivals})
    if not ragged:
        return

    fans = plan.fans()
    free = {corner for corner in ragged if len(fans[corner]) == 2}
    moved = dict.fromkeys(fans, 0.0)  # how far the steps beside each corner have gone already
    queue = [(_offset(plan, corner, fans[corner]), corner) for corner in sorted(free)]
    heapq.heapify(queue)
    while queue:
        offset, corner = heapq.heappop(queue)
        if corner not in free or offset != _offset(plan, corner, fans[corner]):
            continue
        before, after = fans[corner]
        total = math.hypot(offset, moved[corner])
        if total > ragged[corner] or not _can_cut(plan, corner, fans):
            continue
        plan.remove(before, corner)
        left, right, _ = plan.remove(corner, after)
        plan.join(before, after, left, right, max(plan.line.values()) + 1)
        free.remove(corner)
        del fans[corner]
        for end, other in ((before, after), (after, before)):
            fans[end][fans[end].index(corner)] = other
            moved[end] = max(moved[end], total / 2)
            if end in free:
                heapq.heappush(queue, (_offset(plan, end, fans[end]), end))


def _is_foot_of_a_step(plan: RoofPlan, edge: tuple[int, int]) -> bool:
    return all(plan.step(edge, corner) < -_HIGH_STEP for corner in edge)


def _offset(plan: RoofPlan, corner: int, fan: list[int]) -> float:
    """From a corner to the chord between its two neighbours."""
    before, after, own = (np.array(plan.corners[number]) for number in (*fan, corner))
    chord = after - before
    along = np.clip((own - before) @ chord / (chord @ chord), 0, 1)
    return float(np.hypot(*(own - before - along * chord)))


def _can_cut(plan: RoofPlan, corner: int, fans: dict[int, list[int]]) -> bool:
    """Whether the chord is a new edge that leaves no other corner on the wrong side."""
    triangle = [corner, *fans[corner]]
    if (triangle[1], triangle[2]) in plan.left:
        return False
    tips = np.array([plan.corners[number] for number in triangle])
    others = np.array([plan.corners[number] for number in fans if number not in triangle])
    sides = cross(np.roll(tips, -1, 0) - tips, others[:, None] - tips)
    return not ((sides >= 0).all(1) | (sides <= 0).all(1)).any()
