"""Edge-preserving smoothing, a row at a time so that the inner loops are vectorised."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from ...execution.jit import kernel


@kernel
def _smooth(
    padded: np.ndarray, down: int, across: int, radius: int, step: float, stride: int, result: np.ndarray
) -> None:
    rows, cols = result.shape
    total, count = np.empty(cols, np.float32), np.empty(cols, np.float32)
    for row in range(rows):
        total.fill(0)
        count.fill(1)
        centre = padded[row + down * radius, across * radius :]
        for offset in range(stride, radius + 1, stride):
            before = padded[row + down * (radius - offset), across * (radius - offset) :]
            after = padded[row + down * (radius + offset), across * (radius + offset) :]
            for col in range(uint64(cols)):
                bend = (before[col] - centre[col]) + (after[col] - centre[col])
                same_surface = abs(bend) <= float32(step)
                total[col] += bend if same_surface else float32(0)
                count[col] += float32(2) if same_surface else float32(0)
        for col in range(uint64(cols)):
            result[row, col] = centre[col] + total[col] / count[col]


def smooth_surfaces(disparity: np.ndarray, radius: int, step: float, stride: int = 1) -> np.ndarray:
    """The twin of `subpixel.smooth_surfaces`."""
    result = np.empty(disparity.shape, np.float32)
    for down, across in ((0, 1), (1, 0)):
        padded = np.pad(disparity, ((down * radius,) * 2, (across * radius,) * 2), "edge")
        _smooth(padded, down, across, radius, step, stride, result)
        disparity = result
    return result
