"""The shift between two DEM files of any size, CRS and cells: from an overview, and then from samples at full size.

All is done on the coarser DEM's cells. The finer one is averaged onto them afresh for each estimate of the shift, so
the last fit is left with only a sliver of a cell to interpolate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..formats.masks import covered
from ..formats.rasters import Raster
from ..formats.vectors import Table
from ..geometry.crs import metres_per_unit, transform
from ..geometry.grid import Grid, Window
from ..geometry.polygons import polygons_of
from .coregistration import Alignment, NoOverlapError, alignment_of, fit_plan, metric_matrix, trusted
from .least_squares import ShiftFit, slopes

SIDE = 512  # cells: about this many squared are fitted at once
SECTORS = 4  # each way; one sample is taken in each
LEVEL_RATIO = 8  # between the cells of one level and the next; a fit is good to far better than this share of a cell
GUTTER = 8  # empty cells between samples, more than what is left of the shift
OVERLAP_MARGIN = 0.25  # of the overlap's size: the DEMs' true overlap may lie this far beyond the stated one
AVERAGED_FROM = 1.5  # a DEM's cells to one of the grid's; fewer are interpolated


@dataclass(frozen=True)
class _Comparison:
    """Two DEMs and the grid that they are compared on."""

    dem: Raster
    reference: Raster
    stable: Sequence[BaseGeometry] | None  # in the grid's CRS
    grid: Grid
    dem_is_coarser: bool  # then the grid is the DEM's, and the reference is moved the other way

    def read(self, window: Window, step: int, shift: np.ndarray) -> np.ndarray:
        """Both DEMs in a window of the grid, reduced by `step`, as they meet once the DEM is moved by `shift` cells."""
        part = self.grid.part(window)
        x, a, b, y, c, d = part.transform
        size = max(window.width // step, 1), max(window.height // step, 1)
        cells = Grid(part.crs, (x, a * step, b * step, y, c * step, d * step), *size)
        offset = self.grid.matrix @ shift
        dem_cells = cells if self.dem_is_coarser else translated(cells, -offset)
        reference_cells = translated(cells, offset) if self.dem_is_coarser else cells
        heights = np.array([_heights(self.dem, dem_cells), _heights(self.reference, reference_cells)])
        if self.stable is not None:
            heights[1, ~covered(self.stable, reference_cells)] = np.nan
        return heights

    def mosaic(self, windows: Sequence[Sequence[Window]], step: int, shift: np.ndarray) -> np.ndarray:
        """As `read`, for rows of equal windows that are laid side by side."""
        gutter = ((0, 0), (0, GUTTER), (0, GUTTER))
        return np.block(
            [[np.pad(self.read(each, step, shift), gutter, constant_values=np.nan) for each in row] for row in windows]
        )


def translated(grid: Grid, offset: Sequence[float] | np.ndarray) -> Grid:
    """The grid moved by (x, y), in its CRS's units."""
    x, a, b, y, c, d = grid.transform
    return replace(grid, transform=(x + float(offset[0]), a, b, y + float(offset[1]), c, d))


def moved(dem: Raster, alignment: Alignment) -> Raster:
    """The same raster, described as lying where the alignment puts it in plan."""
    scale_x, scale_y = metres_per_unit(dem.grid.crs, *dem.grid.centre)
    return replace(dem, grid=translated(dem.grid, (alignment.x / scale_x, alignment.y / scale_y)))


def _heights(raster: Raster, grid: Grid) -> np.ndarray:
    resampling = "average" if grid.cell_size >= AVERAGED_FROM * raster.grid.cell_size else "bilinear"
    return replace(raster, bands=raster.bands[:1]).read_heights(grid, resampling)[0]


def _no_overlap(dem: Raster, reference: Raster, stable: Table | None) -> NoOverlapError:
    where = f" within the polygons of {stable.name}" if stable else ""
    return NoOverlapError(
        f"{dem.path} and {reference.path} have no heights in the same place{where}. "
        "Check that all show the same ground, each in its right CRS."
    )


