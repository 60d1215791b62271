"""Candidates by height: the buildings that a surface model shows, as `dsm_roofs` finds them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal
from shapely import ops
from shapely.geometry import Polygon

from ..detection.pipeline import find_footprints
from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster, reading
from ..geometry.grid import Grid, Window
from .image import WorkingImage

GROUND_MARGIN = 100.0  # metres round the image in which the ground filter looks for ground
WELL_COVERED = 0.95  # of the image; less earns a warning


def _part_under(grid: Grid, other: Grid, margin: int = 0) -> Window:
    bounds = other.extent.bounds_in(grid.crs)
    return grid.window_over(bounds, margin).clipped(grid.window) if np.isfinite(bounds).all() else Window(0, 0, 0, 0)


def _cropped(dsm: Raster, source: WorkingImage, folder: Path, job: Job) -> PathLike:
    """The DSM, or the part of a larger one that lies under the image."""
    grid = source.grid
    covered = _part_under(grid, dsm.grid)
    if covered.is_empty:
        raise InputError(f"{dsm.path} does not overlap {source.raster.name}. Check its CRS, or choose another DSM.")
    cover = covered.width * covered.height / (grid.width * grid.height)
    if cover < WELL_COVERED:
        job.warn(f"{dsm.name} covers {cover:.0%} of the image. No building is found outside it.")
    part = _part_under(dsm.grid, grid, int(GROUND_MARGIN / dsm.grid.cell_size))
    if part == dsm.grid.window:
        return dsm.path
    with reading(dsm.path) as dataset:
        window = [part.col, part.row, part.width, part.height]
        gdal.Translate(str(folder / dsm.name), dataset, format="VRT", srcWin=window)
    return folder / dsm.name


def find_blocks(path: PathLike, source: WorkingImage, smallest: float, job: Job) -> list[Polygon]:
    """The buildings of at least `smallest` square metres, in pixels of the source's grid."""
    dsm = open_raster(path)
    dsm.require_georeferencing()
    with staged([path]) as stage:
        table = find_footprints(_cropped(dsm, source, stage.scratch(), job), source.raster.path, smallest, job)
    return [ops.transform(source.grid.to_pixel, item.geometry) for item in table.in_crs(source.grid.crs).features]
