from dataclasses import replace
from functools import cache

import pytest
from qgis.core import QgsExpression, QgsExpressionContext, QgsFeatureRequest, QgsVectorLayer

from support.shadows import ANGLES, HEIGHTS, corners, threads, yard
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.algorithms.geometry.solid import blocks, multipolygon
from terraroof.algorithms.roofs.city import BUILDING_FIELDS
from terraroof.algorithms.shadows.pipeline import measure_heights
from terraroof.algorithms.shadows.stored import plan_of
from terraroof.processing_provider.styles.shadows import heights
from terraroof.processing_provider.tables import to_shapely
from terraroof.ui.shadows.store import values_of

RELEASED_FIELDS = {"height": float, "height_sigma": float, "status": str, "match": float, "ground_z": float}


@cache
def survey():
    with threads() as job:
        return measure_heights(yard().image, yard().roofs, ANGLES, yard().dem, job=job)


def doubted(table):
    """The last building is marked doubtful, and the second is the least sure of the others."""
    changes = [{"height_sigma": 0.3}, {"height_sigma": 2.0}, {"height_sigma": 1.0}, {"height_sigma": 0.5}]
    statuses = ["ground", "ground", "facade", "doubtful"]
    features = [
        Feature(item.geometry, {**item.attributes, **change, "status": status})
        for item, change, status in zip(table.features, changes, statuses)
    ]
    return replace(table, features=features)


def layer_of(table, folder, form="gpkg"):
    path = folder / f"heights.{'gpkg' if form == 'memory' else form}"
    write_table(path, table)
    layer = QgsVectorLayer(str(path), "heights")
    return layer.materialize(QgsFeatureRequest()) if form == "memory" else layer


def rows(layer):
    return [{**values_of(each), "shape": to_shapely(each.geometry())} for each in layer.getFeatures()]


@pytest.mark.parametrize("form", ["gpkg", "memory", "shp", "geojson"])
def test_the_tool_s_layer_is_corrected_in_place_from_the_most_doubtful_on(desk, tmp_path, form):
    layer, header = desk.add_outlines(layer_of(doubted(survey().footprints()), tmp_path, form)), desk.dock.header
    before = rows(layer)
    desk.push(desk.dock.review.start)
    assert header.count.text() == "1 of 4; 1 doubtful left"
    assert desk.height == pytest.approx(before[3]["height"], abs=0.051)
    assert desk.draft.given.shape.hausdorff_distance(yard().roofs.features[3].geometry) < 0.1
    desk.type_into(header.spin, 20)
    assert header.count.text() == "2 of 4; 0 doubtful left"
    desk.push(header.skip)
    assert desk.height == pytest.approx(before[2]["height"], abs=0.051)
    desk.key("B")
    desk.key("Return")
    after = rows(layer)
    assert [row["height"] for row in after] == [row["height"] for row in before[:3]] + [20]
    assert [row["reviewed"] for row in after] == [None, 1, None, 1]
    assert after[3]["status"] == "manual"
    assert after[3]["shape"].centroid.distance(before[3]["shape"].centroid) > 1  # the roof stayed, so the foot moved
    assert not desk.saved
    for _ in range(5):
        desk.undo()
    assert [{**row, "reviewed": None} for row in before] == rows(layer)


def test_a_doubtful_height_that_is_accepted_keeps_its_status_and_shows_as_checked(desk, tmp_path):
    layer = desk.add_outlines(layer_of(doubted(survey().footprints()), tmp_path))
    heights(layer)

    def legend_class():
        context = QgsExpressionContext()
        context.setFeature(layer.getFeature(4))
        context.setFields(layer.fields())
        return QgsExpression(layer.renderer().classAttribute()).evaluate(context)

    assert legend_class() == "doubtful"
    desk.push(desk.dock.review.start)
    desk.key("Return")
    assert (rows(layer)[3]["status"], legend_class()) == ("doubtful", "checked")
    desk.reopen()
    assert desk.dock.header.count.text() == "1 of 3"
    height = desk.height
    desk.key("Escape")
    desk.key("Return")
    assert desk.height == height


def test_a_layer_of_the_first_release_opens_as_footprints_at_its_own_heights(desk, tmp_path):
    table = replace(survey().footprints(), fields=RELEASED_FIELDS)
    layer = desk.add_outlines(layer_of(table, tmp_path))
    desk.pick(yard().roofs.features[0].geometry.centroid.coords[0])
    assert desk.height == pytest.approx(table.features[0].attributes["height"], abs=0.051)
    desk.push(desk.dock.building.automatic)
    desk.key("Return")
    assert rows(layer)[0]["height"] == pytest.approx(HEIGHTS[0], abs=0.5)
    assert rows(layer)[0]["ground_z"] == table.features[0].attributes["ground_z"]  # though its DEM is not at hand
    assert rows(layer)[0]["shape"].hausdorff_distance(table.features[0].geometry) < 0.01


