"""A terrain through buildings' floors, to stand them on where there is no terrain model."""

from __future__ import annotations

import numpy as np

from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..geometry.crs import Bounds
from ..geometry.grid import Grid
from .membrane import membrane_fill

CELLS = 192  # along the longer side; floors say no more than that of the ground


def write_terrain_through(path: PathLike, floors: np.ndarray, crs: str, bounds: Bounds) -> None:
    """Write a smooth DEM over `bounds` that passes through (n, 3) points, and stays between their heights."""
    west, south, east, north = bounds
    grid = Grid.covering(crs, bounds, max(east - west, north - south) / CELLS)
    cols, rows = np.rint(grid.to_pixel(floors[:, 0], floors[:, 1])).astype(int)
    heights = np.full(grid.shape, np.nan, np.float32)
    np.fmin.at(heights, (rows.clip(0, grid.height - 1), cols.clip(0, grid.width - 1)), floors[:, 2])
    filled = membrane_fill(heights).clip(floors[:, 2].min(), floors[:, 2].max())
    with staged() as stage, GeoTiff(stage.file(path), grid, ("ground through the floors",)) as dem:
        dem.write(filled, grid.window)
