"""From a rectified pair's disparities to heights on the output's grid: Z_AB and Z_BA."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..geometry.grid import Grid, Window
from ..geometry.interpolation import bilinear, bilinear_grid
from .epipolar import EpipolarPlane, RayField, triangulate
from .gridding import grid_points
from .matching import Match

DENSEST = 4  # points each way in a pixel, for cells that are smaller than pixels
DENSITY_SLACK = 0.3  # cells by which a pixel may pass a whole number of them before it gets more points
SMOOTH_DISPARITY = 0.5  # pixels; a larger difference between neighbours is a step, and is not interpolated
WALL_CELLS = 2  # a difference of height within one cell that is larger than this many cells is a wall
CHANCE_AGREEMENT = 2  # pixels of disparity within which two unconfirmed heights would pass for a measurement


def _densified(disparity: np.ndarray, density: int) -> np.ndarray:
    """`density` times as many disparities each way, interpolated everywhere but across steps."""
    rows, cols = (np.arange((size - 1) * density + 1) / density for size in disparity.shape)
    nearest = disparity[np.ix_(np.rint(rows).astype(int), np.rint(cols).astype(int))]
    smooth = bilinear_grid(disparity, rows, cols)
    return np.where(np.abs(smooth - nearest) < SMOOTH_DISPARITY, smooth, nearest)


def triangulated(rays: Sequence[RayField], window: Window, disparity: np.ndarray, density: int = 1) -> np.ndarray:
    """The (u, v, w) of every known disparity. `rays` are those of the disparity's own image, and then the other's."""
    if density > 1:
        disparity = _densified(disparity, density)
    known = np.isfinite(disparity)
    v, u = (index.astype(np.float32) / density for index in np.nonzero(known))
    return triangulate(rays[0], rays[1], u + window.col, v + window.row, disparity[known])


def _pixel_height(rays: Sequence[RayField], plane: EpipolarPlane) -> float:
    """Metres of height in one pixel of disparity, at the plane's origin."""
    base_to_height = abs(rays[0].lean[0, 2] - rays[1].lean[0, 2])
    return plane.step / base_to_height


def _gridded(
    disparity: np.ndarray, rays: Sequence[RayField], plane: EpipolarPlane, window: Window, grid: Grid
) -> np.ndarray:
    """One direction's disparities as heights above the plane's origin, on the grid."""
    density = max(1, min(math.ceil(plane.step / grid.cell_size - DENSITY_SLACK), DENSEST))
    u, v, w = triangulated(rays, window, disparity, density)
    to_metres = plane.axes.T * plane.step
    to_cells = np.linalg.inv(grid.matrix) @ to_metres[:2]
    matrix = np.vstack([to_cells, to_metres[2]]).astype(np.float32)
    origin = np.array([*grid.to_pixel(*plane.origin[:2]), 0], np.float32)
    cols, rows, z = (a * u + b * v + c * w + start for (a, b, c), start in zip(matrix, origin))
    wall = max(_pixel_height(rays, plane), WALL_CELLS * grid.cell_size)
    return grid_points(cols, rows, z, grid.shape, wall)


def _ncc_on_grid(
    ncc: np.ndarray, heights: np.ndarray, rays: RayField, plane: EpipolarPlane, window: Window, grid: Grid
) -> np.ndarray:
    """The NCC of the pixel that sees each cell, from the cells' heights above the plane's origin. NaN without one."""
    to_plane = plane.axes / plane.step
    per_cell = to_plane[:, :2] @ grid.matrix
    corner = to_plane[:, :2] @ (np.array(grid.to_map(0, 0)) - plane.origin[:2])
    matrix = np.column_stack([per_cell, to_plane[:, 2], corner]).astype(np.float32)
    rows, cols = (np.arange(size, dtype=np.float32) for size in grid.shape)
    u, v, w = (a * cols + (b * rows[:, None] + start) + c * heights for a, b, c, start in matrix)
    seen_u = u - w * rays.at(0, u, v)
    seen_v = v - w * rays.at(1, u, v)
    return bilinear(ncc, seen_u - window.col, seen_v - window.row, np.nan)


def pair_heights(
    matches: Sequence[Match], rays: Sequence[RayField], plane: EpipolarPlane, window: Window, grid: Grid
) -> np.ndarray:
    """Z_AB and Z_BA, in metres, and how well the images correlate there (NCC), as (3, row, column).

    Matches that the other direction confirms come first, so that no blunder hides them. The rest are kept too, since
    their disagreement is what shows a doubtful cell. But where both are unconfirmed and yet meet, they do so by
    chance, and would pass for a measurement.
    """
    directions = list(zip(matches, (rays, rays[::-1])))
    confirmed = np.array([_gridded(match.checked, own, plane, window, grid) for match, own in directions])
    rest = np.array([_gridded(match.rejected, own, plane, window, grid) for match, own in directions])
    unconfirmed = np.isnan(confirmed).all(axis=0)
    meeting = np.abs(rest[0] - rest[1]) < CHANCE_AGREEMENT * _pixel_height(rays, plane)
    rest[:, unconfirmed & meeting] = np.nan
    heights = np.where(np.isnan(confirmed), rest, confirmed)
    ncc = _ncc_on_grid(matches[0].ncc, heights[0], rays[0], plane, window, grid)
    return np.array([*(heights + np.float32(plane.origin[2])), ncc])
