"""The rasters of one run, read around a tile or a building. All coordinates are in metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.geometry import Polygon

from ..formats.rasters import Raster
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, Window
from ..geometry.polygons import points_in_polygon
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
    prepared: Raster | None = None  # on `grid`: the surface with its walls deblurred, and each cell's building score

    def window_over(self, bounds: Bounds, margin: float) -> Window:
        """The cells over `bounds` and `margin` metres around."""
        return self.metric.window_over(bounds, round(margin / self.cell)).clipped(self.grid.window)

    def heights(self, window: Window) -> np.ndarray:
        """The measured heights, without the walls' blur once that has been removed. NaN is a gap."""
        return self.prepared.read(window, [1])[0] if self.prepared else self.dem.measured(self.grid.part(window))

    def scores(self, window: Window) -> np.ndarray:
        """The log-odds that each cell is a building's; NaN where it is too low, or none was sought."""
        return self.prepared.read(window, [2])[0] if self.prepared else np.full(window.shape, np.nan)

    def mask(self, parts: Sequence[Polygon], window: Window) -> np.ndarray:
        """The cells whose centres lie in any of the parts."""
        centres = np.stack(self.metric.part(window).centres(), axis=-1).reshape(-1, 2)
        return np.any([points_in_polygon(part, centres) for part in parts], axis=0).reshape(window.shape)

    def ground(self, window: Window) -> np.ndarray:
        """The bare earth's heights."""
        return self.terrain.read_onto(self.grid.part(window))[0]
