"""The rasters of one run, read around a tile or a building. All coordinates are in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats.rasters import Raster
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, Window
from ..surface.sources import Dem, Image


@dataclass(frozen=True)
class Site:
    dem: Dem
    terrain: Raster
    image: Image | None
    space: Space
    grid: Grid  # of square cells, in the CRS's own unit
    metric: Grid  # the same cells in metres
    cell: float  # metres
    fineness: int  # the image's pixels along a cell

    def window_over(self, bounds: Bounds, margin: float) -> Window:
        return self.metric.window_over(bounds, round(margin / self.cell)).clipped(self.grid.window)

    def ground(self, window: Window) -> np.ndarray:
        return self.terrain.read_onto(self.grid.part(window))[0]


def finer(grid: Grid, times: int) -> Grid:
    x, a, b, y, c, d = grid.transform
    return Grid(grid.crs, (x, a / times, b / times, y, c / times, d / times), grid.width * times, grid.height * times)
