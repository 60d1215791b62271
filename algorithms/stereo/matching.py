"""Dense matching of a rectified pair, coarse to fine, in both directions independently.

A disparity is always a pixel's own column less its partner's, so the backward map is the forward one negated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..imaging.filters import box_mean, enlarge, nearest_in_row, patch_sizes, reduce, shift_rows, without_gaps
from . import correlation, semi_global, subpixel

COARSE = 4  # the reduction at which the whole range is searched
AGREEMENT = 1.0  # pixels between the two directions
SMALLEST_PATCH = 25  # pixels; a smaller island of disparity is taken for a mismatch
RANGE_MARGIN = 6  # pixels either side of what the coarse level saw, for what was too small to show there
TREND_RADIUS = 6  # coarse pixels; the trend follows hills and leaves buildings to the search
LIKENESS_RADIUS = 7
LEAST_LIKENESS = 0.1  # cloud and water reach about this by chance


class Matcher(IntEnum):
    SEMI_GLOBAL = 0
    CORRELATION = 1


@dataclass(frozen=True, eq=False)
class Match:
    """One direction's disparities (NaN where the images say nothing), and where the other direction agrees."""

    disparity: np.ndarray
    agreed: np.ndarray

    @property
    def checked(self) -> np.ndarray:
        return np.where(self.agreed, self.disparity, np.float32(np.nan))


def _cross_check(own: np.ndarray, other: np.ndarray, smallest_patch: int) -> Match:
    agreed = np.abs(own + nearest_in_row(other, own)) <= AGREEMENT
    return Match(own, patch_sizes(np.where(agreed, own, np.float32(np.nan)), AGREEMENT) >= smallest_patch)


def _supported(image: np.ndarray, own: np.ndarray, other: np.ndarray, found: np.ndarray, radius: int) -> np.ndarray:
    """The disparities at which the images' detail is really alike."""
    alike = subpixel.likeness(own, other, found, radius) > LEAST_LIKENESS
    return np.where(alike & np.isfinite(image), found, np.float32(np.nan))


def sketch(left: np.ndarray, right: np.ndarray, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Quick, cross-checked disparities in both directions, for images that are already small."""
    low, high = math.floor(lowest) - 1, math.ceil(highest) + 1
    first, second = subpixel.detail(left), subpixel.detail(right)
    forward = _supported(left, first, second, semi_global.match(left, right, low, high), 3)
    backward = _supported(right, second, first, semi_global.match(right, left, -high, -low), 3)
    return _cross_check(forward, backward, 12).checked, _cross_check(backward, forward, 12).checked


def _align_rows(left: np.ndarray, right: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """The right image moved up or down by what the cameras' model has left of vertical parallax here."""

    def raised(image: np.ndarray, rows: float) -> np.ndarray:
        turned = np.ascontiguousarray(image.T)
        return np.ascontiguousarray(shift_rows(turned, np.full(turned.shape, -rows, np.float32)).T)

    first, second = subpixel.detail(reduce(left, 2)), subpixel.detail(reduce(right, 2))
    disparity = enlarge(coarse, COARSE // 2, first.shape) * np.float32(COARSE / 2)
    known = np.isfinite(disparity)
    disparity = np.where(known, subpixel.refine(first, second, without_gaps(disparity)), np.float32(np.nan))
    rows = 0.0
    for _ in range(3):
        rows += subpixel.vertical_parallax(first, raised(second, rows), disparity)
    return raised(right, 2 * rows) if abs(2 * rows) > 0.1 else right


def _span(coarse: np.ndarray) -> tuple[int, int]:
    low, high = np.nanmin(coarse), np.nanmax(coarse)
    return math.floor(COARSE * low) - RANGE_MARGIN, math.ceil(COARSE * high) + RANGE_MARGIN


def _search(image: np.ndarray, other: np.ndarray, coarse: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """Semi-global matching within the range that the coarse level found.

    On a hillside the other image is first resampled along the coarse trend. That leaves a short range about a level
    surface, which is both quicker and what the smoothness penalties assume.
    """
    if np.isnan(coarse).all():
        return np.full_like(image, np.nan)
    low, high = _span(coarse)
    trend = box_mean(box_mean(without_gaps(coarse), TREND_RADIUS), TREND_RADIUS)
    if np.nanstd(coarse - trend) > 0.5 * np.nanstd(coarse):
        return semi_global.match(image, other, max(low, lowest), min(high, highest))
    base = COARSE * enlarge(trend, COARSE, image.shape)
    rest = semi_global.match(image, shift_rows(other, base), *_span(coarse - trend))
    return rest + np.nan_to_num(shift_rows(base, rest) - base) + base


def match_pair(left: np.ndarray, right: np.ndarray, lowest: int, highest: int, matcher: Matcher) -> tuple[Match, Match]:
    """Match left to right and right to left. The bounds are on x_left − x_right, and may be generous."""
    coarse = None
    if min(*left.shape, *right.shape) >= 16 * COARSE:
        coarse = sketch(reduce(left, COARSE), reduce(right, COARSE), lowest / COARSE, highest / COARSE)
        right = _align_rows(left, right, coarse[0])
    images, details, bounds = (left, right), (subpixel.detail(left), subpixel.detail(right)), (lowest, highest)
    found = []
    for own, other in ((0, 1), (1, 0)):
        if matcher == Matcher.CORRELATION:
            seen = coarse is not None and np.isfinite(coarse[own]).any()
            disparity = correlation.match(
                images[own], images[other], *(_span(coarse[own]) if coarse and seen else bounds)
            )
        elif coarse is None:
            disparity = semi_global.match(images[own], images[other], *bounds)
        else:
            disparity = _search(images[own], images[other], coarse[own], *bounds)
        if matcher == Matcher.SEMI_GLOBAL:
            disparity = subpixel.refine(details[own], details[other], disparity)
        found.append(_supported(images[own], details[own], details[other], disparity, LIKENESS_RADIUS))
        bounds = (-highest, -lowest)
    return _cross_check(found[0], found[1], SMALLEST_PATCH), _cross_check(found[1], found[0], SMALLEST_PATCH)
