"""A result that is added again looks the same, and stands on the ground in a plain 3D view."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qgis.core import QgsExpressionContext, QgsExpressionContextUtils, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from support.every_tool import INPUTS
from terraroof.processing_provider import manual
from terraroof.processing_provider.styles import buildings, rasters, three_d


def test_a_raster_comes_back_with_its_tints_and_round_numbers(run_tool, tmp_path):
    run_tool("terrain", **INPUTS["terrain"](), OUTPUT=tmp_path / "dtm.tif")
    layer = QgsRasterLayer(str(tmp_path / "dtm.tif"))
    items = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
    assert len(items) == 7 and all(len(item.label) <= 5 for item in items)
    assert layer.customProperty(rasters.WANTS_HILLSHADE)


def test_a_style_of_the_users_own_is_kept(run_tool, tmp_path):
    (tmp_path / "dtm.qml").write_text("<qgis/>")
    run_tool("terrain", **INPUTS["terrain"](), OUTPUT=tmp_path / "dtm.tif")
    assert (tmp_path / "dtm.qml").read_text() == "<qgis/>"


@pytest.mark.parametrize("name", ["sunny.gpkg", "sunny.shp"])
def test_a_vector_file_comes_back_styled(run_tool, name, tmp_path):
    run_tool("sunnyfaces", **INPUTS["sunnyfaces"](), OUTPUT=tmp_path / name)
    layer = QgsVectorLayer(str(tmp_path / name))
    assert layer.featureCount() and layer.renderer().symbol().color().name() == "#ffc421"
    assert (tmp_path / "sunny.qml").exists() == name.endswith(".shp")


@given(st.floats(-500, 9000), st.floats(0.01, 5000))
def test_a_rounded_range_holds_the_range_closely(low, span):
    start, end = rasters.rounded_range(low, low + span, 6)
    assert start <= low + 1e-9 and low + span <= end + 1e-9 and end - start < 2.5 * span


def offsets(layer):
    """The clamping of a layer's 3D symbol, and what it adds to each feature's z."""
    from qgis.core import QgsExpression, QgsReadWriteContext

    document = QDomDocument()
    element = document.appendChild(document.createElement("renderer")).toElement()
    layer.renderer3D().writeXml(element, QgsReadWriteContext())
    options = document.elementsByTagName("Option")
    options = [options.at(index).toElement() for index in range(options.count())]
    expression = next((each.attribute("value") for each in options if each.attribute("name") == "expression"), "0")
    context, values = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer)), []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        values.append(QgsExpression(expression).evaluate(context))
    return document.elementsByTagName("data").at(0).toElement().attribute("alt-clamping"), values


def test_solids_stand_on_any_terrain_until_they_are_shown_at_their_true_heights(qgis_app):
    pytest.importorskip("qgis._3d")
    layer = QgsVectorLayer(str(INPUTS["exportbuildings"]()["INPUT"]))
    buildings.buildings(layer)
    clamping, added = offsets(layer)
    assert clamping == "relative"
    assert added == pytest.approx([-feature["ground_z"] for feature in layer.getFeatures()], abs=0.01)
    three_d.at_true_heights(layer)
    assert offsets(layer) == ("absolute", [0] * len(added))


def test_every_help_button_leads_to_a_shipped_page_that_names_its_tool(provider):
    for tool in provider.algorithms():
        assert tool.helpUrl().startswith("file:") and tool.helpUrl().endswith(".md")
        page = manual.page_path(tool.helpUrl().rpartition("/")[2]).read_text("utf-8")
        assert tool.displayName() in page or f"{tool.name()}`" in page, tool.name()
