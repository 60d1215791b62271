"""An ortho-image and a DEM to 3D lines: find segments, keep those on roofs, fit their heights, and join them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from shapely.geometry import LineString

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster
from ..formats.vectors import Feature, Table
from ..geometry.camera import Space
from ..geometry.grid import Grid, Window
from ..geometry.interpolation import bilinear
from ..imaging.canny import find_edgels
from ..imaging.filters import reduce, without_gaps
from ..surface.elevation import RELIABLE, Heights, SurfaceModel, bare_earth, with_errors
from ..surface.facets import FACET_FLOOR, find_facets
from ..surface.grids import no_overlap, square_grid, window_on
from ..surface.image import OrthoImage, open_image, with_typical_gradient
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from ..surface.scoring import Weights
from .borders import facet_lines
from .grouping import Tokens, group
from .joining import close_corners, merge_collinear, suppress_duplicates
from .lifting import lift
from .line import Line3D, LineLimits
from .selection import likely, onto_segments
from .weights import WEIGHTS

LINE_FIELDS: dict[str, type] = {
    "kind": str,
    **dict.fromkeys(("rmse", "slope", "length", "reliable", "drop"), float),
    "source": str,
    "ground_z": float,
}
SEGMENT_FIELDS: dict[str, type] = {"kind": str, "length": float, "contrast": float}
DROPPED = "dropped"

TILE, MARGIN = 768, 48  # pixels
SECONDS_PER_PIXEL = 4e-6
TILE_BYTES = 200 * 2**20
SUITABLE = 1.0  # metres between a segment's sides: the paper's limit
SHORTEST = 2.0  # metres
FEWEST_CELLS = 7  # along a line; texture makes many shorter segments by chance
PIXELS_A_CELL = 2  # an image finer than this, against the DEM, adds time and texture but no roof lines
TOLERANCE = 3.0  # standard deviations of the DEM's noise
LEAST_TOLERANCE = (
    0.45  # of a cell or a correlation: matching errs so much on slopes, even where level ground is perfect
)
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


@dataclass(frozen=True)
class LineCandidates:
    """The lines of one window before they are weighed, in its pixels."""

    segments: Tokens  # every straight edge of the image
    kinds: list[str]  # what each segment was found to be
    from_image: list[Line3D]
    from_facets: list[Line3D]


def _from_facets(heights: Heights, ground: np.ndarray, limits: LineLimits) -> list[Line3D]:
    """The facets are fitted on about the DEM's own cells, since finer ones would only repeat them."""
    factor = max(round(limits.stride), 1)
    if min(ground.shape) < 2 * factor:
        return []
    measured, filled, ground = (reduce(values, factor) for values in (heights.measured, heights.filled, ground))
    cell = limits.cell / limits.stride * factor
    facets = find_facets(measured, ground, filled - ground > FACET_FLOOR, limits.errors, cell)
    lines = facet_lines(facets, filled, limits)
    for line in lines:
        line.ends[:, :2] = (line.ends[:, :2] + 0.5) * factor - 0.5
    return lines


def candidates_in(
    bands: np.ndarray, typical_gradient: float, heights: Heights, ground: np.ndarray, limits: LineLimits
) -> LineCandidates:
    """The paper's lines, which are the image's segments lifted by the DEM, and the lines of the DEM's facets."""
    segments = group(find_edgels(bands, typical_gradient), (limits.shortest - 1) * limits.stride)
    lifted = lift(segments, heights, limits)
    kinds = [max(found, key=lambda line: line.length).kind if found else DROPPED for found in lifted]
    from_image = merge_collinear([line for found in lifted for line in found], limits)
    from_facets = onto_segments(_from_facets(heights, ground, limits), segments, limits)
    return LineCandidates(segments, kinds, from_image, from_facets)


def best_lines(found: LineCandidates, limits: LineLimits, weights: Weights = WEIGHTS) -> list[Line3D]:
    """One line for each edge, drawn out to its corners."""
    lines = likely(found.from_image, found.from_facets, "from the image", limits, weights)
    lines += likely(found.from_facets, found.from_image, "from facets", limits, weights)
    lines = merge_collinear(suppress_duplicates(lines, limits), limits)
    return [line for line in close_corners(lines, limits) if _is_long_enough(line, limits)]


def _is_long_enough(line: Line3D, limits: LineLimits) -> bool:
    rise = (line.ends[1, 2] - line.ends[0, 2]) / limits.cell
    return bool(np.hypot(line.length / limits.stride, rise) >= limits.shortest - 1)


def limits_for(dem: SurfaceModel, grid: Grid, options: LineOptions) -> LineLimits:
    """The thresholds that follow from the DEM's cells and noise."""
    cell = max(dem.raster.grid.cell_size, grid.cell_size)
    shortest = max(FEWEST_CELLS, round(options.shortest / cell) + 1)
    tolerance = max(TOLERANCE * dem.errors.on_roofs, LEAST_TOLERANCE * max(cell, dem.errors.correlation))
    return LineLimits(cell, cell / grid.cell_size, tolerance, options.step, shortest, dem.errors)


@dataclass(frozen=True)
class _TileLines:
    """One tile's results, in pixels of the whole grid."""

    inner: list[Line3D]
    on_seams: list[Line3D]  # the next tile may have them too, or their continuations
    segments: list[tuple[np.ndarray, str, float]]


def _with_ground(line: Line3D, ground: np.ndarray) -> Line3D:
    col, row, _ = line.ends.mean(axis=0)
    return replace(line, ground=float(bilinear(ground, np.array(col), np.array(row))))


def _tile_lines(
    image: OrthoImage,
    dem: SurfaceModel,
    terrain: Raster,
    grid: Grid,
    limits: LineLimits,
    with_segments: bool,
    tile: Window,
) -> _TileLines:
    window = tile.grown(MARGIN).clipped(grid.window)
    part = grid.part(window)
    found = _TileLines([], [], [])
    heights = dem.read(part)
    if np.isnan(heights.measured).all():
        return found
    ground = without_gaps(terrain.read_onto(part)[0])
    candidates = candidates_in(image.read(part), image.typical_gradient, heights, ground, limits)
    lines = [_with_ground(line, ground) for line in best_lines(candidates, limits)]
    segments, kinds = candidates.segments, candidates.kinds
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
            if (own := _clipped(ends, low, high)) is not None:
                found.segments.append((own, kind, float(contrast)))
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
            "ground_z": round(line.ground, 2),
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
    job.info(f"Searching {area.width:,} × {area.height:,} pixels.")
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
    surface = with_errors(surface, grid, area, job)
    image = with_typical_gradient(image, grid, area, job)
    limits = limits_for(surface, grid, options)
    _describe(surface, limits, area, job)
    lines, on_seams, flat = [], [], []
    with staged([ortho, dem]) as stage:
        terrain = bare_earth(surface, stage.scratch(), job.part(0, 0.1), grid.part(area))
        for found in job.part(0.1, 0.95).map(
            partial(_tile_lines, image, surface, terrain, grid, limits, segments),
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
