"""No two outlines overlap: the surer one keeps the ground that both claim."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from shapely.geometry import Point, Polygon
from shapely.ops import unary_union

from ..execution.job import Job
from .finishing import PixelOutline
from .rings import largest_part

# Lengths are in pixels.
CELL = 64  # of the index
CLEARANCE = 0.02  # so that no rounding, or change of CRS, makes neighbours overlap again
SLIVER = 1.0  # half the width of what is left over, and not kept
LEAST_LEFT = 0.5  # of an outline; with less it is the same building, found twice


def _cells(polygon: Polygon) -> list[tuple[int, int]]:
    left, top, right, bottom = (int(value // CELL) for value in polygon.buffer(CLEARANCE, 1).bounds)
    return list(product(range(left, right + 1), range(top, bottom + 1)))


def _remainder(polygon: Polygon, neighbours: list[Polygon], seed: Point | None) -> Polygon | None:
    rest = polygon.difference(unary_union([other.buffer(CLEARANCE, join_style=2) for other in neighbours]))
    opened = rest.buffer(-SLIVER, join_style=2).buffer(SLIVER + CLEARANCE, join_style=2)
    part = largest_part(rest.intersection(opened).simplify(CLEARANCE / 2))
    is_own_roof = seed is not None and not any(other.contains(seed) for other in neighbours)
    return part if part and part.is_valid and (is_own_roof or part.area >= LEAST_LEFT * polygon.area) else None


def without_overlaps(
    found: Sequence[PixelOutline], job: Job, seeds: np.ndarray | None = None
) -> list[PixelOutline | None]:
    """Each outline, trimmed where a better one lies; None for one that is mostly covered. Whole ones come first.

    One whose seed, of the (n, 2) `seeds`, lies in no better outline keeps whatever is left of it.
    """
    index: dict[tuple[int, int], dict[int, Polygon]] = defaultdict(dict)
    result: list[PixelOutline | None] = [None] * len(found)
    for number in sorted(range(len(found)), key=lambda at: (found[at].is_cut, -found[at].confidence)):
        job.check()
        polygon = found[number].polygon
        cells = _cells(polygon)
        near = {key: other for cell in cells for key, other in index[cell].items()}
        neighbours = [other for other in near.values() if other.distance(polygon) < CLEARANCE / 2]
        seed = None if seeds is None else Point(seeds[number])
        rest = _remainder(polygon, neighbours, seed) if neighbours else polygon
        if rest:
            result[number] = replace(found[number], polygon=rest)
            for cell in cells:
                index[cell][number] = rest
    return result
