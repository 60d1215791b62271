"""Files as QGIS's own tools and other programs make them. None may change a result, or lose one, in silence."""

import zipfile

import numpy as np
import pytest
from osgeo import gdal
from shapely.geometry import box

from support.listening import Ear
from support.rasters import read, utm_grid, write
from support.shapefiles import legacy_shapefile
from terraroof.algorithms.errors import OutputError
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.journal import Journal
from terraroof.algorithms.execution.sources import source_files
from terraroof.algorithms.formats import shapefiles
from terraroof.algorithms.formats.dems import open_heights
from terraroof.algorithms.formats.outputs import driver_error
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, require_written, write_table
from terraroof.algorithms.terrain.pipeline import extract_terrain

HEIGHTS = np.arange(101, 137, dtype=np.float32).reshape(6, 6)
KOREAN = {"건물명": "서울시청", "용도": "업무", "층수": "십삼"}


def raster(path, layers, kind, alpha=False, palette=(), nodata=None):
    dataset = gdal.GetDriverByName("MEM").Create("", 6, 6, len(layers), gdal.GetDataTypeByName(kind))
    dataset.SetGeoTransform(utm_grid(6, 6).transform)
    dataset.SetProjection(utm_grid(6, 6).crs)
    for index, layer in enumerate(layers, 1):
        dataset.GetRasterBand(index).WriteArray(layer)
    if alpha:
        dataset.GetRasterBand(len(layers)).SetColorInterpretation(gdal.GCI_AlphaBand)
    if nodata is not None:
        dataset.GetRasterBand(1).SetNoDataValue(nodata)
    if palette:
        table = gdal.ColorTable()
        for index, colour in enumerate(palette):
            table.SetColorEntry(index, colour)
        dataset.GetRasterBand(1).SetColorTable(table)
    gdal.GetDriverByName("GTiff").CreateCopy(str(path), dataset).FlushCache()
    return path


@pytest.mark.parametrize(
    ("kind", "bands", "nodata"),
    [
        ("Float32", 1, None),
        ("Float32", 2, None),
        ("Int16", 1, None),
        ("UInt16", 4, None),
        ("Byte", 1, 255),
        ("Byte", 3, None),
    ],
)
def test_what_is_transparent_is_a_hole(tmp_path, kind, bands, nodata):
    is_seen = np.indices((6, 6))[1] >= 3
    layers = [HEIGHTS * is_seen] * bands + [255 * is_seen]
    image = open_raster(raster(tmp_path / "a.tif", layers, kind, alpha=True, nodata=nodata))
    np.testing.assert_array_equal(image.read(), [np.where(is_seen, HEIGHTS, np.nan)] * bands)
    reduced = image.read(step=2)[0]
    assert np.isnan(reduced[:, 0]).all() and np.isfinite(reduced[:, 2]).all() and np.nanmin(reduced) > 100


@pytest.mark.parametrize("kind", ["Byte", "UInt16"])
def test_a_dems_colour_table_is_not_its_heights(tmp_path, kind):
    path = raster(tmp_path / "a.tif", [HEIGHTS], kind, palette=[(index, 90, 0) for index in range(255, -1, -1)])
    for values in (open_heights(path).read(), open_raster(path).read_heights()):
        np.testing.assert_array_equal(values, [HEIGHTS])


def test_a_palette_image_has_its_colours(tmp_path):
    indices = np.tile([0, 2, 1, 1, 3, 3], (6, 1))
    palette = [(200, 0, 0), (0, 100, 0), (0, 0, 50), (9, 9, 9)]
    image = open_raster(raster(tmp_path / "a.tif", [indices], "Byte", palette=palette, nodata=3))
    assert image.colour == (1, 2, 3)
    np.testing.assert_array_equal(image.read()[:, 0, :3].T, [palette[0], palette[2], palette[1]])
    np.testing.assert_array_equal(image.read(step=2)[:, 0].T, [[100, 0, 25], [0, 100, 0], [np.nan] * 3])


def test_a_grey_palette_stays_one_band(tmp_path):
    path = raster(tmp_path / "a.tif", [HEIGHTS], "Byte", palette=[(255 - index,) * 3 for index in range(256)])
    np.testing.assert_array_equal(read(path), [255 - HEIGHTS])


@pytest.fixture
def nested(tmp_path):
    """A VRT of a VRT of one tile."""
    source = write(tmp_path / "tile.tif", HEIGHTS, utm_grid(6, 6))
    for name in ("inner.vrt", "outer.vrt"):
        gdal.BuildVRT(str(tmp_path / name), [str(source)]).FlushCache()
        source = tmp_path / name
    return source


