import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException

from support.rasters import errors, read, texture, utm_grid, write
from terraroof.algorithms.alignment.sampling import translated
from terraroof.algorithms.formats.heights import pair_tags
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.fusion import pipeline
from terraroof.algorithms.fusion.filling import fill_holes

GRID = utm_grid(120, 100)
ROWS, COLS = np.mgrid[:100, :120]
HILL = (200 + 0.2 * COLS + 3 * np.sin(ROWS / 25)).astype(np.float32)
ALL = (slice(0, 100), slice(0, 120))


@pytest.fixture
def fuse(run_tool, tmp_path):
    def run(layers, **settings):
        paths = [
            each if hasattr(each, "name") else write(tmp_path / f"{n}.tif", each, GRID) for n, each in enumerate(layers)
        ]
        return run_tool(
            "fusedems", INPUTS=paths, OUTPUT=tmp_path / "out.tif", OUTPUT_QUALITY=tmp_path / "q.tif", **settings
        )

    return run


def noisy_pair(seed, sigma, surface=HILL):
    random = np.random.default_rng(seed)
    return surface + random.normal(0, sigma, HILL.shape) + random.normal(0, sigma, (2, *HILL.shape))


def test_the_papers_rule_by_hand(fuse):
    first, second = np.full((2, 2, 100, 120), [[[[10.0]], [[10.1]]], [[[11.0]], [[11.1]]]])
    second[1, 20, 20] = 15  # one pair fails here
    first[1, 50, 50] = second[1, 50, 50] = 15  # both here
    first[:, 70:80, 70:80] = second[:, 70:80, 70:80] = np.nan  # wider than the 5×5 window
    results = fuse([first, second], METHOD=1, THRESHOLD=0.2)
    heights, (status, _, count, _) = read(results["OUTPUT"])[0], read(results["OUTPUT_QUALITY"])
    assert heights[[5, 20, 50, 71], [5, 20, 50, 71]] == pytest.approx([10.55, 10.05, 10.55, 10.55], abs=1e-4)
    assert np.isnan(heights[75, 75])
    assert status[[5, 20, 50, 75], [5, 20, 50, 75]].tolist() == [1, 1, 2, 0]
    assert count[[5, 20, 50], [5, 20, 50]].tolist() == [2, 1, 0]


def test_the_default_beats_the_plain_mean_on_unequal_pairs(fuse):
    pairs = [noisy_pair(seed, sigma) for seed, sigma in enumerate((0.05, 0.06, 0.3, 0.5))]
    best, plain = (np.std(read(fuse(pairs, METHOD=method)["OUTPUT"])[0] - HILL) for method in (0, 1))
    assert best < 0.06 < 0.15 < plain


def test_a_saved_pair_of_poorly_correlated_images_states_a_larger_error(fuse, tmp_path):
    pairs = [write(tmp_path / f"{ncc}.tif", noisy_pair(0, 0.02), GRID, tags=pair_tags(1.0, ncc)) for ncc in (0.9, 0.4)]
    good, poor = (np.median(read(fuse([pair])["OUTPUT_QUALITY"])[3]) for pair in pairs)
    assert poor > 2 * good


def test_the_threshold_is_found_and_drops_blunders(fuse):
    pair = noisy_pair(0, 0.05)
    pair[0, ::7, ::7] += 6
    results = fuse([pair])
    assert np.nanmax(np.abs(read(results["OUTPUT"])[0] - HILL)) < 0.8
    assert (read(results["OUTPUT_QUALITY"])[0][::7, ::7] != 1).all()


def test_shifted_dems_are_aligned_to_the_first_when_asked(fuse, tmp_path):
    relief = texture(HILL.shape, blur=2) / 5
    first = write(tmp_path / "first.tif", relief, GRID, datum="EGM96 geoid")
    others = [
        write(tmp_path / f"{n}.tif", relief + 30 * n, translated(GRID, (2.3 * n, -1.6)), datum="WGS84 ellipsoid")
        for n in (1, 2)
    ]
    results = fuse([first, *others], ALIGN=True)
    assert np.nanmax(np.abs(errors(results["OUTPUT"], first, rim=2))) < 0.05
    assert open_raster(results["OUTPUT"]).datum == "EGM96 geoid"
    assert not results.warnings


def test_offsets_leave_no_step_where_a_dem_ends(fuse):
    raised = np.where(COLS < 60, HILL + 2, np.nan)
    results = fuse([HILL, HILL, raised])
    assert np.abs(read(results["OUTPUT"])[0] - HILL).max() < 1e-3
    assert "+2.00 m" in results.log


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_roofs_edge_is_roof_or_ground_and_never_between(fuse, count):
    pairs = [noisy_pair(n, 0.05, HILL + 12 * (58 + 2 * n < COLS)) for n in range(count)]
    above = read(fuse(pairs)["OUTPUT"])[0] - HILL
    assert (np.minimum(np.abs(above), np.abs(above - 12)) < 0.6).all()


