"""Canny's edges (1986) in any number of bands, each placed to a fraction of a pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .filters import without_gaps

SMOOTHING = 1.0  # pixels; more would round corners, and fuse a roof's edge with what lies beside it
KERNEL_RADIUS = 3.0  # standard deviations, past which the Gaussian has no weight to speak of
LOW_THRESHOLD = 1.0  # typical gradients: an edge may go on at this strength
HIGH_THRESHOLD = 2.0  # typical gradients: an edge must reach this strength somewhere
_EIGHT_NEIGHBOURS = np.ones((3, 3))


@dataclass(frozen=True)
class Gradient:
    """Each band's change along columns and rows, (band, row, column), and Di Zenzo's joint `strength` (1986)."""

    x: np.ndarray
    y: np.ndarray
    strength: np.ndarray
    angle: np.ndarray  # twice the angle of the steepest change, which has no sign


@dataclass(frozen=True)
class Edgels:
    """Points of edges."""

    position: np.ndarray  # (n, 2) as column, row
    normal: np.ndarray  # (n, 2), of unit length
    contrast: np.ndarray  # (n, band): the change along the normal, in typical gradients


def gradient_of(bands: np.ndarray) -> Gradient:
    """The gradient of a (band, row, column) image after Gaussian smoothing. A gap takes the nearest value."""
    whole = np.array([without_gaps(band) for band in bands])
    sigma = (0, SMOOTHING, SMOOTHING)
    x = ndimage.gaussian_filter(whole, sigma, order=(0, 0, 1), mode="nearest", truncate=KERNEL_RADIUS)
    y = ndimage.gaussian_filter(whole, sigma, order=(0, 1, 0), mode="nearest", truncate=KERNEL_RADIUS)
    xx = (x * x).mean(axis=0)
    yy = (y * y).mean(axis=0)
    xy = (x * y).mean(axis=0)
    larger_eigenvalue = (xx + yy + np.hypot(xx - yy, 2 * xy)) / 2
    return Gradient(x, y, np.sqrt(larger_eigenvalue), np.arctan2(2 * xy, xx - yy))


def _non_maximum_suppression(gradient: Gradient, eligible: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of the gradient's peaks, and their positions to a fraction of a pixel, (n, 2).

    A peak is sought along the row or the column, whichever crosses the edge better, and placed at the vertex of the
    parabola through three strengths (Devernay, 1995).
    """
    rows, cols = np.nonzero(eligible)
    col_step = (np.abs(gradient.angle[rows, cols]) < np.pi / 2).astype(int)
    row_step = 1 - col_step
    before = gradient.strength[rows - row_step, cols - col_step]
    here = gradient.strength[rows, cols]
    after = gradient.strength[rows + row_step, cols + col_step]
    peaks = np.flatnonzero((here > before) & (here >= after))

    rise = here[peaks] - before[peaks]
    fall = here[peaks] - after[peaks]
    shift = (after[peaks] - before[peaks]) / (2 * (rise + fall))
    rows, cols = rows[peaks], cols[peaks]
    return rows, cols, np.column_stack([cols + shift * col_step[peaks], rows + shift * row_step[peaks]])


def _hysteresis(rows: np.ndarray, cols: np.ndarray, is_strong: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which edge pixels touch a strong one, directly or through others."""
    is_edge = np.zeros(shape, bool)
    is_edge[rows, cols] = True
    chains, _ = ndimage.label(is_edge, _EIGHT_NEIGHBOURS)
    chain = chains[rows, cols]
    return np.bincount(chain, is_strong)[chain] > 0


def find_edgels(bands: np.ndarray, typical_gradient: float) -> Edgels:
    """The edge points of a (band, row, column) image, in which NaN is a gap.

    `typical_gradient` is the change from pixel to pixel that texture and noise make. It scales both thresholds.
    """
    gradient = gradient_of(bands)
    eligible = np.zeros(gradient.strength.shape, bool)
    eligible[1:-1, 1:-1] = True
    eligible &= gradient.strength > LOW_THRESHOLD * typical_gradient
    eligible &= np.isfinite(bands).any(axis=0)
    rows, cols, position = _non_maximum_suppression(gradient, eligible)

    is_strong = gradient.strength[rows, cols] > HIGH_THRESHOLD * typical_gradient
    kept = _hysteresis(rows, cols, is_strong, eligible.shape)
    rows, cols = rows[kept], cols[kept]

    angle = gradient.angle[rows, cols] / 2
    normal = np.column_stack([np.cos(angle), np.sin(angle)]).astype(float)
    contrast = gradient.x[:, rows, cols] * normal[:, 0] + gradient.y[:, rows, cols] * normal[:, 1]
    return Edgels(position[kept], normal, contrast.T / typical_gradient)
