"""Dense matching of a rectified pair, coarse to fine, in both directions independently.

A disparity is always a pixel's own column less its partner's, so the backward map is the forward one negated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from scipy import fft

from ..execution.kernels import kernel_kind
from ..imaging.filters import box_mean, enlarge, reduce, shift_rows, without_gaps
from . import correlation, semi_global, subpixel
from .consistency import WEAK_SUPPORT, Match, left_right_check, support

COARSE_FACTOR = 4  # the reduction at which the whole range is searched
SMALLEST_COARSE_IMAGE = 16  # coarse pixels each way; a smaller image is matched at full size alone
RANGE_MARGIN = 8  # pixels either side of what the coarse level saw, for what was too small to show there
NCC_RADIUS, COARSE_NCC_RADIUS = 4, 3  # pixels: the window in which a match must correlate

PARALLAX_ITERATIONS = 3  # each step is linearised, and good for about half a row
LEAST_PARALLAX = 0.1  # rows; less is not worth the blur of resampling

TREND_RADIUS = 6  # coarse pixels; the trend follows hills and leaves buildings to the search
STEEPEST_TREND = 0.7  # pixels of disparity a pixel; anything steeper is a step
TREND_DAMPING = 0.02  # a share of known slopes; where there are fewer, the trend is level
TREND_SHARE = 0.5  # the trend is used if it leaves less than this of the disparities' spread

WORTH_HALF_SIZE = 0.02  # the failed share of a tile from which it is matched again; less is what buildings hide
HALF_SIZE_RIM = 2  # half-size pixels beside a gap, where a roof spills over its edge

_NAN = np.float32(np.nan)
_DIRECTIONS = ((0, 1), (1, 0))  # which image is matched to which


class Matcher(IntEnum):
    """How dense disparities are found."""

    SEMI_GLOBAL = 0
    CORRELATION = 1


def coarse_match(left: np.ndarray, right: np.ndarray, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Quick disparities in both directions, NaN where they disagree, for images that are already small."""
    low, high = math.floor(lowest) - 1, math.ceil(highest) + 1
    disparities = semi_global.match(left, right, low, high), semi_global.match(right, left, -high, -low)
    details = subpixel.detail(left), subpixel.detail(right)
    forward, backward = left_right_check((left, right), details, disparities, COARSE_NCC_RADIUS)
    return forward.checked, backward.checked


def _raised(image: np.ndarray, rows: float) -> np.ndarray:
    turned = np.ascontiguousarray(image.T)
    shifted = shift_rows(turned, np.full(turned.shape, -rows, np.float32))
    return np.ascontiguousarray(shifted.T)


