import datetime
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from qgis.core import QgsRenderContext, QgsVectorLayer
from shapely.geometry import MultiPolygon, box

from support.roofs import PLAN, RISE, gabled, moved, sample
from terraroof.algorithms.formats.vectors import Feature, Table, write_table
from terraroof.algorithms.roofs.building import Building, RoofOptions
from terraroof.algorithms.roofs.city import City
from terraroof.algorithms.roofs.pipeline import model_building
from terraroof.processing_provider.styles import buildings as styles

FOOT = 1200 / 3937
NOTE = 'a "roof"\n지붕 </b>'


@pytest.fixture(scope="module")
def city():
    """A gabled house, a building with no solid, and one of two parts; 3° east of their UTM zone's meridian."""
    points = sample(gabled)
    parts = MultiPolygon([box(-8, -5, -1, 5) - box(-6, -2, -3, 2), box(2, -5, 8, 5)])
    house, pair = (model_building(*moved(points, plan, 0, (667_000, 6_655_000)), 1.0) for plan in (PLAN, parts))
    row = {"Height": float("inf"), "note": NOTE, "built": datetime.date(1990, 1, 2)}
    sources = Table([Feature(None, row)] * 3, "", {"Height": float, "note": str, "built": datetime.date})
    return City([house, Building(status="no points"), pair], "EPSG:32633", sources=sources)


