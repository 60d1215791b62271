"""Sub-pixel refinement by least squares on the images themselves, and smoothing of the result.

A curve through matching costs pulls disparities towards whole pixels. Resampling the right image at the current
disparity and stepping down the brightness gradient (Lucas and Kanade, 1981) has no such preference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint
from ..imaging.filters import box_mean, extended, masked_mean, shift_rows


class Smoothing(NamedTuple):
    """One pass of smoothing, and how noisy the match must be to call for it. Noise is 1 − NCC."""

    radius: int  # pixels
    step: float  # pixels of disparity; it does not average across a larger one
    clean: float  # up to this noise it is not used at all
    noisy: float  # and from this on in full

    def share(self, noise: np.ndarray) -> np.ndarray:
        """How much of it each pixel gets, from 0 to 1."""
        return np.clip((noise - np.float32(self.clean)) / np.float32(self.noisy - self.clean), 0, 1)


DETAIL_RADIUS = 3  # pixels; broader shading differs between views
CONTRAST_RADIUS = 3  # pixels, over which the detail is brought to unit contrast
LEAST_CONTRAST = 1e-4  # of the image's mean squared detail; a blank area is not amplified further

LIGHT_RADIUS = 2  # pixels: the smoothing that every disparity gets, before and after the least squares
FIRST_STEP, LAST_STEP = 1.0, 0.75  # pixels of disparity, across which those two do not average
WIDE_RADIUS, NARROW_RADIUS = 6, 2  # pixels: the windows of the first and the second least-squares step
WIDE_DAMPING = 0.03  # of a typical squared gradient; without texture, the matcher's value stands
NARROW_DAMPING, DAMPING_PER_NOISE = 0.2, 2.0  # the same; in noise, a small window's word counts for little
LONGEST_STEP = 0.5  # pixels; the linearisation holds no further
GRADIENT_GAIN = 1.3  # fine texture is about this much steeper than its central differences show

NOISE_SMOOTHING = Smoothing(4, 1.5, 0.1, 0.8)  # before the least squares, which restore what the images do show
SHADOW_SMOOTHING = Smoothing(24, 3.0, 0.5, 0.7)  # last of all, where there is little but noise
WORTH_SMOOTHING = 0.005  # of a tile; less is only the rims of what buildings hide
SHADOW_STRIDE = 3  # pixels between the neighbours that it reads, which are already smooth
NOISE_RADIUS = 8  # pixels, over which the noise is judged
NCC_DAMPING = 0.01  # of the detail's unit power, so that blank areas correlate at 0

PARALLAX_RADIUS = 3  # pixels, within which the disparity may explain a residual
PARALLAX_LOCAL_DAMPING = 1e-3  # a squared gradient, for windows with no texture
PARALLAX_DAMPING = 10  # a sum of squared gradients, so that a few pixels give no parallax

_TINY = np.float32(1e-20)


def detail(image: np.ndarray, radius: int = DETAIL_RADIUS) -> np.ndarray:
    """The image's fine texture at unit contrast, which is what two views have in common. 0 where there is no data."""
    filled = extended(image)
    high_pass = filled - box_mean(filled, radius)
    power = box_mean(high_pass * high_pass, CONTRAST_RADIUS)
    high_pass /= np.sqrt(power + np.float32(LEAST_CONTRAST) * power.mean() + _TINY)
    high_pass[np.isnan(image)] = 0
    return high_pass


@tuned
def smooth_surfaces(disparity: np.ndarray, radius: int, step: float, stride: int = 1) -> np.ndarray:
    """Average along rows, then columns, but never across a step. Only every `stride`th neighbour is read.

    Neighbours count in opposite pairs or not at all, so a slope stays where it is right up to its edge. A NaN
    stays, and does not spread.
    """
    for axis in (1, 0):
        padding = [(0, 0), (0, 0)]
        padding[axis] = (radius, radius)
        padded = np.pad(disparity, padding, "edge")
        size = disparity.shape[axis]
        shifted = [padded[:, i : i + size] if axis else padded[i : i + size] for i in range(2 * radius + 1)]
        total, count = np.zeros_like(disparity), np.ones_like(disparity)
        for offset in range(stride, radius + 1, stride):
            bend = (shifted[radius - offset] - disparity) + (shifted[radius + offset] - disparity)
            same_surface = np.abs(bend) <= np.float32(step)
            np.add(total, bend, out=total, where=same_surface)
            count += np.float32(2) * same_surface
        disparity = disparity + total / count
    return disparity


def _warped(right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    warped = shift_rows(right, disparity)
    warped[np.isnan(warped)] = 0
    return warped


def least_squares_step(
    left: np.ndarray, right: np.ndarray, disparity: np.ndarray, radius: int, damping: float | np.ndarray = WIDE_DAMPING
) -> np.ndarray:
    """Move each disparity to where the two images' `detail` agrees best in the window around it."""
    checkpoint()
    warped = _warped(right, disparity)
    gradient = np.gradient(left + warped, axis=1) * np.float32(0.5)
    residual = warped - left
    weighted_gradient = gradient / (1 + residual * residual)  # what one image alone sees counts for little
    normal = np.float32(GRADIENT_GAIN) * box_mean(weighted_gradient * gradient, radius)
    step = box_mean(weighted_gradient * residual, radius) / (normal + damping)
    return disparity + np.clip(step, -LONGEST_STEP, LONGEST_STEP)


def refine(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Sub-pixel disparities from the two images' `detail`, smoothed as much as the noise calls for and no more.

    The matcher's disparities are smoothed first. A wide window then removes their broad error, and a narrow one adds
    the fine relief, as far as the images correlate well enough to show it.
    """
    disparity = smooth_surfaces(disparity, LIGHT_RADIUS, FIRST_STEP)
    noise = 1 - detail_ncc(left, right, disparity, NOISE_RADIUS)
    smooth = smooth_surfaces(disparity, NOISE_SMOOTHING.radius, NOISE_SMOOTHING.step)
    disparity = disparity + NOISE_SMOOTHING.share(noise) * (smooth - disparity)

    disparity = least_squares_step(left, right, disparity, WIDE_RADIUS)
    damping = np.float32(NARROW_DAMPING) + np.float32(DAMPING_PER_NOISE) * noise
    disparity = least_squares_step(left, right, disparity, NARROW_RADIUS, damping)
    return smooth_surfaces(disparity, LIGHT_RADIUS, LAST_STEP)


def smooth_shadows(disparity: np.ndarray, ncc: np.ndarray, added_noise: float = 0.0) -> np.ndarray:
    """Checked disparities (NaN elsewhere), smoothed widely where the images hardly correlate.

    `added_noise` is for a pair whose errors are broader than its finest texture shows.

    A mean flattens ridges. Adding back the mean of what it took away restores them (Tukey's twicing).
    """
    radius, step = SHADOW_SMOOTHING.radius, SHADOW_SMOOTHING.step
    known = np.isfinite(disparity)
    noise = np.float32(1 + added_noise) - masked_mean(ncc, known, NOISE_RADIUS)
    share = SHADOW_SMOOTHING.share(noise)
    if share[known].sum() < WORTH_SMOOTHING * known.size:
        return disparity
    smooth = smooth_surfaces(disparity, radius, step, SHADOW_STRIDE)
    smooth += masked_mean(disparity - smooth, known, radius)
    return disparity + share * (smooth - disparity)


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
