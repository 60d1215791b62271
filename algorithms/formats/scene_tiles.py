"""A satellite scene that was delivered as tiles, each with an RPC of its own, opened as one image.

Tiles are known by their cameras, whatever their names: two images are tiles of one scene if every ray of one is a ray
of the other, a whole number of pixels away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..geometry.camera import Camera, Space
from ..geometry.grid import Window
from ..geometry.rpc import Rpc
from .rasters import Raster, open_raster, reading
from .views import ImageBlock, View

PROBE_SPACING = 50.0  # pixels between the rays that are compared
PROBE_HEIGHT = 200.0  # metres above and below the RPC's middle height at which they are
SAME_RAY = 0.25  # pixels; the RPCs that vendors fit to each tile agree far better, and two views far worse
LARGEST_OVERLAP = 0.75  # of the smaller image; with more, it is a copy or another band
SAME_CAMERA = 0.02  # pixels within which one tile's RPC serves for all the scene


@dataclass(frozen=True, eq=False)
class SceneTile:
    """One of the images that the user gave, and its place in a view. Most views have just one."""

    image: Raster
    view: int
    corner: np.ndarray  # the view's column and row of its first pixel


@dataclass(frozen=True, eq=False)
class JoinedView(View):
    """A view whose image is a scratch mosaic of tiles."""

    tile_paths: tuple[str, ...] = ()


def given_files(view: View) -> list[Path]:
    """The user's own files that a view shows, which outlast the run."""
    return [Path(path) for path in (view.tile_paths if isinstance(view, JoinedView) else [view.image.path])]


def _size(view: View) -> np.ndarray:
    return np.array([view.image.grid.width, view.image.grid.height])


def _corner_in(first: View, second: View) -> np.ndarray | None:
    """The first image's column and row of the second's first pixel, if they are tiles of one scene."""
    one, other = first.camera.sensor, second.camera.sensor
    alike = (first.image.bands, first.image.dtype, first.date) == (second.image.bands, second.image.dtype, second.date)
    if not (alike and isinstance(one, Rpc) and isinstance(other, Rpc)):
        return None
    with np.errstate(all="ignore"):
        col, row = _size(first) / 2
        first_middle = np.array(other.project(*one.locate(col, row, one.offset[2]), one.offset[2]))
        if not np.isfinite(first_middle).all():
            return None
        nearest = np.clip(first_middle, 0, _size(second))  # an RPC holds only near its own tile
        steps = PROBE_SPACING * np.array([-1, 1])
        cols, rows, heights = np.meshgrid(nearest[0] + steps, nearest[1] + steps, [-PROBE_HEIGHT, PROBE_HEIGHT])
        heights = heights + other.offset[2]
        in_first = one.project(*other.locate(cols, rows, heights), heights)
        corners = np.reshape(np.subtract(in_first, (cols, rows)), (2, -1)).T
        corner = np.rint(np.median(corners, axis=0))
        if not np.abs(corners - corner).max() < SAME_RAY:
            return None
    shared = np.maximum(np.minimum(_size(first), corner + _size(second)) - np.maximum(corner, 0), 0)
    return (
        corner.astype(int)
        if shared.prod() <= LARGEST_OVERLAP * min(_size(first).prod(), _size(second).prod())
        else None
    )


def _scenes(views: Sequence[View]) -> list[dict[int, np.ndarray]]:
    """For each scene, in the order of its first image, its tiles' corners by the tiles' numbers."""
    scenes, free = [], list(range(len(views)))
    while free:
        members = [free.pop(0)]
        corners = {members[0]: np.zeros(2, int)}
        for member in members:  # grows as neighbours are found
            for other in list(free):
                corner = _corner_in(views[member], views[other])
                if corner is not None:
                    corners[other] = corners[member] + corner
                    members.append(other)
                    free.remove(other)
        first_pixel = np.min(list(corners.values()), axis=0)
        scenes.append({number: corners[number] - first_pixel for number in sorted(corners)})
    return scenes


def _scene_rpc(tiles: Sequence[View], corners: Sequence[np.ndarray]) -> Rpc:
    """The first tile's RPC if it holds for them all, as it does where the vendor only changed its offsets."""
    rpcs = [tile.camera.sensor.cut_out(*-corner) for tile, corner in zip(tiles, corners)]  # type: ignore[union-attr]
    windows = [Window(*corner, *_size(tile)) for tile, corner in zip(tiles, corners)]
    heights = [height for rpc in rpcs for height in rpc.height_range]
    lattices = [rpc.lattice(window, min(heights), max(heights)) for rpc, window in zip(rpcs, windows)]
    samples = np.hstack(lattices)
    if np.abs(rpcs[0].project(*samples[:3]) - samples[3:]).max() < SAME_CAMERA:
        return rpcs[0]
    return Rpc.fitted_rational(*samples)


def _mosaic(tiles: Sequence[View], corners: Sequence[np.ndarray], folder: Path) -> Raster:
    """A VRT of the tiles side by side. GDAL mosaics by geotransform, so each is first given one in pixels."""
    placed = []
    for number, (tile, (col, row)) in enumerate(zip(tiles, corners)):
        placed.append(str(folder / f"{number}.vrt"))
        with reading(tile.image.path) as dataset:
            copy = gdal.Translate(placed[-1], dataset, format="VRT", options=["-nogcp"])
            copy.SetGeoTransform((float(col), 1.0, 0.0, -float(row), 0.0, -1.0))
            copy.SetProjection("")
            del copy  # closes the file
    path = folder / f"{Path(tiles[0].name).stem} + {len(tiles) - 1}.vrt"
    extent = np.max([corner + _size(tile) for tile, corner in zip(tiles, corners)], axis=0)
    has_gaps = sum(_size(tile).prod() for tile in tiles) < extent.prod()
    gdal.BuildVRT(str(path), placed, VRTNodata=0 if has_gaps else None).FlushCache()
    return open_raster(path)


def _joined(tiles: Sequence[View], corners: Sequence[np.ndarray], space: Space, folder: Path) -> View:
    folder.mkdir()
    image = _mosaic(tiles, corners, folder)
    camera = Camera.placed(_scene_rpc(tiles, corners), space, image.grid.width, image.grid.height)
    return JoinedView(image, camera, tiles[0].date, tuple(tile.image.path for tile in tiles))


def join_scene_tiles(block: ImageBlock, folder: Path) -> tuple[ImageBlock, list[SceneTile]]:
    """The block with each scene's tiles as one view, whose files lie in `folder`; and where each image went."""
    views, tiles = [], {}
    for view, corners in enumerate(_scenes(block.views)):
        members = [block.views[number] for number in corners]
        is_tiled = len(members) > 1
        views.append(
            _joined(members, [*corners.values()], block.space, folder / f"scene{view}") if is_tiled else members[0]
        )
        tiles.update({number: SceneTile(block.views[number].image, view, corner) for number, corner in corners.items()})
    return replace(block, views=views), [tiles[number] for number in sorted(tiles)]
