"""The two ways to make one height of many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..imaging.filters import binomial_blur, box_mean, masked_mean, patch_sizes
from ..terrain.morphology import dilate, erode
from .sources import SourceDem
from .uncertainty import ErrorCues, standard_error

MARGIN = 14  # cells that a block needs around it
NEAR_RADIUS, GAP_RADIUS, NCC_RADIUS = 2, 4, 12  # cells, over which a cell's own cues, the gaps and the NCC are averaged
USUAL_NCC = 0.7  # for a pair that does not say how well its images correlated

# A pair's weight. Its variance, in pixels of disparity, is taken as NOISE_VARIANCE × (1 − NCC + LEAST_NOISE).
NOISE_VARIANCE, LEAST_NOISE = 0.09, 0.1
ERROR_IN_MEDIANS = 1.5  # a pair's deviation from its typical inconsistency, where the stereo angle is not known
LEAST_ERROR = 1e-3  # metres, so that identical DEMs get no infinite weight

SAME_SURFACE = 3.0  # standard deviations
STEP_IN_CELLS = 2  # a rise of this many cells' widths between neighbours is a wall
SMALLEST_ISLAND = 12  # cells; a smaller patch that one pair alone saw is taken for a blunder
BLURS_PER_PIXEL, MOST_BLURS = 2.5, 3  # passes of a 3×3 blur, for each cell that a pixel is wide: the noise's grain
NOISE_RADIUS = 5  # cells, over which the pairs' noise is measured
NOISE_GAIN = 3.0  # pairs share images, so the result is noisier than their differences show
PAPER_FILL_RADIUS = 2  # cells: the paper's window is 5×5

_ZERO, _NAN = np.float32(0), np.float32(np.nan)


@dataclass(frozen=True, eq=False)
class Stack:
    """What several sources hold on the same cells. Each array is (source, row, column), in metres."""

    sources: Sequence[SourceDem]
    heights: np.ndarray  # the mean of Z_AB and Z_BA; NaN where they differ by more than the source's threshold
    gaps: np.ndarray  # |Z_AB − Z_BA|
    ncc: np.ndarray  # of the images, without a unit
    cell_size: float

    @classmethod
    def of(cls, sources: Sequence[SourceDem], pairs: np.ndarray, ncc: np.ndarray, cell_size: float) -> Stack:
        """From Z_AB and Z_BA as (source, 2, row, column), and the NCC, which is NaN where it is not known."""
        gaps = np.abs(pairs[:, 0] - pairs[:, 1])
        thresholds = np.array([source.threshold for source in sources], np.float32)[:, None, None]
        heights = np.where(gaps <= thresholds, pairs.mean(axis=1), _NAN)
        return cls(sources, heights, gaps, np.nan_to_num(ncc, nan=USUAL_NCC), cell_size)

    @classmethod
    def read(cls, sources: Sequence[SourceDem], grid: Grid) -> Stack:
        """The sources on a grid."""
        pairs = np.array([source.read(grid) for source in sources])
        return cls.of(sources, pairs, np.array([source.read_ncc(grid) for source in sources]), grid.cell_size)

    @property
    def pixel_heights(self) -> np.ndarray:
        """The height of a pixel of disparity as (source, 1, 1); 0 where the stereo angle is not known."""
        return np.nan_to_num(np.array([source.pixel_height for source in self.sources], np.float32))[:, None, None]

    @property
    def pixel_in_cells(self) -> float:
        """The width of the finest pixel that was matched; 1 if that is not known."""
        return min(source.pixel_size or self.cell_size for source in self.sources) / self.cell_size

    @property
    def stated_variances(self) -> np.ndarray:
        """As (source, 1, 1): those of the sources that have no known stereo angle, and 0 for the others."""
        variances = [_stated_error(source, self.cell_size) ** 2 for source in self.sources]
        return np.array(variances, np.float32)[:, None, None]

    def around(self, values: np.ndarray, radius: int) -> np.ndarray:
        """Each source's mean of its values around each cell, where it has heights."""
        return np.array([masked_mean(own, np.isfinite(height), radius) for own, height in zip(values, self.heights)])


@dataclass(frozen=True, eq=False)
class Fused:
    """A surface made from a stack, and the weight, of 1 in all, that each source has in each cell."""

    stack: Stack
    heights: np.ndarray
    weights: np.ndarray

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return _weighted_sum(values, self.weights)

    def cues(self) -> ErrorCues:
        """What tells of each cell's error."""
        stack, known = self.stack, np.isfinite(self.heights)
        noise = np.clip(1 - stack.around(stack.ncc, NCC_RADIUS), 0, 1)
        # Sources that were outvoted count too: they show that the cell is in doubt.
        votes = np.isfinite(stack.heights) / np.maximum(np.isfinite(stack.heights).sum(axis=0, dtype=np.float32), 1)
        disagreement = _weighted_sum(np.abs(stack.heights - self.heights), votes)
        local_range = dilate(self.heights, 1) - erode(self.heights, 1)
        return ErrorCues(
            pixel=self._mean(stack.pixel_heights**2),
            mismatch=self._mean((stack.pixel_heights * noise * noise) ** 2),
            inconsistency=self._mean(stack.around(stack.gaps, GAP_RADIUS) ** 2),
            stated=self._mean(stack.stated_variances),
            disagreement=masked_mean(disagreement, known, NEAR_RADIUS) ** 2,
            relief=(local_range * min(stack.pixel_in_cells, 1)) ** 2,
            dems=(self.weights > 0).sum(axis=0, dtype=np.float32),
        )

    def bands(self) -> np.ndarray:
        """The height, consistency, count and error. An empty cell has only a consistency, if that."""
        cues, known = self.cues(), np.isfinite(self.heights)
        consistency = np.where(known, self._mean(self.stack.gaps), np.fmin.reduce(self.stack.gaps, axis=0))
        return np.array([self.heights, consistency, cues.dems, np.where(known, standard_error(cues), _NAN)])


