from collections import Counter

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer
from scipy import ndimage

from support.rasters import read, utm_grid, write
from support.roof_rasters import moved, one_thread, street, warped
from support.tools import Feedback
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import read_table
from terraroof.algorithms.lines import pipeline
from terraroof.algorithms.simulation import truth
from terraroof.benchmarks.line_scores import dem_error, score_lines
from terraroof.processing_provider.styles import lines as styles

ORTHO, DSM = "ortho.tif", "dsm.tif"


def lines_of(ortho=None, dem=None):
    return pipeline.find_lines(ortho or street() / ORTHO, dem or street() / DSM, job=one_thread()).lines


def scores(lines):
    return score_lines(lines, truth.roof_edges(street().scene))


def like_dsm(path, values):
    return write(path, values, open_raster(street() / DSM).grid)


@pytest.fixture(scope="module")
def lines():
    return lines_of()


def test_every_roof_edge_is_found_and_no_shadow_or_tree(lines):
    found = scores(lines)
    assert found.error < 0.06
    assert found.found > 0.97
    assert found.correct > 0.99
    assert Counter(item.attributes["kind"] for item in lines.features) == {"step": 6 + 4 + 4 + 8, "ridge": 1 + 5}


def test_a_line_knows_the_ground_under_it(lines):
    for item in lines.features:
        middle = item.geometry.centroid
        true = street().scene.ground.height(np.array([middle.x]), np.array([middle.y]))[0]
        assert item.attributes["ground_z"] == pytest.approx(true, abs=0.2)


def test_a_gable_is_two_rakes_at_the_roofs_pitch(lines):
    steps = [item.attributes for item in lines.features if item.attributes["kind"] == "step"]
    rakes = [step for step in steps if step["slope"] > 5]
    assert [rake["slope"] for rake in rakes] == pytest.approx([35] * 4, abs=1)
    assert [rake["length"] for rake in rakes] == pytest.approx([5 / np.cos(np.radians(35))] * 4, abs=0.3)


def test_a_step_has_its_roof_on_the_left(lines):
    roofs = [building.footprint for building in street().scene.buildings]
    for item in lines.features:
        if item.attributes["kind"] == "step":
            assert any(roof.contains(item.geometry.buffer(1, single_sided=True).centroid) for roof in roofs)


def test_heights_come_from_the_roof_and_not_from_the_blur(tmp_path):
    blurred = like_dsm(tmp_path / "blurred.tif", ndimage.gaussian_filter(read(street() / DSM)[0], 1.2))
    found = scores(lines_of(dem=blurred))
    assert found.error < min(0.12, dem_error(blurred, truth.roof_edges(street().scene)) / 10)
    assert found.found > 0.9


def test_a_valley_is_told_from_a_ridge(tmp_path):
    inward = np.abs(np.arange(120) - 60.0) * 0.25
    roof = np.zeros((120, 120), bool)
    roof[20:100, 30:90] = True
    grid = utm_grid(120, 120, 0.25)
    dem = write(tmp_path / "dem.tif", np.where(roof, 5 + 0.5 * inward, 0), grid)
    found = lines_of(write(tmp_path / "ortho.tif", 50 + 100 * roof, grid), dem)
    (valley,) = (item for item in found.features if item.attributes["kind"] != "step")
    assert (valley.attributes["kind"], valley.attributes["source"]) == ("valley", "dem")
    assert np.array(valley.geometry.coords)[:, 2] == pytest.approx(5, abs=0.02)


