"""Rings of complex corners, and their conversion to and from polygons."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely.geometry import Polygon
from shapely.geometry.base import BaseGeometry

from ..geometry.grid import Window
from ..geometry.polygons import polygons_of

CIRCLE_CORNERS = 32
PARALLEL = 0.25  # the sine of an angle too small to place a corner by


def sides(ring: np.ndarray) -> np.ndarray:
    """The step from each corner to the next."""
    return np.concatenate([ring[..., 1:], ring[..., :1]], axis=-1) - ring


def area(ring: np.ndarray) -> np.ndarray:
    return ((ring - ring[..., :1]).conj() * sides(ring)).imag.sum(axis=-1) / 2


def dot(first: np.ndarray | complex, second: np.ndarray | complex) -> np.ndarray:
    return first.real * second.real + first.imag * second.imag  # type: ignore[return-value]


def polygon_of(ring: np.ndarray) -> Polygon:
    return Polygon([(corner.real, corner.imag) for corner in ring.tolist()])


def solid(ring: np.ndarray) -> BaseGeometry:
    """A valid shape, even of a ring that crosses itself."""
    polygon = polygon_of(ring)
    return polygon if polygon.is_valid else polygon.buffer(0)


def ring_of(polygon: Polygon) -> np.ndarray:
    ring = np.array(polygon.exterior.coords)[:-1] @ [1, 1j]
    return ring if area(ring) > 0 else ring[::-1]


def contains(ring: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points lie in the ring. With (n, corner) rings, the points are (n, point) or the same for all."""
    start, step = np.moveaxis(ring, -1, 0)[..., None] - points, np.moveaxis(sides(ring), -1, 0)[..., None]
    crosses = (start.imag > 0) != (start.imag + step.imag > 0)
    to_the_right = (start.real * step.imag > start.imag * step.real) == (step.imag > 0)
    return np.logical_xor.reduce(crosses & to_the_right)


def overlap(first: Polygon, second: Polygon) -> float:
    """Intersection over union."""
    shared = first.intersection(second).area
    return shared / (first.area + second.area - shared)


def circle(centre: complex, radius: float) -> np.ndarray:
    """A regular ring with the circle's area."""
    turn = 2 * np.pi / CIRCLE_CORNERS
    return centre + radius * np.sqrt(turn / np.sin(turn)) * np.exp(1j * turn * np.arange(CIRCLE_CORNERS))


def stacked(rings: Sequence[np.ndarray]) -> np.ndarray:
    """Rings as one (n, corner) array, with the last corner of the shorter ones repeated."""
    stack = np.empty((len(rings), max(map(len, rings))), complex)
    for row, ring in zip(stack, rings):
        row[: len(ring)], row[len(ring) :] = ring, ring[-1]
    return stack


def centroid(ring: np.ndarray) -> np.ndarray:
    offsets, steps = ring - ring[..., :1], sides(ring)
    triangles = (offsets.conj() * steps).imag
    return ring[..., 0] + (triangles * (2 * offsets + steps)).sum(axis=-1) / (3 * triangles.sum(axis=-1))


def window_of(ring: np.ndarray, margin: int = 0) -> Window:
    return Window.around(ring.real, ring.imag, margin)


def is_round(ring: np.ndarray) -> bool:
    return len(ring) == CIRCLE_CORNERS and bool(np.ptp(np.abs(ring - ring.mean())) < 1e-6)


def fit_circle(points: np.ndarray) -> tuple[complex, float, float]:
    """Kåsa's fit: the centre, the radius, and the points' RMS distance from the circle."""
    offsets = points - points.mean()
    design = np.column_stack([2 * offsets.real, 2 * offsets.imag, np.ones(len(points))])
    x, y, _ = np.linalg.lstsq(design, np.abs(offsets) ** 2, rcond=None)[0]
    radii = np.abs(offsets - complex(x, y))
    return points.mean() + complex(x, y), float(radii.mean()), float(radii.std())


def meeting(first: complex, along_first: complex, second: complex, along_second: complex) -> complex | None:
    """Where two lines cross, each given as a point and a unit direction; None if they are nearly parallel."""
    sine = (along_first.conjugate() * along_second).imag
    if abs(sine) < PARALLEL:
        return None
    return first + along_first * ((second - first).conjugate() * along_second).imag / sine


def filled(ring: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The pixels inside a ring, by the parity of the sides crossed along each row."""
    steps, (height, width) = sides(ring), shape
    is_below = np.concatenate([ring.imag, ring.imag[:1]]) > np.arange(height)[:, None]
    row, side = np.nonzero(is_below[:, :-1] != is_below[:, 1:])
    cols = np.ceil(ring.real[side] + (row - ring.imag[side]) * steps.real[side] / steps.imag[side])
    crossings = row * width + np.minimum(np.maximum(cols, 0), width).astype(int)
    is_odd = np.bincount(crossings, minlength=height * width + 1)[:-1] & 1 == 1
    return np.logical_xor.accumulate(is_odd).reshape(shape)  # each row is crossed an even number of times


def largest_part(shape: BaseGeometry) -> Polygon | None:
    return max(polygons_of(shape), key=lambda part: part.area, default=None)
