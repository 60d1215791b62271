"""A satellite pair of the simulated town, through the real tool."""

import shutil

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsSettings
from scipy import ndimage

from support.rasters import edited, errors, read, with_rpc, write
from support.scenes import simulated
from support.tools import Feedback
from terraroof.algorithms.execution.bugs import STRICT
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry import geoid
from terraroof.algorithms.geometry.crs import WGS84, same_crs, transform
from terraroof.algorithms.stereo import pairs, tile_matching


@pytest.fixture
def town():
    return simulated()


@pytest.fixture
def stereo(run_tool, town, tmp_path):
    def run(**given):
        usual = {"LEFT": town / "view_1.tif", "RIGHT": town / "view_2.tif", "OUTPUT": tmp_path / "dsm.tif"}
        return run_tool("stereodem", **{**usual, **given})

    return run


def assert_true_to_the_town(path, town, median=0.08, rise=0.0):
    error = errors(path, town / "truth/dsm.tif") - rise
    assert np.isfinite(error).mean() > 0.99
    assert abs(np.nanmedian(error)) < median / 2
    assert np.nanmedian(np.abs(error)) < median
    assert (np.abs(error) < 1).mean() > 0.9


def test_every_output_with_no_settings(stereo, town, tmp_path):
    feedback = Feedback()
    names = {f"OUTPUT_{name}": tmp_path / f"{name}.tif" for name in ("PAIR", "QUALITY", "ORTHO")}
    results = stereo(feedback=feedback, **names)
    assert_true_to_the_town(results["OUTPUT"], town)
    surface = open_raster(results["OUTPUT"])
    assert (surface.datum, surface.grid.cell_size) == ("WGS84 ellipsoid", 0.5)
    assert same_crs(surface.grid.crs, town.scene.crs)
    assert "above the WGS84 ellipsoid" in results.log
    assert not results.warnings
    assert feedback.steps == sorted(feedback.steps) and len(feedback.steps) >= 5

    heights, (first, second), (status, consistency, count, _) = surface.read()[0], *map(read, list(names.values())[:2])
    measured = status == 1
    assert np.array_equal(np.isnan(heights), status == 0) and np.array_equal(count == 1, measured)
    np.testing.assert_allclose(heights[measured], ((first + second) / 2)[measured], atol=1e-3)
    np.testing.assert_allclose(consistency[measured], np.abs(first - second)[measured], atol=1e-3)
    assert np.nanmedian(consistency) > 0  # the two directions are not one result written twice
    assert np.nanmedian(np.abs(errors(results["OUTPUT_ORTHO"], town / "truth/ortho.tif"))) < 4

    info = gdal.Info(results["OUTPUT"], format="json")
    assert info["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "DEFLATE" and info["bands"][0]["block"] == [256, 256]


def test_filled_ground_beside_buildings_stays_on_the_ground(stereo, town, tmp_path):
    results = stereo(OUTPUT_QUALITY=tmp_path / "quality.tif")
    truth = open_raster(town / "truth/dsm.tif")
    open_ground = ndimage.binary_erosion((truth.read() - read(town / "truth/dtm.tif"))[0] < 0.1, iterations=3)
    filled = open_raster(results["OUTPUT_QUALITY"]).read_onto(truth.grid)[0] == 2
    error = errors(results["OUTPUT"], truth.path, rim=0)[filled & open_ground]
    assert error.size > 200 and (error < 2).mean() > 0.9


def test_the_papers_matcher(stereo, town):
    error = errors(stereo(MATCHER=1)["OUTPUT"], town / "truth/dsm.tif")
    assert np.nanmedian(np.abs(error)) < 0.15 and (np.abs(error) < 1).mean() > 0.75


@pytest.mark.parametrize("pixels", [3.4, 25.0])
def test_pointing_error_is_corrected_and_logged(stereo, town, tmp_path, pixels):
    across = np.radians(15 + 90)  # the base points 15° east of north
    right = with_rpc(
        town / "view_2.tif", tmp_path / "off.tif", SAMP_OFF=pixels * np.sin(across), LINE_OFF=-pixels * np.cos(across)
    )
    results = stereo(RIGHT=right)
    assert float(results.log.split("Relative pointing error: ")[1].split()[0]) == pytest.approx(pixels, rel=0.03)
    assert_true_to_the_town(results["OUTPUT"], town, median=0.1 + 0.03 * pixels)


def test_any_altitude(stereo, town, tmp_path):
    left, right = (with_rpc(town / f"view_{n}.tif", tmp_path / f"high{n}.tif", HEIGHT_OFF=5200) for n in (1, 2))
    assert_true_to_the_town(stereo(LEFT=left, RIGHT=right)["OUTPUT"], town, rise=5200)


@pytest.mark.parametrize(("module", "name", "value"), [(pairs, "TILE", 120), (tile_matching, "LARGEST_VOLUME", 3e6)])
def test_small_tiles_leave_no_seam(stereo, tmp_path, monkeypatch, module, name, value):
    whole = stereo(OUTPUT=tmp_path / "whole.tif")["OUTPUT"]
    monkeypatch.setattr(module, name, value)
    gap = np.abs(errors(stereo()["OUTPUT"], whole, rim=30))
    assert np.isfinite(gap).mean() > 0.99 and np.nanmedian(gap) < 0.05 and (gap < 0.5).mean() > 0.93


def test_one_failed_tile_does_not_stop_the_rest(stereo, town, monkeypatch):
    measure, faults = tile_matching._measure, [np.linalg.LinAlgError("Singular matrix")]

    def fail_once(*arguments):
        try:
            raise faults.pop()
        except IndexError:
            return measure(*arguments)

    monkeypatch.setattr(pairs, "TILE", 200)
    monkeypatch.setattr(tile_matching, "_measure", fail_once)
    results = stereo()
    assert results.warnings.count("failed, and is left") == 1
    assert np.nanmedian(np.abs(errors(results["OUTPUT"], town / "truth/dsm.tif"))) < 0.08


def test_a_bug_in_a_tile_is_logged_with_its_traceback(stereo, monkeypatch):
    match_pair, faults = tile_matching.match_pair, [ValueError("operands could not be broadcast")]

    def fail_once(*arguments):
        if faults:
            raise faults.pop()
        return match_pair(*arguments)

    monkeypatch.setattr(pairs, "TILE", 200)
    monkeypatch.setattr(tile_matching, "match_pair", fail_once)
    monkeypatch.delenv(STRICT)
    assert "in fail_once" in stereo().warnings


def test_the_providers_memory_budget_is_obeyed(stereo):
    key = "Processing/Configuration/TERRAROOF_MEMORY_MB"
    QgsSettings().setValue(key, "50")
    try:
        with pytest.raises(QgsProcessingException, match="budget is 50 MB"):
            stereo()
    finally:
        QgsSettings().remove(key)


def test_sea_level_heights(stereo, town, tmp_path):
    results = stereo(HEIGHT_DATUM=1, OUTPUT_ORTHO=tmp_path / "ortho.tif")
    rise = -float(geoid.undulation(*transform(town.scene.crs, WGS84, *town.scene.centre)))
    assert abs(rise) > 5 and open_raster(results["OUTPUT"]).datum == "EGM96 geoid"
    assert_true_to_the_town(results["OUTPUT"], town, rise=rise)
    assert np.nanmedian(np.abs(errors(results["OUTPUT_ORTHO"], town / "truth/ortho.tif"))) < 4


def test_a_missing_geoid_is_an_error_and_not_zero(stereo, monkeypatch):
    real = geoid.reference
    monkeypatch.setattr(geoid, "reference", lambda _: real("EPSG:4979"))  # as PROJ behaves without its grid
    with pytest.raises(QgsProcessingException, match="egm96_15"):
        stereo(HEIGHT_DATUM=1)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "feet"])
