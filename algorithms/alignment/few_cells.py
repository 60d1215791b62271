"""The shift of a fine DEM that spans only a few cells of a coarse reference, by trying every shift.

So few cells have too few slopes for least squares. But the fine DEM says exactly what each of them would hold under
any shift: its own mean over the cell. The shift is taken only if every other one fits clearly worse.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..formats.rasters import Raster
from ..geometry.crs import transform
from ..geometry.interpolation import bilinear
from ..geometry.robust import nmad
from .coregistration import Alignment, metric_matrix

LEAST_RATIO = 3.0  # of the reference's cells to the DEM's; nearer in size, the means tell nothing new
FEWEST_CELLS, MOST_CELLS = 25, 2500  # of the reference; with more, least squares has enough to go by
LEAST_COVER = 0.5  # of a reference cell must have heights in the DEM
REACH = 3.0  # reference cells searched each way
STEPS = 12  # each way at each level; the next level searches two steps around the best
LEVELS = 3  # the last has steps of under a hundredth of a reference cell
LEAST_CONTRAST = 2.0  # times the best misfit, for every shift that is a reference cell or more from the best
CORRELATED_CELLS = 9.0  # of the reference count as one independent sample


def _cell_means(heights: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The mean of a rectangle of `size`, in columns and rows that may be fractional, around each cell."""
    known = np.isfinite(heights)
    layers = np.array([np.where(known, heights, 0), known], float)
    for axis, length in zip((2, 1), size):
        offsets = np.arange(-math.ceil(length / 2), math.ceil(length / 2) + 1)
        kernel = np.clip(length / 2 + 0.5 - np.abs(offsets), 0, 1) / length
        layers = ndimage.correlate1d(layers, kernel, axis, mode="constant")
    total, cover = layers
    return np.where(cover >= LEAST_COVER, total / np.maximum(cover, LEAST_COVER), np.nan)


def _differences(means: np.ndarray, places: np.ndarray, heights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """(shift, cell): the DEM, moved by each shift in its own cells, less the reference's heights at `places`."""
    cols, rows = places[:, None, :] - shifts.T[:, :, None]
    return bilinear(means, cols, rows, np.nan) - heights


def _misfits(differences: np.ndarray) -> np.ndarray:
    """The mean absolute deviation under each shift; infinite where too few cells overlap."""
    enough = np.isfinite(differences).sum(axis=1) >= FEWEST_CELLS
    misfits = np.full(len(differences), np.inf)
    if enough.any():
        kept = differences[enough]
        misfits[enough] = np.nanmean(np.abs(kept - np.nanmedian(kept, axis=1)[:, None]), axis=1)
    return misfits


def search_few_cells(dem: Raster, reference: Raster) -> Alignment | None:
    """The shift that puts a DEM of modest size on a far coarser reference, or None if the relief does not fix it."""
    grid = dem.grid
    window = reference.grid.window_over(grid.extent.bounds_in(reference.grid.crs), 1).clipped(reference.grid.window)
    is_coarse = reference.grid.cell_size >= LEAST_RATIO * grid.cell_size
    if not (is_coarse and min(window.shape) > 1 and FEWEST_CELLS <= window.width * window.height <= MOST_CELLS):
        return None
    cells = reference.grid.part(window)
    centres = np.array(grid.to_pixel(*transform(cells.crs, grid.crs, *cells.centres())))
    sides = np.hypot(*(centres[:, 0, 1] - centres[:, 0, 0])), np.hypot(*(centres[:, 1, 0] - centres[:, 0, 0]))
    size = np.array(sides)
    means = _cell_means(dem.read_heights()[0], size)
    places, heights = centres.reshape(2, -1), reference.read_heights(cells)[0].ravel()

    lattice = np.reshape(np.mgrid[-STEPS : STEPS + 1, -STEPS : STEPS + 1], (2, -1)).T / STEPS
    best, reach, trials = np.zeros(2), REACH, []
    for _ in range(LEVELS):
        shifts = best + lattice * reach * size
        trials.append((shifts, _misfits(_differences(means, places, heights, shifts))))
        best, reach = shifts[trials[-1][1].argmin()], 2 * reach / STEPS
    shifts, misfits = trials[0]
    best_misfit = trials[-1][1].min()
    rival_misfit = misfits[np.hypot(*((shifts - best) / size).T) >= 1].min()
    is_inside = (np.abs(best / size) <= REACH - 1).all()
    if not (is_inside and math.isfinite(rival_misfit) and rival_misfit > LEAST_CONTRAST * best_misfit):
        return None

    before, after = (row[np.isfinite(row)] for row in _differences(means, places, heights, np.array([(0, 0), best])))
    x, y = metric_matrix(grid) @ best
    error = cells.cell_size * best_misfit / rival_misfit * math.sqrt(CORRELATED_CELLS / len(after))
    spread_before = nmad(before) if before.size else math.nan
    return Alignment(float(x), float(y), -float(np.median(after)), 2, float(error), spread_before, nmad(after))
