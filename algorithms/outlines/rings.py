"""Rings of corners, alone or in stacks, and their conversion to and from polygons.

A point is (column, row). A ring is a (corner, 2) array that is not closed, in the order that makes its signed area
positive, so that `perpendicular` of a side points into it. A stack of rings is (ring, corner, 2).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely.geometry import Polygon
from shapely.geometry.base import BaseGeometry

from ..geometry.grid import Window
from ..geometry.polygons import cross, polygons_of, rings, signed_area

CIRCLE_CORNERS = 32  # the ring then strays from its circle by 0.3% of the radius
PARALLEL = 0.25  # the sine of an angle too small to place a corner by
ROUNDING = 1e-6  # pixels

_PLASTIC = (0.7548777, 0.5698403)  # one over the plastic number, and over its square
_QUARTER_TURN = np.array([-1, 1], np.float32)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The dot product of (..., 2) vectors."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def norm(vectors: np.ndarray) -> np.ndarray:
    """The length of (..., 2) vectors."""
    return np.sqrt(dot(vectors, vectors))


def perpendicular(vectors: np.ndarray) -> np.ndarray:
    """(..., 2) vectors turned by a right angle, from the x axis towards the y axis."""
    return vectors[..., ::-1] * _QUARTER_TURN


def unit_vectors(angles: np.ndarray | float) -> np.ndarray:
    """The (..., 2) vectors at angles in radians from the x axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def angles_of(vectors: np.ndarray) -> np.ndarray:
    """The angles of (..., 2) vectors, in radians from the x axis."""
    return np.arctan2(vectors[..., 1], vectors[..., 0])


def sides(ring: np.ndarray) -> np.ndarray:
    """The step from each corner to the next, of a ring or a stack."""
    return np.concatenate([ring[..., 1:, :], ring[..., :1, :]], axis=-2) - ring


def area(ring: np.ndarray) -> np.ndarray:
    """The signed area of a ring, or of each in a stack."""
    return cross(ring - ring[..., :1, :], sides(ring)).sum(axis=-1) / 2


def centroid(ring: np.ndarray) -> np.ndarray:
    """The centre of area of a ring, or of each in a stack."""
    offsets = ring - ring[..., :1, :]
    steps = sides(ring)
    triangles = cross(offsets, steps)[..., None]
    moments = (triangles * (2 * offsets + steps)).sum(axis=-2)
    return ring[..., 0, :] + moments / (3 * triangles.sum(axis=-2))


def nearest_on_sides(ring: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each side of a ring or a stack: the share of its length at which it is nearest to a point, and how near."""
    steps, offsets = sides(ring), point - ring
    shares = (dot(offsets, steps) / (dot(steps, steps) + ROUNDING)).clip(0, 1)
    return shares, norm(offsets - shares[..., None] * steps)


def distance_to_rim(ring: np.ndarray, point: np.ndarray) -> np.ndarray:
    """From a point to the nearest side of a ring, or of each in a stack."""
    return nearest_on_sides(ring, point)[1].min(axis=-1)


def long_axes(stack: np.ndarray) -> np.ndarray:
    """The unit vector along each ring's longest side."""
    steps = sides(stack)
    longest = steps[np.arange(len(stack)), norm(steps).argmax(axis=1)]
    return longest / (norm(longest)[:, None] + ROUNDING)


def scattered_points(count: int) -> np.ndarray:
    """Roberts' sequence: (count, 2) points that cover the unit square evenly."""
    return (np.outer(np.arange(1, count + 1), _PLASTIC) % 1).astype(np.float32)


def stacked(separate: Sequence[np.ndarray]) -> np.ndarray:
    """Rings as one stack, with the last corner of the shorter ones repeated."""
    counts = np.array([len(ring) for ring in separate])
    firsts = np.cumsum(counts) - counts
    corners = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return np.concatenate(separate)[firsts[:, None] + corners]


def window_of(points: np.ndarray, margin: int = 0) -> Window:
    """The pixels round some (..., 2) points."""
    return Window.around(points[..., 0], points[..., 1], margin)


def origin_of(window: Window) -> np.ndarray:
    """A window's first pixel, as a point."""
    return np.array([window.col, window.row], float)


def rasterised(ring: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The pixels whose centres lie in a ring: a scan-line fill, by the parity of the sides crossed along each row."""
    height, width = shape
    x, y = ring.T
    run, rise = sides(ring).T
    is_below = np.append(y, y[0]) > np.arange(height)[:, None]
    row, side = np.nonzero(is_below[:, :-1] != is_below[:, 1:])
    cols = np.ceil(x[side] + (row - y[side]) * run[side] / rise[side])
    crossings = row * width + np.minimum(np.maximum(cols, 0), width).astype(int)
    is_odd = np.bincount(crossings, minlength=height * width + 1)[:-1] & 1 == 1
    return np.logical_xor.accumulate(is_odd).reshape(shape)  # each row is crossed an even number of times


def valid_shape(ring: np.ndarray) -> BaseGeometry:
    """A valid shape, even of a ring that crosses itself."""
    polygon = Polygon(ring)
    return polygon if polygon.is_valid else polygon.buffer(0)


def ring_of(polygon: Polygon) -> np.ndarray:
    """A polygon's outer ring."""
    ring = rings(polygon)[0]
    return ring if signed_area(ring) > 0 else ring[::-1]


def largest_part(shape: BaseGeometry) -> Polygon | None:
    """The polygon of most area in any kind of shape; None if it has none."""
    return max(polygons_of(shape), key=lambda part: part.area, default=None)


def circle(centre: np.ndarray, radius: float) -> np.ndarray:
    """A regular ring with the circle's area."""
    turn = 2 * np.pi / CIRCLE_CORNERS
    reach = radius * np.sqrt(turn / np.sin(turn))
    return centre + reach * unit_vectors(turn * np.arange(CIRCLE_CORNERS))


def is_round(ring: np.ndarray) -> bool:
    """Whether `circle` made this ring."""
    return len(ring) == CIRCLE_CORNERS and bool(np.ptp(norm(ring - ring.mean(axis=0))) < ROUNDING)


def fit_circle(points: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Kåsa's fit: the centre, the radius, and the points' RMS distance from the circle."""
    middle = points.mean(axis=0)
    offsets = points - middle
    design = np.column_stack([2 * offsets, np.ones(len(points))])
    centre = np.linalg.lstsq(design, dot(offsets, offsets), rcond=None)[0][:2]
    radii = norm(offsets - centre)
    return middle + centre, float(radii.mean()), float(radii.std())
