"""Gridding in two passes over the points: one finds each cell's top surface, and one averages on it."""

from __future__ import annotations

import numpy as np
from numba import float32

from ...execution.jit import kernel
from ..gridding import LEAST_WEIGHT


@kernel
def _find_tops(cols: np.ndarray, rows: np.ndarray, z: np.ndarray, around: np.ndarray, inside: np.ndarray) -> None:
    height, width = around.shape
    for index in range(len(z)):
        x, y = cols[index], rows[index]
        if 0 < x < width - 1 and 0 < y < height - 1:
            col, row = int(x), int(y)
            for down in range(2):
                for across in range(2):
                    around[row + down, col + across] = max(around[row + down, col + across], z[index])
            col, row = col + (x - col >= 0.5), row + (y - row >= 0.5)
            inside[row, col] = max(inside[row, col], z[index])


@kernel
def _add_points(
    cols: np.ndarray, rows: np.ndarray, z: np.ndarray, top: np.ndarray, step: float, sums: np.ndarray
) -> None:
    height, width = top.shape
    for index in range(len(z)):
        x, y = cols[index], rows[index]
        if 0 < x < width - 1 and 0 < y < height - 1:
            col, row = int(x), int(y)
            right, below = x - float32(col), y - float32(row)
            for down in range(2):
                for across in range(2):
                    if abs(z[index] - top[row + down, col + across]) <= float32(step):
                        weight = (right if across else float32(1) - right) * (below if down else float32(1) - below)
                        sums[0, row + down, col + across] += weight * z[index]
                        sums[1, row + down, col + across] += weight


def grid_points(cols: np.ndarray, rows: np.ndarray, z: np.ndarray, shape: tuple[int, int], step: float) -> np.ndarray:
    """The twin of `gridding.grid_points`."""
    padded = (shape[0] + 2, shape[1] + 2)
    cols, rows = cols + 1, rows + 1
    around, inside = np.full((2, *padded), -np.inf, np.float32)
    _find_tops(cols, rows, z, around, inside)
    top = np.where(np.isfinite(inside), inside, around)
    sums = np.zeros((2, *padded))  # in double precision, so that the points' order does not show
    _add_points(cols, rows, z, top, step, sums)
    total, weights = sums[:, 1:-1, 1:-1]
    return np.where(weights >= LEAST_WEIGHT, total / np.maximum(weights, LEAST_WEIGHT), np.nan).astype(np.float32)
