"""Which cells of a surface a sensor cannot see."""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint

CLEARANCE = 2.0  # cells of height by which the surface must stand above a ray, so that noise hides nothing


@tuned
def hidden(surface: np.ndarray, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray) -> np.ndarray:
    """Walk the ray from each given cell towards the sensor, and say whether it passes under the surface.

    Heights are in cells. `lean` is (2, n): columns and rows moved for each cell of height. All are float32.
    """
    height, width = surface.shape
    length = np.maximum(np.abs(lean).max(axis=0), np.float32(1e-6))
    (across, down), rise = lean / length, 1 / length
    start, top = surface[rows, cols] + np.float32(CLEARANCE), np.nanmax(surface)
    blocked, active = np.zeros(len(cols), bool), np.arange(len(cols))
    walkers = np.array([cols + 0.5, rows + 0.5, start, across, down, rise], np.float32)
    while active.size:
        checkpoint()
        for _ in range(4):
            walkers[:3] += walkers[3:]
            col, row, z = walkers[:3]
            index = np.clip(row.astype(np.intp), 0, height - 1) * width + np.clip(col.astype(np.intp), 0, width - 1)
            inside = (col >= 0) & (col < width) & (row >= 0) & (row < height)
            blocked[active[inside & (surface.ravel().take(index) > z)]] = True
        going = np.flatnonzero(inside & (z < top) & ~blocked[active])
        active, walkers = active[going], walkers.take(going, axis=1)
    return blocked
