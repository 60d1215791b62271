from functools import partial

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import blocks
from support.rasters import errors, read, utm_grid, with_rpc, write
from support.scenes import simulated
from terraroof.algorithms.execution.tiles import tiles
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.geoid import DatumShift
from terraroof.algorithms.ortho import pipeline
from terraroof.algorithms.ortho.visibility import hidden


@pytest.fixture
def ortho(run_tool, tmp_path):
    def run(**given):
        return run_tool(
            "orthorectify", **{"INPUT": simulated() / "view_1.tif", "OUTPUT": tmp_path / "ortho.tif", **given}
        )

    return run


def colour_error(results):
    return np.abs(errors(results["OUTPUT"], simulated() / "truth/ortho.tif"))


def test_hidden_ground_is_left_empty_and_no_roof_is_painted_twice(ortho):
    surface = simulated() / "truth/dsm.tif"
    ghosted = colour_error(ortho(DEM=surface, OCCLUSION=False))
    results = ortho(DEM=surface)
    true = colour_error(results)
    assert open_raster(results["OUTPUT"]).colour == (1, 2, 3) and open_raster(results["OUTPUT"]).dtype == "Byte"
    assert np.nanmedian(true) < 3 and 0.01 < np.isnan(true).mean() < 0.1
    assert np.median(ghosted[np.isnan(true)]) > 15
    assert ndimage.binary_erosion(true > 40).sum() < 0.05 * ndimage.binary_erosion(ghosted > 40).sum()


def test_a_wall_hides_its_height_times_the_lean():
    surface = np.zeros((5, 100), np.float32)
    surface[:, 60:] = 42
    blocked = hidden(surface, np.arange(100), np.full(100, 2), np.tile(np.float32([[0.5], [0]]), 100))
    assert np.flatnonzero(blocked).tolist() == list(range(41, 60))


def test_constant_height_agrees_with_gdal(ortho, tmp_path):
    ours = ortho(HEIGHT=135)["OUTPUT"]
    grid = open_raster(ours).grid
    options = {"dstSRS": grid.crs, "outputBounds": grid.bounds, "xRes": 0.5, "yRes": 0.5, "resampleAlg": "cubic"}
    gdal.Warp(
        str(tmp_path / "gdal.tif"),
        str(simulated() / "view_1.tif"),
        rpc=True,
        transformerOptions=["RPC_HEIGHT=135", "RPC_PIXEL_ERROR_THRESHOLD=0.001"],
        errorThreshold=0,
        **options,
    )
    assert np.nanmean(np.abs(errors(ours, tmp_path / "gdal.tif"))) < 0.5


def test_a_frame(ortho):
    flight = simulated(camera="frame", views=4, density=0, map_images=False)
    cameras = {
        "INPUT": flight / "frame_3.tif",
        "INTERIOR": flight / "interior.yaml",
        "EXTERIOR": flight / "exterior.csv",
    }
    assert np.nanmedian(colour_error(ortho(**cameras, DEM=flight / "truth/dsm.tif"))) < 3
    with pytest.raises(QgsProcessingException, match="Give a DEM or a height"):
        ortho(**cameras)
    with pytest.raises(QgsProcessingException, match="above the camera"):
        ortho(**cameras, HEIGHT=20_000)


@pytest.mark.parametrize(("datum", "choice", "fits"), [("EGM96 geoid", 0, True), ("", 1, True), ("", 0, False)])
def test_a_sea_level_dem(ortho, tmp_path, datum, choice, fits):
    truth = open_raster(simulated() / "truth/dsm.tif")
    dem = write(tmp_path / "sea.tif", truth.read() + DatumShift(-1).over(truth.grid), truth.grid, datum=datum)
    results = ortho(DEM=dem, DEM_DATUM=choice)
    assert (np.nanmedian(colour_error(results)) < 3) == fits
    assert ("does not state" in results.warnings) != fits


def test_no_heights_warns_and_a_dem_elsewhere_fails(ortho, tmp_path):
    results = ortho()
    assert "middle height" in results.warnings and np.isfinite(read(results["OUTPUT"])).mean() > 0.8
    with pytest.raises(QgsProcessingException, match=r"far\.tif has no heights"):
        ortho(DEM=write(tmp_path / "far.tif", np.ones((9, 9)), utm_grid(9, 9, north=1e6)))


def test_a_tower_hides_ground_in_other_blocks_too(ortho, monkeypatch):
    whole = np.isnan(read(ortho(DEM=simulated() / "truth/dsm.tif")["OUTPUT"]))
    monkeypatch.setattr(pipeline, "tiles", partial(tiles, size=48))
    assert np.mean(np.isnan(read(ortho(DEM=simulated() / "truth/dsm.tif")["OUTPUT"])) != whole) < 2e-4


@pytest.mark.parametrize("with_heights", [True, False])
def test_ground_control_corrects_the_camera(ortho, tmp_path, with_heights):
    dem = open_raster(simulated() / "truth/dtm.tif")
    points = blocks.town_points(np.random.default_rng(0), 6)
    cols, rows = np.rint(dem.grid.to_pixel(*points.T[:2])).astype(int)
    points[:, 2] = dem.read()[0, rows, cols]
    control = blocks.write_control(tmp_path / "gcp.txt", blocks.satellites()[:1], points, wrong=[1])
    for height in [] if with_heights else points[:, 2]:
        control.write_text(control.read_text().replace(str(height), "NaN"))
    off = with_rpc(simulated() / "view_1.tif", tmp_path / "view_1.tif", LINE_OFF=14, SAMP_OFF=-9)
    results = ortho(INPUT=off, DEM=dem.path, CONTROL=control)
    assert np.nanmedian(colour_error(results)) < 3
    assert "'p1' is wrong" in results.warnings and "Check point 'CHK5'" in results.log
