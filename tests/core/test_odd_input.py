"""What users really give the tools, through QGIS."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)
from shapely.geometry import box

from support.rasters import read, utm_grid, write
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.algorithms.formats.views import open_block

HOUSE = box(500_020, 4_999_960, 500_040, 4_999_980)


@pytest.fixture
def dsm(tmp_path):
    heights = np.full((60, 60), 100.0)
    heights[20:40, 20:40] = 110
    return write(tmp_path / "dsm.tif", heights, utm_grid(60, 60))


def footprints(*names):
    layer = QgsVectorLayer("Polygon?crs=EPSG:32633" + "".join(f"&field={n}:string" for n in names), "plans", "memory")
    feature = QgsFeature(layer.fields())
    feature.setGeometry(QgsGeometry.fromWkt(HOUSE.wkt))
    feature.setAttributes([f"my {name}" for name in names])
    layer.dataProvider().addFeature(feature)
    return layer


@pytest.mark.parametrize("ending", ["gpkg", "sqlite", "shp"])
def test_fields_named_like_a_format_s_own_columns_are_kept(run_tool, dsm, tmp_path, ending):
    names = ["fid", "GEOM", "geometry", "ogc_fid", "name", "Name"]
    run_tool("dsmroofs", DSM=dsm, FOOTPRINTS=footprints(*names), OUTPUT=tmp_path / f"a.{ending}")
    table = read_table(tmp_path / f"a.{ending}")
    assert {f"my {name}" for name in names} <= set(table.features[0].attributes.values())
    assert table.fields["lod"] is int


def test_an_empty_table_may_have_a_fid_of_text(tmp_path):
    write_table(tmp_path / "a.gpkg", Table([], "EPSG:32633", {"fid": str}))
    assert read_table(tmp_path / "a.gpkg").fields == {"fid_in": str}


def test_buildings_go_to_a_cad_drawing(run_tool, dsm, tmp_path):
    run_tool("dsmroofs", DSM=dsm, FOOTPRINTS=footprints("name"), OUTPUT=tmp_path / "a.dxf")
    assert len(read_table(tmp_path / "a.dxf").features) == 6


@pytest.mark.parametrize(
    ("shape", "crs", "message"),
    [(box(15, 45, 15.0002, 45.0002), "", "look like degrees"), (HOUSE, "EPSG:4326", "cannot be converted")],
)
def test_a_layer_with_a_missing_or_wrong_crs_is_named(shape, crs, message):
    with pytest.raises(InputError, match=f"plans.*{message}"):
        Table([Feature(shape)], crs, name="plans").in_crs("EPSG:32633")


def test_a_site_grid_near_the_origin_is_not_taken_for_degrees():
    assert Table([Feature(box(15, 45, 25, 55))], "").in_crs("EPSG:32633").features[0].geometry.area == 100


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"INPUT": "cut.tif"}, "cut.tif cannot be opened as a raster.*cut off"),
        ({"INPUT": "gone.tif"}, "no file or layer .*gone.tif"),
        ({"INPUT": None}, "Nothing was chosen"),
        ({"WIDEST_BUILDING": -1}, "Give a number that is at least"),
    ],
)
def test_a_refused_value_says_why(run_tool, dsm, tmp_path, values, message):
    (tmp_path / "cut.tif").write_bytes(dsm.read_bytes()[:20])
    values = {key: tmp_path / value if isinstance(value, str) else value for key, value in values.items()}
    with pytest.raises(QgsProcessingException, match=message):
        run_tool("terrain", **{"INPUT": dsm, "OUTPUT": tmp_path / "a.tif", **values})


def test_a_raster_s_name_is_checked_before_the_images_are(run_tool, dsm, tmp_path):
    with pytest.raises(QgsProcessingException, match="written as GeoTIFF"):
        run_tool("stereodem", LEFT=dsm, RIGHT=dsm, OUTPUT=tmp_path / "a.tif", OUTPUT_ORTHO=tmp_path / "a.jpg")


def test_a_geocentric_crs_is_no_map(dsm):
    with pytest.raises(InputError, match="geocentric"):
        open_block([dsm], crs="EPSG:4978")


@pytest.mark.parametrize(("offset", "is_doubted"), [(2, False), (40, True)])
def test_fusing_doubts_dems_on_different_levels(run_tool, dsm, tmp_path, offset, is_doubted):
    higher = write(tmp_path / "higher.tif", read(dsm) + offset, utm_grid(60, 60))
    warnings = run_tool("fusedems", INPUTS=[dsm, higher], OUTPUT=tmp_path / "a.tif").warnings
    assert ("higher.tif lies 40.0 m above dsm.tif" in warnings) == bool(warnings) == is_doubted


def test_heights_that_may_be_feet_are_doubted(run_tool, dsm, tmp_path):
    gdal.Translate(str(tmp_path / "feet.tif"), str(dsm), outputSRS="EPSG:2263")
    assert "taken as metres" in run_tool("fusedems", INPUTS=[tmp_path / "feet.tif"], OUTPUT=tmp_path / "a.tif").warnings


def test_an_image_is_no_dem(run_tool, dsm, tmp_path):
    image = write(tmp_path / "image.tif", np.repeat(read(dsm), 3, axis=0), utm_grid(60, 60))
    with pytest.raises(QgsProcessingException, match="image rather than heights"):
        run_tool("simulate", DEM=image, ORTHO=dsm, OUTPUT=tmp_path / "views")


def test_no_output_replaces_the_file_behind_a_vrt(run_tool, dsm, tmp_path):
    gdal.Translate(str(tmp_path / "dsm.vrt"), str(dsm))
    with pytest.raises(QgsProcessingException, match="is an input"):
        run_tool("terrain", INPUT=tmp_path / "dsm.vrt", OUTPUT=dsm)
    assert read(dsm).max() == 110


def test_an_output_may_join_an_input_s_geopackage_but_not_replace_its_table(run_tool, dsm, tmp_path):
    path = tmp_path / "plans.gpkg"
    write_table(path, Table([Feature(HOUSE)], "EPSG:32633"))
    for source in (path, f"{path}|layername=plans"):
        with pytest.raises(QgsProcessingException, match="is an input"):
            run_tool("dsmroofs", DSM=dsm, FOOTPRINTS=source, OUTPUT=f"ogr:dbname='{path}' table=\"plans\" (geom)")
    with pytest.raises(QgsProcessingException, match="Save to GeoPackage"):
        run_tool("dsmroofs", DSM=dsm, OUTPUT=f"{path}|layername=solids")
    run_tool("dsmroofs", DSM=dsm, FOOTPRINTS=path, OUTPUT=f"ogr:dbname='{path}' table=\"solids\" (geom)")
    assert read_table(path).features[0].geometry.equals(HOUSE)
    added = QgsVectorLayer(f"{path}|layername=solids")
    assert [(item["fid"], item["building"], item["status"]) for item in added.getFeatures()] == [(1, 1, "ok")]


def test_a_replaced_shapefile_loses_its_old_index(run_tool, dsm, tmp_path):
    path = tmp_path / "a.shp"
    write_table(path, Table([Feature(box(0, 0, 9, 9))], "EPSG:32633"))
    old = QgsVectorLayer(str(path))
    assert old.dataProvider().createSpatialIndex()
    del old
    run_tool("dsmroofs", DSM=dsm, OUTPUT=path)
    new = QgsVectorLayer(str(path))
    assert len(list(new.getFeatures(QgsRectangle(500_000, 4_999_950, 500_030, 4_999_970)))) == 1
    assert new.crs().authid() == "EPSG:32633"


def test_settings_that_live_only_in_the_project_are_pointed_out(run_tool, dsm, tmp_path):
    layer = QgsRasterLayer(str(dsm), "surface")
    assert not run_tool("terrain", INPUT=layer, OUTPUT=tmp_path / "a.tif").warnings
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32634"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(0, 0)])
    warnings = run_tool("terrain", INPUT=layer, OUTPUT=tmp_path / "a.tif").warnings
    assert "CRS set on surface" in warnings
    assert "no-data value set on surface" in warnings


def test_a_sidecar_that_gdal_cannot_parse_does_not_stop_a_tool(run_tool, dsm, tmp_path):
    (tmp_path / "dsm_rpc.txt").write_text("LINE_OFF: 30", "utf-16")
    run_tool("terrain", INPUT=dsm, OUTPUT=tmp_path / "a.tif")
    assert read(tmp_path / "a.tif").max() == pytest.approx(100)