def test_cells_are_metres_in_any_crs(stereo, town, crs):
    lon, lat = transform(town.scene.crs, WGS84, *town.scene.centre)
    feet = f"PROJ:+proj=tmerc +lon_0={lon + 2} +lat_0={lat} +datum=WGS84 +units=us-ft"
    output = stereo(CRS=feet if crs == "feet" else crs, RESOLUTION=0.5)["OUTPUT"]
    assert open_raster(output).grid.cell_size == pytest.approx(0.5, rel=0.001)
    assert_true_to_the_town(output, town)


def test_extent_and_resolution(stereo, town):
    x, y = np.round(town.scene.centre, -1)
    code = "EPSG:" + gdal.Open(str(town / "truth/dsm.tif")).GetSpatialRef().GetAuthorityCode(None)
    output = stereo(EXTENT=f"{x - 40},{x + 20},{y - 30},{y + 10} [{code}]", RESOLUTION=2)["OUTPUT"]
    assert open_raster(output).grid.bounds == pytest.approx((x - 40, y - 30, x + 20, y + 10))
    assert np.median(np.abs(errors(town / "truth/dsm.tif", output, rim=0))) < 0.15


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("영상 하나.jp2", {"creationOptions": ["QUALITY=100", "REVERSIBLE=YES"]}),
        ("a b.vrt", {}),
        ("deep.tif", {"outputType": gdal.GDT_UInt16, "scaleParams": [[0, 255, 0, 60000]], "bandList": [2]}),
        ("alpha.tif", {"bandList": [1, 2, 3, "mask"], "creationOptions": ["ALPHA=YES", "PHOTOMETRIC=RGB"]}),
        ("image.ntf", {}),
    ],
)
def test_other_formats_depths_and_names(stereo, town, tmp_path, name, options):
    gdal.Translate(str(tmp_path / name), str(town / "view_2.tif"), **options)
    if name == "alpha.tif":  # GDAL 3.10 leaves stray zeros in a band that it makes from a no-data mask
        image = gdal.Open(str(tmp_path / name), gdal.GA_Update)
        image.GetRasterBand(4).Fill(255)
        del image
    if name.endswith(".ntf"):  # its RPC fields keep too few digits for so small a scene
        assert np.isfinite(read(stereo(RIGHT=tmp_path / name)["OUTPUT"])).mean() > 0.5
    else:
        assert_true_to_the_town(stereo(RIGHT=tmp_path / name)["OUTPUT"], town, median=0.1)


