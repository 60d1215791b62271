"""Ortho-images: of one image on any DEM, and of many views on the surface made from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.views import ImageBlock, View, open_block
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.geoid import EGM96, ELLIPSOID, DatumShift, datum_key
from ..geometry.grid import Grid, Window, round_size
from ..geometry.rpc import Rpc
from .painting import Ground, paint

SECONDS_PER_CELL = 5e-7
GAIN_PATCH = 128  # cells each way, on which two views' brightness is compared
OVERVIEW = 256  # cells each way, of the DEM as it is searched for the image's footprint


def _paint_block(
    ground: Ground, space: Space, grid: Grid, occlusion: bool, task: tuple[list[View], np.ndarray, Window]
) -> np.ndarray:
    return paint(task[0], task[1], ground, space, grid, occlusion, task[2])


def write_ortho(
    path: PathLike,
    views: Sequence[View],
    windows: Sequence[Window],
    gains: np.ndarray,
    ground: Ground,
    space: Space,
    grid: Grid,
    occlusion: bool,
    job: Job,
) -> int:
    """Paint the grid from views, each used within its window. Returns the number of cells painted."""
    image, blocks, painted = views[0].image, tiles(grid.window), 0
    near = [[i for i, window in enumerate(windows) if not window.clipped(block).is_empty] for block in blocks]
    tasks = (([views[i] for i in own], gains[own], block) for own, block in zip(near, blocks))
    work = partial(_paint_block, ground, space, grid, occlusion)
    colour = [image.bands.index(band) + 1 for band in image.colour]
    with GeoTiff(path, grid, [""] * len(image.bands), dtype=image.dtype, colour=colour) as ortho:
        for values, block in zip(
            job.map(work, tasks, count=len(blocks), seconds=SECONDS_PER_CELL * grid.width * grid.height), blocks
        ):
            ortho.write(values, block)
            painted += int(np.isfinite(values[0]).sum())
    return painted


def matching_gains(
    views: Sequence[View], meetings: Sequence[tuple[int, int, np.ndarray]], ground: Ground, space: Space, grid: Grid
) -> np.ndarray:
    """A factor for each view and band that makes it as bright as the first. `meetings` are two views and a point."""
    plain = np.ones((1, len(views[0].image.bands)))
    design, ratios = [np.eye(len(views))[0]], [np.zeros(plain.size)]
    for first, second, point in meetings:
        patch = Window.around(*space.in_metres(grid).to_pixel(*point[:2]), GAIN_PATCH // 2)
        colours = np.array([paint([views[i]], plain, ground, space, grid, False, patch) for i in (first, second)])
        means = colours[..., np.isfinite(colours).all(axis=(0, 1))].sum(axis=-1)
        if (means > 0).all():
            design.append(np.eye(len(views))[first] - np.eye(len(views))[second])
            ratios.append(np.log(means[1] / means[0]))
    return np.exp(np.linalg.lstsq(np.array(design), np.array(ratios), rcond=None)[0]).astype(np.float32)


def _ground(block: ImageBlock, dem: PathLike | None, is_egm96: bool, height: float | None, job: Job) -> Ground:
    view = block.views[0]
    if dem is None:
        if height is None:
            if not isinstance(view.camera.sensor, Rpc):
                raise InputError(
                    f"{view.name} is an aerial frame, which does not say how high the ground is. "
                    "Give a DEM or a height."
                )
            height = float(view.camera.sensor.offset[2])
            job.warn(
                f"With no DEM or height, the RPC's middle height is used ({height:.0f} m). Positions may be far off."
            )
        return Ground(None, height)
    raster = open_heights(dem, job)
    raster = replace(raster, datum=EGM96) if is_egm96 else raster
    keys = (datum_key(raster.datum), datum_key(block.datum))
    times = {(datum_key(EGM96), datum_key(ELLIPSOID)): 1, (datum_key(ELLIPSOID), datum_key(EGM96)): -1}.get(keys, 0)
    if times:
        job.info(f"The DEM's heights are converted from {raster.datum} to {block.datum}.")
    elif keys[1] and keys[0] != keys[1]:
        job.warn(
            f"{raster.name} has heights above {raster.datum or 'a datum that it does not state'}; they are used as "
            f"if above the {block.datum}. For a sea-level DEM such as SRTM, set its heights to EGM96 under Advanced."
        )
    return Ground(raster, height, DatumShift(times))


def _bounds_at(view: View, heights: Sequence[float]) -> Bounds:
    x, y = view.camera.locate(*view.border(), np.array(heights)[:, None])
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def _footprint(view: View, ground: Ground, space: Space) -> tuple[Bounds, np.ndarray]:
    """The bounds, in metres, of the ground that the view shows, and a point in their middle."""
    if ground.dem is None or ground.height is not None:
        level = ground.height or 0.0
        if view.camera.centre is not None and level >= view.camera.centre[2]:
            raise InputError(f"The height, {level:g} m, is above the camera of {view.name}. Give the ground's height.")
        if ground.dem is None:
            return _bounds_at(view, [level]), view.middle(level)
    top = 9000.0 if view.camera.centre is None else view.camera.centre[2] - 1
    bounds, reach = np.array(_bounds_at(view, [-500.0, top])), ground.dem.grid.extent.bounds_in(space.crs)
    if ground.height is None:
        reach_metres = np.multiply(reach, [space.scale_x, space.scale_y] * 2)
        bounds = np.r_[np.maximum(bounds, reach_metres)[:2], np.minimum(bounds, reach_metres)[2:]]
    for _ in range(2):
        size = max(bounds[2:] - bounds[:2]) / OVERVIEW
        if min(bounds[2:] - bounds[:2]) <= 0:
            break
        grid = space.grid(tuple(bounds), size)
        points = np.array([*space.in_metres(grid).centres(), ground.heights(grid)]).reshape(3, -1)
        points = points[:, np.isfinite(points[2])]
        points = points[:, view.holds(*view.camera.project(*points))]
        if not points.size:
            break
        bounds = np.r_[points[:2].min(axis=1) - size, points[:2].max(axis=1) + size]
    else:
        return tuple(bounds.tolist()), np.median(points, axis=1)
    raise InputError(f"{ground.dem.path} has no heights where {view.name} lies. Choose a DEM that covers the image.")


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
) -> None:
    """Lay one image on a DEM or a constant height. With `occlusion`, ground hidden by the DEM is left no-data."""
    job = job or Job()
    block = open_block([image], interior, exterior, crs)
    view, ground = block.views[0], _ground(block, dem, dem_is_egm96, height, job)
    bounds, middle = _footprint(view, ground, block.space)
    grid = block.space.grid(bounds, resolution or round_size(float(view.camera.pixel_size(*middle))))
    job.info(f"The ortho-image has {grid.width:,} × {grid.height:,} cells of {grid.cell_size:.3g} m.")
    with staged([image, dem, interior, exterior]) as stage:
        draft, gains = stage.file(output), np.ones((1, len(view.image.bands)), np.float32)
        job.require_disk(draft, 2 * gains.size * grid.width * grid.height, "Choose a coarser resolution")
        if not write_ortho(draft, [view], [grid.window], gains, ground, block.space, grid, occlusion, job):
            job.warn(f"The ortho-image is empty: {view.name} has no data where the ground has heights.")
