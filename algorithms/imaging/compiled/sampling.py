"""Cubic convolution, a position at a time."""

from __future__ import annotations

import math

import numpy as np
from numba import float32, uint64

from ...execution.jit import kernel
from .filters import cubic


@kernel
def _interpolate(
    flat: np.ndarray, height: int, width: int, cols: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> None:
    """`flat` is the image with a rim of two pixels."""
    lines, stride = np.empty(4, np.float32), width + 4
    for index in range(len(values)):
        x, y = cols[index], rows[index]
        if not (-0.5 <= x <= width - 0.5 and -0.5 <= y <= height - 0.5):
            values[index] = np.nan
            continue
        col, row = math.floor(x), math.floor(y)
        for line in range(4):
            at = (row + 1 + line) * stride + col + 1
            a, b, c, d = flat[uint64(at)], flat[uint64(at + 1)], flat[uint64(at + 2)], flat[uint64(at + 3)]
            lines[line] = cubic(a, b, c, d, x - float32(col))
        values[index] = cubic(lines[0], lines[1], lines[2], lines[3], y - float32(row))


def interpolate(image: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The twin of `sampling.interpolate`."""
    values = np.empty(cols.shape, np.float32)
    _interpolate(np.pad(image, 2, "edge").ravel(), *image.shape, cols.ravel(), rows.ravel(), values.ravel())
    return values