def written(city, folder):
    city.write_cityjson(folder / "city.json")
    return json.loads((folder / "city.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)


def test_buildings_carry_their_measures_and_the_footprints_fields(city):
    house, empty, pair = city.building_table().features
    expected = {"ground_z": 1, "eave_z": 6, "height": 5 + 5 * RISE, "area": 160, "volume": 800 + 400 * RISE}
    assert {name: house.attributes[name] for name in expected} == pytest.approx(expected, rel=0.003)
    assert (house.attributes["note"], house.attributes["Height_in"]) == (NOTE, float("inf"))
    assert (len(house.geometry.geoms), house.geometry.has_z) == (7, True)
    assert (empty.geometry, empty.attributes["status"], empty.attributes["volume"]) == (None, "no points", None)
    assert (pair.attributes["building"], pair.attributes["roof_faces"]) == (3, 4)


def test_faces_have_their_slope_true_area_and_aspect_from_true_north(city):
    rows = [face.attributes for face in city.face_table().features]
    assert [row["building"] for row in rows] == [1, 1, 3, 3, 3, 3]
    assert sorted(row["aspect"] for row in rows[:2]) == pytest.approx([2.6, 182.6], abs=0.05)
    assert (rows[0]["slope"], rows[0]["area"]) == pytest.approx((35, 80 / np.cos(np.radians(35))), rel=0.01)


def test_cityjson_holds_the_solids_exactly_with_parts_and_semantics(city, tmp_path):
    model = written(city, tmp_path)
    objects = model["CityObjects"]
    vertices = np.array(model["vertices"]) * model["transform"]["scale"] + model["transform"]["translate"]
    assert model["metadata"]["referenceSystem"].endswith("/EPSG/0/32633")
    assert objects["building-1"]["attributes"]["note"] == NOTE
    assert objects["building-2"]["geometry"] == []
    for name, solid in zip(objects["building-3"]["children"], city.buildings[2].solids):
        (shape,) = objects[name]["geometry"]
        kinds = [shape["semantics"]["surfaces"][value]["type"] for value in shape["semantics"]["values"][0]]
        assert (shape["lod"], kinds) == ("2.2", [face.kind for face in solid.faces])
        for rings, face in zip(shape["boundaries"][0], solid.faces):
            assert vertices[rings[-1]] == pytest.approx(solid.vertices[list(face.rings[-1])], abs=1e-6)


@pytest.mark.parametrize("count", [0, 3])
def test_cityjson_meets_the_schema_and_opens_in_cjio(city, count, tmp_path, real_data):
    jsonschema = pytest.importorskip("jsonschema")
    model = written(replace(city, buildings=city.buildings[:count]), tmp_path)
    jsonschema.validate(model, json.loads((real_data / "cityjson" / "cityjson.min.schema.json").read_text()))
    command = [sys.executable, "-c", "from cjio.cjio import cli; cli()", tmp_path / "city.json", "info"]
    said = subprocess.check_output(command, text=True)  # apart, since importing cjio changes the json module
    assert ("Building (3)" in said) == bool(count)


@pytest.mark.parametrize(
    ("crs", "code"),
    [
        ("EPSG:7415", "7415"),
        ("EPSG:32633+5773", "32633"),
        ("+proj=utm +zone=33 +datum=WGS84", "32633"),
        ("+proj=tmerc +lon_0=12.3 +ellps=GRS80", ""),
        ('LOCAL_CS["site",UNIT["metre",1]]', ""),
        ("", ""),
    ],
)
def test_cityjson_names_the_crs_where_it_has_a_code(city, tmp_path, crs, code):
    assert written(replace(city, crs=crs), tmp_path)["metadata"].get("referenceSystem", "").split("/")[-1] == code


def test_coordinates_are_in_feet_and_measures_in_metres(city, tmp_path):
    in_feet = replace(city, crs="EPSG:2263", units=(FOOT,) * 3)
    house = in_feet.building_table().features[0]
    west, _, east, _ = house.geometry.bounds
    assert (east - west, house.attributes["area"]) == pytest.approx((16 / FOOT, 160))
    model = written(in_feet, tmp_path)
    assert np.ptp(model["vertices"], axis=0)[0] * model["transform"]["scale"][0] == pytest.approx(16 / FOOT)
    assert model["transform"]["translate"] == pytest.approx([west, 6_654_995 / FOOT, 1 / FOOT])


def test_obj_triangles_enclose_the_same_volume(city, tmp_path):
    city.write_obj(tmp_path / "city.obj")
    rows = [line.split() for line in (tmp_path / "city.obj").read_text().splitlines()]
    vertices, triangles = (np.array([row[1:] for row in rows if row[0] == kind], float) for kind in "vf")
    volume = np.linalg.det((vertices - vertices[0])[triangles.astype(int) - 1]).sum() / 6
    assert [row[1] for row in rows if row[0] == "o"] == ["building-1", "building-3"]
    assert volume == pytest.approx(sum(solid.volume for item in city.buildings for solid in item.solids), rel=1e-3)


@pytest.mark.parametrize(
    ("style", "table", "colours"),
    [
        (styles.buildings, City.building_table, 2),
        (styles.roof_faces, City.face_table, 2),
        (styles.blocks, City.building_table, 1),
    ],
)
def test_styles_draw_every_feature_and_keep_heights_in_3d(qgis_app, city, tmp_path, style, table, colours):
    write_table(tmp_path / "layer.gpkg", table(city))
    layer, context = QgsVectorLayer(str(tmp_path / "layer.gpkg")), QgsRenderContext()
    style(layer)
    renderer, seen = layer.renderer(), set()
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        seen.add(renderer.symbolForFeature(feature, context).color().name())
    renderer.stopRender(context)
    assert len(seen) == colours
    pytest.importorskip("qgis._3d")
    assert layer.renderer3D().type() == "vector"


def test_cityjson_has_every_level_each_vertex_once_and_the_roofs_orientations(tmp_path):
    options = RoofOptions(lods=("1.2", "1.3", "2.2"))
    house = model_building(*moved(sample(gabled), PLAN, 0, (500_000, 6_655_000)), 1.0, options)
    model = written(City([house], "EPSG:32633"), tmp_path)
    shapes = model["CityObjects"]["building-1"]["geometry"]
    assert [shape["lod"] for shape in shapes] == ["1.2", "1.3", "2.2"]
    assert len(model["vertices"]) == len(np.unique(model["vertices"], axis=0)) == 4 + 4 + 6
    level, pitched = ([s for s in shapes[i]["semantics"]["surfaces"] if s["type"] == "RoofSurface"] for i in (0, 2))
    assert level == [{"type": "RoofSurface", "slope": 0}]
    assert sorted((roof["azimuth"], round(roof["slope"])) for roof in pitched) == [(0, 35), (180, 35)]


def test_areas_of_roof_and_wall(city):
    row = next(
        iter(replace(city, buildings=[replace(city.buildings[0], party_wall_area=30)]).building_table().features)
    )
    areas = [row.attributes[name] for name in ("roof_area", "outer_wall_area", "party_wall_area")]
    assert areas == pytest.approx([160 / np.cos(np.radians(35)), 52 * 5 + 50 * RISE - 30, 30], rel=0.005)


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ([503100000012345.0, None, 7], ["503100000012345", "building-2", "7", "7-1", "7-2"]),
        (["a", "a", "a_2"], ["a", "a_3", "a_2", "a_2-1", "a_2-2"]),
        (["x-1", '지붕 "', "x"], ["x-1", '지붕 "', "x", "x-1-part", "x-2"]),
    ],
)
def test_cityjson_is_keyed_by_the_footprints_ids_and_loses_no_building(city, tmp_path, ids, names):
    sources = Table([Feature(None, {"id": value}) for value in ids], "", {"id": str})
    assert list(written(replace(city, sources=sources, id_field="id"), tmp_path)["CityObjects"]) == names
