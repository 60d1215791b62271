"""Canny's edges (1986) in any number of bands, each placed to a fraction of a pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .filters import without_gaps

SMOOTHING = 1.0  # pixels; more would round corners, and fuse a roof's edge with what lies beside it
WEAK, STRONG = 1.0, 2.0  # Canny's two thresholds, in units of the image's grain


@dataclass(frozen=True)
class Gradient:
    """Each band's change along columns and rows, (band, row, column), and Di Zenzo's joint `strength` (1986)."""

    x: np.ndarray
    y: np.ndarray
    strength: np.ndarray
    angle: np.ndarray  # twice the angle of the steepest change, which has no sign


@dataclass(frozen=True)
class Edgels:
    """Points of edges, as (column, row). `contrast` is each band's change along `normal`."""

    position: np.ndarray
    normal: np.ndarray
    contrast: np.ndarray


def gradient_of(bands: np.ndarray) -> Gradient:
    whole = np.array([without_gaps(band) for band in bands])
    x, y = (
        ndimage.gaussian_filter(whole, (0, SMOOTHING, SMOOTHING), order, mode="nearest", truncate=3)
        for order in ((0, 0, 1), (0, 1, 0))
    )
    xx, yy, xy = (x * x).mean(axis=0), (y * y).mean(axis=0), (x * y).mean(axis=0)
    strength = np.sqrt((xx + yy + np.hypot(xx - yy, 2 * xy)) / 2)
    return Gradient(x, y, strength, np.arctan2(2 * xy, xx - yy))


def _joined_to_strong(rows: np.ndarray, cols: np.ndarray, strong: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Hysteresis: which weak edge pixels touch a strong one, directly or through others."""
    mask = np.zeros(shape, bool)
    mask[rows, cols] = True
    chain = ndimage.label(mask, np.ones((3, 3)))[0][rows, cols]
    return np.bincount(chain, strong)[chain] > 0


def find_edgels(bands: np.ndarray, grain: float) -> Edgels:
    """Peaks of the gradient along the row or the column, whichever crosses the edge better (Devernay, 1995)."""
    gradient = gradient_of(bands)
    strength = gradient.strength
    inner = np.zeros(strength.shape, bool)
    inner[1:-1, 1:-1] = True
    rows, cols = np.nonzero(inner & (strength > WEAK * grain) & np.isfinite(bands).any(axis=0))
    angle = gradient.angle[rows, cols]
    across = (np.abs(angle) < np.pi / 2).astype(int)
    down = 1 - across
    before, here, after = (strength[rows + step * down, cols + step * across] for step in (-1, 0, 1))
    peaks = np.flatnonzero((here > before) & (here >= after))
    peaks = peaks[_joined_to_strong(rows[peaks], cols[peaks], here[peaks] > STRONG * grain, strength.shape)]
    rows, cols, angle, across, down, before, here, after = (
        values[peaks] for values in (rows, cols, angle, across, down, before, here, after)
    )
    shift = (after - before) / (2 * ((here - before) + (here - after)))
    normal = np.column_stack([np.cos(angle / 2), np.sin(angle / 2)]).astype(float)
    contrast = gradient.x[:, rows, cols] * normal[:, 0] + gradient.y[:, rows, cols] * normal[:, 1]
    return Edgels(np.column_stack([cols + shift * across, rows + shift * down]), normal, contrast.T / grain)
