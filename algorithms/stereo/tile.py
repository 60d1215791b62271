"""One tile of one pair: rectify, match both ways, triangulate, and grid Z_AB and Z_BA."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..formats.views import View
from ..geometry.grid import Grid, Window
from ..geometry.interpolation import bilinear_grid
from .epipolar import EpipolarPlane, RayField, ray_fields, rectify, triangulate
from .gridding import grid_points
from .matching import COARSE_FACTOR, Match, Matcher, coarse_match, match_pair

MARGIN = 24  # pixels around the tile in which the matcher's paths settle, so that tiles meet without a seam
DENSEST = 4  # points each way in a pixel
LARGEST_VOLUME = 1e8  # pixels × disparities, which the matcher holds at up to four bytes each
LARGEST_SKETCH = 1.5e7  # the same for the first look at a tile; past that it is reduced further


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle of ground, turned along the base so that little is rectified in vain."""

    left: View
    right: View
    axes: np.ndarray  # (2, 2); rows: the directions along and across the base
    low: np.ndarray  # its corners, in metres on those axes
    high: np.ndarray
    heights: tuple[float, float, float]  # the lowest to search, the likeliest, and the highest
    pixel_size: float
    grid: Grid  # the whole output's, in metres
    matcher: Matcher

    @property
    def corners(self) -> np.ndarray:
        """x and y, as (2, 4)."""
        (a, b), (c, d) = self.low, self.high
        return self.axes.T @ np.array([[a, c, c, a], [b, b, d, d]])

    def holds(self, x: np.ndarray, y: np.ndarray, margin: float = 0.0) -> np.ndarray:
        along, across = (a * x + b * y for a, b in self.axes)
        low, high = self.low - margin, self.high + margin
        return (along >= low[0]) & (along < high[0]) & (across >= low[1]) & (across < high[1])


def _frame(tile: Tile, lowest: float, middle: float, highest: float) -> tuple[EpipolarPlane, Window, tuple[int, int]]:
    """The plane at height `middle`, the window that shows the tile in both images, and the range of disparity."""
    cameras = (tile.left.camera, tile.right.camera)
    plane = EpipolarPlane.between(*cameras, np.append(tile.corners.mean(axis=1), middle), tile.pixel_size)
    box = np.vstack([np.tile(tile.corners, 2), np.repeat([lowest, highest], 4)])
    first, second = (plane.seen_at(camera, box) for camera in cameras)
    disparities = first[0] - second[0]
    window = Window.around(*np.hstack([first, second])).grown(MARGIN)
    return plane, window, (math.floor(disparities.min()), math.ceil(disparities.max()))


def _volume(window: Window, bounds: tuple[int, int]) -> int:
    return window.width * window.height * (bounds[1] - bounds[0])


def _points(rays: tuple[RayField, RayField], window: Window, disparity: np.ndarray, density: int = 1) -> np.ndarray:
    """The (u, v, w) of every known disparity; `density` times as many each way for cells smaller than pixels."""
    if density > 1:
        rows, cols = (np.arange((size - 1) * density + 1) / density for size in disparity.shape)
        nearest = disparity[np.ix_(np.rint(rows).astype(int), np.rint(cols).astype(int))]
        smooth = bilinear_grid(disparity, rows, cols)
        disparity = np.where(np.abs(smooth - nearest) < 0.5, smooth, nearest)
    known = np.isfinite(disparity)
    v, u = (index.astype(np.float32) / density for index in np.nonzero(known))
    return triangulate(*rays, u + window.col, v + window.row, disparity[known])


