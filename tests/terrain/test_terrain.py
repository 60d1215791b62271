import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from support.clouds import quiet_job
from support.tools import Feedback
from terraroof.algorithms.formats.geotiff import GeoTiff
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import reference
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.simulation import sites, truth
from terraroof.algorithms.terrain import pipeline
from terraroof.algorithms.terrain.ground import bare_earth
from terraroof.algorithms.terrain.membrane import membrane_fill
from terraroof.algorithms.terrain.morphology import erode, ring_minimum

UTM = ("EPSG:32632", (500_000, 0.5, 0, 5_000_000, 0, -0.5))


def hillside(shape=(161, 203)):
    """A DSM of 0.5 m cells with two houses, and its terrain."""
    rows, cols = np.indices(shape)
    terrain = (300 + 0.05 * cols - 0.02 * rows).astype(np.float32)
    surface = terrain.copy()
    surface[30:55, 41:70], surface[90:130, 110:160] = 310, 318
    return surface, terrain


def write_dsm(path, surface, crs=UTM[0], transform=UTM[1], datum=""):
    with GeoTiff(
        path, Grid(crs and reference(crs).ExportToWkt(), transform, *surface.shape[::-1]), datum=datum
    ) as file:
        file.write(surface)
    return path


def read(path):
    return open_raster(path).read()[0]


@given(st.integers(0, 999), st.integers(0, 3), st.integers(1, 5))
def test_the_windows_agree_with_scipy(seed, inner, width):
    values, outer = np.random.default_rng(seed).random((13, 17)), inner + width
    ring = np.pad(np.zeros((2 * inner + 1,) * 2, bool), width, constant_values=True)
    expected = ndimage.minimum_filter(values, footprint=ring, mode="constant", cval=np.inf)
    assert np.array_equal(ring_minimum(values, inner, outer), expected)
    assert np.array_equal(erode(values, outer), ndimage.minimum_filter(values, 2 * outer + 1))


@given(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.integers(1, 60))
def test_the_membrane_carries_a_slope_across_a_hole(down, across, size):
    rows, cols = np.indices((128, 128))
    plane = (1000 + down * rows + across * cols).astype(np.float32)
    holed = plane.copy()
    holed[37 : 37 + size, 29 : 29 + size] = np.nan
    assert np.abs(membrane_fill(holed) - plane).max() < 0.05


@pytest.mark.parametrize(("site", "blur", "limit"), [((30, (0.25, 0.1)), 0, 0.15), ((8, (0, 0)), 2.5, 0.35)])
def test_a_simulated_town_is_removed_even_when_steep_or_blurred(site, blur, limit):
    scene = sites.town(1, sites.Site(160, relief=site[0], tilt=site[1]))
    surface, terrain = truth.surfaces(scene, scene.grid(0.5))
    errors = bare_earth(ndimage.gaussian_filter(surface, blur), 0.5) - terrain
    assert np.sqrt(np.mean(errors[surface - terrain > 2] ** 2)) < limit


def test_a_steep_ridge_stays_and_a_low_hall_goes():
    rows, cols = np.indices((300, 300))
    ridge = (100 - 0.7 * np.hypot(cols - 150 + 0.3 * rows, 4)).astype(np.float32)
    assert np.abs(bare_earth(ridge, 1) - ridge)[20:-20, 20:-20].max() < 1.5  # its sharp crest is rounded
    hall = np.zeros((300, 300), np.float32)
    hall[100:190, 50:250] = 4
    assert bare_earth(hall, 1).max() < 0.01
    assert bare_earth(hall, 1, widest=50).max() == 4


def test_pits_do_not_spread():
    surface = np.zeros((200, 200), np.float32)
    surface[15::30, 15::30] = -20
    assert np.abs(bare_earth(surface, 1) - surface).max() < 0.01


