"""A surface model of one band, or of a stereo pair's two, with its noise."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster, reading
from ..fusion.filling import fill_holes
from ..fusion.sources import SourceDem
from ..geometry.grid import Grid, Window
from ..terrain.pipeline import extract_terrain
from .grids import sample_blocks, square_grid
from .noise import ErrorModel, measure_errors

RELIABLE = 0.7  # metres of |Z_AB − Z_BA|: the paper's limit
GROUND_MARGIN = 100.0  # metres around an area in which the ground filter looks for ground
ONE_SURFACE = 1.0  # metres between the rims of a hole that are taken as the same ground


@dataclass(frozen=True)
class Heights:
    """Metres, as (row, column)."""

    measured: np.ndarray  # NaN where there is no height, or no reliable one
    filled: np.ndarray  # with the ground that buildings hid


@dataclass(frozen=True)
class SurfaceModel:
    """The file, and what was measured of it."""

    raster: Raster
    threshold: float = RELIABLE
    errors: ErrorModel = field(default_factory=ErrorModel)

    @property
    def is_pair(self) -> bool:
        """Whether the bands are Z_AB and Z_BA."""
        return len(self.raster.bands) == 2

    def measured(self, grid: Grid) -> np.ndarray:
        """The paper's reliability test: the mean of Z_AB and Z_BA where they agree."""
        return SourceDem(self.raster, grid.window, self.threshold).consistent(grid)

    def read(self, grid: Grid) -> Heights:
        """The heights on `grid`, with their holes and without."""
        measured = self.measured(grid)
        if np.isnan(measured).all() or np.isfinite(measured).all():
            return Heights(measured, measured)
        return Heights(measured, fill_holes(measured, ONE_SURFACE, grid.window.within(grid.window)))


def _no_heights(dem: SurfaceModel, grid: Grid, area: Window, job: Job) -> InputError:
    untested = replace(dem, threshold=np.inf)
    if dem.is_pair and next(sample_blocks(untested.measured, grid, area, job), None) is not None:
        return InputError(
            f"The two bands of {dem.raster.name} nowhere agree within {dem.threshold:g} m, so they are not the Z_AB "
            "and Z_BA of a stereo pair. Give the band of heights alone, or raise the limit."
        )
    return InputError(f"{dem.raster.name} holds only no-data in the area of the work. Give a DEM with heights there.")


def with_errors(dem: SurfaceModel, grid: Grid, area: Window, job: Job) -> SurfaceModel:
    """The DEM with its noise and blur in `area`. They are read on its own cells, which no resampling has smoothed."""
    _, own = square_grid(dem.raster.grid)
    part = own.window_over(grid.part(area).extent.bounds_in(own.crs)).clipped(own.window)
    blocks = list(sample_blocks(dem.measured, own, part, job))
    if not blocks:
        raise _no_heights(dem, own, part, job)
    errors = measure_errors(blocks, own.cell_size)
    job.info(
        f"{dem.raster.name} has {errors.noise:.2f} m of noise, alike over {2 * errors.correlation:.1f} m, and its "
        f"walls are blurred by {errors.blur:.2f} m."
    )
    return replace(dem, errors=errors)


def bare_earth(dem: SurfaceModel, folder: Path, job: Job, under: Grid | None = None) -> Raster:
    """The terrain of the DEM, or of its part `under` a grid. It is written into `folder`."""
    own = dem.raster.grid
    part = own.window
    if under:
        part = own.window_over(under.extent.bounds_in(own.crs), round(GROUND_MARGIN / own.cell_size)).clipped(part)
    surface: PathLike = dem.raster.path
    if dem.is_pair or part != own.window:
        with reading(surface) as dataset:
            surface = folder / "surface.vrt"
            window = [part.col, part.row, part.width, part.height]
            gdal.Translate(str(surface), dataset, format="VRT", bandList=dem.raster.bands[:1], srcWin=window)
    extract_terrain(surface, folder / "terrain.tif", job=job)
    return open_raster(folder / "terrain.tif")
