"""An ortho-image and a DEM to 3D lines: find segments, keep those on roofs, fit their heights, and join them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from shapely.geometry import LineString

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.vectors import Feature, Table
from ..geometry.camera import Space
from ..geometry.grid import Grid, Window
from ..imaging.canny import find_edgels
from ..surface.elevation import RELIABLE, Heights, SurfaceModel, with_noise
from ..surface.grids import no_overlap, square_grid, window_on
from ..surface.image import OrthoImage, open_image, with_typical_gradient
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from .grouping import Tokens, group
from .joining import close_corners, merge_collinear, suppress_duplicates
from .lifting import lift
from .line import Line3D, LineLimits
from .relief import lines_from_dem

LINE_FIELDS: dict[str, type] = {
    "kind": str,
    **dict.fromkeys(("rmse", "slope", "length", "reliable", "drop"), float),
    "source": str,
}
SEGMENT_FIELDS: dict[str, type] = {"kind": str, "length": float, "contrast": float}
DROPPED = "dropped"

TILE, MARGIN = 768, 48  # pixels
SECONDS_PER_PIXEL = 2.5e-6
TILE_BYTES = 200 * 2**20
SUITABLE = 1.0  # metres between a segment's sides: the paper's limit
SHORTEST = 2.0  # metres
FEWEST_CELLS = 7  # along a line; texture makes many shorter segments by chance
PIXELS_A_CELL = 2  # an image finer than this, against the DEM, adds time and texture but no roof lines
TOLERANCE = 3.0  # standard deviations of the DEM's noise
COARSE = 2.0  # metres; cells above this do not show a house's roof


@dataclass(frozen=True)
class LineOptions:
    """All in metres."""

    step: float = SUITABLE
    threshold: float = RELIABLE
    shortest: float = SHORTEST


@dataclass(frozen=True)
class RoofLines:
    """What `find_lines` returns."""

    lines: Table
    segments: Table | None  # every straight edge of the image, if asked for


def lines_in(
    bands: np.ndarray, typical_gradient: float, heights: Heights, limits: LineLimits
) -> tuple[list[Line3D], Tokens, list[str]]:
    """The method on arrays: the lines, the segments that they came from, and what each segment was found to be."""
    segments = group(find_edgels(bands, typical_gradient), (limits.shortest - 1) * limits.stride)
    lifted = lift(segments, heights, limits)
    kinds = [max(found, key=lambda line: line.length).kind if found else DROPPED for found in lifted]
    lines = merge_collinear([line for found in lifted for line in found], limits)
    if from_dem := merge_collinear(lines_from_dem(heights, limits), limits):
        lines = merge_collinear(suppress_duplicates(lines + from_dem, limits), limits)
    return close_corners(suppress_duplicates(lines, limits), limits), segments, kinds


def limits_for(dem: SurfaceModel, grid: Grid, options: LineOptions) -> LineLimits:
    """The thresholds that follow from the DEM's cells and noise."""
    cell = max(dem.raster.grid.cell_size, grid.cell_size)
    shortest = max(FEWEST_CELLS, round(options.shortest / cell) + 1)
    return LineLimits(cell, cell / grid.cell_size, TOLERANCE * dem.noise, options.step, shortest)


@dataclass(frozen=True)
class _TileLines:
    """One tile's results, in pixels of the whole grid."""

    inner: list[Line3D]
    on_seams: list[Line3D]  # the next tile may have them too, or their continuations
    segments: list[tuple[np.ndarray, str, float]]


def _tile_lines(
    image: OrthoImage, dem: SurfaceModel, grid: Grid, limits: LineLimits, with_segments: bool, tile: Window
) -> _TileLines:
    window = tile.grown(MARGIN).clipped(grid.window)
    found = _TileLines([], [], [])
    heights = dem.read(grid.part(window))
    if np.isnan(heights.measured).all():
        return found
    lines, segments, kinds = lines_in(image.read(grid.part(window)), image.typical_gradient, heights, limits)
    corner = np.array([window.col, window.row])
    low = np.array([tile.col, tile.row]) - 0.5
    high = low + tile.shape[::-1]
    for line in lines:
        line.ends[:, :2] += corner
        least, most = line.ends[:, :2].min(axis=0), line.ends[:, :2].max(axis=0)
        if (least > low + MARGIN / 2).all() and (most < high - MARGIN / 2).all():
            found.inner.append(line)
        elif (most > low).all() and (least < high).all():
            found.on_seams.append(line)
    if with_segments:
        for ends, kind, contrast in zip(segments.ends + corner, kinds, np.linalg.norm(segments.contrast, axis=1)):
            if (part := _clipped(ends, low, high)) is not None:
                found.segments.append((part, kind, float(contrast)))
    return found


