"""Writing corrected cameras, in forms that GDAL and TerraRoof's own tools read.

Each image gets a VRT that shows its pixels with the new RPC, and the same RPC as text. Frames also get an interior and
an exterior orientation file, and their RPC only if one can follow the lens.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..errors import OutputError
from ..execution.job import Job
from ..geometry.camera import Space
from ..geometry.crs import WGS84
from ..geometry.frame import Frame
from ..geometry.geoid import with_datum
from ..geometry.grid import Window
from ..geometry.rpc import Rpc, pixel_lattice
from .frames.writing import write_frames
from .outputs import PathLike, write_error
from .rasters import reading
from .scene_tiles import SceneTile
from .views import ImageBlock, View

LARGEST_MISFIT = 0.25  # pixels by which an RPC may miss the camera that it stands for
FRAME_DEPTHS = (0.5, 1.5)  # of the ground's depth below a frame: the heights for which its RPC is fitted


def require_own_folder(folder: Path, images: Sequence[PathLike]) -> None:
    """Refuse the images' own folder, where the new RPCs would replace the vendor's, or be taken for them."""
    for image in images:
        if Path(image).resolve().parent == folder.resolve():
            raise OutputError(
                f"{folder} holds {Path(image).name}, whose camera files would be lost or hidden. Choose another folder "
                "for the adjusted cameras."
            )


def _fitted_rpc(view: View, tile: SceneTile, space: Space, ground: float) -> tuple[Rpc, float]:
    """The RPC of one tile of a view, and the most by which it misses, in pixels."""
    sensor = view.camera.sensor
    if isinstance(sensor, Rpc):
        lowest, highest = sensor.height_range
        lowest, highest = min(lowest, ground), max(highest, ground)
    else:
        highest, lowest = (sensor.position[2] - depth * (sensor.position[2] - ground) for depth in FRAME_DEPTHS)
    cols, rows, heights = pixel_lattice(Window(0, 0, tile.image.grid.width, tile.image.grid.height), lowest, highest)
    lon, lat = space.to_crs(WGS84, *view.camera.locate(cols + tile.corner[0], rows + tile.corner[1], heights))
    lon = lon - 360 * np.round((lon - lon[0]) / 360)  # unbroken across the date line
    rpc = Rpc.fitted_rational(lon, lat, heights, cols, rows)
    return rpc, float(np.abs(np.subtract(rpc.project(lon, lat, heights), (cols, rows))).max())


def _rpc_text(rpc: Rpc) -> str:
    lines = []
    for key, value in rpc.to_tags().items():
        numbers = value.split()
        keys = [key] if len(numbers) == 1 else [f"{key}_{index}" for index in range(1, len(numbers) + 1)]
        lines += [f"{own_key}: {number}\n" for own_key, number in zip(keys, numbers)]
    return "".join(lines)


def _write_rpc(folder: Path, stem: str, image: str, rpc: Rpc) -> None:
    (folder / f"{stem}_rpc.txt").write_text(_rpc_text(rpc), "ascii")
    path = folder / f"{stem}.vrt"
    with reading(image) as dataset:
        try:
            copy = gdal.Translate(str(path), dataset, format="VRT")
            copy.SetMetadata(rpc.to_tags(), "RPC")
            copy.FlushCache()
        except RuntimeError as error:
            raise write_error(path, error) from error


def _distinct_names(tiles: Sequence[SceneTile]) -> list[Path]:
    """Each image's file name, with its folder if another has the same stem."""
    paths = [Path(tile.image.path) for tile in tiles]
    stems = [path.stem.casefold() for path in paths]
    return [Path(*path.parts[-1 if stems.count(stem) == 1 else -2 :]) for path, stem in zip(paths, stems)]


def write_cameras(folder: Path, block: ImageBlock, tiles: Sequence[SceneTile], ground: float, job: Job) -> None:
    """Write the camera of each of `tiles`, from the block's views. `ground` is the usual height there, in metres."""
    frames, stems, misfits = {}, set(), []
    for tile, name in job.checking(zip(tiles, _distinct_names(tiles))):
        view = block.views[tile.view]
        rpc, misfit = _fitted_rpc(view, tile, block.space, ground)
        stem = "_".join(name.with_suffix("").parts)
        while stem.casefold() in stems:
            stem += "_"
        stems.add(stem.casefold())
        if isinstance(view.camera.sensor, Frame):
            frames[name.as_posix()] = view.camera.sensor
        if misfit <= LARGEST_MISFIT or not isinstance(view.camera.sensor, Frame):
            _write_rpc(folder, stem, tile.image.path, rpc)
        if not misfit <= LARGEST_MISFIT:
            misfits.append(misfit)
    if frames:
        crs = with_datum(next(iter(frames.values())).crs, block.datum)
        write_frames(folder / "interior.yaml", folder / "exterior.csv", frames, crs)
    if misfits and frames:
        job.info(f"{len(misfits):,} frame(s) get no RPC for GDAL: it would miss their lens by {max(misfits):.1f} px.")
    elif misfits:
        job.warn(f"The RPCs that are written miss the adjusted cameras by up to {max(misfits):.1f} px.")
