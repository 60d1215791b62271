"""The shift of a map against a survey, by cross-correlating its footprints with where roofs and ground were seen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage
from shapely.geometry import Polygon

from ..geometry.crs import Bounds
from ..geometry.polygons import points_in_polygon
from .tracing import occupied_cells

CELL = 0.5  # m; the peak's centroid is good to a fraction of this
REACH = 10.0  # m that are searched each way

_STEPS = round(REACH / CELL)
_LEAST_SHIFT = 0.5  # m; roofs overhang their walls by about this much, so less says nothing
_PEAK_RADIUS = 2.0  # m from the best shift, where the agreement must have fallen
_LEAST_FALL = 0.15  # there, in every direction, as a share of the mean fall
_LEAST_GAIN = 0.15  # over no shift, in the same measure
_SUMMIT = 0.3  # the same, for the shifts whose centroid is the result
_LEAST_ROOFED = 0.7  # of what was seen in the shifted footprints; with less, they fit nothing
_SMOOTHING = 0.5  # cells; it takes the grid's own ripple out of the agreement
_TELLING_COUNT = 5  # footprints; fewer could fit their neighbours' roofs by chance
_LEAST_KEPT = 0.45  # of its roof that one of so few must cover where it lies


def coverage(parts: Sequence[Polygon], block: Bounds, roof: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The m² of roof and of ground that a block's footprints cover at each shift, (2, y, x). Blocks add up.

    `roof` and `ground` are points up to REACH beyond the block. The ground has at most one in a square metre.
    """
    corner = np.subtract(block[:2], REACH)
    columns, rows = np.ceil(np.subtract(block[2:], block[:2]) / CELL).astype(int).tolist()
    x, y = np.meshgrid(block[0] + CELL * (np.arange(columns) + 0.5), block[1] + CELL * (np.arange(rows) + 0.5))
    centres = np.column_stack([x.ravel(), y.ravel()])
    mapped = np.zeros(len(centres), bool)
    for part in parts:
        west, south, east, north = part.bounds
        near = np.flatnonzero((x > west) & (x < east) & (y > south) & (y < north))
        mapped[near] |= points_in_polygon(part, centres[near])

    shape = (rows + 2 * _STEPS, columns + 2 * _STEPS)
    is_roof, is_ground = (occupied_cells((points[:, :2] - corner) / CELL, shape) for points in (roof, ground))
    is_ground &= ~ndimage.maximum_filter(is_roof, 3)  # it is seen under eaves and through glass
    seen = np.array([_as_area(is_roof), _as_area(is_ground)])
    spectrum = fft.rfft2(seen) * fft.rfft2(mapped.reshape(rows, columns), shape).conj()
    return fft.irfft2(spectrum, shape)[:, : 2 * _STEPS + 1, : 2 * _STEPS + 1]


def _as_area(occupied: np.ndarray) -> np.ndarray:
    """The m² that each cell stands for, with its share of the empty cells around it: so the density does not matter."""
    window = 2 * round(1 / CELL) + 1
    return occupied * (CELL**2 * ndimage.maximum_filter(occupied, window).sum() / max(occupied.sum(), 1))


def best_shift(covered: np.ndarray, count: int) -> tuple[float, float]:
    """The x and y, in metres, to add to the footprints, from the sum of the `coverage` of `count` of them.

    It is zero unless one shift is clearly the best.
    """
    roof, ground = covered
    agreement = ndimage.gaussian_filter(roof - ground, _SMOOTHING, mode="nearest")
    x, y = np.meshgrid(*[np.arange(-_STEPS, _STEPS + 1) * CELL] * 2)
    peak = np.unravel_index(agreement.argmax(), agreement.shape)
    from_peak = np.hypot(x - x[peak], y - y[peak])
    below = agreement[peak] - agreement
    fall = below[np.abs(from_peak - _PEAK_RADIUS) < CELL / 2].mean()

    is_enclosed = max(abs(x[peak]), abs(y[peak])) < REACH - CELL
    is_unique = below[from_peak > _PEAK_RADIUS].min() > _LEAST_FALL * fall
    unshifted = roof[_STEPS, _STEPS]
    is_better = min(below[_STEPS, _STEPS], 2 * (roof[peak] - unshifted)) > _LEAST_GAIN * fall  # half of it in roof
    is_own_roof = count >= _TELLING_COUNT or unshifted > _LEAST_KEPT * roof[peak]
    is_roofed = roof[peak] > _LEAST_ROOFED * (roof[peak] + ground[peak])
    if not (is_enclosed and is_unique and is_better and is_roofed and is_own_roof):
        return 0.0, 0.0
    weights = np.maximum(_SUMMIT * fall - below, 0) * (from_peak < _PEAK_RADIUS)
    shift = float(np.average(x, weights=weights)), float(np.average(y, weights=weights))
    return shift if np.hypot(*shift) >= _LEAST_SHIFT else (0.0, 0.0)
