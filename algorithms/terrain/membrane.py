"""Membrane interpolation: Laplace's equation between the known cells of a grid, solved from coarse to fine."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..geometry.interpolation import bilinear_grid

LEVELS = 5  # halvings of the grid
ALIGNMENT = 2**LEVELS  # cells; windows that start at multiples of this get the same membrane where they overlap
SWEEPS = 6  # of relaxation, after each correction for the slope
SLOPE_CORRECTIONS = 3  # at each coarse level


def block_sums(values: np.ndarray, step: int) -> np.ndarray:
    """Sums over blocks of step × step cells in the last two axes. Blocks at the far edges may be smaller."""
    padding = [(0, 0)] * (values.ndim - 2) + [(0, -size % step) for size in values.shape[-2:]]
    padded = np.pad(values, padding)
    row_sums = np.asarray(sum(padded[..., offset::step, :] for offset in range(step)))
    return np.asarray(sum(row_sums[..., offset::step] for offset in range(step)))


def extrapolated(values: np.ndarray, margin: int = 1) -> np.ndarray:
    """The grid with a margin in which it keeps the slope that it has at its edge."""
    return np.pad(values, margin, "reflect", reflect_type="odd")


def upsample(values: np.ndarray, step: int) -> np.ndarray:
    """Each cell as step × step cells, interpolated between the centres and extrapolated past the outer ones."""
    if step == 1:
        return values
    rows, cols = ((np.arange(size * step) + 0.5) / step - 0.5 for size in values.shape)
    return bilinear_grid(extrapolated(values), rows + 1, cols + 1)


def gradient(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise from one row to the next, and from one column to the next."""
    padded = extrapolated(values)
    down = (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2
    across = (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    return down, across


def _relax(surface: np.ndarray, heights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Damped Jacobi sweeps. Across the grid's edge the membrane keeps the slope that it came with."""
    padded = extrapolated(surface)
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
        coarser = _solve(block_sums(sums, 2), 2 * size)
        surface = upsample(coarser, 2)[: known.shape[0], : known.shape[1]]
    else:
        nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        surface = heights[tuple(nearest)]
    if size == 1:
        return _relax(surface, heights, known)
    centre_rows, centre_cols = np.indices(known.shape, np.float32) + 0.5
    # On a slope, a block's mean is the height where its known cells are, not at its centre.
    for _ in range(SLOPE_CORRECTIONS):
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
    sums = np.array([known, np.where(known, values, 0), rows * known, cols * known], np.float32)
    return _solve(sums, 1)