def test_tiles_leave_no_seams(tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    surface = 400 * ndimage.gaussian_filter(random.normal(size=(200, 900)), 30)
    for row, col in zip(random.integers(0, 180, 80), random.integers(0, 880, 80)):
        surface[row : row + 25, col : col + 35] = surface[row, col] + 9
    dsm = write_dsm(tmp_path / "dsm.tif", surface, transform=(500_000, 1, 0, 5_000_000, 0, -1))
    monkeypatch.setattr(pipeline, "TILE", 256)
    pipeline.extract_terrain(dsm, tmp_path / "dtm.tif", job=quiet_job())
    assert np.abs(read(tmp_path / "dtm.tif") - bare_earth(read(dsm), 1)).max() < 0.02


def test_the_tool_keeps_the_grid_and_datum_and_fills_only_small_holes(run_tool, tmp_path):
    surface, terrain = hillside()
    surface[70:80, 80:90] = surface[:, 190:] = np.nan
    dsm = write_dsm(tmp_path / "표면 dsm.tif", surface, datum="EGM96 geoid")
    results = run_tool("terrain", INPUT=dsm, OUTPUT=tmp_path / "t.tif", OUTPUT_HEIGHT=tmp_path / "h.tif")
    bare, above = open_raster(results["OUTPUT"]), read(results["OUTPUT_HEIGHT"])
    assert (bare.grid, bare.datum) == (open_raster(dsm).grid, "EGM96 geoid")
    assert np.abs(bare.read()[0] - terrain)[:, :190].max() < 0.1
    assert np.isnan(bare.read()[0, :, 190:]).all()
    assert np.allclose(bare.read()[0] + above, surface, equal_nan=True)
    assert not results.warnings


@pytest.mark.parametrize(
    ("crs", "transform", "unit"),
    [
        ("EPSG:2903+6360", (1_639_600, 1.64, 0, 1_454_500, 0, -1.64), 1200 / 3937),
        ("EPSG:4326", (9, 6.3e-6, 0, 45, 0, -4.5e-6), 1),
        ("EPSG:32632", (500_000, 0.4, 0.3, 5_000_000, 0.3, -0.4), 1),
        ("", UTM[1], 1),
    ],
)
def test_any_crs_and_unit_gives_the_same_metres(run_tool, tmp_path, crs, transform, unit):
    surface, terrain = hillside()
    dsm = write_dsm(tmp_path / "dsm.tif", surface / unit, crs, transform)
    results = run_tool("terrain", INPUT=dsm, OUTPUT=tmp_path / "t.tif")
    assert np.abs(read(tmp_path / "t.tif") - terrain).max() < 0.1
    assert open_raster(tmp_path / "t.tif").height_unit == 1
    assert ("has no CRS" in results.warnings) == (not crs)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2)])
def test_a_tiny_dsm_is_its_own_terrain(tmp_path, shape):
    pipeline.extract_terrain(write_dsm(tmp_path / "a.tif", np.full(shape, 7.0)), tmp_path / "t.tif", job=quiet_job())
    assert np.allclose(read(tmp_path / "t.tif"), 7)


def test_failed_runs_say_why_and_write_nothing(run_tool, tmp_path):
    dsm, void = write_dsm(tmp_path / "a.tif", hillside()[0]), write_dsm(tmp_path / "b.tif", np.full((9, 9), np.nan))
    picture = tmp_path / "c.tif"
    gdal.GetDriverByName("GTiff").Create(str(picture), 9, 9).FlushCache()
    for source, output, feedback, message in [
        (void, "t.tif", None, r"b\.tif holds no heights"),
        (picture, "t.tif", None, "no position on the map"),
        (dsm, "a.tif", None, "is an input"),
        (dsm, "t.tif", Feedback(cancel_at=50), "Cancelled"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            run_tool("terrain", feedback, INPUT=source, OUTPUT=tmp_path / output)
    assert {path.name for path in tmp_path.glob("*") if path.suffix != ".xml"} == {"a.tif", "b.tif", "c.tif"}
