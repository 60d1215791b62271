"""Corrections to an outline in metres: its corners, and parts that are added or taken away.

Corners are numbered through all the rings of all the polygons, in the order of `sides_of`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from shapely.geometry import MultiPolygon, Point, Polygon
from shapely.geometry.base import BaseGeometry
from shapely.ops import nearest_points

from ..errors import InputError
from ..geometry.polygons import polygons_of
from .scene import mapped

SEAM = 1.5  # pixels: two outlines of one edge differ by about so much, and leave a gap or a strip that thin
STRAIGHT = 0.7  # pixels by which a corner must bend an outline to be kept, after two outlines are combined
_MITRE = 2  # shapely's number for joins that keep corners sharp


def sides_of(shape: BaseGeometry) -> np.ndarray:
    """Every side as (n, 2 ends, 2), so that side i runs from corner i to the next of its ring."""
    closed_rings = [
        np.array(ring.coords)[:, :2]
        for polygon in polygons_of(shape)
        for ring in (polygon.exterior, *polygon.interiors)
    ]
    return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in closed_rings])


def distances_to_sides(sides: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point's distance from each of (n, 2 ends, 2) sides, and how far along each its nearest point is, 0 to 1."""
    along = sides[:, 1] - sides[:, 0]
    offsets = point - sides[:, 0]
    squared_lengths = np.maximum((along**2).sum(axis=1), np.finfo(float).tiny)
    shares = np.clip((offsets * along).sum(axis=1), 0, squared_lengths) / squared_lengths
    return np.hypot(*(offsets - shares[:, None] * along).T), shares


def is_sound(shape: BaseGeometry) -> bool:
    """Whether an outline encloses something, and does not cross itself. shapely would log why not."""
    return shape.area > 0 and shape.boundary.is_simple and shape.is_valid


def _with_ring_changed(
    shape: BaseGeometry, corner: int, change: Callable[[np.ndarray, int], np.ndarray]
) -> BaseGeometry:
    """`change` gets the open ring that holds the corner, and the corner's place in it."""
    passed = 0

    def changed(closed_ring: np.ndarray) -> np.ndarray:
        nonlocal passed
        ring = closed_ring[:-1]
        index = corner - passed
        passed += len(ring)
        return change(ring, index) if 0 <= index < len(ring) else ring

    return mapped(shape, changed)


def move_corner(shape: BaseGeometry, corner: int, point: np.ndarray) -> BaseGeometry:
    """The shape with one corner at another place. It may then cross itself."""
    return _with_ring_changed(shape, corner, lambda ring, index: np.vstack([ring[:index], point, ring[index + 1 :]]))


def insert_corner(shape: BaseGeometry, side: int, point: np.ndarray) -> BaseGeometry:
    """The shape with one more corner in a side. It may then cross itself."""
    return _with_ring_changed(shape, side, lambda ring, index: np.insert(ring, index + 1, point, axis=0))


def remove_corner(shape: BaseGeometry, corner: int) -> BaseGeometry:
    """The shape without one corner, or an InputError if no outline would be left."""

    def without(ring: np.ndarray, index: int) -> np.ndarray:
        if len(ring) <= 3:
            raise InputError("A roof needs at least three corners.")
        return np.delete(ring, index, axis=0)

    smaller = _with_ring_changed(shape, corner, without)
    if not is_sound(smaller):
        raise InputError("Without that corner the outline would cross itself. Move or remove its neighbours first.")
    return smaller


def add_part(shape: BaseGeometry, part: BaseGeometry, pixel_size: float) -> BaseGeometry:
    """The two joined, with the seam between them closed."""
    seam = SEAM * pixel_size
    if shape.distance(part) > 2 * seam:
        raise InputError("That part does not touch this roof. Drag a side of the outline out to it instead.")
    closed = shape.union(part).buffer(seam, join_style=_MITRE).buffer(-seam, join_style=_MITRE)
    return _tidied(closed, pixel_size)


def remove_part(shape: BaseGeometry, part: BaseGeometry, pixel_size: float) -> BaseGeometry:
    """The largest piece of the shape outside the part, without the strips that are left along shared edges."""
    seam = SEAM * pixel_size
    opened = shape.difference(part).buffer(-seam, join_style=_MITRE).buffer(seam, join_style=_MITRE)
    pieces = polygons_of(opened.intersection(shape))
    if not pieces:
        raise InputError("The image shows that place as one with the whole roof. Drag the corners in instead.")
    return _tidied(max(pieces, key=lambda piece: piece.area), pixel_size)


def _tidied(shape: BaseGeometry, pixel_size: float) -> BaseGeometry:
    parts: list[Polygon] = polygons_of(shape.simplify(STRAIGHT * pixel_size))
    return parts[0] if len(parts) == 1 else MultiPolygon(parts)


def far_inside(shape: BaseGeometry, point: np.ndarray, pixel_size: float) -> np.ndarray:
    """A point well within a shape, on the side away from another point."""
    core = shape.buffer(-2 * SEAM * pixel_size)
    core = shape if core.is_empty else core
    corners = sides_of(core)[:, 0]
    furthest = corners[np.argmax(np.hypot(*(corners - point).T))]
    halfway = (furthest + np.array(core.centroid.coords[0])) / 2
    return np.array(nearest_points(core, Point(halfway))[0].coords[0])
