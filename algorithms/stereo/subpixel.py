"""Sub-pixel refinement by least squares on the images themselves.

A curve through matching costs pulls disparities towards whole pixels. Resampling the right image at the current
disparity and stepping down the brightness gradient (Lucas and Kanade, 1981) has no such preference.
"""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint
from ..imaging.filters import box_mean, extended, shift_rows

ROUNDS = ((3, 3), (1, 2))  # radii in pixels: of the smoothing before each step, and of the window that shares it
PARALLAX_RADIUS = 3  # pixels
SAME_SURFACE = 0.5  # pixels of disparity; neighbours further apart are not averaged
DAMPING = 0.1  # of a typical squared gradient; without texture, the matcher's value stands
STEEPER = 1.5  # fine texture is about this much steeper than its central differences show
# A narrow and a wide smoothing: radius, step, and the likeness at which it is used in full and not at all.
CALMING = ((5, 0.75, 0.8, 0.95), (10, 2.0, 0.25, 0.5))
NOISE_RADIUS = 8  # pixels
CONTRAST_RADIUS = 6  # pixels
DETAIL_RADIUS = 2  # pixels; broader shading differs between views


def detail(image: np.ndarray) -> np.ndarray:
    """The image's fine texture at unit contrast, which is what two views have in common. 0 where there is no data."""
    filled = extended(image)
    fine = filled - box_mean(filled, DETAIL_RADIUS)
    power = box_mean(fine * fine, CONTRAST_RADIUS)
    fine /= np.sqrt(power + np.float32(1e-4) * power.mean() + np.float32(1e-20))
    fine[np.isnan(image)] = 0
    return fine


@tuned
def smooth_surfaces(disparity: np.ndarray, radius: int, step: float) -> np.ndarray:
    """Average along rows, then columns, but never across a step.

    Neighbours count in opposite pairs or not at all, so a slope stays where it is right up to its edge.
    """
    for axis in (1, 0):
        padded = np.pad(disparity, [(radius * (axis == side),) * 2 for side in (0, 1)], "edge")
        size = disparity.shape[axis]
        beside = [padded[:, i : i + size] if axis else padded[i : i + size] for i in range(2 * radius + 1)]
        total, count = np.zeros_like(disparity), np.ones_like(disparity)
        for offset in range(1, radius + 1):
            bend = (beside[radius - offset] - disparity) + (beside[radius + offset] - disparity)
            same = np.abs(bend) <= np.float32(step)
            total += bend * same
            count += np.float32(2) * same
        disparity = disparity + total / count
    return disparity


def _gradient(image: np.ndarray, axis: int) -> np.ndarray:
    return np.gradient(image, axis=axis)


def _warped(right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    target = shift_rows(right, disparity)
    target[np.isnan(target)] = 0
    return target


def refine(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Move each disparity to where the two images' `detail` agrees best."""
    for smoothing, radius in ROUNDS:
        checkpoint()
        disparity = smooth_surfaces(disparity, smoothing, SAME_SURFACE)
        target = _warped(right, disparity)
        slope, mismatch = _gradient(left + target, 1) * np.float32(0.5), target - left
        weighted = slope / (1 + mismatch * mismatch)  # what one image alone sees counts for little
        stiffness = np.float32(STEEPER) * box_mean(weighted * slope, radius) + np.float32(DAMPING)
        disparity = disparity + np.clip(box_mean(weighted * mismatch, radius) / stiffness, -0.5, 0.5)
    return disparity


def _smooth_keeping_curves(disparity: np.ndarray, radius: int, step: float) -> np.ndarray:
    """A mean flattens ridges. Adding back the mean of what it took away restores them (Tukey's twicing)."""
    smooth = smooth_surfaces(disparity, radius, step)
    return smooth + box_mean(disparity - smooth, radius)


def calm(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """Smooth as much as the noise calls for and no more: the less alike the images, the noisier the disparities."""
    alike = likeness(left, right, disparity, NOISE_RADIUS)
    for radius, step, noisy, clean in CALMING:
        share = np.clip((clean - alike) / np.float32(clean - noisy), 0, 1)
        disparity = disparity + share * (_smooth_keeping_curves(disparity, radius, step) - disparity)
    return disparity


def likeness(left: np.ndarray, right: np.ndarray, disparity: np.ndarray, radius: int) -> np.ndarray:
    """The correlation of the images' `detail` around each pixel, at its disparity."""
    target = _warped(right, disparity)
    power = box_mean(left * left + target * target, radius)
    return 2 * box_mean(left * target, radius) / (power + np.float32(0.01))


def vertical_parallax(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> float:
    """How many rows lower things lie in the right image, from `detail` and checked disparities (NaN elsewhere)."""
    target = shift_rows(right, disparity)
    across, down, mismatch = _gradient(left + target, 1) / 2, _gradient(left + target, 0) / 2, left - target
    known = np.isfinite(across + down + mismatch)
    across, down, mismatch = (np.where(known, layer, np.float32(0)) for layer in (across, down, mismatch))
    # Whatever a local change of disparity would explain is no evidence.
    down = down - across * box_mean(across * down, PARALLAX_RADIUS) / (
        box_mean(across * across, PARALLAX_RADIUS) + np.float32(1e-3)
    )
    return float((down * mismatch).sum() / (STEEPER * (down * down).sum() + 10))
