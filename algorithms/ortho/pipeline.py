"""Ortho-images: of one image on any DEM, and of many views on the surface made from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster
from ..formats.scene_tiles import SceneTile
from ..formats.views import ImageBlock, View, open_block
from ..geometry.geoid import EGM96, datum_key
from ..geometry.grid import Window, round_size
from ..geometry.rpc import Rpc
from ..orientation.control import load_control
from ..orientation.corrections import has_rough_pose
from ..orientation.datums import conversion
from .controlled import controlled_view
from .footprint import footprint
from .painting import Ground, OrthoCanvas, paint

SECONDS_PER_CELL = 5e-7  # of CPU
BYTES_PER_VALUE = 2  # of disk, for each band of each cell
GAIN_PATCH = 128  # cells each way, on which two views' brightness is compared

_Task = tuple[list[View], np.ndarray, Window]  # the views near a block, their gains, and the block


def _paint_block(canvas: OrthoCanvas, task: _Task) -> np.ndarray:
    views, gains, block = task
    return paint(views, gains, canvas, block)


def write_ortho(
    path: PathLike, views: Sequence[View], windows: Sequence[Window], gains: np.ndarray, canvas: OrthoCanvas, job: Job
) -> int:
    """Paint the canvas from views, each used within its window. Returns the number of cells painted."""
    image, grid = views[0].image, canvas.grid
    blocks = tiles(grid.window)

    def tasks() -> Iterator[_Task]:
        for block in blocks:
            near = [number for number, window in enumerate(windows) if not window.clipped(block).is_empty]
            yield [views[number] for number in near], gains[near], block

    seconds = SECONDS_PER_CELL * grid.width * grid.height
    results = job.map(partial(_paint_block, canvas), tasks(), count=len(blocks), seconds=seconds)
    colour = [image.bands.index(band) + 1 for band in image.colour]
    painted = 0
    with GeoTiff(path, grid, [""] * len(image.bands), dtype=image.dtype, colour=colour) as ortho:
        for values, block in zip(results, blocks):
            ortho.write(values, block)
            painted += int(np.isfinite(values[0]).sum())
    return painted


def matching_gains(
    views: Sequence[View], overlaps: Sequence[tuple[int, int, np.ndarray]], canvas: OrthoCanvas
) -> np.ndarray:
    """A factor for each view and band that makes it as bright as the first, by least squares on their logarithms.

    Each of `overlaps` is the numbers of two views, and a ground point that both show.
    """
    canvas = replace(canvas, occlusion=False)
    unit_gain = np.ones((1, len(views[0].image.bands)))
    indicator = np.eye(len(views))
    design, log_ratios = [indicator[0]], [np.zeros(unit_gain.size)]
    for first, second, point in overlaps:
        patch = Window.around(*canvas.metric.to_pixel(*point[:2]), GAIN_PATCH // 2)
        colours = np.array([paint([views[number]], unit_gain, canvas, patch) for number in (first, second)])
        in_both = np.isfinite(colours).all(axis=(0, 1))
        sums = colours[..., in_both].sum(axis=-1)
        if (sums > 0).all():
            design.append(indicator[first] - indicator[second])
            log_ratios.append(np.log(sums[1] / sums[0]))
    log_gains = np.linalg.lstsq(np.array(design), np.array(log_ratios), rcond=None)[0]
    return np.exp(log_gains).astype(np.float32)


def _level_ground(view: View, height: float | None, job: Job) -> Ground:
    if height is not None:
        return Ground(None, height)
    if not isinstance(view.camera.sensor, Rpc):
        raise InputError(
            f"{view.name} is an aerial frame, which does not say how high the ground is. Give a DEM or a height."
        )
    height = float(view.camera.sensor.offset[2])
    job.warn(f"With no DEM or height, the RPC's middle height is used ({height:.0f} m). Positions may be far off.")
    return Ground(None, height)


def _dem_ground(block: ImageBlock, raster: Raster, height: float | None, job: Job) -> Ground:
    dem_datum, camera_datum = datum_key(raster.datum), datum_key(block.datum)
    shift = conversion(raster.datum, block.datum)
    if shift.times:
        job.info(f"The DEM's heights are converted from {raster.datum} to {block.datum}.")
    elif camera_datum and dem_datum != camera_datum:
        job.warn(
            f"{raster.name} has heights above {raster.datum or 'a datum that it does not state'}; they are used as "
            f"if above the {block.datum}. For a sea-level DEM such as SRTM, set its heights to EGM96 under Advanced."
        )
    return Ground(raster, height, shift)


def orthorectify(
    image: PathLike,
    output: PathLike,
    *,
    dem: PathLike | None = None,
    height: float | None = None,
    dem_is_egm96: bool = False,
    interior: PathLike | None = None,
    exterior: PathLike | None = None,
    crs: str | None = None,
    resolution: float | None = None,
    occlusion: bool = True,
    job: Job | None = None,
    control: PathLike | None = None,
) -> None:
    """Lay one image on a DEM or a constant height, so that it fits the map.

    Args:
        image: A satellite image with its RPC, or a frame.
        output: The GeoTIFF to write, with all the image's bands.
        dem: The ground's or the surface's heights, in any CRS.
        height: Metres above the cameras' datum; used without a DEM, or in its holes.
        dem_is_egm96: The DEM's heights are above sea level, whatever its file says.
        interior: A frame's interior orientation file.
        exterior: A frame's exterior orientation file.
        crs: Of the output; by default the UTM zone, or the frame's own.
        resolution: The cell size in metres; by default about the image's pixels.
        occlusion: Whether ground that the DEM hides from the sensor is left no-data.
        job: Takes the log and the progress, and runs the tasks.
        control: Ground control: gcp_list.txt, or a table of its columns. Unless it states a datum, it has the DEM's.
    """
    job = job or Job()
    block = open_block([image], interior, exterior, crs, job)
    view = block.views[0]
    raster = None if dem is None else open_heights(dem, job)
    if raster and dem_is_egm96:
        raster = replace(raster, datum=EGM96)
    points = None
    if control:
        whole = SceneTile(view.image, 0, np.zeros(2, int))
        points = load_control(control, block, [whole], raster.datum if raster else block.datum, job)
        block = replace(block, datum=points.datum)
        if raster is None and height is None:
            height = points.usual_height
    ground = _dem_ground(block, raster, height, job) if raster else _level_ground(view, height, job)
    if points:
        view = controlled_view(view, points, ground, block.space, job)
    if has_rough_pose(view) and not (points and points.holds_block):
        job.warn(
            f"The pose of {view.name} comes from the drone's log. Expect the ortho-image to lie some metres off, and "
            "more towards its far side. Ground control puts it right."
        )

    bounds, middle = footprint(view, ground, block.space)
    pixel_size = float(view.camera.pixel_size(*middle))
    grid = block.space.grid(bounds, resolution or round_size(pixel_size))
    job.info(f"The ortho-image has {grid.width:,} × {grid.height:,} cells of {grid.cell_size:.3g} m.")
    with staged([image, dem, interior, exterior, control]) as stage:
        draft = stage.file(output)
        gains = np.ones((1, len(view.image.bands)), np.float32)
        job.require_disk(draft, BYTES_PER_VALUE * gains.size * grid.width * grid.height, "Choose a coarser resolution")
        if not write_ortho(draft, [view], [grid.window], gains, OrthoCanvas(block.space, grid, ground, occlusion), job):
            job.warn(f"The ortho-image is empty: {view.name} has no data where the ground has heights.")
