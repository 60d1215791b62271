"""The rasters of one run, read around a tile or a building. All coordinates are in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats.rasters import Raster
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, Window
from ..surface.elevation import SurfaceModel
from ..surface.image import OrthoImage


@dataclass(frozen=True)
class SurfaceSite:
    """A surface model, the bare earth under it and its ortho-image, on one grid."""

    dem: SurfaceModel
    terrain: Raster
    image: OrthoImage | None
    space: Space
    grid: Grid  # of square cells, in the CRS's own unit
    metric: Grid  # the same cells in metres
    cell: float  # metres
    fineness: int  # the image's pixels along a cell

    def window_over(self, bounds: Bounds, margin: float) -> Window:
        """The cells over `bounds` and `margin` metres around."""
        return self.metric.window_over(bounds, round(margin / self.cell)).clipped(self.grid.window)

    def ground(self, window: Window) -> np.ndarray:
        """The bare earth's heights."""
        return self.terrain.read_onto(self.grid.part(window))[0]
