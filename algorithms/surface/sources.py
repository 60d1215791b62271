"""The ortho-image and the DEM as the methods see them: on square cells, each with its noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..fusion.filling import fill_holes
from ..fusion.sources import SourceDem
from ..geometry.camera import Space
from ..geometry.crs import crs_name
from ..geometry.grid import Grid, Window
from ..imaging.canny import gradient_of
from ..imaging.filters import box_mean, without_gaps

RELIABLE = 0.7  # metres of |Z_AB − Z_BA|: the paper's limit
SAMPLES, SAMPLE_SIDE = 16, 192  # blocks from which noise is measured, and their cells
NOISE_RADIUS = 4  # cells; stereo errors are alike over a matching window, so a narrower one would hide them
BREAK = 0.5  # of a cell's width: a height this far from the mean of its neighbours is on a wall or in a tree
LEAST_CALM = 0.005  # the share of cells far from any break, below which the breaks are the noise
ON_ROOFS = 2.0  # times the noise of calm ground: a roof is small, and near its walls everywhere
LEAST_NOISE = 0.15  # of a cell: matching errs so much on slopes, even where level ground comes out perfect
LEAST_GRAIN = 0.004  # of the range of brightness, for each pixel: below this, an image is flat
ONE_SURFACE = 1.0  # metres between the rims of a hole that are taken as the same ground


@dataclass(frozen=True)
class Heights:
    """Metres, as (row, column)."""

    measured: np.ndarray  # NaN where there is no height, or no reliable one
    filled: np.ndarray  # with the ground that buildings hid


@dataclass(frozen=True)
class Dem:
    raster: Raster
    threshold: float = RELIABLE
    noise: float = 0.0  # metres, one standard deviation
    clutter: float = 0.0  # metres between a cell and its neighbours near walls and trees: large in a crisp DSM

    @property
    def is_pair(self) -> bool:
        return len(self.raster.bands) == 2

    def measured(self, grid: Grid) -> np.ndarray:
        """The paper's reliability test: the mean of Z_AB and Z_BA where they agree."""
        return SourceDem(self.raster, grid.window, self.threshold).consistent(grid)

    def read(self, grid: Grid) -> Heights:
        measured = self.measured(grid)
        if np.isnan(measured).all() or np.isfinite(measured).all():
            return Heights(measured, measured)
        return Heights(measured, fill_holes(measured, ONE_SURFACE, grid.window.within(grid.window)))


@dataclass(frozen=True)
class Image:
    raster: Raster
    grain: float = 0.0  # the median gradient, which texture and noise set

    def read(self, grid: Grid) -> np.ndarray:
        """(band, row, column): red, green and blue or else the first bands. Their root evens out sun and shade."""
        bands = self.raster.read_onto(grid, "bilinear", self.raster.colour or self.raster.bands[:3])
        return np.copysign(np.sqrt(np.abs(bands)), bands)


def square_grid(grid: Grid, finest: float = 0.0) -> tuple[Space, Grid]:
    """`grid` if its cells are square on the ground and at least `finest` metres wide; else such a grid over it."""
    space = Space.around(grid.crs, *grid.centre)
    metric = space.in_metres(grid)
    axes = metric.matrix / metric.cell_size
    if metric.cell_size >= finest and np.allclose(axes.T @ axes, np.eye(2), atol=0.02):
        return space, grid
    return space, space.grid(metric.bounds, max(metric.cell_size, finest))


def window_on(raster: Raster, grid: Grid) -> Window:
    """The cells of `grid` that a raster reaches; empty if none."""
    bounds = raster.grid.extent.bounds_in(grid.crs)
    if not np.isfinite(bounds).all():
        return Window(0, 0, 0, 0)
    return grid.window_over(bounds).grown(-1).clipped(grid.window)


def _place(raster: Raster) -> str:
    x, y = raster.grid.centre
    return f"x {x:.8g}, y {y:.8g} in {crs_name(raster.grid.crs)}"


def no_overlap(first: Raster, second: Raster) -> InputError:
    return InputError(
        f"{first.name} and {second.name} do not overlap: one lies around {_place(first)}, and the other around "
        f"{_place(second)}. Choose rasters of the same place, and check the CRS of each."
    )


def open_image(path: PathLike) -> Image:
    raster = open_raster(path)
    raster.require_georeferencing()
    return Image(raster)


def _samples(read: Callable[[Grid], np.ndarray], grid: Grid, area: Window, job: Job) -> Iterator[np.ndarray]:
    """Blocks that hold data, from all over the area. Every block is tried before the area is called empty."""
    blocks, found = tiles(area, SAMPLE_SIDE), 0
    for index in np.argsort(np.arange(len(blocks)) * (np.sqrt(5) - 1) / 2 % 1):
        job.check()
        values = read(grid.part(blocks[index]))
        if np.isfinite(values).any():
            found += 1
            yield values
        if found == SAMPLES:
            return


def _scatter(heights: np.ndarray, own_cell: float, cell: float) -> tuple[np.ndarray, ...]:
    """For each known cell: its distances from the local plane and from its neighbours, and if no break lies near."""
    radius, known = round(NOISE_RADIUS * own_cell / cell), np.isfinite(heights)
    whole = without_gaps(heights - np.nanmin(heights))
    jitter = np.abs(whole - box_mean(whole, 1))
    calm = ndimage.maximum_filter(jitter, 2 * radius + 1) < BREAK * cell
    return np.abs(whole - box_mean(whole, radius))[known], jitter[known], calm[known]


def with_noise(dem: Dem, grid: Grid, area: Window, job: Job) -> Dem:
    """The DEM with its noise: the scatter about local planes, away from walls, ridges and trees."""
    own_cell = max(dem.raster.grid.cell_size, grid.cell_size)
    if found := [_scatter(each, own_cell, grid.cell_size) for each in _samples(dem.measured, grid, area, job)]:
        scatter, jitter, calm = map(np.concatenate, zip(*found))
        deviation = 1.4826 * float(np.median(scatter[calm] if calm.mean() > LEAST_CALM else scatter))
        clutter = 0.0 if calm.all() else float(np.median(jitter[~calm]))
        return replace(dem, noise=max(ON_ROOFS * deviation, LEAST_NOISE * own_cell), clutter=clutter)
    if dem.is_pair and next(_samples(replace(dem, threshold=np.inf).measured, grid, area, job), None) is not None:
        raise InputError(
            f"The two bands of {dem.raster.name} nowhere agree within {dem.threshold:g} m, so they are not the Z_AB "
            "and Z_BA of a stereo pair. Give the band of heights alone, or raise the limit."
        )
    raise InputError(f"{dem.raster.name} holds only no-data in the area of the work. Give a DEM with heights there.")


def with_grain(image: Image, grid: Grid, area: Window, job: Job) -> Image:
    samples = list(_samples(image.read, grid, area, job))
    if not samples:
        raise InputError(f"{image.raster.name} holds only no-data where the DEM is. Give an image of that area.")
    strengths = np.concatenate([gradient_of(bands).strength[np.isfinite(bands).any(axis=0)] for bands in samples])
    values = np.concatenate([bands[np.isfinite(bands)] for bands in samples])
    return replace(image, grain=max(float(np.median(strengths)), LEAST_GRAIN * float(np.ptp(values)), 1e-6))
