"""The hillside under a coarse match: the surface that has its broad slopes and none of its steps."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..imaging.filters import box_mean

RADIUS = 6  # coarse pixels; the trend follows hills and leaves buildings to the search
STEEPEST = 0.7  # pixels of disparity a pixel; anything steeper is a step
DAMPING = 0.02  # a share of known slopes; where there are fewer, the trend is level
SPREAD_LEFT = 0.4  # the trend is of use if it leaves less than this of the disparities' spread


def _broad_mean(values: np.ndarray) -> np.ndarray:
    return box_mean(box_mean(values, RADIUS), RADIUS)


def _trend(coarse: np.ndarray) -> np.ndarray:
    second_differences = []
    for axis in (0, 1):
        rise = np.diff(coarse, axis=axis)
        gentle = np.abs(rise) < STEEPEST
        total = _broad_mean(np.where(gentle, rise, np.float32(0)))
        share = _broad_mean(gentle.astype(np.float32))
        slope = total / (share + DAMPING)
        second_differences.append(np.diff(slope, axis=axis, prepend=0, append=0))
    divergence = second_differences[0] + second_differences[1]

    # Poisson's equation, which the cosine transform makes diagonal.
    down, across = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in coarse.shape)
    laplacian = down[:, None] + across
    laplacian[0, 0] = np.inf
    return fft.idctn(fft.dctn(divergence) / laplacian).astype(np.float32)


def hillside(coarse: np.ndarray) -> np.ndarray | None:
    """The trend of checked disparities (NaN elsewhere), or None where it would explain little of them."""
    if np.isnan(coarse).all():
        return None
    trend = _trend(coarse)
    if np.nanstd(coarse - trend) >= SPREAD_LEFT * np.nanstd(coarse):
        return None
    return trend + np.nanmedian(coarse - trend)
