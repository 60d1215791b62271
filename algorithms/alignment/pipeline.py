"""Aligning a DEM: find its shift onto a reference, say how sure that is, and write it where it belongs."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.geotiff import GeoTiff
from ..formats.heights import pair_tags, pixel_height, read_keeping_walls, typical_ncc
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster
from ..formats.vectors import Table
from ..geometry.crs import horizontal, same_crs
from ..geometry.grid import Grid, Window
from .coregistration import Alignment
from .sampling import find_alignment, moved

SAME_CELLS = 1e-6  # the relative difference under which two grids' cells are the same
BYTES_PER_HEIGHT = 4


def describe(alignment: Alignment) -> str:
    """A shift in words, for the log."""
    error = f" (±{alignment.plan_error:.2f} m)" if alignment.fixed_directions else ""
    return f"{alignment.x:+.2f} m in x, {alignment.y:+.2f} m in y{error} and {alignment.z:+.2f} m in height"


def plan_doubt(alignment: Alignment, name: str, reference_name: str) -> str:
    """A warning if the relief did not fix the position in plan, and else nothing."""
    if alignment.plan_fixed:
        return ""
    if alignment.fixed_directions:
        return (
            f"The relief that {name} shares with {reference_name} runs one way, like a ridge. The position is fixed "
            "across it, and may still be off along it."
        )
    return (
        f"The ground is too flat to fix the position of {name} in plan, or {reference_name} shows other relief. "
        "Only the height was moved. A larger area, or a reference with finer cells, may fix the plan."
    )


def _output_grid(placed: Grid, reference: Grid) -> Grid:
    """The reference's cells where they are of the DEM's size, so that the two can be subtracted; else the DEM's own."""
    alike = np.abs(placed.matrix - reference.matrix).max() <= SAME_CELLS * np.abs(reference.matrix).max()
    grid = placed
    if alike and same_crs(placed.crs, reference.crs):
        col, row = (round(float(index)) for index in reference.to_pixel(*placed.to_map(0, 0)))
        grid = reference.part(Window(col, row, placed.width, placed.height))
    return Grid(horizontal(placed.crs), grid.transform, grid.width, grid.height)  # a vertical part no longer holds


def _read_aligned(placed: Raster, rise: float, cells: Grid) -> np.ndarray:
    return read_keeping_walls(placed, cells) + np.float32(rise)


def align_dems(
    dem: PathLike, reference: PathLike, output: PathLike, *, stable: Table | None = None, job: Job | None = None
) -> Alignment:
    """Move a DEM onto a reference by a robust 3D shift, after Nuth and Kääb (2011).

    Args:
        dem: The heights to move: one band, or the stereo tool's pair of Z_AB and Z_BA.
        reference: The heights that stay. They may have any grid, CRS, unit and height datum.
        output: The GeoTIFF to write, in metres above the reference's datum, in the DEM's CRS.
        stable: Polygons of ground that has not changed. By default all is used, and what has changed is outvoted.
        job: Takes the log and the progress, and can cancel.

    Returns:
        The shift that was added to the DEM, in metres along its CRS's axes. On flat ground only the height moves.
    """
    job = job or Job()
    moving, fixed = open_heights(dem, job), open_heights(reference, job)
    if moving.path == fixed.path:  # as a dialog's two lists stand when it opens
        job.warn(f"{moving.name} is aligned to itself. Choose another DEM as the reference.")
    with staged([dem, reference]) as stage:
        draft = stage.file(output)
        cells = moving.grid.width * moving.grid.height
        job.require_disk(draft, BYTES_PER_HEIGHT * len(moving.bands) * cells, "Clip the DEM")
        alignment = find_alignment(moving, fixed, stable, job)
        job.info(f"{moving.name} is moved by {describe(alignment)}.")
        job.info(f"NMAD of the differences: {alignment.nmad_before:.2f} m before, {alignment.nmad_after:.2f} m after.")
        if doubt := plan_doubt(alignment, moving.name, fixed.name):
            job.warn(doubt)

        placed = moved(moving, alignment)
        grid = _output_grid(placed.grid, fixed.grid)
        blocks = tiles(grid.window)
        read = partial(_read_aligned, placed, alignment.z)
        results = job.part(0.3, 1).map(read, map(grid.part, blocks), count=len(blocks))
        bands = ["height"] * len(moving.bands)
        with GeoTiff(
            draft, grid, bands, datum=fixed.datum, tags=pair_tags(pixel_height(moving), typical_ncc(moving))
        ) as aligned:
            for heights, block in zip(results, blocks):
                aligned.write(heights, block)
    return alignment