def _comparison(dem: Raster, reference: Raster, stable: Table | None) -> _Comparison:
    dem_is_coarser = dem.grid.cell_size > AVERAGED_FROM * reference.grid.cell_size
    grid, other = (dem.grid, reference.grid) if dem_is_coarser else (reference.grid, dem.grid)
    boxes = [other.extent.bounds_in(grid.crs)]
    polygons = None
    if stable is not None:
        polygons = [part for item in stable.in_crs(grid.crs).features for part in polygons_of(item.geometry)]
        if not polygons:
            raise InputError(
                f"{stable.name} has no polygons. Draw some on ground that has not changed, or leave it out."
            )
        corners = np.array([polygon.bounds for polygon in polygons])
        boxes.append((*corners[:, :2].min(axis=0), *corners[:, 2:].max(axis=0)))
    window = grid.window
    for bounds in boxes:
        if np.isfinite(bounds).all():  # a DEM of the whole world has no bounds in UTM
            window = window.clipped(grid.window_over(bounds))
    if window.is_empty:
        raise _no_overlap(dem, reference, stable)
    window = window.grown(int(OVERLAP_MARGIN * min(window.shape))).clipped(grid.window)
    return _Comparison(dem, reference, polygons, grid.part(window), dem_is_coarser)


def _samples(overview: np.ndarray, overview_step: int, grid: Grid, side: int) -> list[list[Window]]:
    """In each sector of the grid, the window of at most `side` cells that has the most heights and relief."""
    width, height = (max(1, min(side, size // SECTORS)) for size in (grid.width, grid.height))
    steepness = np.nan_to_num(np.hypot(*slopes(overview[1])))
    relief = steepness / (steepness + steepness.mean() + np.finfo(np.float32).tiny)
    worth = np.isfinite(overview).all(axis=0) * (1 + relief)
    worth = ndimage.uniform_filter(worth, (max(1, height // overview_step), max(1, width // overview_step)))

    def centres(size: int, sector: int, length: int) -> np.ndarray:
        """The overview's cells on which a window can be centred and stay in its sector."""
        first, last = sector * size / SECTORS + length / 2, (sector + 1) * size / SECTORS - length / 2
        return np.arange(int(first / overview_step), int(last / overview_step) + 1)

    def best(sector_row: int, sector_col: int) -> Window:
        rows, cols = centres(grid.height, sector_row, height), centres(grid.width, sector_col, width)
        candidates = worth.take(rows, 0, mode="clip").take(cols, 1, mode="clip")
        row, col = np.unravel_index(candidates.argmax(), candidates.shape)
        corner = int(cols[col] * overview_step - width // 2), int(rows[row] * overview_step - height // 2)
        return Window(*corner, width, height)

    return [[best(row, col) for col in range(SECTORS)] for row in range(SECTORS)]


def _in_own_axes(alignment: Alignment, grid: Grid, own_crs: str) -> Alignment:
    """A shift along the axes of `grid`'s CRS, turned to those of another CRS."""
    start = np.array(grid.centre)
    end = start + grid.matrix @ np.linalg.solve(metric_matrix(grid), [alignment.x, alignment.y])
    x, y = transform(grid.crs, own_crs, *np.transpose([start, end]))
    scale_x, scale_y = metres_per_unit(own_crs, x[0], y[0])
    return replace(alignment, x=float((x[1] - x[0]) * scale_x), y=float((y[1] - y[0]) * scale_y))


def find_alignment(
    dem: Raster, reference: Raster, stable: Table | None = None, job: Job | None = None, side: int = SIDE
) -> Alignment:
    """The shift that puts one DEM on another, in metres along the axes of the DEM's CRS.

    Only ground within the `stable` polygons is used, if they are given. A smaller `side` is quicker and less exact.
    """
    job = job or Job()
    comparison = _comparison(dem, reference, stable)
    grid = comparison.grid
    step = overview_step = max(1, min(round(math.sqrt(grid.width * grid.height) / side), min(grid.shape) // GUTTER))
    windows: Sequence[Sequence[Window]] = [[grid.window]]
    overview = comparison.read(grid.window, step, np.zeros(2))
    first = fit_plan(overview[0], overview[1], step * grid.cell_size)
    fit = ShiftFit(first.shift * step, first.directions, first.errors * step)
    if len(fit.directions):
        overview = comparison.read(grid.window, step, fit.shift)

    while True:
        job.check()
        if step > 1:
            step = math.ceil(step / LEVEL_RATIO)
            windows = _samples(overview, overview_step, grid, step * side // SECTORS)
        heights = comparison.mosaic(windows, step, fit.shift)
        rest = fit_plan(heights[0], heights[1], step * grid.cell_size, search=False)
        if len(rest.directions) >= len(fit.directions):
            fit = ShiftFit(fit.shift + rest.shift * step, rest.directions, rest.errors * step)
        if step == 1:
            break

    fit = trusted(fit)
    before, after = (np.subtract(*comparison.mosaic(windows, 1, shift)) for shift in (np.zeros(2), fit.shift))
    try:
        return _in_own_axes(alignment_of(fit, before, after, grid), grid, dem.grid.crs)
    except NoOverlapError as error:
        raise _no_overlap(dem, reference, stable) from error
