"""Where a surface lies: ground control, reference DEMs and jitter on a real pair that is spoilt, and a drone's tags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.rpc_files import read_rpc
from ..algorithms.formats.views import View, open_block
from ..algorithms.orientation.corrections import frame_of
from .harness import DATA, Row, report, run_tool, score, workspace

SIDES = ("left", "right")
WINDOW = (200, 200, 600, 600)  # of each image: column, row, width and height
CAMERA_ERRORS = ((12, -7), (-4, 11))  # columns and rows
MARKING_SIGMA = 0.5  # pixels
BLUNDER = 10.0  # pixels
JITTER = (2.5, 200.0)  # its amplitude and its period, in pixels


def _cut_out(site: str, side: str, path: Path, error: tuple[float, float] = (0, 0)) -> Path:
    gdal.Translate(str(path), str(DATA / site / f"{side}.tif"), srcWin=WINDOW)
    rpc = read_rpc(path)
    if rpc is not None:
        gdal.Open(str(path), gdal.GA_Update).SetMetadata(rpc.cut_out(*error).to_tags(), "RPC")
    return path


def _pair(site: str, folder: Path, spoilt: bool) -> dict[str, Path]:
    folder.mkdir()
    errors = CAMERA_ERRORS if spoilt else ((0, 0), (0, 0))
    return {side.upper(): _cut_out(site, side, folder / f"{side}.tif", error) for side, error in zip(SIDES, errors)}


def _agreement(result: Path, reference: Path) -> str:
    figures = score("dsm", result, reference)
    return f"{figures['within'] / figures['cover']:.1%} within 1 m, bias {figures['bias']:+.2f} m"


def _write_control(path: Path, images: dict[str, Path], surface: Path) -> Path:
    """Six points of the surface, marked as a person might in the true images; the first is wrong."""
    dem, random = open_raster(surface), np.random.default_rng(0)
    rows, cols = np.meshgrid(np.array([0.25, 0.75]) * dem.grid.height, np.array([0.25, 0.5, 0.75]) * dem.grid.width)
    points = np.array([*dem.grid.to_map(cols.ravel(), rows.ravel()), np.full(rows.size, np.nanmedian(dem.read()))])
    lines = [dem.grid.crs]
    for view in open_block(list(images.values())).views:
        pixels = np.transpose(view.camera.project(*points)) + 0.5 + random.normal(0, MARKING_SIGMA, (rows.size, 2))
        pixels[0] += BLUNDER
        for number, numbers in enumerate(np.hstack([points.T, pixels])):
            lines.append(" ".join([*map(str, numbers), view.name, f"p{number}"]))
    path.write_text("\n".join(lines))
    return path


def real_placing() -> Iterator[Row]:
    """Each result is compared with the surface from the same images under their true cameras."""
    for site, cells in (("turkey", (0.5, 10)), ("reunion", (30,))):
        with workspace() as folder:
            true, spoilt = _pair(site, folder / "true", False), _pair(site, folder / "spoilt", True)
            truth, output = folder / "truth.tif", folder / "dsm.tif"
            run_tool("stereodem", OUTPUT=truth, **true)
            aids = {"nothing": {}, "six control points": {"CONTROL": _write_control(folder / "gcp.txt", true, truth)}}
            for cell in cells:
                dem = folder / f"{cell}.tif"
                gdal.Warp(str(dem), str(DATA / site / "s2p.tif"), xRes=cell, yRes=cell, resampleAlg="average")
                aids[f"s2p's DSM at {cell} m as the reference"] = {"REFERENCE_DEM": dem}
            for name, aid in aids.items():
                log = run_tool("stereodem", OUTPUT=output, **spoilt, **aid).output
                wrong = re.findall(r"'(\w+)' is wrong", log)
                yield f"{site}, {name}", _agreement(output, truth) + "".join(f"; {each} found wrong" for each in wrong)


def real_jitter() -> Iterator[Row]:
    with workspace() as folder:
        pair = _pair("turkey", folder / "pair", False)
        run_tool("stereodem", OUTPUT=folder / "steady.tif", **pair)
        left, right = open_block(list(pair.values())).views
        point = left.middle(700.0)
        base = right.camera.jacobian(*point)[:, :2] @ (right.camera.lean(*point) - left.camera.lean(*point))
        across_cols, across_rows = np.array([-base[1], base[0]]) / np.hypot(*base)
        image = gdal.Open(str(pair["RIGHT"]), gdal.GA_Update)
        rows, cols = np.indices((image.RasterYSize, image.RasterXSize))
        wave = JITTER[0] * np.sin(2 * np.pi * rows / JITTER[1])
        places = [rows + wave * across_rows, cols + wave * across_cols]
        wobbly = ndimage.map_coordinates(image.ReadAsArray().astype(float), places, mode="nearest")
        image.GetRasterBand(1).WriteArray(wobbly.clip(1))
        del image  # closes the file
        run_tool("stereodem", OUTPUT=folder / "wobbly.tif", **pair)
        yield "turkey, with jitter across the base", _agreement(folder / "wobbly.tif", folder / "steady.tif")


def real_drone() -> Iterator[Row]:
    images, reference = sorted((DATA / "odm").glob("100*.tif")), DATA / "odm" / "dsm.tif"
    files = {"OpenDroneMap's cameras": {"INTERIOR": DATA / "odm" / "reconstruction.json"}, "the images' tags alone": {}}
    with workspace() as folder:
        for name, cameras in files.items():
            outputs = {"OUTPUT": folder / "dsm.tif", "OUTPUT_CAMERAS": folder / "cameras"}
            log = run_tool("multiviewdem", IMAGES=images, RESOLUTION=0.8, **outputs, **cameras).output
            figures = score("dsm", folder / "dsm.tif", reference)
            stated = re.search(r"placed to about (.*?) \(", log)
            claim = f"; it states {stated[1]}" if stated else ""
            yield f"odm, {name}", f"median {figures['median']:.2f} m, bias {figures['bias']:+.2f} m{claim}"
        true = open_block(images, DATA / "odm" / "reconstruction.json").views
        adjusted = open_block(images, folder / "cameras" / "interior.yaml", folder / "cameras" / "exterior.csv").views
        for name, views in (("logged", open_block(images).views), ("adjusted", adjusted)):
            angles = [_angle_between(view, other) for view, other in zip(views, true)]
            yield f"odm, the {name} attitudes against OpenDroneMap's", f"{min(angles):.2f}° to {max(angles):.2f}°"


def _angle_between(first: View, second: View) -> float:
    one, other = frame_of(first), frame_of(second)
    if one is None or other is None:
        return np.nan
    return float(np.degrees(Rotation.from_matrix(one.rotation @ other.rotation.T).magnitude()))


if __name__ == "__main__":
    report(real_placing, real_jitter, real_drone)
