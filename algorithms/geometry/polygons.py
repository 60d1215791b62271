"""Polygons in the plane. A point is a row (x, y), and a ring an (n, 2) array of corners that is not closed."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from shapely.geometry import Polygon
from shapely.geometry.base import BaseGeometry


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross product of (..., 2) vectors: positive where the second points to the left of the first."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def signed_area(ring: np.ndarray) -> float:
    """Positive where a ring of x, y runs anticlockwise."""
    x, y = (ring[:, :2] - ring[0, :2]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def rings(polygon: Polygon) -> list[np.ndarray]:
    """The x and y of the outer ring and then of each hole, without the closing point."""
    return [np.array(ring.coords)[:-1, :2] for ring in (polygon.exterior, *polygon.interiors)]


def polygons_of(shape: BaseGeometry | None) -> list[Polygon]:
    if shape is None or shape.is_empty:
        return []
    if isinstance(shape, Polygon):
        return [shape]
    return [polygon for part in getattr(shape, "geoms", []) for polygon in polygons_of(part)]


def intersection_over_union(first: BaseGeometry, second: BaseGeometry) -> float:
    """From 0 for shapes that lie apart to 1 for equal ones."""
    shared = first.intersection(second).area
    return shared / (first.area + second.area - shared) if shared else 0.0


def points_in_rings(boundary: Iterable[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Which of the (n, 2) points lie inside the rings, by the even-odd rule.

    The points are sorted by y, so that each edge meets only those that are level with it.
    """
    order = np.argsort(points[:, 1])
    x, y = points[order, 0], points[order, 1]
    is_odd = np.zeros(len(points), bool)
    for ring in boundary:
        corners = ring.tolist()
        ranks = np.searchsorted(y, ring[:, 1]).tolist()
        for index, (x1, y1) in enumerate(corners):
            if ranks[index - 1] == ranks[index]:
                continue
            x0, y0 = corners[index - 1]
            level = slice(*sorted((ranks[index - 1], ranks[index])))
            crossing = x0 + (y[level] - y0) * ((x1 - x0) / (y1 - y0))
            is_odd[level] ^= x[level] < crossing
    is_inside = np.empty_like(is_odd)
    is_inside[order] = is_odd
    return is_inside


def points_in_polygon(polygon: Polygon, points: np.ndarray) -> np.ndarray:
    """Which of the (n, 2) points lie in the polygon, and not in its holes."""
    return points_in_rings(rings(polygon), points)


def points_in_own_rings(stack: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The even-odd rule for many small rings at once: which points lie in each, as (ring, point).

    The stack is (ring, corner, 2), where a corner may repeat. The points are (ring, point, 2), or (point, 2) for all.
    """
    x, y = stack.T[..., None]
    run, rise = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
    from_x, from_y = x - points[..., 0], y - points[..., 1]
    is_below = from_y > 0
    is_level = is_below != np.roll(is_below, -1, axis=0)
    is_to_the_right = (from_x * rise > from_y * run) == (rise > 0)
    return np.logical_xor.reduce(is_level & is_to_the_right)
