"""Which cells of a surface a sensor cannot see."""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint

CLEARANCE = 2.0  # cells of height by which the surface must stand above a ray, so that noise hides nothing
LEAST_LEAN = 1e-6  # a vertical ray is given this, and leaves the surface in one step
STEPS_PER_ROUND = 4  # between two removals of the rays that have ended, which cost more than a step


@tuned
def hidden(surface: np.ndarray, cols: np.ndarray, rows: np.ndarray, lean: np.ndarray) -> np.ndarray:
    """March the ray from each given cell towards the sensor, and say whether it passes under the surface.

    Heights are in cells. `lean` is (2, n): columns and rows moved for each cell of height. All are float32.
    """
    height, width = surface.shape
    top = np.nanmax(surface)
    longer_axis = np.maximum(np.abs(lean).max(axis=0), np.float32(LEAST_LEAN))
    across, down = lean / longer_axis
    rise = 1 / longer_axis
    start = surface[rows, cols] + np.float32(CLEARANCE)
    rays = np.array([cols + 0.5, rows + 0.5, start, across, down, rise], np.float32)  # position, then step

    blocked = np.zeros(len(cols), bool)
    active = np.arange(len(cols))
    while active.size:
        checkpoint()
        for _ in range(STEPS_PER_ROUND):
            rays[:3] += rays[3:]
            col, row, z = rays[:3]
            cell = np.clip(row.astype(np.intp), 0, height - 1) * width + np.clip(col.astype(np.intp), 0, width - 1)
            inside = (col >= 0) & (col < width) & (row >= 0) & (row < height)
            under = inside & (surface.ravel().take(cell) > z)
            blocked[active[under]] = True
        going = np.flatnonzero(inside & (z < top) & ~blocked[active])
        active, rays = active[going], rays.take(going, axis=1)
    return blocked