def test_cloud_and_black_borders_are_marked_and_give_no_spikes(stereo, town, tmp_path):
    def spoil(pixels):
        pixels[:, 60:170, 150:260] = np.random.default_rng(0).normal(235, 2, (110, 110))
        pixels[:, :, :40] = 0

    right = edited(town / "view_2.tif", tmp_path / "cloudy.tif", spoil, noData="none")
    results = stereo(RIGHT=right, OUTPUT_QUALITY=tmp_path / "quality.tif")
    truth, heights = read(town / "truth/dsm.tif"), read(results["OUTPUT"])
    assert truth.min() - 6 < np.nanmin(heights) and np.nanmax(heights) < truth.max() + 6
    status = read(results["OUTPUT_QUALITY"])[0]
    assert (ndimage.minimum_filter(status, 60) == 2).any()


def test_a_mostly_filled_surface_warns(stereo, town, tmp_path):
    def spoil(pixels):
        pixels[:, 45:-45, 45:-45] = 250

    assert "filled" in stereo(RIGHT=edited(town / "view_2.tif", tmp_path / "cloudy.tif", spoil)).warnings


def cut_off(town, path):
    data = (town / "view_2.tif").read_bytes()
    path.write_bytes(data[: len(data) // 2])
    return path


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda town, path: write(path, read(town / "view_2.tif")), r"bad\.tif has no camera model"),
        (lambda town, path: shutil.copy(town / "view_1.tif", path), "stereo angle is 0.00°"),
        (lambda town, path: with_rpc(town / "view_2.tif", path, LONG_OFF=0.05), r"bad\.tif do not overlap"),
        (lambda town, path: with_rpc(town / "view_2.tif", path, LONG_OFF=70), r"bad\.tif do not overlap"),
        (
            lambda town, path: shutil.copy(
                simulated(seed=2, views=2, density=0, map_images=False) / "view_2.tif", path
            ),
            "no common ground",
        ),
        (lambda town, path: edited(town / "view_2.tif", path, lambda pixels: pixels.fill(90)), "no common ground"),
        (cut_off, r"bad\.tif"),
    ],
)
def test_a_bad_image_is_named_and_leaves_nothing(stereo, town, tmp_path, make, words):
    with pytest.raises(QgsProcessingException, match=words):
        stereo(RIGHT=make(town, tmp_path / "bad.tif"), OUTPUT=tmp_path / "out" / "dsm.tif")
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"EXTENT": "10,10.1,10,10.1 [EPSG:4326]"}, "extent lies outside"),
        ({"EXTENT": "-170,-169,-60,-59 [EPSG:4326]"}, "extent lies outside"),
        ({"RESOLUTION": 0.005}, "far finer"),
    ],
)
def test_bad_settings(stereo, tmp_path, settings, words):
    with pytest.raises(QgsProcessingException, match=words):
        stereo(**settings)
    assert not list(tmp_path.iterdir())


def test_real_pleiades_pair_agrees_with_s2p(stereo, real_data):
    folder = real_data / "turkey"
    error = errors(stereo(LEFT=folder / "left.tif", RIGHT=folder / "right.tif")["OUTPUT"], folder / "s2p.tif", rim=0)
    assert (np.abs(error) < 1).sum() / np.isfinite(read(folder / "s2p.tif")).sum() > 0.92
