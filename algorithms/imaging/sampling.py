"""Reading an image at any positions."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..execution.kernels import tuned
from ..formats.rasters import Raster
from ..geometry.grid import Window
from .filters import cubic_convolution

BORDER_SIDE = 7  # pixels; a square of zeros this large is an undeclared no-data border, not a dark place
STEP_ROUNDING = 0.25  # pixels; positions this much short of a whole spacing already read the image reduced by it
WINDOW_MARGIN = 3  # reduced pixels around the positions, for the cubic's reach
_CHUNK = 2**14  # positions interpolated at once, so that the arrays stay in the cache


@tuned
def interpolate(image: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Cubic convolution at float32 positions. NaN outside the image, and next to a NaN."""
    height, width = image.shape
    flat, stride = np.pad(image, 2, "edge").ravel(), width + 4
    values = np.empty(cols.size, np.float32)
    for start in range(0, cols.size, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        x, y = cols.ravel()[chunk], rows.ravel()[chunk]
        inside = (x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5)
        x, y = np.where(inside, x, np.float32(0)), np.where(inside, y, np.float32(0))
        col, row = np.floor(x), np.floor(y)
        corner = (row.astype(np.intp) + 1) * stride + col.astype(np.intp) + 1
        across, down = x - col, y - row
        lines = []
        for line in range(4):
            a, b, c, d = (flat[line * stride + offset :].take(corner) for offset in range(4))
            lines.append(cubic_convolution(a, b, c, d, across))
        values[chunk] = np.where(inside, cubic_convolution(lines[0], lines[1], lines[2], lines[3], down), np.nan)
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
    cols = (0, raster.grid.width - BORDER_SIDE)
    rows = (0, raster.grid.height - BORDER_SIDE)
    corners = (Window(col, row, BORDER_SIDE, BORDER_SIDE) for col in cols for row in rows)
    return any((raster.read(corner) == 0).all() for corner in corners)


def sample(raster: Raster, cols: np.ndarray, rows: np.ndarray, spacing: float = 1, grey: bool = False) -> np.ndarray:
    """The bands (or their mean) at pixel positions, as (band, ...). Only the window around them is read.

    `spacing` is the distance between the positions, in pixels: sparse ones read a reduced image, and do not alias.
    """
    step = max(1, int(spacing + STEP_ROUNDING))
    grid = raster.grid
    near = (cols > -1) & (cols < grid.width) & (rows > -1) & (rows < grid.height)
    window = Window.around(cols[near], rows[near], WINDOW_MARGIN * step).clipped(grid.window) if near.any() else None
    if window is None or min(window.shape) < step:
        return np.full((1 if grey else len(raster.bands), *cols.shape), np.nan, np.float32)
    bands = read_picture(raster, window, step)
    if grey and len(bands) > 1:
        bands = bands.mean(axis=0, keepdims=True)
    first_centre = (step - 1) / 2  # where a reduced pixel's centre lies among the pixels that it averages
    x = ((cols - (window.col + first_centre)) / step).astype(np.float32)
    y = ((rows - (window.row + first_centre)) / step).astype(np.float32)
    return np.array([interpolate(band, x, y) for band in bands])