def test_heights_that_disagree_between_the_bands_are_not_used(tmp_path):
    heights = read(street() / DSM)[0]
    blunders = 6 * (np.random.default_rng(0).random((heights.shape[0] // 4, heights.shape[1] // 4)) < 0.15)
    pair = like_dsm(tmp_path / "pair.tif", [heights, heights + np.kron(blunders, np.ones((4, 4)))])
    found = lines_of(dem=pair)
    assert scores(found).error < 0.1
    assert 0.6 < np.mean([item.attributes["reliable"] for item in found.features]) < 0.9


@pytest.mark.parametrize("tile", [100, 168])
def test_seams_neither_cut_nor_double_a_line(lines, monkeypatch, tile):
    monkeypatch.setattr(pipeline, "TILE", tile)
    tiled = lines_of()
    lengths = [sorted(item.attributes["length"] for item in table.features) for table in (tiled, lines)]
    assert lengths[0] == pytest.approx(lengths[1], abs=0.5)


@pytest.mark.parametrize(
    ("name", "crs", "options"),
    [
        (DSM, "EPSG:3857", {"xRes": 0.4, "yRes": 0.4}),
        (ORTHO, "EPSG:4326", {"resampleAlg": "cubic", "dstAlpha": True}),
        (ORTHO, "+proj=tmerc +lon_0={} +datum=WGS84 +units=us-ft", {"resampleAlg": "cubic", "dstAlpha": True}),
    ],
)
def test_the_inputs_may_differ_in_grid_and_crs(tmp_path, name, crs, options):
    longitude = open_raster(street() / DSM).grid.extent.bounds_in("EPSG:4326")[0]
    other = warped(street() / name, tmp_path / name, crs.format(longitude), **options)
    lines = lines_of(**{"dem" if name == DSM else "ortho": other})
    assert scores(lines).error < 0.12
    assert scores(lines).found > 0.9
    assert max(item.attributes["length"] for item in lines.features) == pytest.approx(28, abs=0.3)


def test_the_tool_writes_both_layers_and_says_that_one_band_was_not_tested(run_tool, tmp_path):
    paths = {"OUTPUT": tmp_path / "3d.gpkg", "OUTPUT_2D": tmp_path / "2d.gpkg"}
    results = run_tool("lines3d", ORTHO=street() / ORTHO, DEM=street() / DSM, **paths)
    lines, segments = map(read_table, paths.values())
    assert "reliability test was skipped" in results.log
    assert list(lines.fields) == ["kind", "rmse", "slope", "length", "reliable", "drop", "source", "ground_z"]
    assert scores(lines).found > 0.97
    assert {item.attributes["kind"] for item in segments.features} == {"step", "ridge", "dropped"}
    layer = QgsVectorLayer(results["OUTPUT"])
    styles.roof_lines(layer)
    assert layer.renderer().classAttribute() == "kind"
    assert layer.renderer3D() is not None


def test_bare_earth_gives_an_empty_layer_and_a_warning(run_tool, tmp_path):
    results = run_tool("lines3d", ORTHO=street() / ORTHO, DEM=street() / "dtm.tif", OUTPUT=tmp_path / "lines.gpkg")
    assert not read_table(results["OUTPUT"]).features
    assert "No roof line" in results.warnings


@pytest.mark.parametrize("side", [1, 2, 9])
def test_a_tiny_raster_has_no_lines(tmp_path, side):
    tiny = write(tmp_path / "tiny.tif", np.eye(side), utm_grid(side, side))
    assert not lines_of(tiny, tiny).features


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: moved(street() / DSM, path, 5000), "ortho.tif and bad.tif do not overlap"),
        (lambda path: like_dsm(path, read(street() / DSM) * np.nan), "bad.tif holds only no-data"),
        (lambda path: like_dsm(path, [read(street() / DSM)[0] + up for up in (0, 9)]), "nowhere agree"),
        (lambda path: like_dsm(path, read(street() / ORTHO)), "image rather than heights"),
        (lambda path: write(path, read(street() / DSM)), "no CRS"),
    ],
)
def test_a_dem_that_cannot_be_used_is_named(run_tool, tmp_path, make, message):
    with pytest.raises(QgsProcessingException, match=message):
        run_tool("lines3d", ORTHO=street() / ORTHO, DEM=make(tmp_path / "bad.tif"), OUTPUT=tmp_path / "lines.gpkg")
    assert not (tmp_path / "lines.gpkg").exists()


def test_a_cancel_leaves_nothing(run_tool, tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "TILE", 100)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool("lines3d", Feedback(20), ORTHO=street() / ORTHO, DEM=street() / DSM, OUTPUT=tmp_path / "lines.gpkg")
    assert not list(tmp_path.iterdir())
