"""The tool, through QGIS."""

import json

import pytest
from qgis.core import QgsProcessingException, QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer

from support.every_tool import INPUTS, town
from support.gltf import Glb
from terraroof import read_table


@pytest.mark.parametrize(("tool", "output"), [("lidarroofs", "OUTPUT"), ("shadowheight", "OUTPUT")])
def test_another_tools_buildings_keep_their_number_and_heights(run_tool, tool, output, tmp_path):
    run_tool(tool, **INPUTS[tool](), **{output: tmp_path / "buildings.gpkg"})
    run_tool("exportbuildings", INPUT=tmp_path / "buildings.gpkg", OUTPUT_GLB=tmp_path / "a.glb")
    heights = [item.attributes["height"] for item in read_table(tmp_path / "buildings.gpkg").features]
    assert sorted(Glb(tmp_path / "a.glb").column("height")) == sorted(filter(None, heights))


def test_unsaved_edits_and_the_selection_count(run_tool, tmp_path):
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(str(town() / "truth/footprints.gpkg")))
    layer.startEditing()
    layer.changeAttributeValue(2, layer.fields().lookupField("height"), 77.0)
    layer.selectByIds([2])
    try:
        source = QgsProcessingFeatureSourceDefinition(layer.id(), True)
        run_tool("exportbuildings", INPUT=source, OUTPUT_CITYJSON=tmp_path / "a.json")
    finally:
        layer.rollBack()
        QgsProject.instance().removeMapLayer(layer)
    model = json.loads((tmp_path / "a.json").read_text())
    extent = model["metadata"]["geographicalExtent"]
    assert len(model["CityObjects"]) == 1 and extent[5] - extent[2] == pytest.approx(77, abs=0.002)


def test_no_output_is_an_error(run_tool):
    with pytest.raises(QgsProcessingException, match="No output is chosen"):
        run_tool("exportbuildings", **INPUTS["exportbuildings"]())
