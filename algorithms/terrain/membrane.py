"""A membrane stretched over the known cells of a grid, solved from coarse to fine."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

LEVELS = 5  # halvings of the grid
ALIGNMENT = 2**LEVELS  # cells; windows that start at multiples of this get the same membrane where they overlap
SWEEPS = 6  # of relaxation, after each correction for the slope


def block_sums(values: np.ndarray, step: int) -> np.ndarray:
    """Sums over blocks of step × step cells in the last two axes. Blocks at the far edges may be smaller."""
    values = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, -size % step) for size in values.shape[-2:]])
    rows = sum(values[..., offset::step, :] for offset in range(step))
    return np.asarray(sum(np.asarray(rows)[..., offset::step] for offset in range(step)))


def enlarge(values: np.ndarray, step: int) -> np.ndarray:
    """Each cell as step × step cells, interpolated between the centres and extrapolated past the outer ones."""
    for _ in range(2 if step > 1 else 0):
        position = (np.arange(len(values) * step) + 0.5) / step - 0.5
        before = np.clip(np.floor(position).astype(int), 0, max(len(values) - 2, 0))
        share = (position - before).astype(values.dtype)[:, None]
        values = (values[before] + share * (values[np.minimum(before + 1, len(values) - 1)] - values[before])).T
    return values


def gradient(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise from one row to the next, and from one column to the next."""
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    return (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2, (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2


def _relax(surface: np.ndarray, heights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Across the grid's edge the membrane keeps the slope that it came with."""
    padded = np.pad(surface, 1, "reflect", reflect_type="odd")
    inner = padded[1:-1, 1:-1]
    for _ in range(SWEEPS):
        np.copyto(inner, heights, where=known)
        inner[:] = (inner + padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 5
    return np.where(known, heights, inner)


def _solve(sums: np.ndarray, size: int) -> np.ndarray:
    """`sums` holds each block's count of known cells, and the sums of their heights, rows and columns."""
    known = sums[0] > 0
    heights, rows, cols = sums[1:] / np.maximum(sums[0], 1)
    if size < ALIGNMENT:
        surface = enlarge(_solve(block_sums(sums, 2), 2 * size), 2)[: known.shape[0], : known.shape[1]]
    else:
        surface = heights[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
    if size == 1:
        return _relax(surface, heights, known)
    centre_rows, centre_cols = np.indices(known.shape, np.float32) + 0.5
    for _ in range(3):  # on a slope, a block's mean is the height where its known cells are, not at its centre
        down, across = gradient(surface)
        off_centre = down * (rows / size - centre_rows) + across * (cols / size - centre_cols)
        surface = _relax(surface, heights - off_centre, known)
    return surface


def membrane_fill(values: np.ndarray) -> np.ndarray:
    """`values` with every NaN filled smoothly. With no value at all, it stays NaN."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    rows, cols = np.indices(values.shape, np.float32) + 0.5
    return _solve(np.array([known, np.where(known, values, 0), rows * known, cols * known], np.float32), 1)
