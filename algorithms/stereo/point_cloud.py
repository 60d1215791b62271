"""A surface's measured cells as a coloured point cloud."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import OutputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.outputs import write_error
from ..formats.rasters import Raster
from ..fusion.pipeline import MEASURED
from ..geometry.crs import WGS84, is_geographic, metres_per_unit, transform, utm_zone
from ..geometry.geoid import with_datum
from ..packages import require

PRECISION = 0.001  # metres
POINT_FORMAT = 7  # LAS 1.4's, with red, green and blue
FULL_COLOUR = 65535  # LAS keeps colours in 16 bits
STRETCH = (0.5, 99.5)  # percentiles that become black and white, for images of more than 8 bits
STRETCH_SIDE = 512  # cells each way, about, of the overview that they are taken from


def require_cloud_writer(path: Path) -> None:
    """Refuse, before any work, a point cloud that could not be written."""
    suffix = path.suffix.lower()
    if suffix not in (".laz", ".las") or path.name.lower().endswith(".copc.laz"):
        raise OutputError(f"{path.name}: points are written as plain LAZ or LAS. End the name with .laz.")
    require("laspy", *["lazrs"] * (suffix == ".laz"))


def _metric_crs(surface: Raster) -> str:
    """The surface's CRS if it counts true metres, as the heights do; else its UTM zone."""
    crs, centre = surface.grid.crs, surface.grid.centre
    if not is_geographic(crs) and metres_per_unit(crs, *centre) == (1, 1):
        return crs
    return utm_zone(*map(float, transform(crs, WGS84, *centre)))


def _black_and_white(ortho: Raster, bands: tuple[int, ...]) -> tuple[float, float]:
    if ortho.dtype == "Byte":
        return 0, 255
    step = max(1, min(max(ortho.grid.shape) // STRETCH_SIDE, *ortho.grid.shape))
    values = ortho.read(bands=bands, step=step)
    known = values[np.isfinite(values)]
    black, white = np.percentile(known, STRETCH) if known.size else (0, 1)
    return black, max(white, np.nextafter(black, np.inf))


def _coloured_points(surface: Raster, quality: Raster, ortho: Raster, crs: str, job: Job) -> Iterator[np.ndarray]:
    """x, y, z, red, green and blue, as (6, n), a block of cells at a time."""
    bands = ortho.colour or ortho.bands
    black, white = _black_and_white(ortho, bands)
    blocks = tiles(surface.grid.window)
    for done, block in enumerate(blocks, 1):
        rows, cols = np.nonzero(quality.read(block, [1])[0] == MEASURED)
        x, y = transform(surface.grid.crs, crs, *surface.grid.part(block).to_map(cols, rows))
        values = ortho.read(block, bands)[:, rows, cols]
        values = values if ortho.colour else np.tile(values.mean(axis=0), (3, 1))
        colours = FULL_COLOUR * np.clip(np.nan_to_num((values - black) / (white - black)), 0, 1)
        yield np.array([x, y, surface.read(block)[0, rows, cols], *colours.round()])
        job.progress(done / len(blocks))


def write_point_cloud(path: Path, surface: Raster, quality: Raster, ortho: Raster, job: Job) -> None:
    """Write LAS 1.4, or LAZ if the name ends so: a point for each measured cell, with the ortho-image's colour."""
    import laspy

    crs = _metric_crs(surface)
    header = laspy.LasHeader(version="1.4", point_format=POINT_FORMAT)
    header.scales = np.full(3, PRECISION)
    header.offsets = np.array([*np.round(transform(surface.grid.crs, crs, *surface.grid.centre)), 0.0])
    header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(with_datum(crs, surface.datum)))
    header.global_encoding.wkt = True
    try:
        with laspy.open(path, mode="w", header=header) as writer:
            for values in _coloured_points(surface, quality, ortho, crs, job):
                points = laspy.ScaleAwarePointRecord.zeros(values.shape[1], header=header)
                points.x, points.y, points.z = values[:3]
                points.red, points.green, points.blue = values[3:].astype(np.uint16)
                points.intensity = values[3:].mean(axis=0).astype(np.uint16)
                points.return_number = points.number_of_returns = np.ones(len(points), np.uint8)
                writer.write_points(points)
    except (OSError, RuntimeError) as error:  # lazrs reports a full disk as a RuntimeError of its own
        raise write_error(path, error) from error
    job.info(f"The point cloud has {writer.header.point_count:,} points.")
