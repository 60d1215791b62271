"""Bilinear interpolation. Whole coordinates are the centres of cells, and a NaN spreads to all that it touches."""

from __future__ import annotations

import numpy as np


def bilinear(values: np.ndarray, cols: np.ndarray, rows: np.ndarray, outside: float | None = None) -> np.ndarray:
    """The values of a (row, column) or (band, row, column) array at fractional positions, in the array's own type.

    Past the outermost centres, and at a position that is NaN, the result is `outside`, or else the value on the edge.
    This is several times as fast as scipy's general routine.
    """
    height, width = values.shape[-2:]
    x = np.fmin(np.fmax(cols, 0), width - 1)
    y = np.fmin(np.fmax(rows, 0), height - 1)
    left = np.minimum(x.astype(np.intp), max(width - 2, 0))
    top = np.minimum(y.astype(np.intp), max(height - 2, 0))
    across = (x - left).astype(values.dtype)
    down = (y - top).astype(values.dtype)

    flat = values.reshape(*values.shape[:-2], -1)
    to_right = int(width > 1)
    upper_left = top * width + left
    lower_left = upper_left + width * (height > 1)
    upper = flat.take(upper_left, -1)
    upper += across * (flat.take(upper_left + to_right, -1) - upper)
    lower = flat.take(lower_left, -1)
    lower += across * (flat.take(lower_left + to_right, -1) - lower)
    result = upper + down * (lower - upper)
    if outside is None:
        return result
    return np.where((x == cols) & (y == rows), result, values.dtype.type(outside))


def bilinear_grid(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The values at every crossing of fractional `rows` and `cols`, one axis at a time. Constant past the edges."""
    for axis, positions in ((1, cols), (0, rows)):
        last = values.shape[axis] - 1
        before = np.clip(np.floor(positions), 0, max(last - 1, 0)).astype(int)
        after = np.minimum(before + 1, last)
        share = np.clip(positions - before, 0, 1).astype(values.dtype)
        first = values.take(before, axis)
        values = first + np.expand_dims(share, 1 - axis) * (values.take(after, axis) - first)
    return values
