"""The search for a hole's rims, one direction at a time."""

from __future__ import annotations

import numpy as np
from numba import uint64

from ...execution.jit import kernel
from ..filling import DIRECTIONS, REACH, RIM


@kernel
def _count_steps(padded: np.ndarray, down: int, across: int, steps: np.ndarray) -> None:
    """`steps` starts as zeros, and both arrays have a border that is wider than RIM."""
    border = RIM + 1
    rows, cols = padded.shape
    for done in range(border, rows - border):
        row = uint64(rows - 1 - done if down > 0 else done)
        for count in range(border, cols - border):
            col = cols - 1 - count if across > 0 else count
            ahead = steps[uint64(row + down), uint64(col + across)]
            steps[row, uint64(col)] = min(ahead + 1, REACH + 1) if np.isnan(padded[row, uint64(col)]) else 0


@kernel
def _read_rims(
    padded: np.ndarray, steps: np.ndarray, down: int, across: int, rows: np.ndarray, cols: np.ndarray, found: np.ndarray
) -> None:
    for index in range(len(rows)):
        row, col = rows[index] + RIM + 1, cols[index] + RIM + 1
        far = np.int64(steps[row, col])
        found[0, index], found[1, index], found[2, index] = np.nan, far, np.nan
        if far <= REACH:
            found[0, index] = padded[row + down * far, col + across * far]
            found[2, index] = padded[row + down * (far + RIM), col + across * (far + RIM)]


def rims(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The twin of `filling.rims`."""
    padded = np.pad(values, RIM + 1, constant_values=np.nan)
    found = np.empty((len(DIRECTIONS), 3, len(rows)), np.float32)
    steps = np.zeros(padded.shape, np.uint8)
    rows, cols = np.ascontiguousarray(rows), np.ascontiguousarray(cols)
    for layer, (down, across) in zip(found, DIRECTIONS):
        _count_steps(padded, down, across, steps)
        _read_rims(padded, steps, down, across, rows, cols, layer)
    return found.swapaxes(0, 1)
