"""Making footprints as people draw them fit to build on. Coordinates are in metres."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from shapely.geometry import LineString, Polygon
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient
from shapely.ops import polygonize, unary_union

from ..geometry.polygons import cross, polygons_of, rings

SLIVER = 0.05  # metres; a spike, slit or part thinner than this is a slip of the hand
SAME_POINT = 0.002  # metres; about what the outputs round to
DOUBLING_BACK = 0.9  # the cosine of the widest angle at the tip of a spike
DUPLICATE_DECIMALS = 2  # footprints whose corners agree to the centimetre are one
_TINY = 1e-12  # metres
MANY_VERTICES = 100  # a ring with more is thinned
THINNING = 0.01  # metres by which thinning may move a wall, unless that leaves too many vertices
VERTEX_SPACING = 0.5  # metres of wall for each vertex that a thinned ring may keep
MOST_VERTICES = 2000
LONGEST_SPIKE = 100.0  # metres; a lone vertex that lies this far from the rest of its ring may be a stray
STRAY_SIZES = 5  # and is one if it lies this many times the ring's size away
WIDEST = 10_000.0  # metres; any number of vertices this far from the middle of their ring are strays


@dataclass(frozen=True)
class Footprint:
    """Valid, flat polygons, largest first, and what was wrong: "", "repaired", "duplicate" or "empty"."""

    parts: tuple[Polygon, ...]
    fault: str = ""


def _winds_round(ring: np.ndarray, inner: Polygon) -> bool:
    offsets = ring - inner.representative_point().coords[0]
    turns = np.diff(np.unwrap(np.arctan2(*np.vstack([offsets, offsets[:1]]).T)))
    return bool(abs(turns.sum()) > np.pi)


def enclosed(ring: np.ndarray) -> BaseGeometry:
    """All that a ring goes round, even if it crosses itself: both halves of a bow tie."""
    if len(np.unique(ring, axis=0)) < 3:
        return Polygon()
    if LineString([*ring, ring[0]]).is_simple:
        return Polygon(ring)
    cells = polygonize(unary_union([LineString([*ring, ring[0]])]))
    return unary_union([cell for cell in cells if _winds_round(ring, cell)])


def _without_spikes(ring: np.ndarray) -> np.ndarray:
    """Drop repeated vertices, and those at which the ring doubles back on itself."""
    while len(ring) >= 3:
        back, ahead = np.roll(ring, 1, axis=0) - ring, np.roll(ring, -1, axis=0) - ring
        lengths = np.hypot(*back.T), np.hypot(*ahead.T)
        opening = np.abs(cross(back, ahead)) / np.maximum(np.maximum(*lengths), _TINY)
        sharp = (back * ahead).sum(axis=1) > DOUBLING_BACK * lengths[0] * lengths[1]
        faulty = np.flatnonzero(lengths[1] < SAME_POINT)
        faulty = faulty if len(faulty) else np.flatnonzero(sharp & (opening < SLIVER))[:1]
        if not len(faulty):
            break
        ring = np.delete(ring, faulty, axis=0)
    return ring


def _thinned(ring: np.ndarray) -> np.ndarray:
    """Douglas–Peucker, for a ring that was densified or traced from a fine raster."""
    if len(ring) <= MANY_VERTICES:
        return ring
    ring = _without_strays(ring)
    if len(ring) < 3:
        return ring
    line = LineString(np.vstack([ring, ring[:1]]))
    perimeter = 2 * np.ptp(ring, axis=0).sum()
    tolerance = THINNING
    while True:
        corners = np.asarray(line.simplify(tolerance, preserve_topology=False).coords)[:-1]
        if len(corners) <= np.clip(perimeter / VERTEX_SPACING, MANY_VERTICES, MOST_VERTICES):
            return corners
        tolerance *= 2


def _thin(polygon: Polygon) -> Polygon:
    given = rings(polygon)
    if max(map(len, given)) <= MANY_VERTICES:
        return polygon
    outer, *holes = map(_thinned, given)
    return Polygon(outer, [hole for hole in holes if len(hole) >= 3]) if len(outer) >= 3 else Polygon()


def _without_strays(ring: np.ndarray) -> np.ndarray:
    """Drop vertices that are no numbers, or that lie far from all the others, as one at (0, 0) does."""
    ring = ring[np.isfinite(ring).all(axis=1)]
    if len(ring) <= 3:
        return ring
    distances = np.hypot(*(ring - np.median(ring, axis=0)).T)
    ring, distances = ring[distances < WIDEST], distances[distances < WIDEST]
    rest = ring[distances < distances.max(initial=0)]
    if len(rest) < 3 or len(np.unique(ring[distances == distances.max()], axis=0)) > 1:
        return ring
    size = np.hypot(*np.ptp(rest, axis=0))
    return rest if distances.max() > max(LONGEST_SPIKE, STRAY_SIZES * size) else ring


def _mended(polygon: Polygon) -> BaseGeometry:
    outer, *holes = (enclosed(_without_spikes(_without_strays(ring))) for ring in rings(polygon))
    holes = [hole for hole in holes if not hole.is_empty]
    return outer.difference(unary_union(holes)) if holes and not outer.is_empty else outer


def _is_thick(polygon: Polygon) -> bool:
    return bool(polygon.area > SLIVER * polygon.length / 2)


def _unpinched(polygon: Polygon) -> list[Polygon]:
    """Where a hole touches another ring, four walls would share an edge. Such a hole is drawn back a little."""
    holes = [hole for hole in map(Polygon, polygon.interiors) if _is_thick(hole)]
    if not Polygon(polygon.exterior, [hole.exterior for hole in holes]).boundary.is_simple:
        holes = [part for hole in holes for part in polygons_of(hole.buffer(-SLIVER / 2, join_style=2))]
    return polygons_of(Polygon(polygon.exterior, [hole.exterior for hole in holes]))


def repair(shape: BaseGeometry | None) -> Footprint:
    """One footprint, of any type and in any state, as valid polygons that turn anticlockwise.

    Every tool's footprints come in through here, so this is where those with very many vertices are thinned.
    """
    given = [thin for polygon in polygons_of(shape) for thin in polygons_of(_thin(polygon))]
    mended = [part for polygon in given for part in polygons_of(_mended(polygon))]
    merged = polygons_of(unary_union(mended)) if len(mended) > 1 else mended
    parts = [orient(part) for polygon in merged for part in _unpinched(polygon) if _is_thick(part)]
    if not parts:
        return Footprint((), "empty")
    change = abs(sum(part.length for part in parts) - sum(part.length for part in given))
    sound = change < SLIVER and all(polygon.is_valid for polygon in given)
    return Footprint(tuple(sorted(parts, key=lambda part: -part.area)), "" if sound else "repaired")


def repair_all(shapes: Iterable[BaseGeometry | None]) -> Iterator[Footprint]:
    """Each footprint repaired, in order. One with the same corners as an earlier one is a duplicate, with no parts."""
    seen = set()
    for shape in shapes:
        footprint = repair(shape)
        if footprint.parts:
            corners = np.vstack([ring for part in footprint.parts for ring in rings(part.simplify(SAME_POINT))])
            key = hash(frozenset(map(tuple, np.round(corners, DUPLICATE_DECIMALS).tolist())))
            footprint = Footprint((), "duplicate") if key in seen else footprint
            seen.add(key)
        yield footprint
