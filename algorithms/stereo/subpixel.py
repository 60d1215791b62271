"""Sub-pixel refinement by least squares on the images themselves, and smoothing of the result.

A curve through matching costs pulls disparities towards whole pixels. Resampling the right image at the current
disparity and stepping down the brightness gradient (Lucas and Kanade, 1981) has no such preference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint
from ..imaging.filters import box_mean, extended, shift_rows


class Smoothing(NamedTuple):
    """One pass of smoothing, and how poorly the images must correlate to call for it."""

    radius: int  # pixels
    step: float  # pixels of disparity; it does not average across a larger one
    noisy_ncc: float  # at or under this it is used in full
    clean_ncc: float  # and from this on not at all


DETAIL_RADIUS = 2  # pixels; broader shading differs between views
CONTRAST_RADIUS = 6  # pixels, over which the detail is brought to unit contrast
LEAST_CONTRAST = 1e-4  # of the image's mean squared detail; a blank area is not amplified further

REFINEMENTS = ((3, 3), (1, 2))  # radii in pixels: of the smoothing before each step, and of the window that shares it
SAME_SURFACE = 0.5  # pixels of disparity; neighbours further apart are not averaged
LONGEST_STEP = 0.5  # pixels; the linearisation holds no further
DAMPING = 0.1  # of a typical squared gradient; without texture, the matcher's value stands
GRADIENT_GAIN = 1.5  # fine texture is about this much steeper than its central differences show

SMOOTHINGS = (Smoothing(5, 0.75, 0.8, 0.95), Smoothing(10, 2.0, 0.25, 0.5))
NOISE_RADIUS = 8  # pixels, over which the noise is judged
NCC_DAMPING = 0.01  # of the detail's unit power, so that blank areas correlate at 0

PARALLAX_RADIUS = 3  # pixels, within which the disparity may explain a residual
PARALLAX_LOCAL_DAMPING = 1e-3  # a squared gradient, for windows with no texture
PARALLAX_DAMPING = 10  # a sum of squared gradients, so that a few pixels give no parallax

_TINY = np.float32(1e-20)


def detail(image: np.ndarray) -> np.ndarray:
    """The image's fine texture at unit contrast, which is what two views have in common. 0 where there is no data."""
    filled = extended(image)
    high_pass = filled - box_mean(filled, DETAIL_RADIUS)
    power = box_mean(high_pass * high_pass, CONTRAST_RADIUS)
    high_pass /= np.sqrt(power + np.float32(LEAST_CONTRAST) * power.mean() + _TINY)
    high_pass[np.isnan(image)] = 0
    return high_pass


@tuned
def smooth_surfaces(disparity: np.ndarray, radius: int, step: float) -> np.ndarray:
    """Average along rows, then columns, but never across a step.

    Neighbours count in opposite pairs or not at all, so a slope stays where it is right up to its edge.
    """
    for axis in (1, 0):
        padding = [(0, 0), (0, 0)]
        padding[axis] = (radius, radius)
        padded = np.pad(disparity, padding, "edge")
        size = disparity.shape[axis]
        shifted = [padded[:, i : i + size] if axis else padded[i : i + size] for i in range(2 * radius + 1)]
        total, count = np.zeros_like(disparity), np.ones_like(disparity)
        for offset in range(1, radius + 1):
            bend = (shifted[radius - offset] - disparity) + (shifted[radius + offset] - disparity)
            same_surface = np.abs(bend) <= np.float32(step)
            total += bend * same_surface
            count += np.float32(2) * same_surface
        disparity = disparity + total / count
    return disparity


def _warped(right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    warped = shift_rows(right, disparity)
    warped[np.isnan(warped)] = 0
    return warped


def refine(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Move each disparity to where the two images' `detail` agrees best."""
    for smoothing_radius, window_radius in REFINEMENTS:
        checkpoint()
        disparity = smooth_surfaces(disparity, smoothing_radius, SAME_SURFACE)
        warped = _warped(right, disparity)
        gradient = np.gradient(left + warped, axis=1) * np.float32(0.5)
        residual = warped - left
        weighted_gradient = gradient / (1 + residual * residual)  # what one image alone sees counts for little
        normal = np.float32(GRADIENT_GAIN) * box_mean(weighted_gradient * gradient, window_radius)
        step = box_mean(weighted_gradient * residual, window_radius) / (normal + np.float32(DAMPING))
        disparity = disparity + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return disparity


def _smooth_keeping_curves(disparity: np.ndarray, radius: int, step: float) -> np.ndarray:
    """A mean flattens ridges. Adding back the mean of what it took away restores them (Tukey's twicing)."""
    smooth = smooth_surfaces(disparity, radius, step)
    return smooth + box_mean(disparity - smooth, radius)


def smooth_adaptively(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Smooth as much as the noise calls for and no more: the worse the `detail` correlates, the noisier the match."""
    ncc = detail_ncc(left, right, disparity, NOISE_RADIUS)
    for radius, step, noisy_ncc, clean_ncc in SMOOTHINGS:
        share = np.clip((clean_ncc - ncc) / np.float32(clean_ncc - noisy_ncc), 0, 1)
        smooth = _smooth_keeping_curves(disparity, radius, step)
        disparity = disparity + share * (smooth - disparity)
    return disparity


def detail_ncc(left: np.ndarray, right: np.ndarray, disparity: np.ndarray, radius: int) -> np.ndarray:
    """The normalised cross-correlation of the images' `detail` around each pixel, at its disparity.

    It is Moravec's form, 2·Σab / Σ(a² + b²), which also counts a difference in contrast against a match.
    """
    warped = _warped(right, disparity)
    power = box_mean(left * left + warped * warped, radius)
    return 2 * box_mean(left * warped, radius) / (power + np.float32(NCC_DAMPING))


def vertical_parallax(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> float:
    """How many rows lower things lie in the right image, from `detail` and checked disparities (NaN elsewhere)."""
    warped = shift_rows(right, disparity)
    down, across = (gradient / 2 for gradient in np.gradient(left + warped))
    residual = left - warped
    known = np.isfinite(across + down + residual)
    across, down, residual = (np.where(known, layer, np.float32(0)) for layer in (across, down, residual))

    # Whatever a local change of disparity would explain is no evidence.
    covariance = box_mean(across * down, PARALLAX_RADIUS)
    variance = box_mean(across * across, PARALLAX_RADIUS) + np.float32(PARALLAX_LOCAL_DAMPING)
    down = down - across * covariance / variance
    return float((down * residual).sum() / (GRADIENT_GAIN * (down * down).sum() + PARALLAX_DAMPING))
