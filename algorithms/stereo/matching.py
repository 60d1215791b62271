"""Dense matching of a rectified pair, coarse to fine, in both directions independently.

A disparity is always a pixel's own column less its partner's, so the backward map is the forward one negated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import fft

from ..execution.kernels import kernel_kind
from ..imaging.filters import box_mean, enlarge, nearest_in_row, patch_sizes, reduce, shift_rows, without_gaps
from . import correlation, semi_global, subpixel

COARSE_FACTOR = 4  # the reduction at which the whole range is searched
RANGE_MARGIN = 8  # pixels either side of what the coarse level saw, for what was too small to show there
TREND_RADIUS = 6  # coarse pixels; the trend follows hills and leaves buildings to the search
STEEPEST_TREND = 0.7  # pixels of disparity a pixel; anything steeper is a step
TREND_SHARE = 0.5  # the trend is used if it leaves less than this of the disparities' spread
AGREEMENT = 1.0  # pixels between the two directions
LIKENESS_RADIUS = 4  # pixels
LEAST_LIKENESS, SURE_LIKENESS = 0.1, 0.7  # correlations: what cloud and water often reach by chance, and never
SMALLEST_PATCH = 12  # pixels; a smaller island of disparity is taken for a mismatch, however sure
NEIGHBOURHOOD = 12  # pixels: the radius in which the share of agreeing pixels is counted
WEAK_SHARE = 0.5  # where less of the neighbourhood agrees, the match at half size is better
WORTH_RESCUE = 0.02  # of a tile; less than this is only what buildings hide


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

    @property
    def rejected(self) -> np.ndarray:
        return np.where(self.agreed, np.float32(np.nan), self.disparity)


def _beyond_chance(disparity: np.ndarray, agreed: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Without the patches that may agree by chance, as on water or under cloud.

    The less alike the images, and the less that survives around a patch, the larger it must be. So a tower, alike
    but alone among what it hides, stays; and so does dim ground, unlike but whole.
    """
    sizes = patch_sizes(np.where(agreed, disparity, np.float32(np.nan)), AGREEMENT)
    alike = np.minimum(likeness / np.float32(SURE_LIKENESS), 1)
    worth = sizes.astype(np.float32) * alike * alike * alike * box_mean(agreed.astype(np.float32), NEIGHBOURHOOD)
    around = box_mean((worth >= SMALLEST_PATCH).astype(np.float32), 2 * NEIGHBOURHOOD)
    company = np.minimum(around / np.float32(WEAK_SHARE), 1)
    return worth * company * company >= SMALLEST_PATCH


def _cross_check(
    images: Sequence[np.ndarray], details: Sequence[np.ndarray], found: Sequence[np.ndarray], radius: int
) -> tuple[Match, Match]:
    """Drop disparities at which the images are not alike, and mark those that both directions agree on."""
    likeness = [subpixel.likeness(details[own], details[1 - own], found[own], radius) for own in (0, 1)]
    kept = [
        np.where((alike > LEAST_LIKENESS) & np.isfinite(image), disparity, np.float32(np.nan))
        for image, alike, disparity in zip(images, likeness, found)
    ]
    matches = []
    for own, other, alike in zip(kept, kept[::-1], likeness):
        matches.append(Match(own, _beyond_chance(own, np.abs(own + nearest_in_row(other, own)) <= AGREEMENT, alike)))
    return matches[0], matches[1]


