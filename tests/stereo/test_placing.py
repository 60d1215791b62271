"""A surface in its right place: ground control, a reference DEM, and the cameras and points that come of them."""

import laspy
import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from shapely.geometry import box

from support import blocks
from support.listening import Ear
from support.rasters import errors, read, utm_grid, with_rpc, write
from support.scenes import simulated
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.clouds import open_cloud
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table, write_table
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.crs import WGS84, same_crs, transform
from terraroof.algorithms.geometry.geoid import CAMERAS, EGM96, ELLIPSOID, DatumShift
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.stereo import options, reference
from terraroof.algorithms.stereo.pipeline import StereoOptions, make_surface


@pytest.fixture
def town():
    return simulated()


@pytest.fixture
def off(town, tmp_path):
    """Both cameras are wrong, so that the surface lies metres aside and metres too high."""
    return {
        "LEFT": with_rpc(town / "view_1.tif", tmp_path / "view_1.tif", LINE_OFF=3, SAMP_OFF=-7),
        "RIGHT": with_rpc(town / "view_2.tif", tmp_path / "view_2.tif", LINE_OFF=-9, SAMP_OFF=-2),
        "OUTPUT": tmp_path / "dsm.tif",
    }


def median_error(path, truth):
    return np.nanmedian(np.abs(errors(path, truth)))


def coarse(truth, path, cell, change=lambda heights, grid: heights, **tags):
    dem = open_raster(truth)
    grid = Grid.covering(dem.grid.crs, dem.grid.bounds, cell)
    return write(path, change(dem.read_onto(grid, "average"), grid), grid, **tags)


def test_ground_control_places_the_surface_its_ortho_image_its_points_and_its_cameras(run_tool, town, off, tmp_path):
    truth, points = blocks.satellites(), blocks.town_points(np.random.default_rng(0), 7)
    outputs = {name: tmp_path / file for name, file in (("OUTPUT_ORTHO", "o.tif"), ("OUTPUT_CLOUD", "c.laz"))}
    control = blocks.write_control(tmp_path / "gcp_list.txt", truth, points, wrong=[2])
    results = run_tool("stereodem", **off, **outputs, CONTROL=control, OUTPUT_CAMERAS=tmp_path / "cameras")
    assert median_error(results["OUTPUT"], town / "truth/dsm.tif") < 0.08
    assert median_error(results["OUTPUT_ORTHO"], town / "truth/ortho.tif") < 4
    assert results.warnings.count("is wrong") == 1 and "'p2' is wrong" in results.warnings
    assert results.log.count("Control point") == 6 and "RMSE of 1 check point(s): 0.0" in results.log

    lon, lat = transform(town.scene.crs, WGS84, *points.T[:2])
    for view in truth:
        adjusted = tmp_path / "cameras" / view.name.replace(".tif", ".vrt")
        by_gdal = gdal.Transformer(gdal.Open(str(adjusted)), None, ["METHOD=RPC"])
        pixels = np.array(by_gdal.TransformPoints(1, np.column_stack([lon, lat, points[:, 2]]).tolist())[0])
        np.testing.assert_allclose(pixels[:, :2] - 0.5, blocks.pixels(view, points), atol=0.1)
        np.testing.assert_array_equal(read(adjusted), view.image.read())
        bare = write(tmp_path / "cameras" / view.name, np.ones((4, 4)))  # takes the _rpc.txt beside it
        for path in (adjusted, bare):
            np.testing.assert_allclose(
                blocks.pixels(open_block([path]).views[0], points), pixels[:, :2] - 0.5, atol=0.01
            )

    cloud, surface = laspy.read(results["OUTPUT_CLOUD"]), open_raster(results["OUTPUT"])
    cols, rows = np.rint(surface.grid.to_pixel(cloud.x, cloud.y)).astype(int)
    assert len(cloud) > 0.8 * np.isfinite(surface.read()).sum()
    assert same_crs(open_cloud(results["OUTPUT_CLOUD"]).crs, town.scene.crs)
    np.testing.assert_allclose(cloud.z, surface.read()[0, rows, cols], atol=1e-3)
    colours = np.nan_to_num(read(results["OUTPUT_ORTHO"])[:, rows, cols])
    np.testing.assert_allclose(np.array([cloud.red, cloud.green, cloud.blue]) / 257, colours, atol=0.01)
    houses = run_tool("lidarroofs", INPUT=[results["OUTPUT_CLOUD"]], EXTENT=extent(town, 30), OUTPUT="memory:")
    assert houses["OUTPUT"].featureCount() > 0


def extent(town, reach):
    x, y = town.scene.centre
    code = gdal.Open(str(town / "truth/dsm.tif")).GetSpatialRef().GetAuthorityCode(None)
    return f"{x - reach},{x + reach},{y - reach},{y + reach} [EPSG:{code}]"


@pytest.mark.parametrize(("stated", "cell"), [(EGM96, 4), ("", 0.5)])
def test_a_reference_dem_at_sea_level_moves_the_cameras(run_tool, town, off, tmp_path, stated, cell):
    """One that says so is converted. One that does not gives the surface its own heights, and no datum's name."""
    truth = town / "truth/dsm.tif"
    dem = coarse(truth, tmp_path / "dem.tif", cell, lambda z, grid: z + DatumShift(-1).over(grid), datum=stated)
    results = run_tool("stereodem", **off, REFERENCE_DEM=dem, OUTPUT_ORTHO=tmp_path / "ortho.tif")
    assert median_error(results["OUTPUT"], truth if stated else dem) < 0.12
    assert median_error(results["OUTPUT_ORTHO"], town / "truth/ortho.tif") < 5
    assert open_raster(results["OUTPUT"]).datum == (ELLIPSOID if stated else CAMERAS)
    assert not results.warnings


