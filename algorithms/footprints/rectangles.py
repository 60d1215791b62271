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
MOST_RECTANGLES = 12
WORTH = 14.0  # the area that a rectangle must put right, in squares of the outline's raggedness
SAME_WALL = 1.5  # of that raggedness: sides closer than this are one wall


def _best_rectangle(gain: np.ndarray) -> tuple[float, list[int], list[int]]:
    """The largest sum over a rectangle, and its two row edges and two column edges."""
    sums = np.pad(gain.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    tops, bottoms = np.triu_indices(len(sums), 1)
    bands = sums[bottoms] - sums[tops]
    totals = bands - np.minimum.accumulate(bands, axis=1)
    band, right = np.unravel_index(totals.argmax(), totals.shape)
    return float(totals[band, right]), [tops[band], bottoms[band]], [bands[band, : right + 1].argmin(), right]


def _on_known(edges: list[int], known: np.ndarray, reach: float) -> list[int]:
    """Each edge moved onto the nearest known one within reach."""
    nearest = [min(known.ravel(), key=lambda other: abs(other - edge), default=edge) for edge in edges]
    return [near if abs(near - edge) <= reach else edge for near, edge in zip(nearest, edges)]


def _covered(rectangles: np.ndarray, adding: list[bool], shape: tuple[int, ...]) -> np.ndarray:
    covered = np.zeros(shape, bool)
    for (rows, cols), adds in zip(rectangles, adding):
        covered[slice(*rows), slice(*cols)] = adds
    return covered


def _chosen(wanted: np.ndarray, ragged: float) -> tuple[np.ndarray, list[bool]]:
    """Rectangles as (n, rows or columns, first or last edge), and whether each is added or taken away."""
    rectangles, adding = np.empty((0, 2, 2), int), list[bool]()
    sign = np.where(wanted, 1, -1).astype(np.int32)
    while len(adding) < MOST_RECTANGLES:
        checkpoint()
        covered = _covered(rectangles, adding, wanted.shape)
        added, removed = _best_rectangle(sign * ~covered), _best_rectangle(-sign * covered)
        gain, *edges = max(added, removed, key=lambda found: found[0])
        edges = [_on_known(edges[axis], rectangles[:, axis], SAME_WALL * ragged) for axis in (0, 1)]
        if (adding and gain < WORTH * ragged**2) or not np.diff(edges).all():
            break
        rectangles, adding = np.append(rectangles, [edges], axis=0), [*adding, gain == added[0]]
    return rectangles, adding


def _settled(rectangles: np.ndarray, adding: list[bool], wanted: np.ndarray, reach: int) -> np.ndarray:
    """Each edge moved to its best place now that all rectangles are known. The first was placed without the rest."""
    for axis in (0, 1):
        for edge in np.unique(rectangles[:, axis]):
            moving = (rectangles == edge) & (np.arange(2) == axis)[:, None]
            places = sorted(range(max(edge - reach, 0), edge + reach + 1), key=lambda place: abs(place - edge))
            trials = (np.where(moving, place, rectangles) for place in places)
            rectangles = min(trials, key=lambda trial: (_covered(trial, adding, wanted.shape) != wanted).sum())
    return rectangles


def _rectangles(wanted: np.ndarray, ragged: float) -> Polygon:
    """A mask as a shape of rectangles, in (column, row). `ragged` is in cells."""
    shape, (rectangles, adding) = Polygon(), _chosen(wanted, ragged)
    for ((top, bottom), (left, right)), adds in zip(_settled(rectangles, adding, wanted, round(ragged)), adding):
        if top < bottom and left < right:
            shape = (shape.union if adds else shape.difference)(box(left, top, right, bottom))
    return max(polygons_of(shape), key=lambda part: part.area, default=Polygon()).simplify(0)


def square(rough: Polygon, angle: float, ragged: float, cell: float) -> Polygon:
    """An outline whose walls all run along or across `angle`, in radians from the x axis. It may be empty."""
    centre = rough.centroid
    level = affinity.rotate(rough, -angle, centre, use_radians=True)
    west, south, east, north = level.bounds
    step = max(cell / 2, max(east - west, north - south) / MOST_CELLS)
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    mask = points_in_polygon(level, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    shape = _rectangles(mask, ragged / step)
    return affinity.rotate(affinity.affine_transform(shape, [step, 0, 0, step, west, south]), angle, centre, True)