def coarse_match(left: np.ndarray, right: np.ndarray, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Quick, cross-checked disparities in both directions, for images that are already small."""
    low, high = math.floor(lowest) - 1, math.ceil(highest) + 1
    found = semi_global.match(left, right, low, high), semi_global.match(right, left, -high, -low)
    forward, backward = _cross_check((left, right), (subpixel.detail(left), subpixel.detail(right)), found, 3)
    return forward.checked, backward.checked


def _align_rows(left: np.ndarray, right: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """The right image moved up or down by what the cameras' model has left of vertical parallax here."""

    def raised(image: np.ndarray, rows: float) -> np.ndarray:
        turned = np.ascontiguousarray(image.T)
        return np.ascontiguousarray(shift_rows(turned, np.full(turned.shape, -rows, np.float32)).T)

    first, second = subpixel.detail(reduce(left, 2)), subpixel.detail(reduce(right, 2))
    disparity = enlarge(coarse, COARSE_FACTOR // 2, first.shape) * np.float32(COARSE_FACTOR / 2)
    known = np.isfinite(disparity)
    disparity = np.where(known, subpixel.refine(first, second, without_gaps(disparity)), np.float32(np.nan))
    rows = 0.0
    for _ in range(3):
        rows += subpixel.vertical_parallax(first, raised(second, rows), disparity)
    return raised(right, 2 * rows) if abs(2 * rows) > 0.1 else right


def _span(coarse: np.ndarray) -> tuple[int, int]:
    low, high = np.nanmin(coarse), np.nanmax(coarse)
    return math.floor(COARSE_FACTOR * low) - RANGE_MARGIN, math.ceil(COARSE_FACTOR * high) + RANGE_MARGIN


def _trend(coarse: np.ndarray) -> np.ndarray:
    """The surface that has the coarse disparities' broad slopes and none of their steps."""
    slopes = []
    for axis in (0, 1):
        rise = np.diff(coarse, axis=axis)
        gentle = np.abs(rise) < STEEPEST_TREND
        total, count = (
            box_mean(box_mean(np.where(gentle, layer, np.float32(0)), TREND_RADIUS), TREND_RADIUS)
            for layer in (rise, np.float32(1))
        )
        slopes.append(np.diff(total / (count + 0.02), axis=axis, prepend=0, append=0))
    # Poisson's equation, which the cosine transform makes diagonal.
    down, across = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in coarse.shape)
    laplacian = down[:, None] + across
    laplacian[0, 0] = np.inf
    return fft.idctn(fft.dctn(slopes[0] + slopes[1]) / laplacian).astype(np.float32)


def _search(image: np.ndarray, other: np.ndarray, coarse: np.ndarray | None, lowest: int, highest: int) -> np.ndarray:
    """Semi-global matching within the range that the coarse level found.

    On a hillside the other image is first resampled along the coarse trend. That leaves a short range about a level
    surface, which is both quicker and what the smoothness penalties assume.
    """
    if coarse is None or np.isnan(coarse).all():
        return semi_global.match(image, other, lowest, highest)
    trend = _trend(coarse)
    if np.nanstd(coarse - trend) >= TREND_SHARE * np.nanstd(coarse):
        return semi_global.match(image, other, lowest, highest)
    trend += np.nanmedian(coarse - trend)
    low, high = _span(coarse - trend)
    # Column i of the resampled image is column i − high of this one, so that every candidate is in it.
    base = np.pad(
        COARSE_FACTOR * enlarge(trend, COARSE_FACTOR, image.shape), ((0, 0), (high, -low)), "edge"
    ) + np.float32(high)
    rest = semi_global.match(image, shift_rows(other, base), low - high, 0)
    return rest + shift_rows(base, rest)


def _rescue(images: Sequence[np.ndarray], matches: Sequence[Match], lowest: int, highest: int) -> Sequence[Match]:
    """Where noise drowns the finest texture, as in deep shadow, take the match of the images at half size."""
    shares = [box_mean(match.agreed.astype(np.float32), NEIGHBOURHOOD) for match in matches]
    if ((shares[0] < WEAK_SHARE / 2) & np.isfinite(matches[0].disparity)).mean() < WORTH_RESCUE:
        return matches
    halves = [reduce(image, 2) for image in images]
    details, rescued = [subpixel.detail(half) for half in halves], []
    for own, half in enumerate(coarse_match(halves[0], halves[1], lowest / 2, highest / 2)):
        inner = np.isfinite(box_mean(half, 2))  # its rim is where a roof spills over its edge
        refined = np.where(
            inner, subpixel.refine(details[own], details[1 - own], without_gaps(half)), np.float32(np.nan)
        )
        disparity = 2 * enlarge(refined, 2, images[own].shape)
        used = (shares[own] < WEAK_SHARE) & np.isfinite(disparity)
        rescued.append(Match(np.where(used, disparity, matches[own].disparity), used | matches[own].agreed))
    return rescued


def warm_up(_: None) -> None:
    """Have a new worker load its kernels, or compile them the first time, while the tie points are being found."""
    if kernel_kind() == "numba":
        noise = np.random.default_rng(0).random((24, 24), np.float32)
        match_pair(noise, noise, -2, 2, Matcher.SEMI_GLOBAL)


def match_pair(left: np.ndarray, right: np.ndarray, lowest: int, highest: int, matcher: Matcher) -> Sequence[Match]:
    """Match left to right and right to left. The bounds are on x_left − x_right, and may be generous."""
    coarse: Sequence[np.ndarray | None] = (None, None)
    if min(*left.shape, *right.shape) >= 16 * COARSE_FACTOR:
        coarse = forward, _ = coarse_match(
            reduce(left, COARSE_FACTOR), reduce(right, COARSE_FACTOR), lowest / COARSE_FACTOR, highest / COARSE_FACTOR
        )
        if np.isfinite(forward).any():
            right, (low, high) = _align_rows(left, right, forward), _span(forward)
            lowest, highest = min(max(low, lowest), highest - 1), max(min(high, highest), lowest + 1)
    images, details = (left, right), (subpixel.detail(left), subpixel.detail(right))
    ways = ((0, 1, (lowest, highest)), (1, 0, (-highest, -lowest)))
    if matcher == Matcher.CORRELATION:
        found = [correlation.match(images[own], images[other], *bounds) for own, other, bounds in ways]
        return _cross_check(images, details, found, LIKENESS_RADIUS)
    found = [
        subpixel.refine(details[own], details[other], _search(images[own], images[other], coarse[own], *bounds))
        for own, other, bounds in ways
    ]
    found = [subpixel.calm(details[own], details[other], found[own]) for own, other, _ in ways]
    return _rescue(images, _cross_check(images, details, found, LIKENESS_RADIUS), lowest, highest)