def test_a_large_block_is_aligned_coarsely_and_then_in_one_part_closely(town, off, monkeypatch):
    monkeypatch.setattr(reference, "QUICK_PIXELS", 100**2)
    job = Job(Ear(), Settings(processes=False))
    truth = town / "truth/dsm.tif"
    make_surface([off["LEFT"], off["RIGHT"]], off["OUTPUT"], options=StereoOptions(reference_dem=truth), job=job)
    assert median_error(off["OUTPUT"], truth) < 0.12


def test_a_flat_reference_moves_only_the_height(run_tool, town, off, tmp_path):
    dem = coarse(town / "truth/dsm.tif", tmp_path / "dem.tif", 30, lambda z, _: np.full_like(z, 20))
    results = run_tool("stereodem", **off, REFERENCE_DEM=dem, RESOLUTION=3)
    assert "too flat" in results.warnings and "+0.00 m in x, +0.00 m in y" in results.log
    assert np.nanmedian(read(results["OUTPUT"])) == pytest.approx(20, abs=3)


def test_rough_poses_are_adjusted_levelled_on_a_reference_and_written(run_tool, tmp_path, monkeypatch):
    flight, truth, random = blocks.flight(), blocks.frames()[:2], np.random.default_rng(5)
    rough = [blocks.logged(view, random) for view in truth]
    block = open_block([view.image.path for view in truth], flight / "interior.yaml", flight / "exterior.csv")
    monkeypatch.setattr(options, "open_block", lambda *_: type(block)(rough, block.space, block.datum))
    frames = {"LEFT": truth[0].image.path, "RIGHT": truth[1].image.path, "OUTPUT": tmp_path / "dsm.tif"}
    free = run_tool("stereodem", **frames, RESOLUTION=2)
    assert "from a drone's log" in free.warnings and median_error(free["OUTPUT"], flight / "truth/dsm.tif") > 1

    held = run_tool("stereodem", **frames, REFERENCE_DEM=flight / "truth/dsm.tif", OUTPUT_CAMERAS=tmp_path / "c")
    assert median_error(held["OUTPUT"], flight / "truth/dsm.tif") < 0.4
    written = open_block(list(frames.values())[:2], tmp_path / "c/interior.yaml", tmp_path / "c/exterior.csv").views
    points = blocks.town_points(random, 20)
    for view, given, true in zip(written, rough, truth):
        before, after = (
            np.median(np.abs(blocks.pixels(each, points) - blocks.pixels(true, points))) for each in (given, view)
        )
        assert after < before / 2


def test_a_mask_and_height_bounds_keep_their_ground_out(run_tool, town, tmp_path):
    x, y = town.scene.centre
    write_table(tmp_path / "m.gpkg", Table([Feature(box(x - 30, y - 20, x, y + 10))], town.scene.crs).in_crs(WGS84))
    truth = open_raster(town / "truth/dsm.tif")
    ceiling = float(np.percentile(truth.read(), 96))
    views = {"LEFT": town / "view_1.tif", "RIGHT": town / "view_2.tif", "OUTPUT": tmp_path / "dsm.tif"}
    results = run_tool("stereodem", **views, MASK=tmp_path / "m.gpkg", MIN_HEIGHT=0, MAX_HEIGHT=ceiling)
    heights = open_raster(results["OUTPUT"]).read_onto(truth.grid)[0]
    east, north = np.subtract(truth.grid.centres(), np.reshape([x - 15, y - 5], (2, 1, 1)))
    distance = np.maximum(np.abs(east), np.abs(north))
    assert (
        np.isnan(heights[distance < 14.5]).all()
        and np.isfinite(heights[(distance > 15.5) & (distance < 20)]).mean() > 0.9
    )
    assert np.nanmax(heights) <= ceiling + 0.5
    assert "ran out" in results.warnings and "higher MAX_HEIGHT" in results.warnings and "MIN_" not in results.warnings


def far_control(folder):
    return blocks.write_control(
        folder / "gcp.txt", blocks.satellites(), blocks.town_points(np.random.default_rng(0), 3), crs="EPSG:32601"
    )


def whole_mask(folder):
    write_table(
        folder / "all.gpkg",
        Table(
            [Feature(box(*open_raster(simulated() / "truth/dsm.tif").grid.bounds).buffer(99))], simulated().scene.crs
        ),
    )
    return folder / "all.gpkg"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (lambda _: {"MIN_HEIGHT": 200, "MAX_HEIGHT": 100}, "is not below MAX_HEIGHT"),
        (lambda _: {"MAX_HEIGHT": 50}, r"ground lies between 1\d\d and 1\d\d m, outside"),
        (lambda _: {"RESOLUTION": 50}, "50 m is too coarse .* RESOLUTION"),
        (lambda folder: {"CONTROL": far_control(folder)}, "kilometres from .* zone 1N"),
        (lambda folder: {"MASK": whole_mask(folder)}, "covers all the ground"),
        (
            lambda folder: {"REFERENCE_DEM": write(folder / "far.tif", np.ones((9, 9)), utm_grid(9, 9))},
            "far.tif has no heights",
        ),
        (lambda folder: {"OUTPUT_CAMERAS": folder}, "holds view_1.tif"),
        (lambda folder: {"OUTPUT_CLOUD": folder / "points.copc.laz"}, "plain LAZ"),
    ],
)
def test_a_bad_setting_is_named_and_leaves_nothing(run_tool, off, tmp_path, settings, words):
    with pytest.raises(QgsProcessingException, match=words):
        run_tool("stereodem", **off, **settings(tmp_path))
    assert not off["OUTPUT"].exists()
