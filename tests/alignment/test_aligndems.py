"""DEM files with a known shift, through the tools."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from shapely.geometry import box

from support.rasters import errors, read, texture, utm_grid, write
from terraroof.algorithms.alignment.sampling import find_alignment, translated
from terraroof.algorithms.formats.heights import pair_tags, pixel_height
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table, write_table

GRID = utm_grid(300, 260)
RELIEF = texture(GRID.shape, blur=3) / 4
SHIFT = (7.3, -4.6, 25.0)


def shift_of(results):
    return results["SHIFT_X"], results["SHIFT_Y"], results["SHIFT_Z"]


@pytest.fixture
def files(tmp_path):
    misplaced = translated(GRID, (-SHIFT[0], -SHIFT[1]))
    return {
        "INPUT": write(tmp_path / "dem.tif", RELIEF - SHIFT[2], misplaced, datum="WGS84 ellipsoid"),
        "REFERENCE": write(tmp_path / "reference.tif", RELIEF, GRID, datum="EGM96 geoid"),
        "OUTPUT": tmp_path / "aligned.tif",
    }


def test_the_output_lies_on_the_references_cells_and_datum(run_tool, files):
    results = run_tool("aligndems", **files)
    aligned = open_raster(results["OUTPUT"])
    assert shift_of(results) == pytest.approx(SHIFT, abs=0.02)
    assert (aligned.grid.transform, aligned.datum) == (GRID.transform, "EGM96 geoid")
    assert np.abs(errors(results["OUTPUT"], files["REFERENCE"])).max() < 0.05
    assert not results.warnings


@pytest.mark.parametrize(("coarse", "crs"), [("REFERENCE", "EPSG:4326"), ("REFERENCE", "EPSG:32631"), ("INPUT", None)])
def test_coarser_cells_in_another_crs(run_tool, files, tmp_path, coarse, crs):
    cell = 5e-5 if crs == "EPSG:4326" else 5
    options = {"dstSRS": crs, "xRes": cell, "yRes": cell, "resampleAlg": "average"}
    gdal.Warp(str(tmp_path / "coarse.tif"), str(files[coarse]), **options)
    results = run_tool("aligndems", **{**files, coarse: tmp_path / "coarse.tif"})
    assert shift_of(results) == pytest.approx(SHIFT, abs=0.25)


def test_a_large_dem_is_sampled_where_it_has_relief(tmp_path):
    heights = np.zeros((1100, 1000), np.float32)
    heights[700:800, 150:260] = RELIEF[:100, :110]
    grid = utm_grid(1000, 1100)
    dem = open_raster(write(tmp_path / "dem.tif", heights + 3, translated(grid, (40.4, 17.7))))
    found = find_alignment(dem, open_raster(write(tmp_path / "reference.tif", heights, grid)), side=100)
    assert (found.x, found.y, found.z) == pytest.approx((-40.4, -17.7, -3), abs=0.1)


def test_stable_ground_decides_where_most_has_slid(run_tool, files, tmp_path):
    slid = RELIEF.copy()
    slid[:, 100:] = np.roll(RELIEF, 5, axis=0)[:, 100:] - 4
    write(files["REFERENCE"], slid, GRID)
    west, south, _, north = GRID.bounds
    stable = Table([Feature(box(west, south, west + 90, north))], GRID.crs, {}, "Polygon").in_crs("EPSG:4326")
    write_table(tmp_path / "stable.gpkg", stable)
    assert shift_of(run_tool("aligndems", **files, STABLE=tmp_path / "stable.gpkg")) == pytest.approx(SHIFT, abs=0.05)
    assert shift_of(run_tool("aligndems", **files)) != pytest.approx(SHIFT, abs=1)


def test_flat_ground_moves_only_in_height_and_says_so(run_tool, files):
    noise = np.random.default_rng(0).normal(0, 0.2, (2, *GRID.shape))
    write(files["INPUT"], noise[0] + 10, GRID)
    write(files["REFERENCE"], noise[1], GRID)
    results = run_tool("aligndems", **files)
    assert shift_of(results) == (0, 0, pytest.approx(-10, abs=0.02))
    assert "too flat" in results.warnings


def test_a_stereo_pair_stays_one(run_tool, files):
    write(files["INPUT"], [RELIEF + 1, RELIEF + 1.5], GRID, tags=pair_tags(1.25))
    aligned = run_tool("aligndems", **files)["OUTPUT"]
    assert np.median(read(aligned) - RELIEF, axis=(1, 2)) == pytest.approx([0, 0.5], abs=0.01)
    assert pixel_height(open_raster(aligned)) == 1.25


@pytest.mark.parametrize("heights, east", [(RELIEF, 5000), (RELIEF * np.nan, 0)])
def test_dems_with_no_common_ground_are_refused(run_tool, files, heights, east):
    write(files["INPUT"], heights, translated(GRID, (east, 0)))
    with pytest.raises(QgsProcessingException, match="no heights in the same place"):
        run_tool("aligndems", **files)
    assert not files["OUTPUT"].exists()


def test_a_comparison_names_the_shift_that_would_explain_it(run_tool, files):
    assert "+7.3 m in x, -4.6 m in y" in run_tool("comparedems", **files).warnings
    write(files["INPUT"], RELIEF + texture(GRID.shape, seed=5) / 100, GRID)
    assert "shift" not in run_tool("comparedems", **files).warnings