def _remove_vertical_parallax(left: np.ndarray, right: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """The right image moved up or down by what the cameras' model has left of it here, measured at half size."""
    half_left = subpixel.detail(reduce(left, 2))
    half_right = subpixel.detail(reduce(right, 2))
    enlarged = enlarge(coarse, COARSE_FACTOR // 2, half_left.shape) * np.float32(COARSE_FACTOR / 2)
    refined = subpixel.refine(half_left, half_right, without_gaps(enlarged))
    disparity = np.where(np.isfinite(enlarged), refined, _NAN)
    half_rows = 0.0
    for _ in range(PARALLAX_ITERATIONS):
        half_rows += subpixel.vertical_parallax(half_left, _raised(half_right, half_rows), disparity)
    rows = 2 * half_rows
    return _raised(right, rows) if abs(rows) > LEAST_PARALLAX else right


def _full_size_range(coarse: np.ndarray) -> tuple[int, int]:
    low = math.floor(COARSE_FACTOR * np.nanmin(coarse))
    high = math.ceil(COARSE_FACTOR * np.nanmax(coarse))
    return low - RANGE_MARGIN, high + RANGE_MARGIN


def _broad_mean(values: np.ndarray) -> np.ndarray:
    return box_mean(box_mean(values, TREND_RADIUS), TREND_RADIUS)


def _trend(coarse: np.ndarray) -> np.ndarray:
    """The surface that has the coarse disparities' broad slopes and none of their steps."""
    second_differences = []
    for axis in (0, 1):
        rise = np.diff(coarse, axis=axis)
        gentle = np.abs(rise) < STEEPEST_TREND
        total = _broad_mean(np.where(gentle, rise, np.float32(0)))
        share = _broad_mean(gentle.astype(np.float32))
        slope = total / (share + TREND_DAMPING)
        second_differences.append(np.diff(slope, axis=axis, prepend=0, append=0))
    divergence = second_differences[0] + second_differences[1]

    # Poisson's equation, which the cosine transform makes diagonal.
    down, across = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in coarse.shape)
    laplacian = down[:, None] + across
    laplacian[0, 0] = np.inf
    return fft.idctn(fft.dctn(divergence) / laplacian).astype(np.float32)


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
    low, high = _full_size_range(coarse - trend)
    full_trend = COARSE_FACTOR * enlarge(trend, COARSE_FACTOR, image.shape)
    # Column i of the resampled image is column i − high of this one, so that every candidate is in it.
    base = np.pad(full_trend, ((0, 0), (high, -low)), "edge") + np.float32(high)
    remainder = semi_global.match(image, shift_rows(other, base), low - high, 0)
    return remainder + shift_rows(base, remainder)


def _rematch_at_half_size(
    images: Sequence[np.ndarray], matches: Sequence[Match], lowest: int, highest: int
) -> Sequence[Match]:
    """Where noise drowns the finest texture, as in deep shadow, take the match of the images at half size."""
    supports = [support(match.agreed) for match in matches]
    failed = (supports[0] < WEAK_SUPPORT / 2) & np.isfinite(matches[0].disparity)
    if failed.mean() < WORTH_HALF_SIZE:
        return matches

    halves = [reduce(image, 2) for image in images]
    details = [subpixel.detail(half) for half in halves]
    half_disparities = coarse_match(halves[0], halves[1], lowest / 2, highest / 2)
    mended = []
    for own, other in _DIRECTIONS:
        inner = np.isfinite(box_mean(half_disparities[own], HALF_SIZE_RIM))
        refined = subpixel.refine(details[own], details[other], without_gaps(half_disparities[own]))
        disparity = 2 * enlarge(np.where(inner, refined, _NAN), 2, images[own].shape)
        used = (supports[own] < WEAK_SUPPORT) & np.isfinite(disparity)
        mended.append(Match(np.where(used, disparity, matches[own].disparity), used | matches[own].agreed))
    return mended


def warm_up(_: None) -> None:
    """Have a new worker load its kernels, or compile them the first time, while the tie points are being found."""
    if kernel_kind() == "numba":
        noise = np.random.default_rng(0).random((24, 24), np.float32)
        match_pair(noise, noise, -2, 2, Matcher.SEMI_GLOBAL)


def match_pair(left: np.ndarray, right: np.ndarray, lowest: int, highest: int, matcher: Matcher) -> Sequence[Match]:
    """Match left to right and right to left, as Kim and Woo (2001) do, so that each direction checks the other.

    Args:
        left, right: Rectified float32 images with the same rows, NaN where they have no data.
        lowest, highest: Bounds on x_left − x_right, in pixels. They may be generous.
        matcher: Semi-global matching, or the paper's normalised cross-correlation.

    Returns:
        The left image's match and the right one's, each of its own image's shape.
    """
    coarse: Sequence[np.ndarray | None] = (None, None)
    if min(*left.shape, *right.shape) >= SMALLEST_COARSE_IMAGE * COARSE_FACTOR:
        small_left, small_right = reduce(left, COARSE_FACTOR), reduce(right, COARSE_FACTOR)
        coarse = forward, _ = coarse_match(small_left, small_right, lowest / COARSE_FACTOR, highest / COARSE_FACTOR)
        if np.isfinite(forward).any():
            right = _remove_vertical_parallax(left, right, forward)
            low, high = _full_size_range(forward)
            lowest, highest = min(max(low, lowest), highest - 1), max(min(high, highest), lowest + 1)

    images = (left, right)
    details = (subpixel.detail(left), subpixel.detail(right))
    bounds = ((lowest, highest), (-highest, -lowest))
    if matcher == Matcher.CORRELATION:
        disparities = [correlation.match(images[own], images[other], *bounds[own]) for own, other in _DIRECTIONS]
        return left_right_check(images, details, disparities, NCC_RADIUS)

    disparities = []
    for own, other in _DIRECTIONS:
        disparity = _search(images[own], images[other], coarse[own], *bounds[own])
        disparity = subpixel.refine(details[own], details[other], disparity)
        disparities.append(subpixel.smooth_adaptively(details[own], details[other], disparity))
    matches = left_right_check(images, details, disparities, NCC_RADIUS)
    return _rematch_at_half_size(images, matches, lowest, highest)
