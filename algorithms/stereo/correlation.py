"""The matcher of Kim and Woo (2001): normalised cross-correlation (NCC) on a pyramid, and a narrow search."""

from __future__ import annotations

import math

import numpy as np

from ..execution.threads import checkpoint
from ..imaging.filters import box_mean, enlarge, median3, reduce, shift_rows, without_gaps

RADIUS = 4  # pixels: the window is 9×9
REACH = 2  # pixels searched either side of what the coarser level found
WIDEST_SEARCH = 16  # disparities at the pyramid's top
SMALLEST_LEVEL = 48  # pixels; a smaller image holds too few windows
LEAST_VARIANCE = 0.01  # of the image's median window variance; a flatter window correlates only noise
FRACTIONS = np.linspace(-0.5, 0.5, 5)  # pixels about the peak, for the parabola
PEAK_SMOOTHING = 2  # pixels: the radius over which whole-pixel peaks are averaged before the narrow search

_LEAST_CURVATURE = 1e-9  # keeps a flat parabola from dividing by zero
_LEAST_VARIANCE_PRODUCT = np.float32(1e-12)  # and a blank window
_LEAST_DEVIATION = np.float32(1e-20)  # and a blank image


def _variance(image: np.ndarray) -> np.ndarray:
    return np.maximum(box_mean(image * image, RADIUS) - box_mean(image, RADIUS) ** 2, 0)


def ncc(left: np.ndarray, right: np.ndarray, centre: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """NCC of each left window with the right image resampled at `centre` plus each shift, as (shift, row, column)."""
    mean, variance = box_mean(left, RADIUS), _variance(left)
    scores = np.empty((len(shifts), *left.shape), np.float32)
    for score, shift in zip(scores, shifts):
        checkpoint()
        warped = np.nan_to_num(shift_rows(right, centre + np.float32(shift)))
        covariance = box_mean(left * warped, RADIUS) - mean * box_mean(warped, RADIUS)
        score[:] = covariance / np.sqrt(variance * _variance(warped) + _LEAST_VARIANCE_PRODUCT)
    return scores


def narrow_search(left: np.ndarray, right: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """NSSR: fit y = ax² + bx + c to the correlations at fractional shifts about the peak, and move by −b/2a."""
    least_squares = np.linalg.pinv(np.vander(FRACTIONS, 3))
    a, b, _ = np.tensordot(least_squares, ncc(left, right, peak, FRACTIONS), 1)
    vertex = np.clip(-b / (2 * np.minimum(a, -_LEAST_CURVATURE)), -1, 1)
    return peak + np.where(a < 0, vertex, 0).astype(np.float32)


def _variance_test(left: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Where a window is too even to match, take the disparity from its neighbours."""
    variance = _variance(left)
    flat = variance <= LEAST_VARIANCE * np.median(variance)
    if flat.all():
        return disparity
    nearest = without_gaps(np.where(flat, np.float32(np.nan), disparity))
    return np.where(flat, box_mean(nearest, RADIUS), disparity)


def _match_level(left: np.ndarray, right: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    if highest - lowest > WIDEST_SEARCH and min(*left.shape, *right.shape) >= 2 * SMALLEST_LEVEL:
        coarse = _match_level(reduce(left, 2), reduce(right, 2), math.floor(lowest / 2), math.ceil(highest / 2))
        centre = 2 * enlarge(box_mean(coarse, 1), 2, left.shape)
        shifts = np.arange(-REACH, REACH + 1)
    else:
        centre = np.zeros_like(left)
        shifts = np.arange(lowest, highest + 1)
    best = ncc(left, right, centre, shifts).argmax(axis=0)
    peak = centre + shifts[best].astype(np.float32)
    # The window is resampled along the peaks, so they must be as smooth as the surface is taken to be.
    smooth_peak = box_mean(median3(median3(peak)), PEAK_SMOOTHING)
    refined = median3(narrow_search(left, right, smooth_peak))
    return np.clip(_variance_test(left, refined), lowest, highest)


def _standardised(image: np.ndarray) -> np.ndarray:
    filled = without_gaps(image)
    return (filled - filled.mean()) / (filled.std() + _LEAST_DEVIATION)


def match(left: np.ndarray, right: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """The disparity x_left − x_right of every left pixel, between the bounds, unchecked."""
    return _match_level(_standardised(left), _standardised(right), lowest, highest)
