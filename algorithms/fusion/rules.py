"""The two ways to make one height of many. Each returns (height, consistency, count, error), NaN where empty."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.filters import box_mean, patch_sizes
from .sources import SourceDem

MARGIN = 6  # cells that a block needs around it
# A pair's error, as a standard deviation, in three parts; the factors are calibrated on simulated views.
ERROR_IN_PIXELS = 0.05  # of disparity: noise in the images, which both directions share and so cannot reveal
ERROR_IN_MEDIANS = 1.5  # the same from the typical inconsistency, where the stereo angle is not known
ERROR_IN_GAPS = 1.0  # of the inconsistency around the cell
ERROR_IN_BEND = 1.5  # of the height above the mean around it: every pair's window rounds off the same bends
BEND_RADIUS = 4  # cells
SHARED_ERROR = 0.3  # of the variance: pairs share images, so averaging them gains less than if they were independent
SAME_SURFACE = 3.0  # standard deviations
SMALLEST_ISLAND = 12  # cells; a smaller patch that one pair alone saw is taken for a blunder
STEP_IN_CELLS = 2  # a rise of this many cells' widths between neighbours is a wall
GAP_RADIUS = 2  # cells over which the inconsistency is averaged
LEAST_ERROR = 1e-3  # metres, so that identical DEMs get no infinite weight
PAPER_FILL_RADIUS = 2  # cells: the paper's window is 5×5


def _ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.divide(total, weight, out=np.full(total.shape, np.nan, np.float32), where=weight > 0)


def _known_mean(values: np.ndarray, radius: int) -> np.ndarray:
    """The mean of the square around each cell, of the values that are not NaN."""
    known = np.isfinite(values).astype(np.float32)
    return _ratio(box_mean(np.nan_to_num(values), radius), box_mean(known, radius))


def _noise_floor(source: SourceDem, cell_size: float) -> float:
    if source.pixel_height > 0:
        return ERROR_IN_PIXELS * source.pixel_height
    known = ERROR_IN_MEDIANS * source.consistency if source.is_pair else source.scatter
    return max(known, LEAST_ERROR) if np.isfinite(known) else cell_size / 2


def _measurements(pairs: np.ndarray, sources: Sequence[SourceDem], cell_size: float) -> tuple[np.ndarray, ...]:
    """Each source's height (NaN where it fails the threshold), inconsistency and variance."""
    heights = pairs.mean(axis=1)
    gaps = np.abs(pairs[:, 0] - pairs[:, 1])
    variances = np.empty_like(gaps)
    for source, height, gap, variance in zip(sources, heights, gaps, variances):
        height[~(gap <= source.threshold)] = np.nan
        # Two directions may agree in one cell by luck; its surroundings tell how well the matching went.
        largest_gap = np.float32(source.threshold if source.is_pair else 0)
        nearby = box_mean(np.fmin(gap, largest_gap), GAP_RADIUS)
        variance[:] = _noise_floor(source, cell_size) ** 2 + (np.float32(ERROR_IN_GAPS) * nearby) ** 2
    return heights, gaps, variances


def _summary(heights: np.ndarray, gaps: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the heights, and its quality."""
    used = weights > 0
    total = weights.sum(axis=0)
    count = used.sum(axis=0, dtype=np.float32)

    def mean(values: np.ndarray) -> np.ndarray:
        return _ratio(np.where(used, weights * values, np.float32(0)).sum(axis=0), total)

    height = mean(heights)
    variance_of_each = np.maximum(mean(variances), mean((heights - height) ** 2))
    share_left = SHARED_ERROR + (1 - SHARED_ERROR) / np.maximum(count, 1)
    bend = height - _known_mean(height, BEND_RADIUS)
    error = np.sqrt(variance_of_each * share_left + (ERROR_IN_BEND * bend) ** 2)
    consistency = np.where(count > 0, mean(gaps), np.fmin.reduce(gaps, axis=0))
    return np.array([height, consistency, count, error])


def plain_mean(pairs: np.ndarray, sources: Sequence[SourceDem], cell_size: float) -> np.ndarray:
    """The paper's rule: drop both heights where they differ by more than the threshold, and average the rest."""
    heights, gaps, variances = _measurements(pairs, sources, cell_size)
    return _summary(heights, gaps, variances, np.isfinite(heights).astype(np.float32))


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Always one of the values, never the mean of two."""
    order = np.argsort(values, axis=0)
    cumulative = np.take_along_axis(weights, order, 0).cumsum(axis=0)
    rank = (cumulative < cumulative[-1] / 2).sum(axis=0, keepdims=True)
    middle = np.take_along_axis(order, rank, 0)
    return np.take_along_axis(values, middle, 0)[0]


def best_surface(pairs: np.ndarray, sources: Sequence[SourceDem], cell_size: float) -> np.ndarray:
    """Choose the surface that most of the weight stands on, and average only the heights that lie on it."""
    heights, gaps, variances = _measurements(pairs, sources, cell_size)
    weights = np.isfinite(heights) / variances
    if len(sources) > 1:
        # Votes count by deviation, not variance, so that one precise pair cannot outvote all the others.
        chosen = _weighted_median(heights, np.sqrt(weights))
        scatter = np.nan_to_num(np.array([source.scatter for source in sources], np.float32))[:, None, None]
        reach = SAME_SURFACE * np.sqrt(2 * np.maximum(variances, scatter**2))
        widest_reach = max(STEP_IN_CELLS * cell_size, SAME_SURFACE * float(scatter.max()))
        weights *= np.abs(heights - chosen) <= np.minimum(reach, widest_reach)
    result = _summary(heights, gaps, variances, weights)
    if all(source.pixel_height > 0 for source in sources):
        height, _, count, error = result
        step = max(STEP_IN_CELLS * cell_size, *(source.pixel_height for source in sources))
        speckle = (patch_sizes(height, step) < SMALLEST_ISLAND) & (count == 1)
        height[speckle], count[speckle], error[speckle] = np.nan, 0, np.nan
    return result


def fill_from_window(heights: np.ndarray) -> np.ndarray:
    """The paper's fill: an empty cell takes the mean of the 5×5 window around it."""
    return np.where(np.isfinite(heights), heights, _known_mean(heights, PAPER_FILL_RADIUS))
