"""Candidates by height: the buildings that a surface model shows, as `dsm_roofs` finds them."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from osgeo import gdal
from shapely import ops
from shapely.geometry import Polygon

from ..dsm_roofs.candidates import joined, tile_candidates
from ..dsm_roofs.inputs import open_site, with_terrain
from ..dsm_roofs.judging import buildings_in
from ..dsm_roofs.sharpening import sharpen
from ..dsm_roofs.site import Site
from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster, reading
from ..geometry.grid import Grid, Window
from .source import Source

GROUND_MARGIN = 100.0  # metres round the image in which the ground filter looks for ground
WELL_COVERED = 0.95
SECONDS_A_CELL, SECONDS_A_BUILDING = 1e-6, 0.05


def _part_under(grid: Grid, other: Grid, margin: int = 0) -> Window:
    bounds = other.extent.bounds_in(grid.crs)
    return grid.window_over(bounds, margin).clipped(grid.window) if np.isfinite(bounds).all() else Window(0, 0, 0, 0)


def _cropped(dsm: Raster, source: Source, folder: Path, job: Job) -> PathLike:
    """The DSM, or the part of a larger one that lies under the image."""
    covered, grid = _part_under(source.grid, dsm.grid), source.grid
    if covered.is_empty:
        raise InputError(f"{dsm.path} does not overlap {source.image.name}. Check its CRS, or choose another DSM.")
    if (cover := covered.width * covered.height / (grid.width * grid.height)) < WELL_COVERED:
        job.warn(f"{dsm.name} covers {cover:.0%} of the image. No building is found outside it.")
    part = _part_under(dsm.grid, grid, int(GROUND_MARGIN / dsm.grid.cell_size))
    if part == dsm.grid.window:
        return dsm.path
    with reading(dsm.path) as dataset:
        window = [part.col, part.row, part.width, part.height]
        gdal.Translate(str(folder / dsm.name), dataset, format="VRT", srcWin=window)
    return folder / dsm.name


def _buildings(site: Site, smallest: float, candidate: Polygon) -> list[Polygon]:
    return [sharpen(rough, site, np.empty((0, 2, 2))) for rough in buildings_in(candidate, site, smallest)]


def find_blocks(path: PathLike, source: Source, smallest: float, job: Job) -> list[Polygon]:
    """The buildings of at least `smallest` square metres, in pixels of the source's grid."""
    dsm = open_raster(path)
    dsm.require_georeferencing()
    with staged([path]) as stage:
        folder = stage.scratch()
        site = open_site(_cropped(dsm, source, folder, job), source.image.path, job)
        site = with_terrain(site, folder, job.part(0, 0.3))
        seconds = SECONDS_A_CELL * site.grid.width * site.grid.height
        pieces = job.part(0.3, 0.5).map(partial(tile_candidates, site), tiles(site.grid.window), seconds=seconds)
        candidates = [shape for shape in joined(pieces, site.cell) if shape.area >= smallest]
        seconds = SECONDS_A_BUILDING * len(candidates)
        found = list(job.part(0.5, 1).map(partial(_buildings, site, smallest), candidates, seconds=seconds))

    def to_pixels(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return source.grid.to_pixel(*site.space.to_crs(source.grid.crs, np.array(x), np.array(y)))

    return [ops.transform(to_pixels, shape) for shapes in found for shape in shapes if not shape.is_empty]