def test_no_output_replaces_a_tile_behind_vrts(nested, tmp_path):
    with pytest.raises(OutputError, match=r"tile\.tif is an input"):
        extract_terrain(nested, tmp_path / "tile.tif")
    np.testing.assert_array_equal(read(tmp_path / "tile.tif"), [HEIGHTS])


@pytest.mark.parametrize("describe", [lambda path: path, open_raster], ids=["path", "record"])
def test_no_run_resumes_after_a_tile_changed(nested, tmp_path, monkeypatch, describe):
    monkeypatch.setenv("TERRAROOF_CACHE", str(tmp_path / "cache"))
    Journal(describe(nested)).keep(0, 1.5)
    assert Journal(describe(nested)).recall(0) == [1.5]
    write(tmp_path / "tile.tif", HEIGHTS + 30, utm_grid(6, 6))
    assert Journal(describe(nested)).recall(0) == []


def test_an_archive_or_a_geopackage_is_the_file_behind_its_contents(nested, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "tile.tif", "tile.tif")
    gdal.Translate(str(tmp_path / "a.gpkg"), str(nested))
    assert source_files(f"/vsizip/{tmp_path}/a.zip/tile.tif") == ([tmp_path / "a.zip"], True)
    assert source_files(f"GPKG:{tmp_path}/a.gpkg:a") == ([tmp_path / "a.gpkg"], True)
    assert source_files("/vsimem/a.tif") == ([], False)


def table_of(row, count=1):
    features = [Feature(box(index, 0, index + 1, 1), row) for index in range(count)]
    return Table(features, "EPSG:32633", {name: type(value) for name, value in row.items()})


@pytest.mark.parametrize(("part", "kept"), [(".dbf", 0), (".dbf", 0.9), (".prj", 0), (".shx", 0.9), (".shp", 0.99)])
def test_a_shapefile_that_the_disk_cut_short_is_an_error(tmp_path, part, kept):
    write_table(tmp_path / "a.shp", table_of({"height": 1.5}, 9))
    content = (tmp_path / f"a{part}").read_bytes()
    (tmp_path / f"a{part}").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(OutputError, match="not all of it reached the disk"):
        require_written(tmp_path / "a.shp", 9)


@pytest.mark.parametrize("name", ["(final) heights.gpkg", "gpkg_heights.gpkg", "#1.shp", "[a].geojson", "a.b.fgb"])
def test_any_file_name_and_a_key_that_is_none(tmp_path, name):
    write_table(tmp_path / name, table_of({"fid": -1}))
    assert read_table(tmp_path / name).features[0].attributes == {"fid_in": -1}


@pytest.mark.parametrize(("suffix", "stored"), [(".gpkg", b"\0\xff"), (".shp", "00ff"), (".geojson", "00ff")])
def test_binary_fields_stay_binary_or_become_hexadecimal(tmp_path, suffix, stored):
    write_table(tmp_path / f"a{suffix}", table_of({"photo": b"\0\xff"}))
    assert read_table(tmp_path / f"a{suffix}").features[0].attributes == {"photo": stored}


@pytest.mark.parametrize(("row", "code_page"), [(KOREAN, "CP949"), ({"名前": "さくらビル"}, "CP932")])
def test_an_evident_code_page_is_read_and_named(tmp_path, row, code_page):
    ear = Ear()
    table = read_table(legacy_shapefile(tmp_path / "a.shp", row, code_page), Job(ear))
    assert table.features[0].attributes == row and code_page in ear.text


@pytest.mark.parametrize(
    ("row", "code_page"), [({"имя": "Кремль", "тип": "дом"}, "cp1251"), ({"名称": "中央政府大楼"}, "gbk")]
)
def test_another_code_page_is_warned_of_and_loses_no_field(tmp_path, row, code_page):
    ear = Ear()
    table = read_table(legacy_shapefile(tmp_path / "a.shp", row, code_page), Job(ear))
    write_table(tmp_path / "b.shp", table)
    assert len(read_table(tmp_path / "b.shp").fields) == len(row) and "unknown encoding" in ear.text


def test_long_names_are_cut_between_letters():
    assert shapefiles.short_names(["건물용도", "건물용도코드", "height_of_roof"]) == {
        "건물용도": "건물용",
        "건물용도코드": "건물용1",
    }


def test_only_the_disks_faults_are_blamed_on_the_disk():
    assert "free space" in str(driver_error("a.gpkg", "sqlite3_exec failed: database or disk is full"))
    assert "free space" not in str(driver_error("a.shp", "Attempt to write non-polygon geometry to POLYGON type"))
