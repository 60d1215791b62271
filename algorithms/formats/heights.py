"""What the stereo tool's heights carry, and reading any heights on other cells."""

from __future__ import annotations

import numpy as np

from ..geometry.grid import Grid
from .rasters import Raster, reading

PIXEL_HEIGHT_TAG = "HEIGHT_PER_PIXEL"  # metres of height in a pixel of disparity: the stereo angle's whole effect
NCC_TAG = "TYPICAL_NCC"  # the median normalised cross-correlation of the matches
_SMOOTH_WITHIN = 0.5  # of a cell's width: a bilinear height further than this from the nearest one spans a wall


def _number_tag(raster: Raster, name: str) -> float:
    with reading(raster.path) as dataset:
        tag = dataset.GetMetadataItem(name) or ""
    is_number = tag.replace(".", "", 1).isdecimal()
    return float(tag) if is_number else np.nan


def pixel_height(pair: Raster) -> float:
    """Metres of height in one pixel of a stereo pair's disparity, or NaN if the file does not say."""
    return _number_tag(pair, PIXEL_HEIGHT_TAG)


def typical_ncc(pair: Raster) -> float:
    """How well a stereo pair's images correlated, or NaN if the file does not say."""
    return _number_tag(pair, NCC_TAG)


def pair_tags(height: float, ncc: float = np.nan) -> dict[str, str]:
    """The tags that record a `pixel_height` and a `typical_ncc`, as far as they are known."""
    return {name: f"{value:.6f}" for name, value in ((PIXEL_HEIGHT_TAG, height), (NCC_TAG, ncc)) if np.isfinite(value)}


def read_keeping_walls(dem: Raster, grid: Grid) -> np.ndarray:
    """The bands as metres on any grid. Resampling interpolates on slopes, but not across a roof's edge."""
    nearest = dem.read_heights(grid, "near")
    if dem.grid.window_of(grid) is not None:
        return nearest
    smooth = dem.read_heights(grid, "bilinear")
    on_slope = np.abs(smooth - nearest) <= _SMOOTH_WITHIN * dem.grid.cell_size
    return np.where(on_slope, smooth, nearest)
