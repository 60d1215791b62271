"""A surface model of one band, or of a stereo pair's two, with its noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..execution.job import Job
from ..formats.rasters import Raster
from ..fusion.filling import fill_holes
from ..fusion.sources import SourceDem
from ..geometry.grid import Grid, Window
from ..imaging.filters import box_mean, without_gaps
from .grids import sample_blocks

RELIABLE = 0.7  # metres of |Z_AB − Z_BA|: the paper's limit
NOISE_RADIUS = 4  # cells; stereo errors are alike over a matching window, so a narrower one would hide them
BREAK = 0.5  # of a cell's width: a height this far from the mean of its neighbours is on a wall or in a tree
LEAST_SMOOTH = 0.005  # the share of cells far from any break, below which the breaks are the noise
ON_ROOFS = 2.0  # times the noise of smooth ground: a roof is small, and near its walls everywhere
LEAST_NOISE = 0.15  # of a cell: matching errs so much on slopes, even where level ground comes out perfect
ONE_SURFACE = 1.0  # metres between the rims of a hole that are taken as the same ground
MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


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
    noise: float = 0.0  # metres, one standard deviation
    clutter: float = 0.0  # metres between a cell and its neighbours near walls and trees: large in a crisp DSM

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


def _residuals(heights: np.ndarray, own_cell: float, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each known cell: its distances from the local plane and from its neighbours, and if no break lies near."""
    radius = round(NOISE_RADIUS * own_cell / cell)
    known = np.isfinite(heights)
    whole = without_gaps(heights - np.nanmin(heights))
    from_plane = np.abs(whole - box_mean(whole, radius))
    from_neighbours = np.abs(whole - box_mean(whole, 1))
    is_smooth = ndimage.maximum_filter(from_neighbours, 2 * radius + 1) < BREAK * cell
    return from_plane[known], from_neighbours[known], is_smooth[known]


def _no_heights(dem: SurfaceModel, grid: Grid, area: Window, job: Job) -> InputError:
    untested = replace(dem, threshold=np.inf)
    if dem.is_pair and next(sample_blocks(untested.measured, grid, area, job), None) is not None:
        return InputError(
            f"The two bands of {dem.raster.name} nowhere agree within {dem.threshold:g} m, so they are not the Z_AB "
            "and Z_BA of a stereo pair. Give the band of heights alone, or raise the limit."
        )
    return InputError(f"{dem.raster.name} holds only no-data in the area of the work. Give a DEM with heights there.")


def with_noise(dem: SurfaceModel, grid: Grid, area: Window, job: Job) -> SurfaceModel:
    """The DEM with its noise: the scatter about local planes, away from walls, ridges and trees."""
    own_cell = max(dem.raster.grid.cell_size, grid.cell_size)
    found = [_residuals(block, own_cell, grid.cell_size) for block in sample_blocks(dem.measured, grid, area, job)]
    if not found:
        raise _no_heights(dem, grid, area, job)
    from_plane, from_neighbours, is_smooth = map(np.concatenate, zip(*found))
    if is_smooth.mean() > LEAST_SMOOTH:
        from_plane = from_plane[is_smooth]
    deviation = MAD_TO_SIGMA * float(np.median(from_plane))
    clutter = 0.0 if is_smooth.all() else float(np.median(from_neighbours[~is_smooth]))
    return replace(dem, noise=max(ON_ROOFS * deviation, LEAST_NOISE * own_cell), clutter=clutter)
