"""Opening and checking the rasters, and bringing them onto the DSM's cells, in metres."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.vectors import Table
from ..geometry.crs import WGS84, crs_name, is_geographic, transform, utm_zone
from ..geometry.grid import Grid, round_size
from ..surface.elevation import RELIABLE, SurfaceModel, bare_earth, with_errors
from ..surface.grids import finer, no_overlap, square_grid, window_on
from ..surface.image import open_image, with_typical_gradient
from .site import SurfaceSite

FINEST = 0.2  # metres; finer cells show tiles and gutters, which are no roof faces
NEARLY = 0.9  # of the finest cell: a grid so little finer is not worth resampling
COARSE = 1.5  # metres; on larger cells a house has no smooth middle
FINEST_IMAGE = 2  # pixels along a cell


def _projected(grid: Grid) -> Grid:
    """Solids need a CRS in which a wall is straight and a millimetre can be written, so degrees give way to UTM."""
    if not is_geographic(grid.crs):
        return grid
    zone = utm_zone(*map(float, transform(grid.crs, WGS84, *grid.centre)))
    return Grid.covering(zone, grid.extent.bounds_in(zone), round_size(grid.cell_size))


def open_site(dsm: PathLike, ortho: PathLike | None, job: Job) -> SurfaceSite:
    """The site without its terrain, for which the DSM stands in."""
    dem = SurfaceModel(open_heights(dsm, job), RELIABLE)
    image = open_image(ortho) if ortho else None
    source = _projected(dem.raster.grid)
    space, grid = square_grid(source, FINEST * NEARLY)
    grid = replace(grid, crs=source.crs)
    fineness = 1
    if image and (area := window_on(image.raster, grid)).is_empty:
        raise no_overlap(dem.raster, image.raster)
    dem = with_errors(dem, grid, grid.window, job)
    cell = space.in_metres(grid).cell_size
    if image:
        fineness = int(np.clip(round(cell / image.raster.grid.cell_size), 1, FINEST_IMAGE))
        fine = finer(grid.part(area), fineness)
        image = with_typical_gradient(image, fine, fine.window, job)
    job.info(f"The work is on {grid.width:,} × {grid.height:,} cells of {cell:.3g} m, in {crs_name(grid.crs)}.")
    if dem.is_pair:
        job.info(f"Its two bands are taken as Z_AB and Z_BA, and used where they agree within {dem.threshold:g} m.")
    if not dem.raster.dtype.startswith("Float") and dem.raster.height_unit == 1:
        job.warn(
            f"{dem.raster.name} holds whole metres, so sloping roofs look rough and may be missed. Use a finer DSM."
        )
    if cell > COARSE:
        job.warn(f"Cells of {cell:.3g} m show only large buildings. Use a DSM of 1 m or finer.")
    return SurfaceSite(dem, dem.raster, image, space, grid, space.in_metres(grid), cell, fineness)


def with_terrain(site: SurfaceSite, folder: Path, job: Job) -> SurfaceSite:
    """The site with the bare earth under its DSM, which is written into `folder`."""
    return replace(site, terrain=bare_earth(site.dem, folder, job))


def off_the_dsm(table: Table, site: SurfaceSite) -> InputError:
    """The error for a layer of another place."""
    return InputError(
        f"{table.name} and {site.dem.raster.name} do not overlap. "
        "Choose layers of the same place, and check the CRS of each."
    )
