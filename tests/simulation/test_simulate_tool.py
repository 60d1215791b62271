import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingException

from support.scenes import simulated
from support.tools import Feedback
from terraroof.algorithms import packages
from terraroof.algorithms.comparison.pipeline import compare_dems
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import read_table
from terraroof.algorithms.simulation import pipeline

QUICK = {"SIZE": 120, "RESOLUTION": 1, "DENSITY": 1}
VECTORS = ("footprints", "roofs_as_seen", "roof_faces", "roof_edges", "solids")


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def town():
    return simulated(size=100.0, views=0, density=0)


def test_the_town_is_written_under_its_documented_names(run_tool, tmp_path):
    folder, feedback = tmp_path / "모의 town", Feedback()
    context = QgsProcessingContext()
    results = run_tool("simulate", feedback, context, OUTPUT=folder, **QUICK)
    images = {"view_1.tif", "view_2.tif", "view_3.tif", "off_nadir.tif", "truth/ortho.tif"}
    truth = {"truth/dsm.tif", "truth/dtm.tif", "truth/solids.city.json", *(f"truth/{name}.gpkg" for name in VECTORS)}
    assert names(folder) == {*images, *truth, "lidar.laz"}
    assert not results.warnings
    assert set(context.layersToLoadOnCompletion()) == {str(folder / name) for name in images - {"truth/ortho.tif"}}
    assert np.diff(feedback.steps).min() > -1e-9
    dsm = open_raster(folder / "truth/dsm.tif")
    flat = [
        row for row in read_table(folder / "truth/footprints.gpkg").features if row.attributes["roof_type"] == "flat"
    ]
    col, row = np.rint(dsm.grid.to_pixel(*flat[0].geometry.representative_point().coords[0])).astype(int)
    assert dsm.read()[0, row, col] == pytest.approx(flat[0].attributes["ridge_z"], abs=1e-3)


def test_frames_come_with_their_camera_files_and_leftovers_are_named(run_tool, tmp_path):
    (tmp_path / "view_1.tif").write_text("older")
    results = run_tool("simulate", OUTPUT=tmp_path, CAMERA=1, VIEWS=2, MAP_IMAGES=False, **QUICK)
    assert {"frame_1.tif", "frame_2.tif", "interior.yaml", "exterior.csv", "exterior.prj"} <= names(tmp_path)
    assert "view_1.tif" in results.warnings


def test_a_large_cloud_is_cut_into_tiles(tmp_path, monkeypatch):
    laspy = pytest.importorskip("laspy")
    monkeypatch.setattr(pipeline, "POINTS_A_FILE", 3000)
    pipeline.simulate(tmp_path, options=pipeline.Options(100, 2, views=0, density=1, map_images=False))
    clouds = [laspy.read(path) for path in tmp_path.glob("lidar_00[1-4].laz")]
    assert [(cloud.return_number == 1).sum() for cloud in clouds] == [2500] * 4


@pytest.mark.parametrize(("missing", "clouds"), [("laspy", set()), ("lazrs", {"lidar.las"})])
def test_it_runs_without_the_lidar_packages(run_tool, tmp_path, monkeypatch, missing, clouds):
    find = packages.find_spec
    monkeypatch.setattr(packages, "find_spec", lambda name: None if name == missing else find(name))
    results = run_tool("simulate", OUTPUT=tmp_path, VIEWS=0, MAP_IMAGES=False, **QUICK)
    assert {name for name in names(tmp_path) if "lidar" in name} == clouds
    assert ("No point cloud" in results.warnings) == (not clouds)


@pytest.mark.parametrize("crs", ["EPSG:32652", "EPSG:4326", "+proj=tmerc +lon_0=127 +datum=WGS84 +units=us-ft"])
def test_a_users_dem_and_image_in_any_crs_and_unit(run_tool, town, tmp_path, crs):
    dem, ortho = str(tmp_path / "dem.tif"), str(tmp_path / "ortho.tif")
    warped = gdal.Warp("", str(town / "truth/dtm.tif"), format="MEM", dstSRS=crs, resampleAlg="bilinear")
    feet = gdal.Translate(dem, warped, scaleParams=[[0, 0.3048, 0, 1]])
    feet.GetRasterBand(1).SetUnitType("ft")
    del feet
    gdal.Translate(ortho, str(town / "truth/ortho.tif"), outputType=gdal.GDT_UInt16, scaleParams=[[0, 1, 0, 8]])
    run_tool("simulate", DEM=dem, ORTHO=ortho, OUTPUT=tmp_path / "out", VIEWS=1)
    assert names(tmp_path / "out") == {"view_1.tif", "off_nadir.tif", "truth/dsm.tif", "truth/ortho.tif"}
    figures = compare_dems(tmp_path / "out/truth/dsm.tif", town / "truth/dtm.tif")
    assert figures.cover > 0.97
    assert figures.median < 0.01
    given = open_raster(ortho)
    rendered = open_raster(tmp_path / "out/truth/ortho.tif").read_onto(given.grid)
    assert np.corrcoef(given.read()[:, 5:-5, 5:-5].ravel(), rendered[:, 5:-5, 5:-5].ravel())[0, 1] > 0.98


def test_a_users_dsm_casts_the_towns_own_shadows(run_tool, town, tmp_path):
    run_tool("simulate", DEM=town / "truth/dsm.tif", OUTPUT=tmp_path, VIEWS=0)
    own, copied = (open_raster(folder / "truth/ortho.tif").read_grey() < 55 for folder in (town, tmp_path))
    assert (own & copied).sum() / (own | copied).sum() > 0.6


def test_bad_input_is_refused_and_leaves_nothing(run_tool, town, tmp_path):
    dem, ortho, away, void = town / "truth/dsm.tif", town / "truth/ortho.tif", tmp_path / "a.tif", tmp_path / "v.tif"
    gdal.Translate(str(away), str(ortho), outputBounds=[500000, 100, 500100, 0])
    gdal.Translate(str(void), str(dem), srcWin=[-300, 0, 200, 200])
    cases = [
        ({"ORTHO": ortho}, "needs a DEM"),
        ({"DEM": dem, "ORTHO": away}, "do not overlap"),
        ({"DEM": void}, "only no-data"),
        ({"SIZE": 10, "RESOLUTION": 5}, "only 2 × 2 pixels"),
        ({"SIZE": 1e7}, "MB of disk"),
    ]
    for parameters, message in cases:
        with pytest.raises(QgsProcessingException, match=message):
            run_tool("simulate", OUTPUT=tmp_path / "out", **parameters)
    assert names(tmp_path) == {"a.tif", "v.tif"}


def test_an_input_in_the_output_folder_is_not_replaced(run_tool, town, tmp_path):
    dem = tmp_path / "view_1.tif"
    dem.write_bytes((town / "truth/dtm.tif").read_bytes())
    with pytest.raises(QgsProcessingException, match="is an input"):
        run_tool("simulate", DEM=dem, OUTPUT=tmp_path, RESOLUTION=2)
    assert dem.read_bytes() == (town / "truth/dtm.tif").read_bytes()


def test_a_cancel_leaves_nothing(run_tool, tmp_path):
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool("simulate", Feedback(cancel_at=30), OUTPUT=tmp_path, **QUICK)
    assert not list(tmp_path.iterdir())
