"""The shift between two nearly aligned grids of heights, by robust least squares on their differences.

A small shift s leaves the difference ∇z·s + c, as Nuth and Kääb (2011) observe. Three things are added here. Tukey's
biweight drops what has changed. Each class of slope has its own scale, so that walls are neither dropped as outliers
nor let outweigh all else. And the normal matrix multiplies one DEM's gradients by the other's, so that only relief
which both show counts, and noise cannot pass for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.interpolation import bilinear_grid
from ..geometry.robust import densest_cluster

ITERATIONS = 20  # at most
CONVERGED = 0.002  # cells
LONGEST_STEP = 1.0  # cells; the linearisation holds no further
FEWEST_CELLS = 30  # in common, for a shift in plan
BIWEIGHT_LIMIT = 4.0  # scales, from which a difference counts for nothing
SLOPE_CLASSES = (50, 75, 90, 97)  # percentiles of the slope, between which each class has its own scale
FEWEST_IN_CLASS = 20  # cells; a smaller class takes the scale of the one before
LEAST_SCALE = 0.01  # metres, so that identical DEMs get no infinite weight
LEAST_RELIEF = 1e-3  # the deviation of the slope, in metres a metre, under which ground is a plane
LEAST_CORRELATION = 0.2  # of the two DEMs' slopes along a direction; under this they share no relief in it
LEAST_SIGNIFICANCE = 5.0  # standard deviations of that correlation; a search over many shifts finds four by chance
CORRELATION_AREA = 9.0  # a smooth field has one independent sample in this many times var(slope) / var(curvature)
BLOCKS = 6  # each way; their scatter gives the shift's error, since neighbouring cells' errors are not independent
_SAMPLE = 20_000  # cells from which scales are estimated


@dataclass(frozen=True, eq=False)
class ShiftFit:
    """A shift in cells, as (column, row), and how well the relief fixes it."""

    shift: np.ndarray
    directions: np.ndarray  # (0 to 2, 2): unit vectors along which both DEMs show the same relief
    errors: np.ndarray  # the shift's standard deviation along each, in cells


def shifted(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The grid's content moved by (columns, rows), with NaN where nothing arrives."""
    rows = np.arange(values.shape[0]) - shift[1]
    cols = np.arange(values.shape[1]) - shift[0]
    moved = bilinear_grid(values, rows, cols)
    moved[(rows < 0) | (rows > values.shape[0] - 1)] = np.nan
    moved[:, (cols < 0) | (cols > values.shape[1] - 1)] = np.nan
    return moved


def slopes(values: np.ndarray) -> np.ndarray:
    """The rise along a row and down a column, as (2, row, column), in metres a cell."""
    return np.array(np.gradient(values)[::-1])


def _weights(differences: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    """Tukey's biweight over the variance, with a scale for each class of slope."""
    every = max(1, len(differences) // _SAMPLE)
    centre, scale = densest_cluster(differences[::every])
    residuals = differences - np.float32(centre)
    limits = np.percentile(steepness[::every], SLOPE_CLASSES)
    classes = np.zeros(len(steepness), np.uint8)
    for limit in limits:
        classes += steepness > limit

    scales = [max(scale, LEAST_SCALE)]
    for number in range(1, len(limits) + 1):
        own = residuals[::every][classes[::every] == number]
        # Steep cells are judged about zero, not about their own centre: until the DEMs fit, they hold the signal.
        spread = densest_cluster(np.concatenate([own, -own]))[1] if len(own) >= FEWEST_IN_CLASS else 0
        scales.append(max(spread, scales[-1]))
    cell_scales = np.array(scales, np.float32)[classes]
    biweight = np.maximum(1 - (residuals / (np.float32(BIWEIGHT_LIMIT) * cell_scales)) ** 2, 0) ** 2
    return biweight / cell_scales**2


def _independent_share(gradients: np.ndarray) -> float:
    """The share of a grid's cells that count as independent samples of its slope."""
    curvature = sum(np.nanvar(np.diff(gradients, axis=axis), axis=(1, 2)).sum() for axis in (1, 2))
    slope = np.nanvar(gradients, axis=(1, 2)).sum()
    return float(curvature / (CORRELATION_AREA * slope)) if slope > 0 else 0.0


def _shared_relief(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, samples: float, cell_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The directions in which two DEMs' centred gradients (2, n) agree beyond chance, and their covariance in each."""
    cross = (first * weights) @ second.T
    own = ((first * weights) @ first.T + (second * weights) @ second.T) / 2
    covariances, vectors = np.linalg.eigh((cross + cross.T) / 2)
    variances = np.diag(vectors.T @ own @ vectors) + (LEAST_RELIEF * cell_size) ** 2
    correlations = covariances / variances
    significance = np.arctanh(np.clip(correlations, 0, 1 - np.finfo(np.float32).eps)) * np.sqrt(samples)
    shared = (correlations > LEAST_CORRELATION) & (significance > LEAST_SIGNIFICANCE)
    return vectors.T[shared], covariances[shared]


def _block_errors(influences: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The standard deviation of the sum of each row of cells' influences, from its sums over blocks."""
    block_rows, block_cols = (BLOCKS * (index - index.min()) // (np.ptp(index) + 1) for index in np.nonzero(known))
    blocks = block_rows * BLOCKS + block_cols
    return np.array([np.linalg.norm(np.bincount(blocks, row - row.mean())) for row in influences])


def fit_shift(dem: np.ndarray, reference: np.ndarray, start: np.ndarray, cell_size: float) -> ShiftFit:
    """Improve a shift of `dem` onto `reference` that is right to a cell or two. Both should be slightly smoothed."""
    shift = np.array(start, float)
    reference_slopes = slopes(reference)
    independent_share = None
    for _ in range(ITERATIONS):
        moved = shifted(dem, shift)
        moved_slopes = slopes(moved)
        known = np.isfinite(moved + reference + moved_slopes.sum(axis=0) + reference_slopes.sum(axis=0))
        if known.sum() < FEWEST_CELLS:
            return ShiftFit(np.array(start, float), np.empty((0, 2)), np.empty(0))
        if independent_share is None:
            independent_share = max(_independent_share(moved_slopes), _independent_share(reference_slopes))

        differences = (moved - reference)[known]
        first, second = moved_slopes[:, known], reference_slopes[:, known]
        weights = _weights(differences, np.hypot(*(first + second)))
        weights /= weights.sum()
        # The vertical shift takes up the means, which is why an even slope fixes nothing in plan.
        differences, first, second = (values - (values @ weights)[..., None] for values in (differences, first, second))
        directions, covariances = _shared_relief(first, second, weights, independent_share * len(weights), cell_size)
        influences = (directions / covariances[:, None]) @ ((first + second) * (weights * differences / 2))
        step = influences.sum(axis=1) @ directions
        length = float(np.hypot(*step))
        shift += step * (LONGEST_STEP / max(length, LONGEST_STEP))
        if length < CONVERGED:
            break
    return ShiftFit(shift, directions, np.hypot(_block_errors(influences, known), length))
