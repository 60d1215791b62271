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


def _mended(polygon: Polygon) -> BaseGeometry:
    outer, *holes = (enclosed(_without_spikes(ring[np.isfinite(ring).all(axis=1)])) for ring in rings(polygon))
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
    """One footprint, of any type and in any state, as valid polygons that turn anticlockwise."""
    given = polygons_of(shape)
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
