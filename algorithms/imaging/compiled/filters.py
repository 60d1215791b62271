"""Filters as plain loops. Indices are unsigned, which spares them numba's handling of negative ones."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from ...execution.jit import kernel


@kernel
def _box_mean(image: np.ndarray, radius: int, result: np.ndarray) -> None:
    rows, cols = image.shape
    down = np.empty(cols + 2 * radius, np.float32)  # one row's column sums, with the edge repeated
    scale = float32(1 / (2 * radius + 1) ** 2)
    inset = uint64(radius)
    for row in range(rows):
        down.fill(0)
        for offset in range(-radius, radius + 1):
            source = min(max(row + offset, 0), rows - 1)
            for col in range(uint64(cols)):
                down[col + inset] += image[source, col]
        for col in range(radius):
            down[col], down[cols + radius + col] = down[radius], down[cols + radius - 1]
        for col in range(uint64(cols)):
            result[row, col] = down[col]
        for offset in range(uint64(1), uint64(2 * radius + 1)):
            for col in range(uint64(cols)):
                result[row, col] += down[col + offset]
        for col in range(uint64(cols)):
            result[row, col] *= scale


def box_mean(image: np.ndarray, radius: int) -> np.ndarray:
    """The twin of `filters.box_mean`."""
    result = np.empty(image.shape, np.float32)
    _box_mean(np.ascontiguousarray(image, np.float32), radius, result)
    return result


@kernel
def cubic(a: float, b: float, c: float, d: float, t: float) -> float:
    """Cubic convolution between b and c."""
    curve = float32(2) * a - float32(5) * b + float32(4) * c - d + t * (float32(3) * (b - c) + d - a)
    return b + float32(0.5) * t * (c - a + t * curve)


@kernel
def _shift_rows(image: np.ndarray, disparity: np.ndarray, result: np.ndarray) -> None:
    last = image.shape[1] - 1
    for row in range(result.shape[0]):
        for col in range(result.shape[1]):
            position = float32(col) - disparity[row, col]
            if 0 <= position <= last:
                at = int(position)
                a, b = image[row, uint64(max(at - 1, 0))], image[row, uint64(at)]
                c, d = image[row, uint64(min(at + 1, last))], image[row, uint64(min(at + 2, last))]
                result[row, col] = cubic(a, b, c, d, position - float32(at))
            else:
                result[row, col] = np.nan


def shift_rows(image: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """The twin of `filters.shift_rows`."""
    result = np.empty(disparity.shape, np.float32)
    _shift_rows(np.ascontiguousarray(image, np.float32), np.ascontiguousarray(disparity, np.float32), result)
    return result


@kernel
def _flood_fill(values: np.ndarray, stride: int, step: float, queue: np.ndarray, sizes: np.ndarray) -> None:
    """`values` is flat, with a rim of NaN."""
    for seed in range(len(values)):
        if sizes[seed] or np.isnan(values[seed]):
            continue
        queue[0], sizes[seed] = seed, 1
        taken, count = 0, 1
        while taken < count:
            at = queue[taken]
            taken += 1
            for beside in (at - 1, at + 1, at - stride, at + stride):
                if not sizes[beside] and abs(values[beside] - values[at]) <= float32(step):
                    queue[count], sizes[beside] = beside, 1
                    count += 1
        for index in range(count):
            sizes[queue[index]] = count


def patch_sizes(values: np.ndarray, step: float) -> np.ndarray:
    """The twin of `filters.patch_sizes`."""
    padded = np.pad(values.astype(np.float32), 1, constant_values=np.nan)
    sizes = np.zeros(padded.shape, np.int32)
    _flood_fill(padded.ravel(), padded.shape[1], float(step), np.empty(padded.size, np.int32), sizes.ravel())
    return sizes[1:-1, 1:-1]
