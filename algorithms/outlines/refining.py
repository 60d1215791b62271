"""A clicked roof, refined by points that say "this too" and "not this".

The outline is the likeliest candidate that agrees with every point. Beside the click's own candidates stand the
outline so far with a part added for each point outside it, and with a part cut away for each point inside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from shapely.geometry import LineString, MultiPoint, Point, Polygon
from shapely.geometry.base import BaseGeometry
from shapely.ops import nearest_points, unary_union

from ..geometry.grid import Window
from ..geometry.polygons import points_in_own_rings, polygons_of
from .candidates import seed_candidates, seed_regions
from .clicks import roof_under
from .consensus import CLOSED
from .cues import Candidates
from .finishing import PixelOutline, visible_part
from .rectangles import edge_direction, enclosing_rectangle, find_rectangles
from .rings import long_axes, origin_of, perpendicular, ring_of, stacked, valid_shape
from .tasks import NO_POINTS, OutlineSearch

# Lengths are in pixels.
GAP = 2.0  # between parts that adjoin
SPOT = 1.5  # round a point: the least that it adds or takes away
PARTS = 6  # the rectangles round a point that are tried
PART_REACHES = (6.0, 14.0)  # metres from the point to their sides
CUT_DEPTHS = (1.0, 2.5, 5.0)  # metres past a point at which a straight cut is tried
NARROWEST_WING = 3.0  # metres of roof round a courtyard
FAR = 1e4  # beyond any roof


def _agreeing(rings: list[np.ndarray], inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    stack = stacked(rings)
    return points_in_own_rings(stack, inside).all(axis=1) & ~points_in_own_rings(stack, outside).any(axis=1)


def _joined(shape: BaseGeometry, part: BaseGeometry) -> BaseGeometry:
    """Both as one, with narrow gaps closed and a wide one bridged."""
    pieces = [shape, part]
    if shape.distance(part) > GAP:
        pieces.append(LineString(nearest_points(shape, part)).buffer(part.area**0.5 / 2, cap_style=3))
    return unary_union([piece.buffer(GAP, join_style=2) for piece in pieces]).buffer(-GAP, join_style=2)


def _straight_cuts(point: np.ndarray, direction: np.ndarray, cell: float) -> Iterator[Polygon]:
    """The half planes and quadrants along a direction that hold a point."""
    for _ in range(4):
        direction = perpendicular(direction)
        axes = np.array([direction, perpendicular(direction)])
        for depth in np.array(CUT_DEPTHS) / cell:
            for side in (depth, FAR):
                yield Polygon(point + np.array([[-depth, -side], [FAR, -side], [FAR, FAR], [-depth, FAR]]) @ axes)


def _obeying(shape: Polygon, inside: np.ndarray, outside: np.ndarray) -> Polygon:
    """The last resort, which the points themselves guarantee: a spot is added or taken away at each."""
    for point in map(Point, inside):
        if not shape.contains(point):
            shape = max(polygons_of(_joined(shape, point.buffer(SPOT, cap_style=3))), key=lambda part: part.area)
    for point in map(Point, outside):
        room = min(SPOT, point.distance(MultiPoint(inside)) / 2)
        if shape.contains(point) and room:
            shape = max(polygons_of(shape.difference(point.buffer(room, 1))), key=lambda part: part.area, default=shape)
    return shape


class ClickedRoof:
    """The work round one click, which is kept for the points that refine it. Points are in the working grid."""

    def __init__(self, search: OutlineSearch, window: Window, seed: np.ndarray) -> None:
        self.search, self.window = search, window
        self.canvas = search.canvas(window)
        self.seed = seed - origin_of(window)
        (regions,) = seed_regions(self.canvas, self.seed[None])
        self.candidates = seed_candidates(self.canvas, regions, self.seed[None], NO_POINTS)

    def _choose(self, candidates: Candidates) -> tuple[np.ndarray, float]:
        return roof_under(candidates, self.seed, NO_POINTS, self.search.variant.scores)

    def _rectangles(self, point: np.ndarray) -> list[np.ndarray]:
        chip = self.canvas.chip
        reaches = np.array(PART_REACHES) / chip.cell
        direction = edge_direction(chip, point, reaches[0])
        return [ring for reach in reaches for ring in find_rectangles(chip, point, direction, reach, PARTS)]

    def _best(self, shapes: list[BaseGeometry], inside: np.ndarray, outside: np.ndarray) -> np.ndarray | None:
        """The likeliest of the shapes that agree with the points."""
        parts = (part.simplify(SPOT / 2) for shape in shapes for part in polygons_of(shape))
        rings = [ring_of(part) for part in parts if part.area > SPOT**2]
        agreeing = np.flatnonzero(_agreeing(rings, inside, outside)) if rings else []
        return self._choose(self.canvas.measure([rings[index] for index in agreeing]))[0] if len(agreeing) else None

    def _extended(self, ring: np.ndarray, point: np.ndarray, outside: np.ndarray) -> np.ndarray:
        shape, spot = valid_shape(ring), Point(point).buffer(CUT_DEPTHS[0] / self.canvas.chip.cell, cap_style=3)
        shapes = [_joined(shape, part) for part in (spot, *map(Polygon, self._rectangles(point)))]
        shapes.append(Polygon(enclosing_rectangle(ring_of(shape.union(spot).convex_hull))))
        best = self._best(shapes, point[None], outside[~points_in_own_rings(ring[None], outside)[0]])
        return ring if best is None else best

    def _cut(self, ring: np.ndarray, point: np.ndarray, inside: np.ndarray) -> np.ndarray:
        cutters = [Polygon(part).buffer(GAP, join_style=2) for part in self._rectangles(point)]
        cutters += _straight_cuts(point, long_axes(ring[None])[0], self.canvas.chip.cell)
        shape = valid_shape(ring)
        best = self._best([shape.difference(cutter) for cutter in cutters], inside, point[None])
        return ring if best is None else best

    def _courtyard(self, ring: np.ndarray, point: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
        """The best rectangle round a point, if it has roof on every side and edges all round."""
        core = valid_shape(ring).buffer(-NARROWEST_WING / self.canvas.chip.cell)
        if not core.contains(Point(point)) or not (rectangles := self._rectangles(point)):
            return None
        closure = self.canvas.measure(rectangles).cues["least_aligned"]
        yard = rectangles[closure.argmax()]
        is_yard = closure.max() > CLOSED and core.contains(Polygon(yard)) and _agreeing([yard], NO_POINTS, inside)[0]
        return yard if is_yard else None

    def _refined(self, ring: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, float]:
        for point in inside:
            if not _agreeing([ring], point[None], NO_POINTS)[0]:
                ring = self._extended(ring, point, outside)
        for point in outside:
            if not _agreeing([ring], NO_POINTS, point[None])[0]:
                ring = self._cut(ring, point, inside)
        edited = self.canvas.measure([ring])
        pool = Candidates.joined([edited, self.candidates, seed_candidates(self.canvas, [], inside, outside)])
        agreeing = np.flatnonzero(_agreeing(pool.rings, inside, outside))
        return self._choose(pool[agreeing] if len(agreeing) else edited)

    def outline(self, inside: np.ndarray, outside: np.ndarray) -> PixelOutline | None:
        """The roof that holds the (n, 2) `inside` points, and none of the `outside` ones. None on no data."""
        chip = self.canvas.chip
        if chip.nearest(chip.void, self.seed):
            return None
        inside, outside = inside - origin_of(self.window), outside - origin_of(self.window)
        inside = inside[chip.holds(inside)]
        ring, confidence = self._choose(self.candidates)
        (exact,) = self.search.finished(self.canvas, [ring])
        yards = [yard for point in outside if (yard := self._courtyard(exact, point, inside)) is not None]
        beside = outside[~points_in_own_rings(stacked(yards), outside).any(axis=0)] if yards else outside
        if not _agreeing([exact], inside, beside)[0]:
            ring, confidence = self._refined(exact, inside, beside)
            (exact,) = self.search.finished(self.canvas, [ring])
            exact = exact if _agreeing([exact], inside, beside)[0] else ring
        found = visible_part(chip, self.window, exact, confidence, yards)
        if found is None:
            return None
        origin = origin_of(self.window)
        return replace(found, polygon=_obeying(found.polygon, inside + origin, outside + origin))