def _clipped(ends: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """The part of a segment within a box (Liang and Barsky, 1984)."""
    vector = ends[1] - ends[0]
    shares = np.sort(
        (np.array([low, high]) - ends[0]) / np.where(vector == 0, np.finfo(np.float32).tiny, vector), axis=0
    )
    first, last = max(shares[0].max(), 0.0), min(shares[1].min(), 1.0)
    return ends[0] + np.outer([first, last], vector) if first < last else None


def _line_table(lines: Sequence[Line3D], space: Space, grid: Grid, job: Job) -> Table:
    features = []
    metric = space.in_metres(grid)
    for line in lines:
        job.check()
        ends = line.ends[::-1] if np.linalg.det(grid.matrix) > 0 else line.ends  # a south-up grid mirrors the sides
        run = np.hypot(*metric.matrix @ (ends[1, :2] - ends[0, :2]))
        rise = abs(ends[1, 2] - ends[0, 2])
        fields = {
            "kind": line.kind,
            "rmse": round(line.rmse, 3),
            "slope": round(float(np.degrees(np.arctan2(rise, run))), 2),
            "length": round(float(np.hypot(run, rise)), 2),
            "reliable": round(line.reliable, 2),
            "drop": round(line.drop, 2) if line.kind == STEP else None,
            "source": line.source,
        }
        features.append(Feature(LineString(np.column_stack([*grid.to_map(*ends[:, :2].T), ends[:, 2]])), fields))
    return Table(features, space.crs, LINE_FIELDS, "LineStringZ", "the 3D lines")


def _segment_features(segments: Sequence[tuple[np.ndarray, str, float]], grid: Grid) -> list[Feature]:
    cell = grid.cell_size
    return [
        Feature(
            LineString(np.column_stack(grid.to_map(*ends.T))),
            {"kind": kind, "length": round(cell * float(np.hypot(*ends[1] - ends[0])), 2), "contrast": round(step, 1)},
        )
        for ends, kind, step in segments
    ]


def _even_tiles(area: Window) -> list[Window]:
    """No sliver is left over at the far side, so that a small image still keeps every core busy."""
    return tiles(area, max(math.ceil(side / math.ceil(side / TILE)) for side in area.shape))


def _describe(dem: SurfaceModel, limits: LineLimits, area: Window, job: Job) -> None:
    job.info(f"Searching {area.width:,} × {area.height:,} pixels. The DEM's noise is about {dem.noise:.2f} m.")
    if dem.is_pair:
        job.info(f"Reliability test: only heights with |Z_AB − Z_BA| within {dem.threshold:g} m are used.")
    else:
        job.info(f"The reliability test was skipped: {dem.raster.name} has one band, and the test needs Z_AB and Z_BA.")
    if limits.cell > COARSE:
        job.warn(f"Cells of {limits.cell:.3g} m show only the largest roofs. Use an image and a DEM of 1 m or finer.")


def _report(lines: Sequence[Line3D], dem: SurfaceModel, job: Job) -> None:
    count = Counter(line.kind for line in lines)
    job.info(f"Lines found: {count[STEP]:,} steps, {count[RIDGE]:,} ridges and {count[VALLEY]:,} valleys.")
    if not lines:
        job.warn(
            f"No roof line was found. Check that {dem.raster.name} is a surface with buildings on it, not bare earth, "
            "and that the image was orthorectified on it."
        )


def find_lines(
    ortho: PathLike, dem: PathLike, options: LineOptions | None = None, segments: bool = False, job: Job | None = None
) -> RoofLines:
    """Find the edges, ridges and valleys of roofs as straight lines in space.

    After Lee, Woo and Jung, "3D Line Segment Detection from Aerial Images using DEM and Ortho-Image" (2005).

    Args:
        ortho: a true ortho-image, made on this surface.
        dem: the surface's heights in one band, or a stereo pair's Z_AB and Z_BA in two. Any grid or CRS.
        options: the least step, the reliability test's limit and the shortest line, in metres.
        segments: whether to return every straight edge of the image too.
        job: for progress, messages and cancelling.

    Returns:
        The lines in the ortho-image's CRS, with heights in metres above the DEM's datum.
    """
    options, job = options or LineOptions(), job or Job()
    image = open_image(ortho)
    surface = SurfaceModel(open_heights(dem, job), options.threshold)
    space, grid = square_grid(image.raster.grid, surface.raster.grid.cell_size / PIXELS_A_CELL)
    area = window_on(surface.raster, grid)
    if area.is_empty:
        raise no_overlap(image.raster, surface.raster)
    seconds = SECONDS_PER_PIXEL * area.width * area.height
    job.require_memory(TILE_BYTES)
    job.prepare(seconds)
    surface = with_noise(surface, grid, area, job)
    image = with_typical_gradient(image, grid, area, job)
    limits = limits_for(surface, grid, options)
    _describe(surface, limits, area, job)
    lines, on_seams, flat = [], [], []
    for found in job.part(0, 0.95).map(
        partial(_tile_lines, image, surface, grid, limits, segments),
        _even_tiles(area),
        seconds=seconds,
        resume=(Path(image.raster.path), Path(surface.raster.path), options, segments),
    ):
        lines += found.inner
        on_seams += found.on_seams
        flat += _segment_features(found.segments, grid)
    lines += suppress_duplicates(merge_collinear(on_seams, limits), limits)
    _report(lines, surface, job)
    table = Table(flat, space.crs, SEGMENT_FIELDS, "LineString", "the segments") if segments else None
    return RoofLines(_line_table(lines, space, grid, job), table)
