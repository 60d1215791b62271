"""Grey-level morphology with square windows, in time that grows with the logarithm of their size."""

from __future__ import annotations

import numpy as np


def _run_minimum(values: np.ndarray, length: int) -> np.ndarray:
    """The minimum of each run of `length` rows, ignoring NaN. The result is `length` − 1 rows shorter."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        values = np.fmin(values[:-step], values[step:])
        covered += step
    return values


def _box_minimum(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    return _run_minimum(_run_minimum(values, rows).T, cols).T


def erode(values: np.ndarray, radius: int) -> np.ndarray:
    """The lowest value within `radius` cells, ignoring NaN."""
    return _box_minimum(np.pad(values, radius, constant_values=np.nan), 2 * radius + 1, 2 * radius + 1)


def dilate(values: np.ndarray, radius: int) -> np.ndarray:
    """The highest value within `radius` cells, ignoring NaN."""
    return -erode(-values, radius)


def ring_minimum(values: np.ndarray, inner: int, outer: int) -> np.ndarray:
    """The lowest value that is more than `inner` cells away, and at most `outer`."""
    padded = np.pad(values, outer, constant_values=np.nan)
    width = outer - inner
    apart = outer + inner + 1  # cells between the ring's opposite sides
    lying = _box_minimum(padded, width, 2 * outer + 1)
    standing = _box_minimum(padded, 2 * outer + 1, width)
    above_and_below = np.fmin(lying[:-apart], lying[apart:])
    left_and_right = np.fmin(standing[:, :-apart], standing[:, apart:])
    return np.fmin(above_and_below, left_and_right)
