import json
from dataclasses import replace

import numpy as np
import pytest
from qgis.core import QgsPointCloudLayer, QgsProcessing, QgsProcessingException, QgsProject
from shapely import affinity

from support.clouds import echoes, footprints, street, write_las
from support.tools import Feedback
from terraroof.algorithms.formats.vectors import read_table, write_table
from terraroof.algorithms.geometry.crs import WGS84, same_crs
from terraroof.processing_provider.tools import lidarroofs


@pytest.fixture
def tiles(tmp_path):
    east = echoes().xyz[:, 0] > street().centre[0]
    return [write_las(tmp_path / "서쪽 tile.laz", keep=~east), write_las(tmp_path / "EAST.LAS", keep=east)]


def test_tiles_and_footprints_become_every_output(run_tool, tiles, tmp_path):
    write_table(tmp_path / "plots.gpkg", footprints(name=["집", "b", "c"], Status=["x", "y", "z"]).in_crs(WGS84))
    names = {"OUTPUT": "b.gpkg", "OUTPUT_FACES": "f.gpkg", "OUTPUT_CITYJSON": "b.json", "OUTPUT_OBJ": "b.obj"}
    outputs = {key: tmp_path / "out" / name for key, name in names.items()}
    results = run_tool("lidarroofs", INPUT=tiles, FOOTPRINTS=tmp_path / "plots.gpkg", **outputs)
    table = read_table(results["OUTPUT"])
    row = table.features[0].attributes
    assert (row["name"], row["Status_in"], row["status"], row["roof_type"]) == ("집", "x", "ok", "gabled")
    assert same_crs(table.crs, street().crs)
    assert len(read_table(results["OUTPUT_FACES"]).features) == 4
    assert len(json.loads(outputs["OUTPUT_CITYJSON"].read_text("utf-8"))["CityObjects"]) == 3
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(names.values())
    assert not results.warnings


@pytest.mark.parametrize("classes", ["6, 5", "5;6", [5, 6]])
def test_building_classes_are_read_as_people_type_them(run_tool, tiles, tmp_path, classes):
    x, y = street().centre
    extent = f"{x + 15},{x + 25},{y - 20},{y - 10}"  # a tree
    run_tool("lidarroofs", INPUT=tiles[1], BUILDING_CLASSES=classes, EXTENT=extent, OUTPUT=tmp_path / "b.gpkg")
    assert len(read_table(tmp_path / "b.gpkg").features) == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"BUILDING_CLASSES": "roofs"}, "not a list of building classes"),
        ({"INPUT": ["nowhere.laz"]}, r"nowhere\.laz cannot be opened"),
        ({"INPUT": []}, "Point clouds"),
        ({"SMALLEST_BUILDING": -1}, "Smallest building"),
        ({"LODS": "2.3"}, "Levels of detail"),
    ],
)
def test_bad_settings_are_named(run_tool, tiles, tmp_path, values, message):
    with pytest.raises(QgsProcessingException, match=message):
        run_tool("lidarroofs", **{"INPUT": tiles, "OUTPUT": tmp_path / "b.gpkg", **values})


def test_point_cloud_layers_and_paths_mix_where_qgis_has_such_layers(run_tool, tiles, tmp_path, monkeypatch):
    monkeypatch.setattr(lidarroofs, "has_cloud_layers", lambda: True)
    tool = lidarroofs.LidarRoofs().create()
    assert tool.parameterDefinition("INPUT").layerType() == QgsProcessing.SourceType.TypePointCloud
    options = QgsPointCloudLayer.LayerOptions()
    options.skipIndexGeneration = True
    layer = QgsProject.instance().addMapLayer(QgsPointCloudLayer(str(tiles[0]), "west", "pdal", options))
    try:
        run_tool(tool, INPUT=[layer.id(), tiles[1]], OUTPUT=tmp_path / "b.gpkg")
    finally:
        QgsProject.instance().removeMapLayer(layer)
    assert len(read_table(tmp_path / "b.gpkg").features) == 3


@pytest.mark.parametrize("percent", [1, 28, 90])
def test_a_cancel_leaves_nothing_and_keeps_the_old_output(run_tool, tiles, tmp_path, percent):
    old = tmp_path / "b.gpkg"
    old.write_text("old")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool("lidarroofs", Feedback(cancel_at=percent), INPUT=tiles, OUTPUT=old)
    assert set(tmp_path.iterdir()) == {*tiles, old}
    assert old.read_text() == "old"


def test_an_output_may_not_replace_a_tile(run_tool, tiles, tmp_path):
    with pytest.raises(QgsProcessingException, match="is an input"):
        run_tool("lidarroofs", INPUT=tiles, OUTPUT=tmp_path / "b.gpkg", OUTPUT_OBJ=tiles[0])


@pytest.mark.parametrize("levels", [[0, 2], "1.2, 2.2"])
def test_ids_levels_and_a_compound_crs_reach_cityjson(run_tool, tmp_path, levels):
    shapes = [affinity.translate(item.footprint, *-np.array(street().centre)) for item in street().buildings]
    write_table(tmp_path / "plots.gpkg", replace(footprints(shapes, BAG=["p1", "p2", "p3"]), crs="EPSG:28992"))
    cloud = write_las(tmp_path / "a.las", echoes().xyz - (*street().centre, 0), crs="")
    given = {"INPUT": [cloud], "FOOTPRINTS": tmp_path / "plots.gpkg", "CRS": "EPSG:7415", "LODS": levels}
    run_tool("lidarroofs", **given, ID_FIELD="BAG", OUTPUT=tmp_path / "b.gpkg", OUTPUT_CITYJSON=tmp_path / "b.json")
    model = json.loads((tmp_path / "b.json").read_text("utf-8"))
    assert [shape["lod"] for shape in model["CityObjects"]["p2"]["geometry"]] == ["1.2", "2.2"]
    assert model["metadata"]["referenceSystem"].endswith("/7415")
    with pytest.raises(QgsProcessingException, match=r"no field nr .* BAG"):
        run_tool("lidarroofs", **given, ID_FIELD="nr", OUTPUT=tmp_path / "c.gpkg")
