"""Dense matching of a rectified pair, coarse to fine, in both directions independently.

A disparity is always a pixel's own column less its partner's, so the backward map is the forward one negated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..execution.kernels import kernel_kind
from ..imaging.filters import box_mean, enlarge, masked_mean, reduce, shift_rows, without_gaps
from . import correlation, semi_global, subpixel
from .consistency import Match, left_right_check
from .fattening import trim_fattening
from .islands import without_islands
from .trend import hillside

COARSE_FACTOR = 4  # the reduction at which the whole range is searched
SMALLEST_COARSE_IMAGE = 16  # coarse pixels each way; a smaller image is matched at full size alone
RANGE_MARGIN = 8  # pixels either side of what the coarse level saw, for what was too small to show there
NCC_RADIUS, COARSE_NCC_RADIUS = 4, 3  # pixels: the window in which a match must correlate

PARALLAX_WINDOWS = (3, 3)  # pixels: the radii of the steps that refine the coarse disparities for it
PARALLAX_ITERATIONS = 3  # each step is linearised, and good for about half a row
LEAST_PARALLAX = 0.1  # rows; less is not worth the blur of resampling

USUAL_NOISE = 0.3  # 1 − NCC at half size, of a satellite pair from one pass; more means other light or season
# Penalties, in census bits. Those that follow the noise are given as some levels of it, and their values there.
LEVEL_SMALL_STEP = 13
HILLSIDE_SMALL_STEP = (0.1, 0.3), (12, 8)
JUMP_ON_EDGE = (0.1, 0.2), (2, 12)
EDGE_CONTRAST = (0.1, 0.2, 0.6), (0.6, 1.8, 5.0)  # in the image's typical contrasts
DETAIL_RADII = {1: subpixel.DETAIL_RADIUS, 2: 2}  # pixels, at each reduction; broader shading differs between views

HALF_SIZE_RIM = 1  # half-size pixels beside a gap, where a roof spills over its edge
DROWNED_RADIUS = 12  # pixels, over which the full-size NCC is averaged
DIM_NCC = 0.45  # of a place in deep shadow. It is read once in each radius
ALL_DIM = 0.95  # of 3×3 such places; a narrower strip is only what a building hides
WORTH_HALF_SIZE = 8  # a tile with this many places amid dim ones is matched again
DROWNED_NCC = 0.55  # under this, the half-size match then replaces the full-size one
FAILED_NCC = 0.65  # and under this, it stands in where that one failed

_NAN = np.float32(np.nan)
_DIRECTIONS = ((0, 1), (1, 0))  # which image is matched to which


class Matcher(IntEnum):
    """How dense disparities are found."""

    SEMI_GLOBAL = 0
    CORRELATION = 1


@dataclass(frozen=True, eq=False)
class _Guide:
    """What a look at the reduced images tells the matching of larger ones."""

    lowest: int  # the disparities to search, in full-size pixels
    highest: int
    coarse: Sequence[np.ndarray | None] = (None, None)  # each direction's disparities at 1/COARSE_FACTOR
    noise: float = USUAL_NOISE  # 1 − NCC of the images at half size

    def penalties(self, on_hillside: bool) -> semi_global.Penalties:
        """In noise most edges are false, so jumps cost more. And the costs tell less, so a hill's slopes cost less."""
        small_step = np.interp(self.noise, *HILLSIDE_SMALL_STEP) if on_hillside else LEVEL_SMALL_STEP
        jump_on_edge = np.interp(self.noise, *JUMP_ON_EDGE)
        edge_contrast = float(np.interp(self.noise, *EDGE_CONTRAST))
        return semi_global.Penalties(round(float(small_step)), round(float(jump_on_edge)), edge_contrast)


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


