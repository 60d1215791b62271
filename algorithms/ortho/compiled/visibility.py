"""The numba twin of `visibility.hidden`."""

from __future__ import annotations

import numpy as np
from numba import float32

from ...execution.jit import kernel
from ..visibility import CLEARANCE, LEAST_LEAN


@kernel
def _march(
    surface: np.ndarray, top: float, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray, blocked: np.ndarray
) -> None:
    height, width = surface.shape
    for index in range(len(cols)):
        longer_axis = max(abs(lean[0, index]), abs(lean[1, index]), float32(LEAST_LEAN))
        across = lean[0, index] / longer_axis
        down = lean[1, index] / longer_axis
        rise = float32(1) / longer_axis
        col = float32(cols[index] + 0.5) + across
        row = float32(rows[index] + 0.5) + down
        z = surface[rows[index], cols[index]] + float32(CLEARANCE) + rise
        while z < top and 0 <= col < width and 0 <= row < height:
            if surface[int(row), int(col)] > z:
                blocked[index] = True
                break
            col, row, z = col + across, row + down, z + rise


def hidden(surface: np.ndarray, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray) -> np.ndarray:
    """As `visibility.hidden`."""
    blocked = np.zeros(len(cols), bool)
    _march(np.ascontiguousarray(surface), np.nanmax(surface), cols, rows, np.ascontiguousarray(lean), blocked)
    return blocked