def test_virtual_shadows_are_not_taken_for_buildings(desk, tmp_path):
    desk.add_outlines(layer_of(survey().shadows(threads()), tmp_path))
    assert not desk.dock.review.start.isEnabled()
    assert "shadows or roof faces" in desk.dock.review.about.text()


def test_a_layer_brings_its_angles_and_finds_its_dem(desk, tmp_path):
    dem = desk.add_dem(yard().dem)
    desk.undo()
    table = survey().footprints()
    table = replace(
        table, features=[Feature(f.geometry, {**f.attributes, "sun_azimuth": 166.5}) for f in table.features]
    )
    layer = desk.add_outlines(layer_of(table, tmp_path))
    assert desk.dock.image.spins["SUN_AZIMUTH"].value() == 166.5
    assert desk.dock.image.dem.currentLayer() is dem
    assert [row["height"] for row in rows(layer)] == [item.attributes["height"] for item in table.features]


@pytest.mark.parametrize("form", ["gpkg", "memory"])
def test_a_building_is_removed_and_comes_back_to_be_corrected(desk, tmp_path, form):
    layer = desk.add_outlines(layer_of(doubted(survey().footprints()), tmp_path, form))
    desk.push(desk.dock.review.start)
    desk.key("Delete")
    assert layer.featureCount() == 3
    desk.undo()
    desk.type_into(desk.dock.header.spin, 20)
    assert [row["height"] for row in rows(layer) if row["status"] == "manual"] == [20]
    assert layer.featureCount() == 4


def test_a_layer_with_unsaved_edits_is_not_written_behind_them(desk, tmp_path):
    layer = desk.add_outlines(layer_of(survey().footprints(), tmp_path))
    desk.push(desk.dock.review.start)
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().indexOf("match"), 0.5)
    desk.type_into(desk.dock.header.spin, 20)
    assert "edits that are not saved" in desk.message
    layer.rollBack()
    desk.key("Return")
    assert 20 in [row["height"] for row in rows(layer)]


def test_our_outlines_are_corrected_in_place_and_measured(desk, tmp_path):
    shapes = [item.geometry for item in yard().roofs.features]
    features = [
        Feature(shapes[3], {"confidence": 0.9, "status": "ok"}),
        Feature(shapes[0], {"confidence": 0.4, "status": "doubtful"}),
    ]
    layer = desk.add_outlines(
        layer_of(Table(features, yard().roofs.crs, {"confidence": float, "status": str}, "Polygon"), tmp_path)
    )
    desk.push(desk.dock.review.start)
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.5)
    corner = corners(shapes[0])[0]
    desk.drag(desk.screen(corner), desk.screen(corner + 2))
    desk.key("Return")
    assert rows(layer)[1]["shape"].hausdorff_distance(shapes[0]) == pytest.approx(2, abs=0.9)
    assert (rows(layer)[1]["status"], len(desk.saved)) == ("manual", 1)
    desk.undo()
    assert rows(layer)[1]["shape"].equals(shapes[0])
    assert not desk.saved


def test_a_3d_model_is_rebuilt_on_its_floor_only_if_it_is_changed(desk, tmp_path):
    features = []
    for index, status in ((0, "ok"), (3, "too few points")):
        footprint = yard().footprints.features[index].geometry
        values = {"lod": 1, "status": status, "ground_z": 100.0, "eave_z": 109.0, "ridge_z": 109.0, "height": 9.0}
        features.append(
            Feature(multipolygon(blocks(footprint, 100, 109)), {**dict.fromkeys(BUILDING_FIELDS), **values})
        )
    desk.add_outlines(layer_of(Table(features, yard().footprints.crs, BUILDING_FIELDS, "MultiPolygonZ"), tmp_path))
    desk.push(desk.dock.review.start)
    assert desk.height == 9
    desk.type_into(desk.dock.header.spin, 24)
    desk.key("Return")
    kept, changed = read_table(tmp_path / "heights.gpkg").features
    assert (kept.geometry.wkt, kept.attributes["status"]) == (features[0].geometry.wkt, "ok")
    assert {z for face in changed.geometry.geoms for *_, z in face.exterior.coords} == {100, 124}
    assert plan_of(changed.geometry).hausdorff_distance(footprint) < 0.01
    assert (changed.attributes["height"], changed.attributes["volume"]) == pytest.approx(
        (24, 24 * footprint.area), rel=1e-3
    )
