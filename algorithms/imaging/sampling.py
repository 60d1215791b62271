"""Reading an image at any positions."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..execution.kernels import tuned
from ..formats.rasters import Raster
from ..geometry.grid import Window

BORDER_SIDE = 7  # pixels; a square of zeros this large is an undeclared no-data border, not a dark place


def _cubic_weights(t: np.ndarray) -> list[np.ndarray]:
    half = np.float32(0.5) * t
    return [half * (t * (2 - t) - 1), 1 + half * t * (3 * t - 5), half * (1 + t * (4 - 3 * t)), half * t * (t - 1)]


@tuned
def interpolate(image: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Cubic convolution at float32 positions. NaN outside the image, and next to a NaN."""
    height, width = image.shape
    flat = np.pad(image, 2, "edge").ravel()
    values = np.empty(cols.size, np.float32)
    for start in range(0, cols.size, 2**14):  # in pieces that stay in the cache
        x, y = cols.ravel()[start : start + 2**14], rows.ravel()[start : start + 2**14]
        inside = (x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5)
        x, y = np.where(inside, x, np.float32(0)), np.where(inside, y, np.float32(0))
        col, row = np.floor(x), np.floor(y)
        index = (row.astype(np.intp) + 1) * (width + 4) + col.astype(np.intp) + 1
        across = _cubic_weights(x - col)
        total = sum(
            down * sum(weight * flat[j * (width + 4) + i :].take(index) for i, weight in enumerate(across))
            for j, down in enumerate(_cubic_weights(y - row))
        )
        values[start : start + 2**14] = np.where(inside, total, np.nan)
    return values.reshape(cols.shape)


def mask_black_border(bands: np.ndarray) -> np.ndarray:
    """Set areas that are zero in every band to NaN, in place. Vendors pad scenes so, and seldom declare it."""
    black = (bands == 0).all(axis=0)
    if black.sum() >= BORDER_SIDE**2:
        core = ndimage.minimum_filter(black, BORDER_SIDE)
        bands[:, ndimage.maximum_filter(core, BORDER_SIDE + 2)] = np.nan
    return bands


def read_picture(raster: Raster, window: Window, step: int = 1) -> np.ndarray:
    """As `Raster.read`, without a black border. If no corner of the image is black, black is only deep shadow."""
    bands = raster.read(window, step=step)
    return mask_black_border(bands) if (bands[0] == 0).any() and _has_black_corner(raster) else bands


def _has_black_corner(raster: Raster) -> bool:
    cols, rows = ((0, size - BORDER_SIDE) for size in (raster.grid.width, raster.grid.height))
    return any((raster.read(Window(col, row, BORDER_SIDE, BORDER_SIDE)) == 0).all() for col in cols for row in rows)


def sample(raster: Raster, cols: np.ndarray, rows: np.ndarray, spacing: float = 1, grey: bool = False) -> np.ndarray:
    """The bands (or their mean) at pixel positions, as (band, ...). Only the window around them is read.

    `spacing` is the distance between the positions, in pixels: sparse ones read a reduced image, and do not alias.
    """
    step = max(1, int(spacing + 0.25))
    grid = raster.grid
    near = (cols > -1) & (cols < grid.width) & (rows > -1) & (rows < grid.height)
    window = Window.around(cols[near], rows[near], 3 * step).clipped(grid.window) if near.any() else None
    if window is None or min(window.shape) < step:
        return np.full((1 if grey else len(raster.bands), *cols.shape), np.nan, np.float32)
    bands = read_picture(raster, window, step)
    if grey and len(bands) > 1:
        bands = bands.mean(axis=0, keepdims=True)
    x = ((cols - (window.col + (step - 1) / 2)) / step).astype(np.float32)
    y = ((rows - (window.row + (step - 1) / 2)) / step).astype(np.float32)
    return np.array([interpolate(band, x, y) for band in bands])
