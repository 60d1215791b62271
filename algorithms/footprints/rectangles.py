"""The few rectangles that explain a blob.

Matching wears corners round over several metres, so an outline that is regularised wall by wall keeps them as
chamfers and arcs. Whole rectangles, added and taken away for as long as each pays for itself, put the corners back.
"""

from __future__ import annotations

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box

from ..execution.threads import checkpoint
from ..geometry.polygons import points_in_polygon, polygons_of

MOST_CELLS = 96  # along the blob, which bounds the search
MOST_RECTANGLES = 12  # a plan that needs more is better drawn wall by wall
LEAST_GAIN = 14.0  # the area that a rectangle must put right, in squares of the outline's raggedness
SAME_WALL = 1.5  # of that raggedness: sides closer than this are one wall


def _maximum_subarray(gain: np.ndarray) -> tuple[float, list[list[int]]]:
    """The largest sum over a rectangle, and its two row edges and two column edges."""
    integral = np.pad(gain.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    tops, bottoms = np.triu_indices(len(integral), 1)
    bands = integral[bottoms] - integral[tops]
    totals = bands - np.minimum.accumulate(bands, axis=1)
    band, right = np.unravel_index(totals.argmax(), totals.shape)
    left = bands[band, : right + 1].argmin()
    return float(totals[band, right]), [[tops[band], bottoms[band]], [left, right]]


def _snapped(edge: int, known: np.ndarray, reach: float) -> int:
    """The nearest known edge within reach, or else the edge itself."""
    nearest = min(known.ravel(), key=lambda other: abs(other - edge), default=edge)
    return nearest if abs(nearest - edge) <= reach else edge


def _painted(rectangles: np.ndarray, is_added: list[bool], shape: tuple[int, ...]) -> np.ndarray:
    covered = np.zeros(shape, bool)
    for (rows, cols), adds in zip(rectangles, is_added):
        covered[slice(*rows), slice(*cols)] = adds
    return covered


def _greedy_rectangles(mask: np.ndarray, raggedness: float) -> tuple[np.ndarray, list[bool]]:
    """Rectangles as (n, rows or columns, first or last edge), and whether each is added or taken away."""
    rectangles = np.empty((0, 2, 2), int)
    is_added: list[bool] = []
    sign = np.where(mask, 1, -1).astype(np.int32)
    while len(is_added) < MOST_RECTANGLES:
        checkpoint()
        covered = _painted(rectangles, is_added, mask.shape)
        addition = _maximum_subarray(sign * ~covered)
        removal = _maximum_subarray(-sign * covered)
        adds = addition[0] >= removal[0]
        gain, edges = addition if adds else removal
        for axis in (0, 1):
            edges[axis] = [_snapped(edge, rectangles[:, axis], SAME_WALL * raggedness) for edge in edges[axis]]
        is_empty = not np.diff(edges).all()
        if is_empty or (is_added and gain < LEAST_GAIN * raggedness**2):
            break
        rectangles = np.append(rectangles, [edges], axis=0)
        is_added.append(adds)
    return rectangles, is_added


def _refined(rectangles: np.ndarray, is_added: list[bool], mask: np.ndarray, reach: int) -> np.ndarray:
    """Each edge moved to its best place now that all rectangles are known. The first was placed without the rest."""

    def wrong_cells(trial: np.ndarray) -> int:
        return np.count_nonzero(_painted(trial, is_added, mask.shape) != mask)

    for axis in (0, 1):
        on_axis = (np.arange(2) == axis)[:, None]
        for edge in np.unique(rectangles[:, axis]):
            moving = (rectangles == edge) & on_axis
            places = range(max(edge - reach, 0), edge + reach + 1)
            nearest_first = sorted(places, key=lambda place: abs(place - edge))
            rectangles = min((np.where(moving, place, rectangles) for place in nearest_first), key=wrong_cells)
    return rectangles


def _rectilinear(mask: np.ndarray, raggedness: float) -> Polygon:
    """A mask as a shape of rectangles, in (column, row). `raggedness` is in cells."""
    rectangles, is_added = _greedy_rectangles(mask, raggedness)
    rectangles = _refined(rectangles, is_added, mask, round(raggedness))
    shape = Polygon()
    for ((top, bottom), (left, right)), adds in zip(rectangles, is_added):
        if top < bottom and left < right:
            rectangle = box(left, top, right, bottom)
            shape = shape.union(rectangle) if adds else shape.difference(rectangle)
    largest = max(polygons_of(shape), key=lambda part: part.area, default=Polygon())
    return largest.simplify(0)


def fit_rectangles(rough: Polygon, angle: float, raggedness: float, cell: float) -> Polygon:
    """An outline whose walls all run along or across `angle`, in radians from the x axis. It may be empty.

    `rough` was traced on cells of `cell` metres, and strays from the true walls by about `raggedness` metres.
    """
    centre = rough.centroid
    upright = affinity.rotate(rough, -angle, centre, use_radians=True)
    west, south, east, north = upright.bounds
    step = max(cell / 2, max(east - west, north - south) / MOST_CELLS)
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    mask = points_in_polygon(upright, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    in_cells = _rectilinear(mask, raggedness / step)
    in_metres = affinity.affine_transform(in_cells, [step, 0, 0, step, west, south])
    return affinity.rotate(in_metres, angle, centre, use_radians=True)
