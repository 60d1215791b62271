from __future__ import annotations

import numpy as np
from numba import float32

from ...execution.jit import kernel
from ..visibility import CLEARANCE


@kernel
def _walk(
    surface: np.ndarray, top: float, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray, blocked: np.ndarray
) -> None:
    height, width = surface.shape
    for index in range(len(cols)):
        length = max(abs(lean[0, index]), abs(lean[1, index]), float32(1e-6))
        across, down, rise = lean[0, index] / length, lean[1, index] / length, float32(1) / length
        col, row = float32(cols[index] + 0.5) + across, float32(rows[index] + 0.5) + down
        z = surface[rows[index], cols[index]] + float32(CLEARANCE) + rise
        while z < top and 0 <= col < width and 0 <= row < height:
            if surface[int(row), int(col)] > z:
                blocked[index] = True
                break
            col, row, z = col + across, row + down, z + rise


def hidden(surface: np.ndarray, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray) -> np.ndarray:
    blocked = np.zeros(len(cols), bool)
    _walk(np.ascontiguousarray(surface), np.nanmax(surface), cols, rows, np.ascontiguousarray(lean), blocked)
    return blocked