def test_other_grids_crs_and_units(fuse, tmp_path):
    truth = write(tmp_path / "truth.tif", HILL, GRID)
    gdal.Warp(str(tmp_path / "degrees.tif"), str(truth), dstSRS="EPSG:4326", resampleAlg="cubic", xRes=2e-5, yRes=2e-5)
    feet = gdal.Translate(
        str(tmp_path / "feet.tif"), str(truth), xRes=2, yRes=2, resampleAlg="average", scaleParams=[[0, 0.3048, 0, 1]]
    )
    feet.GetRasterBand(1).SetUnitType("ft")
    del feet
    half = write(tmp_path / "half.tif", HILL[:, :60], utm_grid(60, 100))
    output = fuse([half, tmp_path / "degrees.tif", tmp_path / "feet.tif"])["OUTPUT"]
    assert open_raster(output).grid.cell_size == 1 and np.abs(errors(output, truth, rim=4)).max() < 0.05


def test_a_lake_is_filled_without_streaks_and_open_water_not_at_all():
    shore = np.random.default_rng(0).normal(0, 1, (220, 420)).astype(np.float32)
    shore[60:160, 30:130] = shore[20:200, 200:400] = np.nan
    filled = fill_holes(shore, 2, np.s_[0:220, 0:420])
    assert np.abs(np.diff(filled[85:135, 55:105], 2)).max() < 0.02
    assert np.isnan(filled[20:200, 200:400]).all()


def test_blocks_do_not_show(fuse, monkeypatch):
    pairs = [noisy_pair(seed, 0.1) for seed in range(3)]
    for pair in pairs:
        pair[:, 20:50, 25:70] = np.nan
    whole = read(fuse(pairs)["OUTPUT"])
    monkeypatch.setattr(pipeline, "BLOCK", 32)
    np.testing.assert_allclose(read(fuse(pairs)["OUTPUT"]), whole, atol=1e-3)


def test_dems_that_cannot_be_fused(fuse, tmp_path):
    far = write(tmp_path / "far.tif", HILL, utm_grid(120, 100, west=510_000))
    on_geoid = write(tmp_path / "sea.tif", HILL, GRID, datum="EGM96 geoid")
    on_ellipsoid = write(tmp_path / "gps.tif", HILL, GRID, datum="WGS84 ellipsoid")
    for layers, words in (
        ([HILL, HILL, far], r"far\.tif does not overlap"),
        ([on_geoid, on_ellipsoid], "different height datums"),
        ([write(tmp_path / "plain.tif", HILL), HILL], r"plain\.tif has no CRS"),
        ([np.array([HILL] * 3)], "3 bands"),
        ([HILL * np.nan, HILL * np.nan], "No cell"),
    ):
        with pytest.raises(QgsProcessingException, match=words):
            fuse(layers)
        assert not (tmp_path / "out.tif").exists()


def test_an_empty_dem_among_others_is_pointed_out(fuse):
    assert fuse([HILL, HILL, HILL * np.nan]).warnings.startswith("2.tif seems to share no heights")


def test_one_datum_spelled_two_ways_is_one(fuse, tmp_path):
    layers = [write(tmp_path / f"{name}.tif", HILL, GRID, datum=name) for name in ("EGM96 geoid", "EGM96 height")]
    assert "EGM96" in open_raster(fuse(layers)["OUTPUT"]).datum


@given(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.integers(1, 40), st.integers(1, 40))
def test_a_hole_in_any_slope_is_filled_on_that_slope(east, south, width, height):
    slope = (east * COLS + south * ROWS).astype(np.float32)
    holed = slope.copy()
    holed[30 : 30 + height, 30 : 30 + width] = np.nan
    np.testing.assert_allclose(fill_holes(holed, 2, ALL), slope, atol=0.01)


@given(st.floats(5, 100), st.integers(1, 20))
def test_a_hole_beside_a_wall_is_filled_from_the_ground(height, width):
    town = np.where(COLS < 50, np.float32(height), np.float32(0))
    town[20:80, 50 : 50 + width] = np.nan
    assert np.abs(fill_holes(town, 2, ALL)[20:80, 50:]).max() < 0.01


def test_the_outer_edge_does_not_grow():
    island = np.where(np.hypot(ROWS - 50, COLS - 60) < 30, HILL, np.nan)
    assert np.array_equal(np.isnan(fill_holes(island, 2, ALL)), np.isnan(island))
