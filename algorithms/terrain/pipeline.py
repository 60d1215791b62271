"""Bare earth from a DSM of any size: filter it on a grid of about a metre, then return to the DSM's own cells."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import unit_doubt
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster
from ..geometry.crs import height_unit, horizontal
from ..geometry.grid import Grid, Window
from .ground import WIDEST, coarsening, find_terrain, margin
from .membrane import upsample
from .morphology import dilate, erode

TILE = 1024  # of the filter's cells
WIDEST_HOLE = 40.0  # metres; smaller holes in the DSM get a terrain, and larger ones stay empty
COARSEST = 5.0  # metres; on larger cells a house is not seen apart from the ground
OBJECT_HEIGHT = 2.0  # metres, for the log
SECONDS_PER_CELL = 2e-6
BYTES_PER_CELL = 100  # in memory, while a tile is filtered
DISK_BYTES_PER_CELL = 8  # for both outputs
FULLY_COVERED = 0.99  # of the interpolated cover: every coarse cell around has a terrain


def _filter_tile(dsm: Raster, step: int, cell: float, widest: float, tile: Window) -> np.ndarray:
    """The terrain in one tile of the coarse grid, and 1 where the DSM covers it."""
    wider = tile.grown(margin(cell, widest)).clipped(_coarse(dsm.grid, step).window)
    fine = Window(wider.col * step, wider.row * step, wider.width * step, wider.height * step)
    surface = dsm.read(fine, dsm.bands[:1], step)[0] * np.float32(dsm.height_unit)
    reach = math.ceil(WIDEST_HOLE / 2 / cell)
    known = np.pad(np.isfinite(surface).astype(np.float32), reach)
    covered = erode(dilate(known, reach), reach)[reach:-reach, reach:-reach]  # a closing, over the smaller holes
    inner = tile.within(wider)
    return np.array([find_terrain(surface, cell, widest)[inner], covered[inner]])


def _coarse(grid: Grid, step: int) -> Grid:
    x, a, b, y, c, d = grid.transform
    return Grid(grid.crs, (x, a * step, b * step, y, c * step, d * step), grid.width // step, grid.height // step)


def _finish_tile(dsm: Raster, coarse: Raster, step: int, tile: Window) -> tuple[np.ndarray, np.ndarray]:
    """The terrain and the height above it, on the DSM's own cells."""
    corners = np.array([[tile.col, tile.col + tile.width], [tile.row, tile.row + tile.height]]) / step
    around = Window.around(corners[0], corners[1], 2).clipped(coarse.grid.window)
    terrain, covered = np.pad(coarse.read(around), ((0, 0), (0, 1), (0, 1)), "edge")  # for the cells left over
    part = tile.within(Window(around.col * step, around.row * step, 0, 0))
    surface = dsm.read(tile, dsm.bands[:1])[0] * np.float32(dsm.height_unit)
    wanted = np.isfinite(surface) | (upsample(covered, step)[part] > FULLY_COVERED)
    terrain = np.where(wanted, np.fmin(upsample(terrain, step)[part], surface), np.nan)
    return terrain, surface - terrain


def _warn_of_input(dsm: Raster, job: Job) -> None:
    if not dsm.grid.crs:
        job.warn(f"{dsm.name} has no CRS, so its cells and heights are taken to be in metres.")
    elif dsm.height_unit != 1:
        job.info(f"The heights of {dsm.name} are in feet. The results are in metres.")
    elif doubt := unit_doubt(dsm):
        job.warn(doubt)
    if dsm.grid.cell_size > COARSEST:
        job.warn(f"The cells of {dsm.name} are {dsm.grid.cell_size:.3g} m wide, too coarse to show single buildings.")
    if len(dsm.bands) > 1:
        job.warn(f"{dsm.name} has {len(dsm.bands)} bands. The first is taken as the heights; check that it is a DSM.")


def _filtered(dsm: Raster, step: int, widest: float, path: Path, job: Job) -> Raster:
    grid = _coarse(dsm.grid, step)
    cell = dsm.grid.cell_size * step
    job.require_memory(BYTES_PER_CELL * (TILE + 2 * margin(cell, widest)) ** 2, "Lower the widest building")
    windows = tiles(grid.window, TILE)
    seconds = SECONDS_PER_CELL * grid.width * grid.height
    work = partial(_filter_tile, dsm, step, cell, widest)
    with GeoTiff(path, grid, ["terrain", "covered"], scratch=True) as coarse:
        for bands, tile in zip(job.map(work, windows, seconds=seconds, resume=(Path(dsm.path), widest)), windows):
            coarse.write(bands, tile)
    return open_raster(path)


def extract_terrain(
    dsm: PathLike, output: PathLike, heights: PathLike | None = None, *, widest: float = WIDEST, job: Job | None = None
) -> None:
    """Write the bare earth under a DSM, by the simple morphological filter of Pingel, Clarke and McBride (2013).

    Args:
        dsm: A raster of surface heights, of any size and in any CRS.
        output: The GeoTIFF for the terrain, in metres, on the DSM's grid.
        heights: A GeoTIFF for the DSM's height above the terrain, in metres.
        widest: The short side, in metres, of the largest building to remove.
        job: Takes the log and the progress, and can cancel.
    """
    job = job or Job()
    surface = open_raster(dsm).as_values()
    grid = surface.grid
    if not replace(surface, grid=replace(grid, crs="any")).is_georeferenced:
        surface.require_georeferencing()
    _warn_of_input(surface, job)
    if grid.crs and height_unit(grid.crs) not in (None, 1):  # its vertical part would call the metres feet
        grid = replace(grid, crs=horizontal(grid.crs))
    step = min(coarsening(grid.cell_size), grid.width, grid.height)
    windows = tiles(grid.window)
    known = raised = 0
    with staged([dsm]) as stage:
        output, heights = stage.file(output), stage.optional(heights)
        job.require_disk(output, DISK_BYTES_PER_CELL * grid.width * grid.height, "Clip the DSM")
        coarse = _filtered(surface, step, widest, stage.scratch() / "coarse.tif", job.part(0, 0.7))
        results = job.part(0.7, 1).map(partial(_finish_tile, surface, coarse, step), windows)
        with (
            GeoTiff(output, grid, ["terrain"], datum=surface.datum) as bare,
            GeoTiff(heights, grid, ["height above ground"], datum="the ground") as above,
        ):
            for (terrain, height), tile in zip(results, windows):
                bare.write(terrain, tile)
                above.write(height, tile)
                known += int(np.isfinite(height).sum())
                raised += int((height > OBJECT_HEIGHT).sum())
        if not known:
            raise InputError(f"{dsm} holds no heights: every cell is no-data. Choose another DSM.")
    job.info(f"{raised / known:.0%} of the surface stands more than {OBJECT_HEIGHT:g} m above the ground.")
