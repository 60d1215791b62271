"""The robust 3D shift of one grid of heights onto another: a search, then least squares from coarse to fine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..errors import InputError
from ..execution.threads import checkpoint
from ..geometry.crs import metres_per_unit
from ..geometry.grid import Grid
from ..geometry.robust import densest_cluster, nmad
from ..imaging.filters import binomial_blur, reduce
from .least_squares import ShiftFit, fit_shift, shifted, slopes

SMOOTHING_PASSES = 2  # of a binomial filter, for a blur of one cell: it lets bilinear shifts and slopes be exact
SEARCH_SIDE = 256  # cells; larger grids are reduced for the search
SEARCH_REACH = 0.35  # of the grid's size; further off, too little overlaps
COARSEST_SIDE = 64  # cells: the pyramid's top has at least this many squared
FINER_ERROR = 2.0  # a finer level's shift is taken unless its error is this many times the coarser one's
LARGEST_ERROR = 0.25  # cells; a shift that is known less well is not applied,
SIGNIFICANT = 4.0  # unless it is this many times its error
FEWEST_CELLS = 4  # in common, for a shift in height


class NoOverlapError(InputError):
    """Two DEMs have no heights in the same place."""


@dataclass(frozen=True)
class Alignment:
    """What to add to a DEM's coordinates, in metres, to put it on its reference."""

    x: float
    y: float
    z: float
    fixed_directions: int  # in plan: 2; or 1, as across a lone ridge; or 0 on ground too flat, where x = y = 0
    plan_error: float  # the standard deviation of the shift in plan, in metres; NaN if no direction is fixed
    nmad_before: float  # of the differences, in metres
    nmad_after: float

    @property
    def plan_fixed(self) -> bool:
        """Whether the relief fixes the position in plan in every direction."""
        return self.fixed_directions == 2


def metric_matrix(grid: Grid) -> np.ndarray:
    """The 2×2 matrix from a step in (column, row) to metres along the CRS's x and y."""
    scales = metres_per_unit(grid.crs, *grid.centre) if grid.crs else (1.0, 1.0)
    return np.diag(scales) @ grid.matrix


def _smoothed(values: np.ndarray) -> np.ndarray:
    for _ in range(SMOOTHING_PASSES):
        values = binomial_blur(values)
    return values


def _bounded_slopes(values: np.ndarray) -> np.ndarray:
    """Slopes about their mean, squashed to under unit length so that no tower or pit decides alone. 0 in holes."""
    gradients = slopes(values)
    known = np.isfinite(gradients).all(axis=0)
    if not known.any():
        return np.zeros_like(gradients)
    gradients = np.where(known, gradients - np.median(gradients[:, known], axis=1)[:, None, None], 0)
    squares = (gradients * gradients).sum(axis=0)
    return gradients / np.sqrt(squares + squares[known].mean() + np.finfo(np.float32).tiny)