def _height_range(tile: Tile) -> tuple[float, float, float] | None:
    """The heights really found in the tile by a coarse look over the whole range, or None if it shows nothing."""
    plane, window, (lowest, highest) = _frame(tile, *tile.heights)
    factor = max(COARSE_FACTOR, math.ceil((_volume(window, (lowest, highest)) / LARGEST_SKETCH) ** (1 / 3)))
    plane = plane.coarser(factor)
    window = Window(window.col // factor, window.row // factor, window.width // factor + 2, window.height // factor + 2)
    images = [rectify(view, plane, window) for view in (tile.left, tile.right)]
    disparity = coarse_match(images[0], images[1], lowest / factor, highest / factor)[0]
    x, y, z = plane.to_ground(
        *_points(ray_fields(tile.left.camera, tile.right.camera, plane, window), window, disparity)
    )
    z = z[tile.holds(x, y, MARGIN * tile.pixel_size)]
    if not z.size:
        return None
    slack = 3 * factor * (tile.heights[2] - tile.heights[0]) / max(highest - lowest, 1)  # three coarse pixels
    return max(z.min() - slack, tile.heights[0]), float(np.median(z)), min(z.max() + slack, tile.heights[2])


def _heights(
    disparity: np.ndarray, rays: tuple[RayField, RayField], plane: EpipolarPlane, window: Window, grid: Grid
) -> np.ndarray:
    """One direction's disparities as heights above the plane's origin, on the grid."""
    cell = grid.cell_size
    to_cells = np.linalg.inv(grid.matrix) @ plane.axes.T[:2] * plane.step
    matrix = np.vstack([to_cells, plane.axes.T[2] * plane.step]).astype(np.float32)
    offset = np.array([*grid.to_pixel(*plane.origin[:2]), 0], np.float32)
    u, v, w = _points(rays, window, disparity, min(math.ceil(plane.step / cell - 0.3), DENSEST))
    cols, rows, z = (a * u + b * v + c * w + start for (a, b, c), start in zip(matrix, offset))
    return grid_points(cols, rows, z, grid.shape, max(_pixel_height(rays, plane), 2 * cell))


def _pixel_height(rays: tuple[RayField, RayField], plane: EpipolarPlane) -> float:
    return plane.step / abs(rays[0].lean[0, 2] - rays[1].lean[0, 2])


def _both_heights(
    matches: Sequence[Match], rays: tuple[RayField, RayField], plane: EpipolarPlane, window: Window, grid: Grid
) -> np.ndarray:
    """(Z_AB, Z_BA). Matches that the other direction confirms come first, so that no blunder hides them.

    The rest are kept too, since their disagreement is what shows a doubtful cell. But where both are unconfirmed
    and yet meet, they do so by chance, and would pass for a measurement.
    """
    ways = list(zip(matches, (rays, rays[::-1])))
    sure = np.array([_heights(match.checked, own, plane, window, grid) for match, own in ways])
    rest = np.array([_heights(match.rejected, own, plane, window, grid) for match, own in ways])
    rest[:, np.isnan(sure).all(axis=0) & (np.abs(rest[0] - rest[1]) < 2 * _pixel_height(rays, plane))] = np.nan
    return np.where(np.isnan(sure), rest, sure) + np.float32(plane.origin[2])


def _quarters(tile: Tile) -> list[Tile]:
    (a, b), (c, d), (e, f) = tile.low, (tile.low + tile.high) / 2, tile.high
    boxes = ((a, b, c, d), (c, b, e, d), (a, d, c, f), (c, d, e, f))
    return [replace(tile, low=np.array(box[:2]), high=np.array(box[2:])) for box in boxes]


def _measure(tile: Tile, grid: Grid, may_split: bool) -> np.ndarray | None:
    """Z_AB and Z_BA on `grid`. Too much relief for memory makes four tiles of it, and then coarser pixels."""
    heights = _height_range(tile)
    if heights is None:
        return None
    plane, window, bounds = _frame(tile, *heights)
    excess = _volume(window, bounds) / LARGEST_VOLUME
    if excess > 1 and may_split:
        parts = [_measure(part, grid, False) for part in _quarters(replace(tile, heights=heights))]
        return np.fmax.reduce(found) if (found := [part for part in parts if part is not None]) else None
    if excess > 1:
        plane, window, bounds = _frame(replace(tile, pixel_size=tile.pixel_size * excess ** (1 / 3)), *heights)
    left, right = (rectify(view, plane, window) for view in (tile.left, tile.right))
    rays = ray_fields(tile.left.camera, tile.right.camera, plane, window)
    pair = _both_heights(match_pair(left, right, *bounds, tile.matcher), rays, plane, window, grid)
    pair[:, ~tile.holds(*grid.centres())] = np.nan
    return pair


def measure_tile(tile: Tile) -> tuple[Window, np.ndarray] | str | None:
    """The tile's window of the output grid, and (Z_AB, Z_BA) there, NaN outside the tile.

    None if nothing matched, and the reason if its geometry broke down, as it may near an oblique frame's horizon.
    """
    cells = Window.around(*tile.grid.to_pixel(*tile.corners)).clipped(tile.grid.window)
    try:
        pair = None if cells.is_empty else _measure(tile, tile.grid.part(cells), True)
    except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
        return str(error)
    return None if pair is None else (cells, pair)
