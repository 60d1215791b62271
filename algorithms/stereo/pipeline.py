"""Images to a surface: tie the views, adjust the cameras, measure each pair by tiles, fuse, and paint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.geometry import box
from shapely.ops import unary_union

from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike, staged
from ..formats.rasters import open_raster
from ..formats.views import ImageBlock, View, open_block
from ..fusion.pipeline import Coverage, Method, fuse_sources, report_coverage
from ..geometry.camera import Space
from ..geometry.crs import Bounds, Extent, crs_name
from ..geometry.geoid import CAMERAS, EGM96, ELLIPSOID, DatumShift, HeightDatum, datum_key, undulation
from ..geometry.grid import Grid, round_size
from ..ortho.painting import Canvas, Ground
from .bundle_adjustment import Pair, adjust_bundle
from .matching import Matcher, warm_up
from .mosaic import SECONDS_PER_PIXEL, SurfaceGrid, measure_pairs, write_pair
from .overlap import outside_extent
from .pairs import StereoPair
from .selection import tie_pairs
from .tile import Search
from .true_ortho import write_true_ortho

TILE_BYTES = 700 * 2**20  # of memory, for a worker that matches the largest tile
PAIR_BYTES = 8  # of disk, for each cell of each pair's scratch file
OUTPUT_BYTES = 40  # of disk, for each cell of all the outputs together
FINEST_CELL = 0.25  # of a pixel; smaller cells hold nothing more, and are most likely a slip of the unit
MOSTLY_EMPTY = 0.5  # of the overlap; a surface with less measured is warned of


@dataclass(frozen=True)
class StereoOptions:
    """The settings of `make_surface`. Everything is optional."""

    interior: PathLike | None = None  # the orientation files of frames
    exterior: PathLike | None = None
    crs: str | None = None  # of the outputs; by default the UTM zone, or the frames' own
    extent: Extent | None = None  # by default, all that the images have in common
    resolution: float | None = None  # metres; by default about the images' pixels
    matcher: Matcher = Matcher.SEMI_GLOBAL
    height_datum: HeightDatum = HeightDatum.CAMERAS
    fill: bool = True  # whether holes are filled


def _output_datum(block: ImageBlock, wanted: HeightDatum) -> tuple[str, DatumShift]:
    if wanted == HeightDatum.CAMERAS or datum_key(block.datum) == datum_key(EGM96):
        return block.datum, DatumShift()
    if datum_key(block.datum) != datum_key(ELLIPSOID):
        stated = "do not say what their heights are above" if block.datum == CAMERAS else f"are above {block.datum}"
        raise InputError(
            f"The camera positions {stated}, so they cannot be converted to EGM96. Keep the cameras' heights."
        )
    undulation(np.zeros(1), np.zeros(1))  # a missing grid must fail now, not after the matching
    return EGM96, DatumShift(-1)


def _area_in_metres(extent: Extent | None, space: Space) -> Bounds | None:
    if extent is None:
        return None
    bounds = extent.bounds_in(space.crs)
    if not np.isfinite(bounds).all():
        raise outside_extent([])
    return space.bounds_in_metres(bounds)


def _adjusted_pairs(views: Sequence[View], area: Bounds | None, job: Job) -> dict[Pair, StereoPair]:
    tie_points = tie_pairs(views, area, job)
    adjustment = adjust_bundle(views, tie_points)
    job.info(f"Relative pointing error: {adjustment.before:.2f} px, and {adjustment.after:.2f} px after correction.")
    for view, shift in zip(views, adjustment.shifts):
        if shift.round(2).any():
            job.info(f"{view.name} is moved by {shift[0]:+.2f} columns and {shift[1]:+.2f} rows.")
    points = np.concatenate(list(adjustment.ground.values()))
    job.info(f"The tie points lie between {points[:, 2].min():.0f} and {points[:, 2].max():.0f} m.")

    seen = [view.holds(*view.camera.project(*points.T)) for view in adjustment.views]
    pairs = {}
    for left, right in tie_points:
        shared = points[seen[left] & seen[right]]  # other pairs' tie points tell of this pair's ground too
        if len(shared):
            pairs[left, right] = StereoPair(adjustment.views[left], adjustment.views[right], shared)
    return pairs


def _output_grid(pairs: Sequence[StereoPair], space: Space, area: Bounds | None, resolution: float | None) -> Grid:
    covered = unary_union([pair.overlap for pair in pairs])
    if area:
        covered = covered.intersection(box(*area))
    if not covered.area:
        raise outside_extent([view for pair in pairs for view in (pair.left, pair.right)])
    pixel = min(pair.pixel_size for pair in pairs)
    if resolution is not None and resolution < FINEST_CELL * pixel:
        raise InputError(
            f"A resolution of {resolution:g} m is far finer than the pixels of {pairs[0].name} ({pixel:.2g} m). "
            f"Give at least {FINEST_CELL * pixel:.2g}, in metres, or leave it empty."
        )
    return space.grid(covered.bounds, resolution or round_size(pixel))


def _disk_needed(pairs: Sequence[StereoPair], grid: Grid) -> float:
    cells = grid.width * grid.height
    pair_cells = sum(min(pair.overlap.area / grid.cell_size**2, cells) for pair in pairs)
    return PAIR_BYTES * pair_cells + OUTPUT_BYTES * cells


def _warn_if_mostly_empty(coverage: Coverage, pairs: Sequence[StereoPair], surface: SurfaceGrid, job: Job) -> None:
    overlap = unary_union([pair.overlap for pair in pairs]).intersection(box(*surface.metric.bounds))
    share = coverage.measured * surface.grid.cell_size**2 / overlap.area
    if share < MOSTLY_EMPTY:
        job.warn(
            f"Only {share:.0%} of the overlap could be measured. The rest is filled or empty: see the quality raster."
        )


def make_surface(
    images: Sequence[PathLike],
    output: PathLike,
    *,
    pair: PathLike | None = None,
    quality: PathLike | None = None,
    ortho: PathLike | None = None,
    options: StereoOptions | None = None,
    job: Job | None = None,
) -> Coverage:
    """Make the surface model (DSM) of two or more overlapping images.

    Each pair is matched twice, with the images' roles swapped, and a height is trusted as far as the two agree
    (M.-S. Kim and D.-M. Woo, "Multi-Image Stereo Technique Using Self-Consistency", 2001).

    Args:
        images: Satellite images with their RPCs, or frames, whose orientation files `options` names.
        output: The GeoTIFF to write: heights in metres, above the datum that its HEIGHT_DATUM tag names.
        pair: For two images, a GeoTIFF of Z_AB and Z_BA, the two directions' heights before any filter.
        quality: A GeoTIFF of each cell's status, consistency, count of pairs and estimated error.
        ortho: A GeoTIFF of the true ortho-image.
        options: The settings.
        job: Takes the log and the progress, and runs the tasks.

    Returns:
        How many cells were measured, and how many filled.
    """
    options, job = options or StereoOptions(), job or Job()
    if len(images) < 2:
        raise InputError("A surface needs two or more images of the same ground. Add another.")
    if pair and len(images) > 2:
        raise InputError("Z_AB and Z_BA belong to one pair. Give two images, or leave that output out.")
    with staged([*images, options.interior, options.exterior]) as stage:
        output = stage.file(output)
        pair, quality, ortho = map(stage.optional, (pair, quality, ortho))
        if ortho and not quality:
            quality = stage.scratch() / "quality.tif"
        block = open_block(images, options.interior, options.exterior, options.crs)
        datum, shift = _output_datum(block, options.height_datum)
        area = _area_in_metres(options.extent, block.space)
        job.info(f"Heights are in metres above the {datum}. The CRS is {crs_name(block.space.crs)}.")
        job.require_memory(TILE_BYTES)
        pixels = sum(view.image.grid.width * view.image.grid.height for view in block.views[1:])
        job.prepare(SECONDS_PER_PIXEL * pixels, warm_up)

        numbered_pairs = _adjusted_pairs(block.views, area, job.part(0, 0.08))
        pairs = list(numbered_pairs.values())
        grid = _output_grid(pairs, block.space, area, options.resolution)
        surface = SurfaceGrid(block.space, grid, datum, shift)
        job.require_disk(output, _disk_needed(pairs, grid), "Choose a smaller extent or a coarser resolution")

        sources = measure_pairs(pairs, surface, Search(Matcher(options.matcher)), stage.scratch(), job.part(0.08, 0.8))
        fusing = job.part(0.8, 0.9)
        coverage = fuse_sources(sources, grid, datum, output, quality, Method.BEST_SURFACE, options.fill, fusing)
        if not coverage.measured:
            raise InputError(
                f"Nothing could be matched between {pairs[0].name} here. Check for cloud, water or no-data, "
                "and that the extent is more than a few cells wide."
            )
        if pair:
            write_pair(sources[0], pair, grid, job.part(0.9, 0.92))
        if ortho and quality:
            ground = Ground(open_raster(output), None, DatumShift(-shift.times), open_raster(quality), len(pairs) == 1)
            write_true_ortho(numbered_pairs, Canvas(block.space, grid, ground), ortho, job.part(0.92, 1))
    report_coverage(coverage, job)
    _warn_if_mostly_empty(coverage, pairs, surface, job)
    return coverage