def _vertical_parallax(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> float:
    """The rows by which the right `detail` lies lower, of what the cameras' model has left here."""
    rows = 0.0
    for _ in range(PARALLAX_ITERATIONS):
        rows += subpixel.vertical_parallax(left, _raised(right, rows) if rows else right, disparity)
    return rows


def _search_range(coarse: np.ndarray, factor: int) -> tuple[int, int]:
    """The disparities to search in images that are `factor` times as large as the coarse ones."""
    margin = RANGE_MARGIN * factor // COARSE_FACTOR
    return math.floor(factor * np.nanmin(coarse)) - margin, math.ceil(factor * np.nanmax(coarse)) + margin


def _first_look(left: np.ndarray, right: np.ndarray, lowest: int, highest: int) -> tuple[np.ndarray, _Guide]:
    """The right image without its vertical parallax, and the range, the hillsides and the noise of the pair."""
    if min(*left.shape, *right.shape) < SMALLEST_COARSE_IMAGE * COARSE_FACTOR:
        return right, _Guide(lowest, highest)
    small_left, small_right = reduce(left, COARSE_FACTOR), reduce(right, COARSE_FACTOR)
    coarse = coarse_match(small_left, small_right, lowest / COARSE_FACTOR, highest / COARSE_FACTOR)
    half_left, half_right = (subpixel.detail(reduce(image, 2), DETAIL_RADII[2]) for image in (left, right))
    enlarged = enlarge(coarse[0], COARSE_FACTOR // 2, half_left.shape) * np.float32(COARSE_FACTOR / 2)
    known = np.isfinite(enlarged)
    if not known.any():
        return right, _Guide(lowest, highest)

    disparity = without_gaps(enlarged)
    for radius in PARALLAX_WINDOWS:
        disparity = subpixel.least_squares_step(half_left, half_right, disparity, radius)
    half_rows = _vertical_parallax(half_left, half_right, np.where(known, disparity, _NAN))
    if abs(2 * half_rows) > LEAST_PARALLAX:
        right, half_right = _raised(right, 2 * half_rows), _raised(half_right, half_rows)

    noise = 1 - np.median(subpixel.detail_ncc(half_left, half_right, disparity, NCC_RADIUS)[known])
    low, high = _search_range(coarse[0], COARSE_FACTOR)
    lowest, highest = min(max(low, lowest), highest - 1), max(min(high, highest), lowest + 1)
    return right, _Guide(lowest, highest, coarse, float(noise))


def _search(images: Sequence[np.ndarray], own: int, guide: _Guide, reduction: int) -> np.ndarray:
    """Semi-global matching of one of the images, which are `reduction` times smaller than full size, to the other.

    On a hillside the other image is first resampled along the coarse trend. That leaves a short range about a level
    surface, which is both quicker and what the smoothness penalties assume.
    """
    image, other, coarse = images[own], images[1 - own], guide.coarse[own]
    trend = None if coarse is None else hillside(coarse)
    penalties = guide.penalties(on_hillside=trend is not None)
    if trend is None:
        low, high = math.floor(guide.lowest / reduction), math.ceil(guide.highest / reduction)
        return semi_global.match(image, other, *((-high, -low) if own else (low, high)), penalties)

    factor = COARSE_FACTOR // reduction
    low, high = _search_range(coarse - trend, factor)
    full_trend = factor * enlarge(trend, factor, image.shape)
    # Column i of the resampled image is column i − high of this one, so that every candidate is in it.
    base = np.pad(full_trend, ((0, 0), (high, -low)), "edge") + np.float32(high)
    remainder = semi_global.match(image, shift_rows(other, base), low - high, 0, penalties)
    return remainder + shift_rows(base, remainder)


def _match_level(images: Sequence[np.ndarray], guide: _Guide, reduction: int) -> Sequence[Match]:
    """Both directions of images that are `reduction` times smaller than full size: search, trim, refine and check."""
    details = [subpixel.detail(image, DETAIL_RADII[reduction]) for image in images]
    disparities = []
    for own, other in _DIRECTIONS:
        nearness = -1 if own else 1  # the backward map is the forward one negated
        disparity = nearness * trim_fattening(nearness * _search(images, own, guide, reduction), images[own])
        disparities.append(subpixel.refine(details[own], details[other], disparity))
    return left_right_check(images, details, disparities, NCC_RADIUS)


def _broad_ncc(match: Match) -> np.ndarray:
    """The mean NCC around each pixel, without what is hidden or has no data."""
    return masked_mean(match.ncc, np.isfinite(match.disparity), DROWNED_RADIUS)


def _rematch_at_half_size(images: Sequence[np.ndarray], guide: _Guide, matches: Sequence[Match]) -> Sequence[Match]:
    """Where noise drowns the finest texture, as in deep shadow, take the match of the images at half size."""
    ncc = _broad_ncc(matches[0])
    dim = (ncc[::DROWNED_RADIUS, ::DROWNED_RADIUS] < DIM_NCC).astype(np.float32)
    dim[:, : max(guide.highest, 0) // DROWNED_RADIUS] = 0  # the partners of these may lie outside the right image
    if (box_mean(dim, 1) > ALL_DIM).sum() < WORTH_HALF_SIZE:
        return matches

    mended = []
    halves = _match_level([reduce(image, 2) for image in images], guide, 2)
    for match, half, own_ncc in zip(matches, halves, (ncc, _broad_ncc(matches[1]))):
        inner = np.isfinite(box_mean(half.checked, HALF_SIZE_RIM))
        disparity = 2 * enlarge(np.where(inner, half.disparity, _NAN), 2, own_ncc.shape)
        used = np.isfinite(disparity) & ~(own_ncc >= np.where(match.agreed, DROWNED_NCC, FAILED_NCC))
        mended.append(Match(np.where(used, disparity, match.disparity), used | match.agreed, match.ncc))
    return mended


def _with_smooth_shadows(match: Match, guide: _Guide) -> Match:
    smooth = subpixel.smooth_shadows(match.checked, match.ncc, max(guide.noise - USUAL_NOISE, 0))
    return replace(match, disparity=np.where(match.agreed, smooth, match.disparity))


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
    right, guide = _first_look(left, right, lowest, highest)
    images = (left, right)
    if matcher == Matcher.CORRELATION:
        forward = correlation.match(left, right, guide.lowest, guide.highest)
        backward = correlation.match(right, left, -guide.highest, -guide.lowest)
        details = [subpixel.detail(image) for image in images]
        return without_islands(images, left_right_check(images, details, (forward, backward), NCC_RADIUS))
    matches = _rematch_at_half_size(images, guide, _match_level(images, guide, 1))
    return [_with_smooth_shadows(match, guide) for match in without_islands(images, matches)]
