import numpy as np
import pytest
from osgeo import gdal
from shapely.geometry import box

from support.rasters import read, utm_grid, write
from terraroof.algorithms.errors import InputError, OutputError
from terraroof.algorithms.formats.outputs import staged
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.algorithms.geometry.grid import Window

VALUES = np.arange(1, 37, dtype=np.float32).reshape(6, 6)


@pytest.mark.parametrize(
    ("kind", "void", "declared"),
    [
        ("Int16", -32768, True),
        ("Int16", -32768, False),
        ("Float32", -9999, False),
        ("Float64", -99999, False),
        ("Float32", -9999.9, True),
        ("Float32", -3.4028235e38, False),
        ("Float32", np.nan, False),
        ("Float64", -1.7976931348623157e308, True),
        ("UInt16", 65535, True),
        ("Float32", np.inf, False),
    ],
)
def test_every_kind_of_no_data_is_nan(tmp_path, kind, void, declared):
    file = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "a.tif"), 6, 6, 1, gdal.GetDataTypeByName(kind))
    file.GetRasterBand(1).WriteArray(np.where(VALUES == 8, void, VALUES.astype(float)))
    if declared:
        file.GetRasterBand(1).SetNoDataValue(void)
    del file
    np.testing.assert_array_equal(read(tmp_path / "a.tif")[0], np.where(VALUES == 8, np.nan, VALUES))
    reduced = open_raster(tmp_path / "a.tif").read(step=2)[0]
    assert np.isnan(reduced[0, 0]) or 1 <= reduced[0, 0] <= 7
    np.testing.assert_allclose(reduced[1], [16.5, 18.5, 20.5], atol=0.5)


@pytest.mark.parametrize("step", [1, 2])
def test_a_usual_void_is_known_beside_the_declared_one(tmp_path, step):
    heights = np.full((6, 6), 50.0)
    heights[:3, :3] = -9999
    values = open_raster(write(tmp_path / "a.tif", heights)).read(step=step)[0]
    assert np.isnan(values[0, 0])
    assert np.nanmin(values) == 50


def test_a_reduced_window_may_reach_outside(tmp_path):
    values = open_raster(write(tmp_path / "a.tif", VALUES)).read(Window(-2, 2, 6, 6), step=2)[0]
    np.testing.assert_array_equal(values, [[np.nan, 16.5, 18.5], [np.nan, 28.5, 30.5], [np.nan] * 3])


def test_a_reduced_read_in_many_strips_is_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("terraroof.algorithms.formats.rasters._STRIP_PIXELS", 1)
    values = open_raster(write(tmp_path / "a.tif", VALUES)).read(step=2)[0]
    np.testing.assert_array_equal(values, VALUES.reshape(3, 2, 3, 2).mean(axis=(1, 3)))


def test_heights_are_scaled_to_metres(tmp_path):
    file = gdal.Open(str(write(tmp_path / "a.tif", VALUES, utm_grid(6, 6))), gdal.GA_Update)
    file.GetRasterBand(1).SetScale(0.1)
    file.GetRasterBand(1).SetUnitType("ft")
    del file
    np.testing.assert_allclose(open_raster(tmp_path / "a.tif").read_heights()[0], VALUES * 0.03048, rtol=1e-6)


def test_what_is_no_raster(tmp_path):
    (tmp_path / "notes.tif").write_text("hello")
    with pytest.raises(InputError, match=r"notes\.tif cannot be opened"):
        open_raster(tmp_path / "notes.tif")


def test_nested_stages_commit_once_and_drop_stale_sidecars(tmp_path):
    for name in ("a.tif", "a.tif.aux.xml"):
        (tmp_path / name).write_text("old")
    with staged() as outer:
        with staged() as inner:
            inner.file(outer.file(tmp_path / "a.tif")).write_text("new")
        assert (tmp_path / "a.tif").read_text() == "old"
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.tif": "new"}


def test_an_input_is_known_through_a_link_and_two_outputs_need_two_names(tmp_path):
    (tmp_path / "in").write_text("data")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(OutputError, match="is an input"), staged([tmp_path / "in"]) as stage:
        stage.file(tmp_path / "link")
    with pytest.raises(OutputError, match="two outputs"), staged() as stage:
        stage.file(tmp_path / "out"), stage.file(tmp_path / "out")


def test_clashing_and_repeated_fields_are_kept_under_new_names(tmp_path):
    row = {"fid": 4, "Height": "높이", "height_in": 1.5}
    table = Table([Feature(box(0, 0, 1, 1), row)] * 2, "EPSG:32633", {"fid": int, "Height": str, "height_in": float})
    write_table(tmp_path / "a.gpkg", table.clear_of(["height"]))
    stored = [item.attributes for item in read_table(tmp_path / "a.gpkg").features]
    assert stored == [{"fid_in": 4, "Height_in_in": "높이", "height_in": 1.5}] * 2
