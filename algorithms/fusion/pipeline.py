"""Fusing DEMs: survey them, combine them block by block, then fill and mark the holes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

from ..alignment.coregistration import NoOverlapError
from ..alignment.pipeline import describe, plan_doubt
from ..alignment.sampling import find_alignment, moved
from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import BLOCK, tiles
from ..formats.dems import open_heights
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster
from ..geometry.crs import metres_per_unit, same_crs
from ..geometry.geoid import datum_key
from ..geometry.grid import Grid, Window
from . import rules
from .filling import MARGIN, fill_holes
from .sources import SourceDem, levelled, with_threshold

QUALITY_BANDS = ("status", "consistency", "count", "error")
EMPTY, MEASURED, FILLED = 0, 1, 2
MOSTLY_FILLED = 0.5  # the share of filled cells from which the result is doubted
LARGE_OFFSET = 10.0  # metres; cameras seldom disagree by so much, but height datums do
TERRAIN_CELL = 4.0  # metres; on coarser cells a hole is a slope or a lake, not a gap beside a wall
STACK_CELLS = 2**21  # cells of all sources that one task holds at once
SMALLEST_PART = 128  # cells each way; in a smaller part of a block the margin would be most of the work
FILL_STEP_IN_CELLS = 4  # rims further apart in height than this many cells' widths are different surfaces
SECONDS_PER_CELL = 2e-7
BYTES_PER_CELL = 32  # on disk, for the scratch file and both outputs
_INSET = np.array([0.501, -0.501])  # cells, from a raster's outer edges to just inside its outermost centres


CellMask = Callable[[Grid], np.ndarray]  # says of each cell of any grid whether it is meant; picklable


class Method(IntEnum):
    """Which of the `rules` makes one height of many."""

    BEST_SURFACE = 0
    PLAIN_MEAN = 1


@dataclass(frozen=True)
class Coverage:
    """How many cells of a surface were measured, and how many filled."""

    measured: int
    filled: int


def _combine(grid: Grid, method: Method, task: tuple[Window, list[SourceDem]]) -> np.ndarray:
    """A block's height, consistency, count and error, from the sources that reach it."""
    block, sources = task
    result = np.full((4, *block.shape), np.nan, np.float32)
    if not sources:
        return result
    rule = rules.plain_mean if method == Method.PLAIN_MEAN else rules.best_surface
    side = max(SMALLEST_PART, math.isqrt(STACK_CELLS // len(sources)))
    for part in tiles(block, side):
        wider = part.grown(rules.MARGIN)
        fused = rule(rules.Stack.read(sources, grid.part(wider))).bands()
        result[(..., *part.within(block))] = fused[(..., *part.within(wider))]
    if not any(source.is_pair for source in sources):
        result[1] = np.nan
    return result


def _finish(
    combined: Raster, method: Method, fill: bool, keep_out: CellMask | None, block: Window
) -> tuple[np.ndarray, np.ndarray]:
    """A block's heights and its quality bands."""
    wider = block.grown(MARGIN)
    around = combined.read(wider, [1])[0]
    inner = block.within(wider)
    heights = around[inner]
    if fill and method == Method.PLAIN_MEAN:
        heights = rules.fill_from_window(around)[inner]
    elif fill:
        cell = combined.grid.cell_size
        step = FILL_STEP_IN_CELLS * cell if cell < TERRAIN_CELL else np.inf
        heights = fill_holes(around, step, inner)
    consistency, count, error = combined.read(block, [2, 3, 4])
    status = np.select([np.isfinite(around[inner]), np.isfinite(heights)], [MEASURED, FILLED], EMPTY)
    bands = np.array([status, consistency, np.nan_to_num(count), error], np.float32)
    if keep_out:
        masked = keep_out(combined.grid.part(block))
        heights = np.where(masked, np.float32(np.nan), heights)
        bands[:, masked] = np.array([EMPTY, np.nan, 0, np.nan])[:, None]
    return heights, bands


def _warn_of_levels(sources: Sequence[SourceDem], unlevelled: Sequence[SourceDem], job: Job) -> None:
    offsets = [source.offset - earlier.offset for source, earlier in zip(sources, unlevelled)]
    low, high = sources[np.argmin(offsets)], sources[np.argmax(offsets)]
    if np.ptp(offsets) > LARGE_OFFSET:
        job.warn(
            f"{high.raster.name} lies {np.ptp(offsets):.1f} m above {low.raster.name}. All were shifted to "
            "their middle level, which may be no true one. Check that they have the same height datum and unit."
        )
    for name in (source.raster.name for source in sources if np.isnan(source.scatter)):
        job.warn(f"{name} seems to share no heights with the others, so it is not levelled. Is it all no-data?")


def _write_combined(
    sources: Sequence[SourceDem], grid: Grid, method: Method, path: Path, resumable: bool, job: Job
) -> Raster:
    blocks = tiles(grid.window, BLOCK)
    tasks = ((block, [each for each in sources if not each.window.clipped(block).is_empty]) for block in blocks)
    seconds = SECONDS_PER_CELL * sum(source.window.width * source.window.height for source in sources)
    recipe = (grid, method, sources, [Path(source.raster.path) for source in sources]) if resumable else None
    results = job.map(partial(_combine, grid, method), tasks, count=len(blocks), seconds=seconds, resume=recipe)
    with GeoTiff(path, grid, QUALITY_BANDS, scratch=True) as combined:
        for values, block in zip(results, blocks):
            combined.write(values, block)
    return open_raster(path)


def fuse_sources(
    sources: Sequence[SourceDem],
    grid: Grid,
    datum: str,
    output: PathLike,
    quality: PathLike | None,
    method: Method,
    fill: bool,
    job: Job,
    given: bool = False,
    keep_out: CellMask | None = None,
) -> Coverage:
    """Write the surface and its quality raster from sources whose thresholds are set.

    Sources that the user has `given` outlast the run, so it can be resumed, and a warning can name them.
    Cells that `keep_out` marks stay empty.
    """
    if len(sources) > 1 and method == Method.BEST_SURFACE:
        unlevelled, sources = sources, levelled(sources, grid, job.part(0, 0.1))
        job.info("Vertical offsets removed: " + ", ".join(f"{source.offset:+.2f} m" for source in sources) + ".")
        if given:
            _warn_of_levels(sources, unlevelled, job)
    blocks = tiles(grid.window, BLOCK)
    counts = np.zeros(3, np.int64)
    with staged() as stage:
        combined = _write_combined(sources, grid, method, stage.scratch() / "combined.tif", given, job.part(0.1, 0.6))
        seconds = 2 * SECONDS_PER_CELL * grid.width * grid.height
        results = job.part(0.6, 1).map(partial(_finish, combined, method, fill, keep_out), blocks, seconds=seconds)
        with GeoTiff(output, grid, ["height"], datum=datum) as surface, GeoTiff(quality, grid, QUALITY_BANDS) as marks:
            for (heights, bands), block in zip(results, blocks):
                surface.write(heights, block)
                marks.write(bands, block)
                status = bands[0].astype(np.intp)
                counts += np.bincount(status.ravel(), minlength=len(counts))
    return Coverage(int(counts[MEASURED]), int(counts[FILLED]))


def report_coverage(coverage: Coverage, job: Job) -> None:
    """Log how much was measured and how much filled, with a warning if most is filled."""
    share = coverage.filled / (coverage.measured + coverage.filled)
    job.info(f"{coverage.measured:,} cells were measured and {coverage.filled:,} filled ({share:.0%}).")
    if share > MOSTLY_FILLED:
        job.warn(
            f"The result is mostly filled: {share:.0%} of its cells are guesses from their neighbours. Cloud, water "
            "or a change of season can cause this. Turn filling off to see only what was measured."
        )


def _common_datum(rasters: Sequence[Raster]) -> str:
    stated = {datum_key(raster.datum): raster for raster in rasters if datum_key(raster.datum)}
    if len(stated) > 1:
        listing = "; ".join(f"{raster.name}: {raster.datum}" for raster in stated.values())
        raise InputError(
            f"The DEMs state different height datums ({listing}). Convert them to one datum first, or align them."
        )
    return next((raster.datum for raster in [*stated.values(), *rasters] if raster.datum), "")


def _common_grid(rasters: Sequence[Raster], resolution: float | None) -> Grid:
    """The first DEM's CRS, over all of them. Unless told otherwise, the cells are those of its finest DEM."""
    crs = rasters[0].grid.crs
    bounds = np.array([raster.grid.extent.bounds_in(crs) for raster in rasters])
    west, south = bounds[:, :2].min(axis=0).tolist()
    east, north = bounds[:, 2:].max(axis=0).tolist()
    finest = min((raster.grid for raster in rasters), key=lambda grid: round(grid.cell_size, 3))
    is_north_up = not finest.transform[2]
    if resolution is None and same_crs(finest.crs, crs) and is_north_up:
        cols, rows = finest.to_pixel([west, east], [south, north])
        return finest.part(Window.around(np.sort(cols) + _INSET, np.sort(rows) + _INSET))
    scale_x, scale_y = metres_per_unit(crs, *rasters[0].grid.centre)
    size = resolution or finest.cell_size
    return Grid.covering(crs, (west, south, east, north), size / scale_x, size / scale_y)


def _overlaps(rasters: Sequence[Raster]) -> np.ndarray:
    """The area that each two DEMs' bounds share, in the first one's CRS, and 0 between a DEM and itself."""
    bounds = np.array([raster.grid.extent.bounds_in(rasters[0].grid.crs) for raster in rasters])
    low = np.maximum(bounds[:, None, :2], bounds[:, :2])
    high = np.minimum(bounds[:, None, 2:], bounds[:, 2:])
    areas = np.maximum(high - low, 0).prod(axis=2)
    np.fill_diagonal(areas, 0)
    return areas


def _require_overlap(rasters: Sequence[Raster]) -> None:
    for raster, areas in zip(rasters, _overlaps(rasters)):
        if len(rasters) > 1 and not (areas > 0).any():
            raise InputError(f"{raster.path} does not overlap any of the other DEMs. Check its CRS, or leave it out.")


def _aligned(rasters: Sequence[Raster], job: Job) -> tuple[list[Raster], list[float]]:
    """Each DEM moved in plan onto the first, and the metres by which it lies above that one.

    One that does not reach the first is aligned to the DEM, of those already placed, that it overlaps most.
    """
    areas = _overlaps(rasters)
    placed, offsets = {0: rasters[0]}, {0: 0.0}
    while len(placed) < len(rasters):
        links = [(own, other) for own in range(len(rasters)) if own not in placed for other in placed]
        own, other = max(links, key=lambda link: (areas[link], -link[1]))
        dem, reference = rasters[own], placed[other]
        try:
            alignment = find_alignment(dem, reference, job=job)
        except NoOverlapError:
            job.warn(f"{dem.name} shares no heights with {reference.name}, so it is not aligned.")
            placed[own], offsets[own] = dem, 0.0
            continue
        placed[own], offsets[own] = moved(dem, alignment), offsets[other] - alignment.z
        job.info(f"{dem.name} fits {reference.name} when moved by {describe(alignment)}.")
        if doubt := plan_doubt(alignment, dem.name, reference.name):
            job.warn(doubt)
    order = range(len(rasters))
    return [placed[number] for number in order], [offsets[number] for number in order]


def fuse_dems(
    inputs: Sequence[PathLike],
    output: PathLike,
    *,
    quality: PathLike | None = None,
    threshold: float | None = None,
    method: Method = Method.BEST_SURFACE,
    resolution: float | None = None,
    fill: bool = True,
    job: Job | None = None,
    align: bool = False,
) -> Coverage:
    """Fuse DEMs into one surface, by the self-consistency of Kim and Woo (2001).

    Args:
        inputs: Two-band pairs (Z_AB, Z_BA) from the stereo tool, or plain DEMs, on any grids.
        output: The GeoTIFF of heights to write, in metres, in the first DEM's CRS.
        quality: A GeoTIFF for each cell's status, consistency, count and estimated error.
        threshold: Metres of |Z_AB − Z_BA| above which a pair's cell is dropped. By default it is estimated.
        method: The best surface, or the paper's plain mean.
        resolution: The cells' size in metres. By default, that of the finest DEM.
        fill: Whether holes are filled.
        job: Takes the log and the progress, and can cancel.
        align: Whether each DEM is first moved onto the first one, in plan and in height. Their datums may then differ.

    Returns:
        How many cells were measured, and how many filled.
    """
    job = job or Job()
    rasters = [open_heights(path, job) for path in inputs]
    if not rasters:
        raise InputError("No DEM was given. Choose at least one.")
    datum = rasters[0].datum if align else _common_datum(rasters)
    _require_overlap(rasters)
    rasters, offsets = _aligned(rasters, job) if align else (rasters, [0.0] * len(rasters))
    grid = _common_grid(rasters, resolution)
    with staged(inputs) as stage:
        output, quality = stage.file(output), stage.optional(quality)
        job.require_disk(output, BYTES_PER_CELL * grid.width * grid.height, "Choose a coarser resolution")
        sources = []
        for raster, offset in zip(rasters, offsets):
            window = grid.window_over(raster.grid.extent.bounds_in(grid.crs)).clipped(grid.window)
            source = with_threshold(SourceDem(raster, window, offset=offset), threshold)
            sources.append(source)
            job.check()
            if source.is_pair:
                job.info(f"{raster.name}: heights that differ by over {source.threshold:.2f} m are dropped.")
        coverage = fuse_sources(sources, grid, datum, output, quality, Method(method), fill, job, given=True)
        if not coverage.measured:
            raise InputError(
                f"No cell of {', '.join(raster.name for raster in rasters)} has a consistent height. "
                "Check that the DEMs hold data, or raise the threshold."
            )
    report_coverage(coverage, job)
    return coverage