def _stated_error(source: SourceDem, cell_size: float) -> float:
    if source.pixel_height > 0:
        return 0.0
    known = ERROR_IN_MEDIANS * source.consistency if source.is_pair else source.scatter
    return max(known, LEAST_ERROR) if np.isfinite(known) else cell_size / 2


def _weighted_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.where(weights > 0, weights * values, _ZERO).sum(axis=0)


def _averaged(stack: Stack, weights: np.ndarray) -> Fused:
    total = weights.sum(axis=0)
    weights = weights / np.where(total > 0, total, 1)
    return Fused(stack, np.where(total > 0, _weighted_sum(stack.heights, weights), _NAN), weights)


def plain_mean(stack: Stack) -> Fused:
    """The paper's rule: drop both heights where they differ by more than the threshold, and average the rest."""
    return _averaged(stack, np.isfinite(stack.heights).astype(np.float32))


def _variances(stack: Stack) -> np.ndarray:
    """Each source's variance in each cell, for its weight."""
    # A wide angle promises more than it keeps, since its views differ more. So none counts as wider than the median.
    pixel_heights = stack.pixel_heights
    if pixel_heights.any():
        pixel_heights = np.maximum(pixel_heights, np.median(pixel_heights[pixel_heights > 0])) * (pixel_heights > 0)
    noise = np.clip(1 - stack.around(stack.ncc, NEAR_RADIUS), 0, 1) + np.float32(LEAST_NOISE)
    # Two directions may agree in one cell by luck; its surroundings tell how well the matching went.
    gaps = stack.around(stack.gaps, NEAR_RADIUS)
    return np.float32(NOISE_VARIANCE) * pixel_heights**2 * noise + stack.stated_variances + gaps * gaps


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Always one of the values, never the mean of two."""
    order = np.argsort(values, axis=0)
    cumulative = np.take_along_axis(weights, order, 0).cumsum(axis=0)
    rank = (cumulative < cumulative[-1] / 2).sum(axis=0, keepdims=True)
    middle = np.take_along_axis(order, rank, 0)
    return np.take_along_axis(values, middle, 0)[0]


def _surface_weights(stack: Stack) -> np.ndarray:
    """The inverse variance of the heights that lie on the surface which most of the weight stands on, and else 0."""
    variances = _variances(stack)
    weights = np.where(np.isfinite(stack.heights), 1 / variances, _ZERO)
    # Votes count by deviation, not variance, so that one precise pair cannot outvote all the others.
    chosen = _weighted_median(stack.heights, np.sqrt(weights))
    scatter = np.nan_to_num(np.array([source.scatter for source in stack.sources], np.float32))[:, None, None]
    reach = SAME_SURFACE * np.sqrt(2 * np.maximum(variances, scatter**2))
    widest_reach = max(STEP_IN_CELLS * stack.cell_size, SAME_SURFACE * float(scatter.max()))
    return weights * (np.abs(stack.heights - chosen) <= np.minimum(reach, widest_reach))


def _denoised(fused: Fused) -> Fused:
    """A Wiener filter: fine relief is removed as far as the pairs differ in it, and stays where they all show it."""
    stack = fused.stack
    blurs = min(max(round(BLURS_PER_PIXEL * stack.pixel_in_cells), 1), MOST_BLURS)

    def fine_relief(heights: np.ndarray) -> np.ndarray:
        smooth = heights
        for _ in range(blurs):
            smooth = binomial_blur(smooth)
        return np.nan_to_num(heights - smooth)

    used = fused.weights > 0
    count = used.sum(axis=0, dtype=np.float32)
    squares = sum(fine_relief(each) ** 2 for each in np.where(used, stack.heights - fused.heights, _NAN))
    noise = box_mean(squares / np.maximum(count * (count - 1), 1), NOISE_RADIUS)  # the variance of their mean
    relief = fine_relief(fused.heights)
    power = box_mean(relief * relief, NEAR_RADIUS) + np.float32(LEAST_ERROR**2)
    return Fused(stack, fused.heights - np.minimum(np.float32(NOISE_GAIN) * noise / power, 1) * relief, fused.weights)


def _without_speckles(fused: Fused) -> Fused:
    step = max(STEP_IN_CELLS * fused.stack.cell_size, float(fused.stack.pixel_heights.max()))
    alone = (fused.weights > 0).sum(axis=0) == 1
    speckle = alone & (patch_sizes(fused.heights, step) < SMALLEST_ISLAND)
    return Fused(fused.stack, np.where(speckle, _NAN, fused.heights), fused.weights * ~speckle)


def best_surface(stack: Stack) -> Fused:
    """Choose the surface that most of the weight stands on, and average only the heights that lie on it."""
    several = len(stack.sources) > 1
    fused = _averaged(stack, _surface_weights(stack)) if several else plain_mean(stack)
    if not stack.pixel_heights.all():
        return fused
    fused = _without_speckles(fused)
    return _denoised(fused) if several else fused


def fill_from_window(heights: np.ndarray) -> np.ndarray:
    """The paper's fill: an empty cell takes the mean of the 5×5 window around it."""
    known = np.isfinite(heights)
    return np.where(known, heights, masked_mean(heights, known, PAPER_FILL_RADIUS))
