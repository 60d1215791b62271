"""Images to a surface: tie the views, adjust the cameras, measure each pair by tiles, fuse, and paint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from ..execution.job import Job
from ..formats.adjusted_cameras import require_own_folder, write_cameras
from ..formats.outputs import PathLike, staged
from ..formats.rasters import open_raster
from ..fusion.pipeline import Coverage, Method, fuse_sources, report_coverage
from ..geometry.geoid import DatumShift
from ..geometry.grid import Grid
from ..ortho.painting import Ground, OrthoCanvas
from .matching import warm_up
from .mosaic import SECONDS_PER_PIXEL, SurfaceGrid, measure_pairs, write_pair
from .options import StereoOptions, open_inputs
from .output_grid import check_coverage, output_grid
from .pairs import StereoPair
from .placing import place_block
from .point_cloud import require_cloud_writer, write_point_cloud
from .true_ortho import write_true_ortho

__all__ = ["StereoOptions", "make_surface"]

TILE_BYTES = 700 * 2**20  # of memory, for a worker that matches the largest tile
PAIR_BYTES = 12  # of disk, for each cell of each pair's scratch file
OUTPUT_BYTES = 40  # of disk, for each cell of all the outputs together


def _disk_needed(pairs: Sequence[StereoPair], grid: Grid) -> float:
    cells = grid.width * grid.height
    pair_cells = sum(min(pair.overlap.area / grid.cell_size**2, cells) for pair in pairs)
    return PAIR_BYTES * pair_cells + OUTPUT_BYTES * cells


def make_surface(
    images: Sequence[PathLike],
    output: PathLike,
    *,
    pair: PathLike | None = None,
    quality: PathLike | None = None,
    ortho: PathLike | None = None,
    options: StereoOptions | None = None,
    job: Job | None = None,
    cloud: PathLike | None = None,
    cameras: PathLike | None = None,
) -> Coverage:
    """Make the surface model (DSM) of two or more overlapping images.

    Each pair is matched twice, with the images' roles swapped, and a height is trusted as far as the two agree
    (M.-S. Kim and D.-M. Woo, "Multi-Image Stereo Technique Using Self-Consistency", 2001).

    Args:
        images: Satellite images with their RPCs, whole or in tiles; or frames, with their cameras in their tags or in
            the files that `options` names.
        output: The GeoTIFF to write: heights in metres, above the datum that its HEIGHT_DATUM tag names.
        pair: A GeoTIFF of Z_AB and Z_BA, the two directions' heights before any filter; each cell's best pair's.
        quality: A GeoTIFF of each cell's status, consistency, count of pairs and estimated error.
        ortho: A GeoTIFF of the true ortho-image.
        options: The settings.
        job: Takes the log and the progress, and runs the tasks.
        cloud: A LAZ or LAS file of the measured cells, as points with the ortho-image's colours.
        cameras: A folder for the adjusted cameras.

    Returns:
        How many cells were measured, and how many filled.
    """
    options, job = options or StereoOptions(), job or Job()
    if len(images) < 2:
        raise InputError("A surface needs two or more images of the same ground. Add another.")
    with staged([*images, options.interior, options.exterior, options.control, options.reference_dem]) as stage:
        output = stage.file(output)
        pair, quality, ortho, cloud = map(stage.optional, (pair, quality, ortho, cloud))
        scratch = stage.scratch()
        if cloud:
            require_cloud_writer(cloud)
            ortho = ortho or scratch / "ortho.tif"
        if ortho:
            quality = quality or scratch / "quality.tif"
        camera_folder = stage.folder(cameras) if cameras else None
        if camera_folder:
            require_own_folder(stage.real_name(camera_folder), images)
        inputs = open_inputs(images, options, scratch, job)
        space = inputs.block.space
        job.require_memory(TILE_BYTES)
        pixels = sum(view.image.grid.width * view.image.grid.height for view in inputs.block.views[1:])
        job.prepare(SECONDS_PER_PIXEL * pixels, warm_up)

        block, search = place_block(inputs, options, scratch, job.part(0, 0.12))
        numbered_pairs = block.pairs()
        pairs = list(numbered_pairs.values())
        grid = output_grid(pairs, space, inputs.area, options.resolution, inputs.mask)
        surface = SurfaceGrid(space, grid, inputs.datum, inputs.shift)
        job.require_disk(output, _disk_needed(pairs, grid), "Choose a smaller extent or a coarser resolution")

        sources = measure_pairs(pairs, surface, search, scratch, job.part(0.12, 0.8))
        keep_out = inputs.mask.cells if inputs.mask else None
        fusing = job.part(0.8, 0.9)
        coverage = fuse_sources(
            sources, grid, inputs.datum, output, quality, Method.BEST_SURFACE, options.fill, fusing, keep_out=keep_out
        )
        check_coverage(coverage, pairs, surface.metric, inputs.mask, job)

        if pair:
            write_pair(sources, open_raster(output), pair, grid, job.part(0.9, 0.92))
        if ortho and quality:
            dsm, marks = open_raster(output), open_raster(quality)
            ground = Ground(dsm, None, DatumShift(-inputs.shift.times), marks, len(pairs) == 1)
            write_true_ortho(numbered_pairs, OrthoCanvas(space, grid, ground), ortho, job.part(0.92, 0.98))
            if cloud:
                write_point_cloud(cloud, dsm, marks, open_raster(ortho), job.part(0.98, 1))
        if camera_folder:
            adjusted = replace(inputs.block, views=block.views)
            write_cameras(camera_folder, adjusted, inputs.tiles, block.middle[2], job)
    report_coverage(coverage, job)
    return coverage
