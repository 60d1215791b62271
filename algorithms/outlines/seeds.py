"""The user's points: one seed for each, on the image's grid, grouped into tasks."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from ..formats.vectors import Feature, Table
from ..geometry.grid import Grid
from ..geometry.polygons import points_in_polygon
from .finishing import PixelOutline

GROUP = 256  # pixels; seeds in one such square share a reading of the image


def one_point_each(seeds: Table) -> Table:
    """A multi-point becomes several features with the same attributes."""
    features = [
        Feature(part, item.attributes)
        for item in seeds.features
        for part in list(getattr(item.geometry, "geoms", [])) or [item.geometry]
    ]
    return replace(seeds, features=features)


def pixels_of(seeds: Table, grid: Grid) -> np.ndarray:
    """Each seed as a point of the grid; NaN for one that has no place on it."""
    pixels = np.full((len(seeds.features), 2), np.nan)
    for index, item in enumerate(seeds.in_crs(grid.crs).features):
        if item.geometry and np.isfinite(item.geometry.bounds).all():
            col, row = grid.to_pixel(*item.geometry.representative_point().coords[0][:2])
            if -0.5 <= col < grid.width - 0.5 and -0.5 <= row < grid.height - 0.5:
                pixels[index] = col, row
    return pixels


def holding(found: list[PixelOutline], pixels: np.ndarray) -> dict[int, PixelOutline]:
    """The outline that each seed lies in, by the seed's index."""
    order = np.argsort(pixels[:, 0])
    columns = pixels[order, 0]
    held = {}
    for item in found:
        first, last = np.searchsorted(columns, item.polygon.bounds[::2])
        near = order[first:last]
        is_inside = points_in_polygon(item.polygon, pixels[near])
        held.update(dict.fromkeys(near[is_inside].tolist(), item))
    return dict(sorted(held.items()))


def grouped(pixels: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """The indices of the points in each square, and of those in it and the eight round it."""
    squares = defaultdict(list)
    for index in np.flatnonzero(np.isfinite(pixels[:, 0])).tolist():
        col, row = pixels[index] // GROUP
        squares[int(row), int(col)].append(index)
    steps = list(product((-1, 0, 1), repeat=2))
    return [
        (own, [index for down, across in steps for index in squares.get((row + down, col + across), [])])
        for (row, col), own in sorted(squares.items())
    ]
