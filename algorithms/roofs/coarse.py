"""The levels of detail with flat tops: one block (LoD1.2), or a block for each part of distinct height (LoD1.3)."""

from __future__ import annotations

import numpy as np

from ..geometry.components import members
from ..geometry.solid import Solid, snapped
from .lifting import closed_solid
from .outline import edge_above
from .partition import OUTSIDE
from .plan import RoofPlan

_PERCENTILE = 70  # of the points' heights, as in the Dutch 3DBAG
_LEAST_STEP = 3.0  # m, a storey; parts that differ by less are one, as in the 3DBAG
_SMALLEST_PART = 4.0  # m²
_FEWEST_POINTS = 3  # that give a part a height of its own


def block(base: Solid, heights: np.ndarray) -> Solid:
    """A prism from 0 to 1, raised to the heights of the points on it."""
    return Solid(snapped(base.vertices * (1, 1, np.percentile(heights, _PERCENTILE))), base.faces)


def stepped_block(plan: RoofPlan, points: np.ndarray) -> Solid | None:
    """The roof's faces, merged where no storey parts them and each made level. None if that gives no valid solid."""
    edges = np.array(list(plan.left))
    corners = np.array(plan.corners)
    planes = np.array([*plan.left.values(), OUTSIDE])
    plane_of_point = planes[edge_above(points, corners[edges[:, 0]], corners[edges[:, 1]])]
    heights = [points[group, 2] for group in members(plane_of_point, len(plan.planes))]
    part_of, tops = _merged_parts(plan, heights)

    stepped = RoofPlan(tops[:, None] * (0, 0, 1), list(plan.corners), {}, {})
    for a, b in plan.edges():
        stepped.join(a, b, part_of[plan.left[a, b]], part_of[plan.left[b, a]], plan.line[a, b])
    stepped.straighten()
    closed = closed_solid(stepped)
    return closed[0] if closed else None


def _merged_parts(plan: RoofPlan, heights: list[np.ndarray]) -> tuple[list[int], np.ndarray]:
    """Each plane's part, with OUTSIDE last, and each part's top. The most alike of the neighbours merge first."""
    areas = plan.areas()
    tops = np.array([_top(own) for own in heights])
    part_of = np.arange(len(heights))
    pairs = np.array([(plan.left[a, b], plan.left[b, a]) for a, b in plan.edges()])
    pairs = pairs[(pairs != OUTSIDE).all(1)]
    while len(pairs):
        is_minor = (areas < _SMALLEST_PART) | np.array([len(own) < _FEWEST_POINTS for own in heights])
        steps = np.abs(tops[pairs[:, 0]] - tops[pairs[:, 1]])
        may_merge = (steps < _LEAST_STEP) | is_minor[pairs].any(1)
        if not may_merge.any():
            break
        kept, gone = pairs[np.where(may_merge, steps, np.inf).argmin()]
        heights[kept] = np.concatenate([heights[kept], heights[gone]])
        tops[kept] = _top(heights[kept])
        areas[kept] += areas[gone]
        part_of[part_of == gone] = kept
        pairs[pairs == gone] = kept
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return [*part_of.tolist(), OUTSIDE], tops


def _top(heights: np.ndarray) -> float:
    return float(np.percentile(heights, _PERCENTILE)) if len(heights) else 0.0