def _search(dem: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The whole shift (columns, rows) at which the slopes correlate most significantly."""
    reaches = [int(SEARCH_REACH * size) for size in dem.shape]
    shape = [fft.next_fast_len(size + reach, real=True) for size, reach in zip(dem.shape, reaches)]
    rows, cols = (np.arange(-reach, reach + 1) for reach in reaches)

    def correlation(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        spectrum = (fft.rfft2(fixed, shape) * fft.rfft2(moving, shape).conj()).sum(axis=0)
        return fft.irfft2(spectrum, shape)[np.ix_(rows, cols)]

    moving, fixed = _bounded_slopes(dem), _bounded_slopes(reference)
    counts = correlation(*(np.isfinite(values)[None].astype(np.float32) for values in (dem, reference)))
    scores = correlation(moving, fixed) / np.sqrt(np.maximum(counts, 1))
    if scores.max() <= 0:
        return np.zeros(2)
    row, col = np.unravel_index(scores.argmax(), scores.shape)
    return np.array([cols[col], rows[row]], float)


def _is_better(finer: ShiftFit, coarser: ShiftFit) -> bool:
    if len(finer.directions) != len(coarser.directions):
        return len(finer.directions) > len(coarser.directions)
    return bool(np.linalg.norm(finer.errors) <= FINER_ERROR * max(np.linalg.norm(coarser.errors), LARGEST_ERROR / 10))


def fit_plan(dem: np.ndarray, reference: np.ndarray, cell_size: float, search: bool = True) -> ShiftFit:
    """The shift in cells, from the level of a pyramid that fixes it best. Gentle relief shows only at coarse ones.

    Without a `search`, the shift must be small: a few cells of the pyramid's top.
    """
    best = ShiftFit(np.zeros(2), np.empty((0, 2)), np.empty(0))
    if min(dem.shape) < 3:
        return best
    levels = [(_smoothed(dem), _smoothed(reference))]
    while levels[-1][0].size >= (2 * COARSEST_SIDE) ** 2 and min(levels[-1][0].shape) >= COARSEST_SIDE / 2:
        finer_dem, finer_reference = levels[-1]
        levels.append((_smoothed(reduce(finer_dem, 2)), _smoothed(reduce(finer_reference, 2))))

    start = np.zeros(2)
    if search:
        small = (number for number, level in enumerate(levels) if level[0].size <= SEARCH_SIDE**2)
        number = next(small, len(levels) - 1)
        start = _search(*levels[number]) * 2**number
    for number in reversed(range(len(levels))):
        checkpoint()
        factor = 2**number
        fit = fit_shift(levels[number][0], levels[number][1], start / factor, cell_size * factor)
        fit = ShiftFit(fit.shift * factor, fit.directions, fit.errors * factor)
        if len(fit.directions) and _is_better(fit, best):
            best, start = fit, fit.shift
    return best


def trusted(fit: ShiftFit) -> ShiftFit:
    """The fit without its parts along directions in which it is known too poorly to be applied."""
    lengths = fit.directions @ fit.shift
    sure = fit.errors <= np.maximum(LARGEST_ERROR, np.abs(lengths) / SIGNIFICANT)
    return ShiftFit(lengths[sure] @ fit.directions[sure], fit.directions[sure], fit.errors[sure])


def alignment_of(fit: ShiftFit, before: np.ndarray, after: np.ndarray, grid: Grid) -> Alignment:
    """A trusted fit in metres, with the vertical shift, from the DEM less the reference before and after it."""
    before, after = before[np.isfinite(before)], after[np.isfinite(after)]
    if after.size < FEWEST_CELLS:
        raise NoOverlapError("The DEMs have no heights in the same place.")
    x, y = metric_matrix(grid) @ fit.shift
    error = float(np.linalg.norm(fit.errors)) * grid.cell_size if len(fit.directions) else np.nan
    return Alignment(
        x=float(x) + 0.0,  # adding zero turns −0 into 0
        y=float(y) + 0.0,
        z=0.0 - densest_cluster(after)[0],
        fixed_directions=len(fit.directions),
        plan_error=error,
        nmad_before=nmad(before) if before.size else np.nan,
        nmad_after=nmad(after),
    )


def coregister(dem: np.ndarray, reference: np.ndarray, grid: Grid) -> Alignment:
    """The shift that puts a DEM on a reference, after Nuth and Kääb (2011), unmoved by what differs between them.

    Args:
        dem, reference: Heights in metres, (row, column), NaN where unknown or not to be used. The finer of the two
            should have been averaged to the cells of the coarser. They may be a third of the grid apart.
        grid: The grid of both, in any CRS.

    Returns:
        The shift in metres. Along a direction in which the ground is too flat to fix it, it is zero.

    Raises:
        NoOverlapError: If they have no heights in common.
    """
    dem, reference = dem.astype(np.float32), reference.astype(np.float32)
    fit = trusted(fit_plan(dem, reference, grid.cell_size))
    moved = shifted(dem, fit.shift) if fit.shift.any() else dem
    return alignment_of(fit, dem - reference, moved - reference, grid)
