"""How stereo and fusion grow with the area and with the workers, up to a pair of 10,000 pixels square.

The simulator would take far longer to render such a pair than the tools take to match it. So the pair is made directly:
noise for texture, seen from above and from the side, on hills with flat-roofed blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage

from ..algorithms.execution.tiles import tiles
from ..algorithms.formats.geotiff import GeoTiff
from ..algorithms.formats.rasters import NO_TRANSFORM, open_raster
from ..algorithms.geometry.crs import WGS84, transform
from ..algorithms.geometry.grid import Grid, Window
from ..algorithms.geometry.rpc import Rpc
from .harness import Cost, Row, report, run_tool, workspace

CRS, WEST, NORTH, PIXEL = "EPSG:32633", 500_000.0, 5_000_000.0, 0.5
LEANS = (0.0, 0.35)  # metres east for each metre up
_NOISE = [
    ndimage.gaussian_filter(np.random.default_rng(side).normal(size=(side, side)), blur, mode="wrap") * blur
    for side, blur in ((1009, 1.0), (1201, 3.0), (1499, 12.0))  # coprime, so that the sum never repeats
]


def _height(col: np.ndarray, row: np.ndarray) -> np.ndarray:
    """At a pixel of the leaning view."""
    return 30 * np.sin(col / 700) * np.cos(row / 900) + 20 * ((col % 130 < 45) & (row % 110 < 35))


def _picture(window: Window, lean: float) -> np.ndarray:
    row, col = np.mgrid[window.row : window.row + window.height, window.col : window.col + window.width]
    ground = col + lean * _height(col, row) / PIXEL
    whole, total = np.floor(ground).astype(int), np.zeros(window.shape)
    for noise in _NOISE:
        before, after = (noise[row % len(noise), (whole + step) % len(noise)] for step in (0, 1))
        total += before + (ground - whole) * (after - before)
    return 128 + 50 * total


def write_pair(folder: Path, side: int) -> dict[str, Path]:
    col, row, z = np.meshgrid(np.linspace(0, side, 6), np.linspace(0, side, 6), np.linspace(-200, 400, 5))
    images = {name: folder / f"{name}.tif" for name in ("LEFT", "RIGHT")}
    for path, lean in zip(images.values(), LEANS):
        angles = {"SENSOR_AZIMUTH": "90", "SENSOR_ELEVATION": f"{90 - np.degrees(np.arctan(lean)):g}"}
        with GeoTiff(path, Grid("", NO_TRANSFORM, side, side), dtype="Byte", tags=angles) as image:
            for window in tiles(image.grid.window):
                image.write(_picture(window, lean), window)
        place = transform(CRS, WGS84, WEST + PIXEL * col + lean * z, NORTH - PIXEL * row)
        gdal.Open(str(path), gdal.GA_Update).SetMetadata(Rpc.fitted(*place, z, col, row).to_tags(), "RPC")
    return images


def _share_right(dsm: Path) -> float:
    """Of a sample of cells, those whose height is within a metre of what the leaning view was made from."""
    surface = open_raster(dsm)
    rows = [Window(0, row, surface.grid.width, 1) for row in range(20, surface.grid.height - 20, 97)]
    x, y, z = np.hstack([[*surface.grid.part(row).centres(), surface.read(row)[0]] for row in rows])
    return float(np.mean(np.abs(_height((x - WEST - LEANS[1] * z) / PIXEL, np.rint((NORTH - y) / PIXEL)) - z) < 1))


def _stereo(folder: Path, images: dict[str, Path], workers: int = 2) -> Cost:
    outputs = {f"OUTPUT_{name}": folder / f"{name}.tif" for name in ("PAIR", "QUALITY", "ORTHO")}
    return run_tool("stereodem", workers=workers, OUTPUT=folder / "dsm.tif", **images, **outputs)


def _ratios(small: Cost, large: Cost) -> str:
    return f"{large.wall / small.wall:.1f} times the time, {large.megabytes / small.megabytes:.2f} times the memory"


def growth() -> Iterator[Row]:
    stereo, fusion = [], []
    for side in (3162, 10_000):
        with workspace() as folder:
            images = write_pair(folder, side)
            stereo.append(_stereo(folder, images))
            yield f"stereo, {side:,} px square", f"{stereo[-1]}; {_share_right(folder / 'dsm.tif'):.1%} within 1 m"
            inputs = [folder / "PAIR.tif", folder / "dsm.tif"]
            fusion.append(run_tool("fusedems", workers=2, INPUTS=inputs, OUTPUT=folder / "fused.tif"))
            yield f"fusion, {side:,} cells square", str(fusion[-1])
    yield "stereo, ten times the area", _ratios(*stereo)
    yield "fusion, ten times the area", _ratios(*fusion)


def two_workers() -> Iterator[Row]:
    with workspace() as folder:
        images = write_pair(folder, 5000)
        one, two = (_stereo(folder, images, workers) for workers in (1, 2))
    yield "stereo, 5,000 px square, two workers against one", f"{one.wall / two.wall:.2f} times as fast ({one}; {two})"


if __name__ == "__main__":
    report(growth, two_workers)
