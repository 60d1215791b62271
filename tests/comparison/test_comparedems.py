import re
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException

from support.tools import Feedback
from terraroof.algorithms.comparison.pipeline import compare_dems
from terraroof.algorithms.comparison.statistics import Tally
from terraroof.algorithms.formats.geotiff import GeoTiff
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import horizontal, reference
from terraroof.algorithms.geometry.grid import Grid

GRID = Grid.covering(horizontal("EPSG:32633"), (500_000, 5_000_000, 500_700, 5_000_600), 1.0)
SLOPE = 200 + 0.05 * np.indices(GRID.shape)[0] + 0.1 * np.indices(GRID.shape)[1]


def saved(path, heights=SLOPE, grid=GRID, datum=""):
    with GeoTiff(path, grid, datum=datum) as file:
        file.write(heights)
    return path


@pytest.fixture
def truth(tmp_path):
    return saved(tmp_path / "truth.tif")


@pytest.fixture
def compare(run_tool, tmp_path):
    outputs = {"OUTPUT": tmp_path / "difference.tif", "OUTPUT_REPORT": tmp_path / "report.html"}
    return lambda dem, truth, **more: run_tool("comparedems", INPUT=dem, REFERENCE=truth, **{**outputs, **more})


@given(st.integers(0, 999), st.integers(1, 500), st.floats(-50, 50), st.floats(0, 20))
def test_the_figures_are_numpys(seed, count, offset, spread):
    errors = offset + spread * np.random.default_rng(seed).standard_t(3, count)
    tally, sizes = Tally(), np.abs(errors)
    for block in np.array_split(errors, 3):
        tally.add(np.append(block, np.nan), 2 * len(block))
    expected = {
        "count": count,
        "cover": 0.5,
        "within_1m": np.mean(sizes < 1) / 2,
        "bias": np.median(errors),
        "mean_error": errors.mean(),
        "median": np.median(sizes),
        "mae": sizes.mean(),
        "le90": np.quantile(sizes, 0.9),
        "rmse": np.sqrt(np.mean(errors**2)),
        "nmad": 1.4826 * np.median(np.abs(errors - np.median(errors))),
        "minimum": errors.min(),
        "maximum": errors.max(),
    }
    assert asdict(tally.figures()) == pytest.approx(expected, rel=2e-4, abs=2e-4 * (1 + abs(offset) + spread))


