"""From scattered points to cells, keeping the top surface."""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned

LEAST_WEIGHT = 0.3  # of a point at the cell's very centre; less is only the fringe of a neighbour's points


def _top_surface(corner: np.ndarray, nearest: np.ndarray, z: np.ndarray, stride: int, size: int) -> np.ndarray:
    """For each cell of a flat grid, the highest point within it or, failing that, among those that touch it.

    `corner` is the cell up and to the left of each point, and `nearest` the one that holds it. `z` rises, so that
    the highest point is written last.
    """
    around, inside = np.full((2, size), -np.inf, np.float32)
    inside[nearest] = z
    around[corner] = z
    around[1:] = np.maximum(around[1:], around[:-1])
    around[stride:] = np.maximum(around[stride:], around[:-stride])
    return np.where(np.isfinite(inside), inside, around)


@tuned
def grid_points(cols: np.ndarray, rows: np.ndarray, z: np.ndarray, shape: tuple[int, int], step: float) -> np.ndarray:
    """Each cell's height: the bilinearly weighted mean of the nearby points that lie on its surface.

    That surface is the highest point's within the cell, or failing that around it, and reaches `step` up and down.
    So a cell at a wall gets the roof or the ground, never their mean. All arrays are float32.
    """
    height, width = shape
    near = (cols > -1) & (cols < width) & (rows > -1) & (rows < height)
    order = np.flatnonzero(near)[np.argsort(z[near], kind="stable")]
    z = z[order]

    # The grid is held flat, with a rim of one cell before it and two after.
    stride = width + 3
    size = stride * (height + 3)
    x, y = cols[order] + 1, rows[order] + 1
    col, row = np.floor(x), np.floor(y)
    right, down = x - col, y - row
    corner = row.astype(np.intp) * stride + col.astype(np.intp)
    nearest = corner + (right >= 0.5) + stride * (down >= 0.5)
    top = _top_surface(corner, nearest, z, stride, size)

    total, weights = np.zeros((2, size))
    for offset, weight in (
        (0, (1 - right) * (1 - down)),
        (1, right * (1 - down)),
        (stride, (1 - right) * down),
        (stride + 1, right * down),
    ):
        cell = corner + offset
        on_top = np.abs(z - top[cell]) <= np.float32(step)
        weight = weight * on_top
        total += np.bincount(cell, weight * z, size)
        weights += np.bincount(cell, weight, size)
    heights = np.where(weights >= LEAST_WEIGHT, total / np.maximum(weights, LEAST_WEIGHT), np.nan)
    return heights.reshape(height + 3, stride)[1:-2, 1:-2].astype(np.float32)
