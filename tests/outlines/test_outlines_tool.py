"""The tool, through QGIS."""

import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer

from support.outlines import CRS, block, outline, paint, shapes
from support.tools import Feedback
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.processing_provider.styles.outlines import outlines

ROOFS = [block(22, 25, 20, 12), block(55, 55, 16, 16, 40)]


@pytest.fixture
def image(tmp_path):
    return paint(tmp_path / "roofs.tif", ROOFS)


def test_it_writes_what_the_function_returns_and_styles_it(run_tool, image, tmp_path):
    results = run_tool("buildingoutlines", INPUT=image, OUTPUT=tmp_path / "roofs.gpkg")
    table = read_table(results["OUTPUT"])
    assert table.fields == {"confidence": float, "status": str}
    assert [shape.area for shape in shapes(table)] == pytest.approx([shape.area for shape in shapes(outline(image))])
    assert "Buildings outlined: 2." in results.log
    layer = QgsVectorLayer(results["OUTPUT"])
    outlines(layer)
    assert all(layer.renderer().symbolForValue(item["confidence"]) for item in layer.getFeatures())


def test_seeds_in_another_crs_keep_their_fields(run_tool, image, tmp_path):
    features = [Feature(roof.centroid, {"id": name, "Confidence": "mine"}) for roof, name in zip(ROOFS, "ab")]
    write_table(
        tmp_path / "seeds.gpkg", Table(features, CRS, {"id": str, "Confidence": str}, "Point").in_crs("EPSG:4326")
    )
    results = run_tool("buildingoutlines", INPUT=image, SEEDS=tmp_path / "seeds.gpkg", OUTPUT=tmp_path / "out.gpkg")
    table = read_table(results["OUTPUT"])
    assert [(item.attributes["id"], item.attributes["Confidence_in"]) for item in table.features] == [
        ("a", "mine"),
        ("b", "mine"),
    ]
    assert min(map(intersection_over_union, shapes(table), ROOFS)) > 0.97


def test_the_smallest_building_is_in_square_metres(run_tool, image, tmp_path):
    results = run_tool("buildingoutlines", INPUT=image, MIN_AREA=248, OUTPUT=tmp_path / "large.gpkg")
    (found,) = shapes(read_table(results["OUTPUT"]))
    assert intersection_over_union(found, ROOFS[1]) > 0.97


def test_a_blank_image_gives_an_empty_layer_and_a_warning(run_tool, image, tmp_path):
    gdal.Translate(str(tmp_path / "blank.tif"), str(image), scaleParams=[[0, 255, 90, 90]])
    results = run_tool("buildingoutlines", INPUT=tmp_path / "blank.tif", OUTPUT=tmp_path / "none.gpkg")
    assert not read_table(results["OUTPUT"]).features
    assert "blank.tif is blank" in results.warnings


def test_a_cancel_keeps_what_was_there(run_tool, image, tmp_path):
    output = tmp_path / "roofs.gpkg"
    output.write_text("earlier")
    with pytest.raises(QgsProcessingException):
        run_tool("buildingoutlines", Feedback(cancel_at=50), INPUT=image, OUTPUT=output)
    assert output.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["roofs.gpkg", "roofs.tif"]


def test_the_seeds_cannot_be_overwritten(run_tool, image, tmp_path):
    seeds = tmp_path / "seeds.gpkg"
    write_table(seeds, Table([Feature(ROOFS[0].centroid)], CRS, geometry_type="Point"))
    with pytest.raises(QgsProcessingException, match="is an input"):
        run_tool("buildingoutlines", INPUT=image, SEEDS=seeds, OUTPUT=seeds)
    assert read_table(seeds).geometry_type == "Point"