def test_known_errors_and_holes(compare, tmp_path):
    errors = np.random.default_rng(0).normal(0.25, 0.1, GRID.shape)
    errors[:60], errors[60:72] = np.nan, 30
    known = np.where(np.arange(GRID.width) < 100, np.nan, SLOPE)
    results = compare(saved(tmp_path / "dem.tif", SLOPE + errors), saved(tmp_path / "truth.tif", known))
    expected = {"COVER": 0.9, "WITHIN_1M": 0.88, "BIAS": 0.253, "MEDIAN": 0.253, "NMAD": 0.103, "RMSE": 4.48}
    assert {name: results[name] for name in expected} == pytest.approx(expected, abs=0.002)
    assert not results.warnings
    difference = open_raster(results["OUTPUT"])
    assert difference.grid.transform == GRID.transform
    assert np.allclose(difference.read()[0], SLOPE + errors - known, atol=1e-4, equal_nan=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<rect") > 20
    assert "88.0%" in page
    assert not re.search(r"src=|href=|<script|nan", page)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32632"])
def test_either_may_be_in_another_crs(compare, truth, tmp_path, crs):
    gdal.Warp(str(tmp_path / "moved.tif"), str(truth), dstSRS=crs, resampleAlg="bilinear", errorThreshold=0)
    for pair in ((tmp_path / "moved.tif", truth), (truth, tmp_path / "moved.tif")):
        results = compare(*pair, RESAMPLING=1)
        assert results["WITHIN_1M"] > 0.99
        assert results["LE90"] < 0.01  # half a cell would give 0.05


def test_a_world_wide_reference(tmp_path):
    world = saved(
        tmp_path / "w.tif", np.zeros((900, 1800)), Grid(horizontal("EPSG:4326"), (-180, 0.2, 0, 90, 0, -0.2), 1800, 900)
    )
    grid = Grid.covering(GRID.crs, (400_000, 5_000_000, 600_000, 5_200_000), 1000.0)
    local = saved(tmp_path / "l.tif", np.ones(grid.shape), grid)
    assert 90 < compare_dems(local, world).count < 140
    assert (compare_dems(world, local).cover, compare_dems(world, local).bias) == (1, -1)


def test_feet_are_converted_if_stated_and_doubted_if_not(compare, tmp_path):
    def dem(name, crs, heights):
        return saved(tmp_path / name, heights, Grid(reference(crs).ExportToWkt(), (1e6, 3, 0, 2e5, 0, -3), 700, 600))

    metres, feet = dem("m.tif", "EPSG:2263+5703", SLOPE), SLOPE * 3937 / 1200
    results = compare(dem("ft.tif", "EPSG:2263+6360", feet), metres)
    assert results["RMSE"] < 1e-4
    assert not results.warnings
    assert "taken as metres" in compare(dem("unstated.tif", "EPSG:2263", feet), metres).warnings


@pytest.mark.parametrize(
    ("first", "second", "differ"),
    [
        ("EGM96", "WGS84 ellipsoid", True),
        ("EGM96 height", "EGM2008 height", True),
        ("EGM96 geoid", "EGM96 height", False),
        ("WGS84 ellipsoid", "WGS 84 ellipsoidal height", False),
        ("", "EGM96", False),
    ],
)
def test_differing_datums_are_named(compare, tmp_path, first, second, differ):
    results = compare(saved(tmp_path / "a.tif", datum=first), saved(tmp_path / "b.tif", datum=second))
    assert ("datums differ" in results.warnings) == differ
    assert ("datums differ" in (tmp_path / "report.html").read_text("utf-8")) == differ


@pytest.mark.parametrize(
    ("heights", "warning"),
    [
        (SLOPE + 30, "offset by 30.0 m"),
        (np.where(SLOPE < 201, -20000, SLOPE), "no-data value that it does not declare"),
        (np.where(SLOPE < 220, SLOPE, np.nan), "covers only"),
    ],
)
def test_doubtful_figures_say_so(compare, truth, tmp_path, heights, warning):
    assert warning in compare(saved(tmp_path / "dem.tif", heights), truth).warnings


def test_a_dem_compared_with_itself_says_so(compare, truth):
    assert "with itself" in compare(truth, truth).warnings


def test_names_stay_text_in_the_report(compare, tmp_path):
    compare(saved(tmp_path / "지붕 &amp; co.tif", datum="<b>mine"), saved(tmp_path / "b.tif", datum="EGM96"))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "지붕 &amp;amp; co.tif" in page
    assert "<b>" not in page


def test_bad_input_is_refused_and_keeps_the_older_output(compare, truth, tmp_path):
    far = Grid.covering(GRID.crs, (600_000, 5_000_000, 600_700, 5_000_600), 1.0)
    (tmp_path / "cut.tif").write_bytes(truth.read_bytes()[: truth.stat().st_size // 2])
    (tmp_path / "difference.tif").write_text("older")
    cases = {
        saved(tmp_path / "far.tif", grid=far): "do not overlap",
        saved(tmp_path / "void.tif", SLOPE * np.nan): "has no height",
        saved(tmp_path / "raw.tif", grid=Grid("", GRID.transform, 700, 600)): "has no CRS",
        tmp_path / "cut.tif": "cut off",
    }
    for dem, message in cases.items():
        with pytest.raises(QgsProcessingException, match=message):
            compare(dem, truth)
    with pytest.raises(QgsProcessingException, match="is an input"):
        compare(truth, truth, OUTPUT=truth)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        compare(truth, truth, feedback=Feedback(cancel_at=20))
    assert (tmp_path / "difference.tif").read_text() == "older"
    assert not (tmp_path / "report.html").exists()


def test_cars_against_s2p_gives_the_independent_scorers_figures(real_data):
    figures = compare_dems(real_data / "turkey" / "cars.tif", real_data / "turkey" / "s2p.tif")
    found = figures.cover, figures.within_1m, figures.median, figures.rmse, figures.bias
    assert found == pytest.approx((0.945, 0.869, 0.259, 1.467, 0.016), abs=0.0006)
