"""Images to a surface: tie the views, adjust the cameras, measure each pair by tiles, fuse, and paint."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from shapely.geometry import box
from shapely.ops import unary_union

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import open_raster
from ..formats.views import ImageBlock, View, open_block
from ..fusion.pipeline import Coverage, Method, fuse_sources, report_coverage
from ..fusion.sources import PIXEL_HEIGHT_TAG, SourceDem, with_threshold
from ..geometry.camera import Space
from ..geometry.crs import Bounds, Extent, crs_name
from ..geometry.geoid import CAMERAS, EGM96, ELLIPSOID, DatumShift, HeightDatum, datum_key, undulation
from ..geometry.grid import Grid, Window, round_size
from ..ortho.painting import PREFERENCE, Ground
from ..ortho.pipeline import matching_gains, write_ortho
from .bundle_adjustment import Pair, adjust_bundle
from .matching import Matcher, warm_up
from .overlap import outside_extent
from .pairs import StereoPair
from .selection import tie_pairs
from .tile import Tile, measure_tile

PAIR_BANDS = ("Z_AB", "Z_BA")
SECONDS_PER_PIXEL = 2.5e-6
TILE_BYTES = 700 * 2**20
FINEST_CELL = 0.25  # of a pixel; smaller cells hold nothing more, and are most likely a slip of the unit
MOSTLY_EMPTY = 0.5


@dataclass(frozen=True)
class StereoOptions:
    """Everything is optional. `resolution` is in metres; `interior` and `exterior` are for frames."""

    interior: PathLike | None = None
    exterior: PathLike | None = None
    crs: str | None = None
    extent: Extent | None = None
    resolution: float | None = None
    matcher: Matcher = Matcher.SEMI_GLOBAL
    height_datum: HeightDatum = HeightDatum.CAMERAS
    fill: bool = True


def _datum(block: ImageBlock, wanted: HeightDatum) -> tuple[str, DatumShift]:
    if wanted == HeightDatum.CAMERAS or datum_key(block.datum) == datum_key(EGM96):
        return block.datum, DatumShift()
    if datum_key(block.datum) != datum_key(ELLIPSOID):
        stated = "do not say what their heights are above" if block.datum == CAMERAS else f"are above {block.datum}"
        raise InputError(
            f"The camera positions {stated}, so they cannot be converted to EGM96. Keep the cameras' heights."
        )
    undulation(np.zeros(1), np.zeros(1))  # a missing grid must fail now, not after the matching
    return EGM96, DatumShift(-1)


def _area(extent: Extent | None, space: Space) -> Bounds | None:
    if extent is None:
        return None
    west, south, east, north = extent.bounds_in(space.crs)
    if not np.isfinite([west, south, east, north]).all():
        raise outside_extent([])
    return west * space.scale_x, south * space.scale_y, east * space.scale_x, north * space.scale_y


def _adjusted_pairs(views: Sequence[View], area: Bounds | None, job: Job) -> dict[Pair, StereoPair]:
    ties = tie_pairs(views, area, job)
    result = adjust_bundle(views, ties)
    job.info(f"Relative pointing error: {result.before:.2f} px, and {result.after:.2f} px after correction.")
    for view, shift in zip(views, result.shifts):
        if shift.round(2).any():
            job.info(f"{view.name} is moved by {shift[0]:+.2f} columns and {shift[1]:+.2f} rows.")
    points = np.concatenate(list(result.ground.values()))
    job.info(f"The tie points lie between {points[:, 2].min():.0f} and {points[:, 2].max():.0f} m.")
    seen = [view.holds(*view.camera.project(*points.T)) for view in result.views]
    shared = {(left, right): points[seen[left] & seen[right]] for left, right in ties}  # other pairs' ties tell too
    return {
        (a, b): StereoPair(result.views[a], result.views[b], ground) for (a, b), ground in shared.items() if len(ground)
    }


def _output_grid(pairs: Sequence[StereoPair], space: Space, area: Bounds | None, resolution: float | None) -> Grid:
    covered = unary_union([pair.overlap for pair in pairs])
    covered = covered.intersection(box(*area)) if area else covered
    if not covered.area:
        raise outside_extent([view for pair in pairs for view in (pair.left, pair.right)])
    pixel = min(pair.pixel_size for pair in pairs)
    if resolution is not None and resolution < FINEST_CELL * pixel:
        raise InputError(
            f"A resolution of {resolution:g} m is far finer than the pixels of {pairs[0].name} ({pixel:.2g} m). "
            f"Give at least {FINEST_CELL * pixel:.2g}, in metres, or leave it empty."
        )
    return space.grid(covered.bounds, resolution or round_size(pixel))


def _measure_pairs(
    pairs: Sequence[StereoPair],
    space: Space,
    grid: Grid,
    datum: str,
    shift: DatumShift,
    matcher: Matcher,
    folder: Path,
    job: Job,
) -> list[SourceDem]:
    """Z_AB and Z_BA of each pair, as a scratch file on the output's grid. All pairs' tiles share one queue."""
    metric = space.in_metres(grid)
    work = [(pair, own) for pair in pairs if (own := list(job.checking(pair.tiles(metric, matcher))))]
    every: list[Tile] = [tile for _, own in work for tile in own]
    pixels = sum(np.prod(tile.high - tile.low) / tile.pixel_size**2 for tile in every)
    job.info(f"The surface has {grid.width:,} × {grid.height:,} cells of {metric.cell_size:.3g} m.")
    job.info(f"Matching {pixels / 1e6:,.1f} megapixels in {len(every):,} tiles.")
    job.report_kernels(SECONDS_PER_PIXEL * pixels)
    files = sorted({Path(view.image.path) for pair in pairs for view in (pair.left, pair.right)})
    recipe = (files, grid, matcher, [pair.ground.round(2) for pair in pairs])
    results = job.map(measure_tile, every, seconds=SECONDS_PER_PIXEL * pixels, resume=recipe)
    sources = []
    for number, (pair, own) in enumerate(work):
        path = folder / f"pair{number}.tif"
        window = Window.around(*metric.to_pixel(*np.hstack([tile.corners for tile in own]))).clipped(grid.window)
        tags = {PIXEL_HEIGHT_TAG: f"{pair.pixel_height(metric.cell_size):.6f}"}
        with GeoTiff(path, grid.part(window), PAIR_BANDS, datum=datum, tags=tags, scratch=True) as mosaic:
            for _, result in zip(own, results):
                if isinstance(result, str):
                    job.warn(f"A tile of {pair.name} failed, and is left to be filled or empty ({result}).")
                elif result is not None:
                    cells, heights = result
                    place = Window(cells.col - window.col, cells.row - window.row, cells.width, cells.height)
                    mosaic.paste(heights + shift.over(grid.part(cells)), place)
        sources.append(with_threshold(SourceDem(open_raster(path), window), None))
    next(results, None)
    return sources


def _write_pair(source: SourceDem, path: Path, grid: Grid, job: Job) -> None:
    tags = {PIXEL_HEIGHT_TAG: f"{source.pixel_height:.6f}"}
    blocks, threads = tiles(grid.window), job.settings.worker_count
    with GeoTiff(path, grid, PAIR_BANDS, datum=source.raster.datum, tags=tags, threads=threads) as pair:
        for heights, block in zip(job.map(source.read, map(grid.part, blocks), count=len(blocks)), blocks):
            pair.write(heights, block)


def _write_ortho(
    pairs: Mapping[Pair, StereoPair], ground: Ground, space: Space, grid: Grid, path: Path, job: Job
) -> None:
    """From the views that have the most bands, the steepest first."""
    members = {index: (view, pair) for key, pair in pairs.items() for index, view in zip(key, (pair.left, pair.right))}
    bands = max(len(view.image.bands) for view, _ in members.values())
    order = [index for index, (view, _) in members.items() if len(view.image.bands) == bands]
    order.sort(key=lambda index: np.hypot(*members[index][0].camera.lean(*members[index][1].middle)) // PREFERENCE)
    views = [members[index][0] for index in order]
    shared = [(key, pair) for key, pair in pairs.items() if set(key) <= set(order)]
    meetings = [(order.index(a), order.index(b), pair.middle) for (a, b), pair in shared]
    gains, metric = matching_gains(views, meetings, ground, space, grid), space.in_metres(grid)
    windows = [metric.window_over(pair.footprint(view).bounds, 128) for view, pair in map(members.__getitem__, order)]
    write_ortho(path, views, windows, gains, ground, space, grid, True, job)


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
    """Write the DSM of two or more images, and if asked its quality raster, ortho-image, and (of two) Z_AB and Z_BA."""
    options, job = options or StereoOptions(), job or Job()
    if len(images) < 2:
        raise InputError("A surface needs two or more images of the same ground. Add another.")
    if pair and len(images) > 2:
        raise InputError("Z_AB and Z_BA belong to one pair. Give two images, or leave that output out.")
    with staged([*images, options.interior, options.exterior]) as stage:
        output, pair, quality, ortho = stage.file(output), *map(stage.optional, (pair, quality, ortho))
        quality = quality or (stage.scratch() / "quality.tif" if ortho else None)
        block = open_block(images, options.interior, options.exterior, options.crs)
        (datum, shift), area = _datum(block, options.height_datum), _area(options.extent, block.space)
        job.info(f"Heights are in metres above the {datum}. The CRS is {crs_name(block.space.crs)}.")
        job.require_memory(TILE_BYTES)
        job.prepare(
            SECONDS_PER_PIXEL * sum(view.image.grid.width * view.image.grid.height for view in block.views[1:]), warm_up
        )
        pairs = _adjusted_pairs(block.views, area, job.part(0, 0.08))
        listed = list(pairs.values())
        grid = _output_grid(listed, block.space, area, options.resolution)
        matched = sum(min(each.overlap.area / grid.cell_size**2, grid.width * grid.height) for each in listed)
        job.require_disk(
            output, 8 * matched + 40 * grid.width * grid.height, "Choose a smaller extent or a coarser resolution"
        )
        sources = _measure_pairs(
            listed, block.space, grid, datum, shift, Matcher(options.matcher), stage.scratch(), job.part(0.08, 0.8)
        )
        coverage = fuse_sources(
            sources, grid, datum, output, quality, Method.BEST_SURFACE, options.fill, job.part(0.8, 0.9)
        )
        if not coverage.measured:
            raise InputError(
                f"Nothing could be matched between {listed[0].name} here. Check for cloud, water or no-data, "
                "and that the extent is more than a few cells wide."
            )
        if pair:
            _write_pair(sources[0], pair, grid, job.part(0.9, 0.92))
        if ortho and quality:
            ground = Ground(open_raster(output), None, DatumShift(-shift.times), open_raster(quality), len(pairs) == 1)
            _write_ortho(pairs, ground, block.space, grid, ortho, job.part(0.92, 1))
    report_coverage(coverage, job)
    expected = (
        unary_union([each.overlap for each in listed]).intersection(box(*block.space.in_metres(grid).bounds)).area
    )
    if (share := coverage.measured * grid.cell_size**2 / expected) < MOSTLY_EMPTY:
        job.warn(
            f"Only {share:.0%} of the overlap could be measured. The rest is filled or empty: see the quality raster."
        )
    return coverage
