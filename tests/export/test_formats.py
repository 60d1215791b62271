"""Each format read back by other code than wrote it, and held to the buildings' known shapes."""

import importlib
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from osgeo import gdal, osr
from shapely import affinity
from shapely.geometry import MultiPolygon, box

from support.gltf import Glb
from support.listening import Ear
from support.scenes import small_town
from terraroof import ExportOptions, Feature, InputError, Job, Table, export_buildings
from terraroof.algorithms.export import atlas, quadtree
from terraroof.algorithms.export.pipeline import HeightOrigin
from terraroof.algorithms.formats.geotiff import GeoTiff
from terraroof.algorithms.geometry.crs import reference, transform
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.geometry.solid import blocks, multipolygon
from terraroof.algorithms.simulation import truth

UTM, X, Y = "EPSG:32631", 500_000.0, 5_700_000.0
AWKWARD = "<b>\"Tom\" & 'Jerry'</b> ]]> 집"


@pytest.fixture(scope="module")
def town():
    """The simulated solids, which have gabled, hipped and L-shaped roofs; and their volume."""
    return truth.solids(small_town()), sum(truth.solid(building).volume for building in small_town().buildings)


def footprints(*rows, crs=UTM):
    """Houses of 10 × 20 m in a row, with these fields."""
    features = [Feature(box(X + 30 * n, Y, X + 30 * n + 10, Y + 20), row) for n, row in enumerate(rows)]
    return Table(features, UTM, {name: type(value) for name, value in rows[0].items()}).in_crs(crs)


def exported(table, folder, **options):
    heard = Ear()
    names = (folder / name for name in ("a.glb", "tiles", "a.gml", "a.json"))
    export_buildings(table, *names, ExportOptions(**options), Job(heard))
    return heard.text


def on_the_globe(folder):
    """Every vertex of a tileset as longitude, latitude and ellipsoidal height, by PROJ; for each tile, with it."""
    root = json.loads((folder / "tileset.json").read_text())["root"]
    matrix, tiles = np.reshape(root["transform"], (4, 4)).T, [root]
    operation = osr.CoordinateTransformation(reference("EPSG:4978"), reference("EPSG:4979"))
    for tile in tiles:
        tiles += tile.get("children", [])
        local = Glb(folder / tile["content"]["uri"]).triangles().reshape(-1, 3)
        yield tile, np.array(operation.TransformPoints((local @ matrix[:3, :3].T + matrix[:3, 3]).tolist()))


def test_the_glb_holds_the_towns_closed_solids_in_their_place(town, tmp_path):
    table, volume = town
    exported(table, tmp_path)
    glb = Glb(tmp_path / "a.glb")
    assert glb.volume() == pytest.approx(volume, rel=1e-4)
    corners = glb.triangles().reshape(-1, 3) + glb.document["asset"]["extras"]["origin"]
    boxes = np.array([building.box for building in small_town().buildings])
    np.testing.assert_allclose([corners.min(0), corners.max(0)], [boxes[:, 0].min(0), boxes[:, 1].max(0)], atol=0.002)
    for primitive, triangles in glb.primitives():
        normals = glb.values(primitive["attributes"]["NORMAL"])[glb.values(primitive["indices"])[::3, 0]]
        turning = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])[:, [0, 2, 1]]
        assert ((normals * turning * (1, 1, -1)).sum(1) > 0).all()
    assert sorted(glb.column("id")) == list(range(1, len(table.features) + 1))


def test_gdal_reads_the_citygml_with_its_surfaces(town, tmp_path):
    table, _ = town
    exported(table, tmp_path)
    source = gdal.OpenEx(str(tmp_path / "a.gml"), gdal.OF_VECTOR)
    rows = list(source.GetLayerByName("Building"))
    assert [row["roof_type"] for row in rows] == [item.attributes["roof_type"] for item in table.features]
    assert source.GetLayerByName("Building").GetSpatialRef().GetAuthorityCode(None) == "32652"
    for row, item in zip(rows, table.features):
        assert row.geometry().GetEnvelope() == pytest.approx(np.array(item.geometry.bounds)[[0, 2, 1, 3]], abs=0.002)
    tags = [element.tag.rpartition("}")[2] for element in ElementTree.parse(tmp_path / "a.gml").iter()]
    pitched = [building for building in small_town().buildings if building.roof_type != "flat"]
    assert tags.count("RoofSurface") == sum(len(building.faces) for building in pitched)
    assert tags.count("lod2Solid") == tags.count("GroundSurface") == len(pitched)
    assert tags.count("lod1Solid") == len(rows) - len(pitched)


@pytest.fixture
def cityjson(monkeypatch):
    """cjio's module. Importing it makes json round every float, which must not outlast the test."""
    monkeypatch.setattr(json.encoder, "c_make_encoder", None)
    monkeypatch.setattr(json.encoder, "float", importlib.import_module("cjio.floatEncoder").FloatEncoder, raising=False)
    return importlib.import_module("cjio.cityjson")


def test_tiles_keep_their_digits_beside_cjio(cityjson, tmp_path):
    assert json.dumps(0.1234567891) == "0.123457"
    export_buildings(footprints({"height": 5.0}), tiles=tmp_path)
    ((_, places),) = on_the_globe(tmp_path)
    assert transform("EPSG:4326", UTM, places[:, 0], places[:, 1])[1].min() == pytest.approx(Y, abs=0.005)
    assert re.search(r'"region":\[0\.\d{12}', (tmp_path / "tileset.json").read_text())


def test_cjio_reads_the_same_town_from_the_file_and_from_the_sequence(cityjson, town, tmp_path):
    table, _ = town
    export_buildings(table, cityjson=tmp_path / "a.json")
    export_buildings(table, cityjson=tmp_path / "a.jsonl")
    with (tmp_path / "a.json").open() as file:
        whole = cityjson.reader(file)
    header, *lines = (tmp_path / "a.jsonl").read_text().splitlines()
    joined = cityjson.CityJSON(j=json.loads(header))
    for line in lines:
        joined.add_cityjsonfeature(json.loads(line))

    def faces(model):
        vertices = np.array(model.j["vertices"]) * model.j["transform"]["scale"] + model.j["transform"]["translate"]
        shells = {name: entry["geometry"][0]["boundaries"][0] for name, entry in model.j["CityObjects"].items()}
        return {name: [vertices[face[0]].round(3).tolist() for face in shell] for name, shell in shells.items()}

    assert faces(whole) == faces(joined) and whole.get_epsg() == joined.get_epsg() == 32652
    first = [np.array(face.exterior.coords)[:-1].round(3).tolist() for face in table.features[0].geometry.geoms]
    assert faces(whole)["building-1"] == first


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
def test_footprints_rise_to_their_height_and_ridge_in_true_metres(crs, tmp_path):
    flat = {"height": 6.0, "ground_z": 100.0, "ridge_height": None, "roof_form": None, "ridge_azimuth": None}
    gabled = {**flat, "ridge_height": 10.0, "roof_form": "gabled", "ridge_azimuth": 0.0}
    exported(footprints(gabled, flat, crs=crs), tmp_path)
    assert Glb(tmp_path / "a.glb").volume() == pytest.approx(2 * 200 * 6 + 200 * 4 / 2, rel=1e-3)
    extent = json.loads((tmp_path / "a.json").read_text())["metadata"]["geographicalExtent"]
    assert extent == pytest.approx([X, Y, 100, X + 40, Y + 20, 110], abs=0.01)


def test_a_solid_in_feet_is_a_glb_in_metres_and_a_city_model_in_feet(tmp_path):
    feet = multipolygon(blocks(box(1_000_000, 200_000, 1_000_100, 200_100), 50, 80))
    exported(Table([Feature(feet, {"height": 9.144})], "EPSG:2263", {"height": float}), tmp_path)
    assert Glb(tmp_path / "a.glb").volume() == pytest.approx(30.48**2 * 9.144, rel=1e-3)
    extent = json.loads((tmp_path / "a.json").read_text())["metadata"]["geographicalExtent"]
    assert extent == pytest.approx([1_000_000, 200_000, 50, 1_000_100, 200_100, 80], abs=0.01)


@pytest.mark.parametrize(
    ("datum", "chosen", "geoid", "warns"),
    [
        ("WGS84 ellipsoid", HeightOrigin.AS_THE_LAYER_SAYS, 0, False),
        ("EGM96 geoid", HeightOrigin.AS_THE_LAYER_SAYS, 44.3, False),  # off the Flemish coast
        ("", HeightOrigin.AS_THE_LAYER_SAYS, 44.3, True),
        ("", HeightOrigin.ELLIPSOID, 0, False),
        ("WGS84 ellipsoid", HeightOrigin.SEA_LEVEL, 44.3, False),
    ],
)
def test_tiles_stand_in_their_place_on_the_globe(datum, chosen, geoid, warns, tmp_path):
    row = {"height": 12.0, "ground_z": 3.0, "height_datum": datum}
    log = exported(footprints(row, row), tmp_path, height_origin=chosen)
    ((_, places),) = on_the_globe(tmp_path / "tiles")
    x, y = transform("EPSG:4326", UTM, places[:, 0], places[:, 1])
    assert [x.min(), y.min(), x.max(), y.max()] == pytest.approx([X, Y, X + 40, Y + 20], abs=0.005)
    assert [places[:, 2].min(), places[:, 2].max()] == pytest.approx([3 + geoid, 15 + geoid], abs=0.3)
    assert ("does not say what its heights" in log) == warns


def test_a_city_is_cut_into_tiles_that_hold_each_building_once(tmp_path, monkeypatch):
    monkeypatch.setattr(quadtree, "BUILDINGS_A_TILE", 12)
    rng = np.random.default_rng(0)
    corners = rng.uniform(0, 30_000, (150, 2)) + np.array([X, Y])
    rows = [{"height": float(height), "ground_z": 0.0, "id": n} for n, height in enumerate(rng.uniform(3, 90, 150))]
    features = [Feature(box(x, y, x + 15, y + 15), row) for (x, y), row in zip(corners, rows)]
    table = Table(features, UTM, {"height": float, "ground_z": float, "id": int})
    export_buildings(table, tiles=tmp_path, options=ExportOptions(height_origin=HeightOrigin.ELLIPSOID))
    found = []
    for tile, places in on_the_globe(tmp_path):
        west, south, east, north, low, high = tile["boundingVolume"]["region"]
        points = np.column_stack([np.radians(places[:, :2]), places[:, 2]])
        assert (points >= (west, south, low)).all() and (points <= (east, north, high)).all()
        assert abs(places[:, 2].min()) < 0.01  # 20 km out, a flat earth would be 30 m off
        assert all(child["geometricError"] < tile["geometricError"] for child in tile.get("children", []))
        found.append(Glb(tmp_path / tile["content"]["uri"]).column("id"))
    assert sorted(np.concatenate(found)) == list(range(150)) and max(map(len, found)) == 12
    assert set(found[0]) == set(np.argsort([-row["height"] for row in rows])[:12])


@pytest.mark.parametrize(("crs", "side"), [(UTM, 4096), ("EPSG:3857", 4096), (UTM, 64)])
def test_each_roof_wears_its_own_part_of_the_image(crs, side, tmp_path, monkeypatch):
    monkeypatch.setattr(atlas, "LARGEST_SIDE", side)
    west, south = map(float, transform(UTM, crs, X - 20, Y - 20))
    grid = Grid.covering(
        reference(crs).ExportToWkt(), (west, south, west + (150 if crs != UTM else 95), south + 100), 0.5
    )
    x, y = transform(crs, UTM, *grid.centres())
    with GeoTiff(tmp_path / "ortho.tif", grid, "rgb", dtype="Byte", colour=(1, 2, 3)) as image:
        image.write(np.array([2 * (x - X) + 50, 3 * (y - Y) + 70, 0 * x + 100]), grid.window)
    row = {"height": 5.0, "ground_z": 0.0}
    log = exported(footprints(*[row] * 4), tmp_path, ortho=tmp_path / "ortho.tif")
    assert "1 of 4 roofs lie outside ortho.tif" in log
    glb = Glb(tmp_path / "a.glb")
    ((roofs, triangles),) = [pair for pair in glb.primitives() if "TEXCOORD_0" in pair[0]["attributes"]]
    picture = glb.picture(roofs, tmp_path)
    middles = triangles.mean(1) + glb.document["asset"]["extras"]["origin"]
    u, v = glb.values(roofs["attributes"]["TEXCOORD_0"])[glb.values(roofs["indices"]).reshape(-1, 3)].mean(1).T
    seen = picture[:2, (v * picture.shape[1]).astype(int), (u * picture.shape[2]).astype(int)]
    assert max(picture.shape) <= side
    np.testing.assert_allclose(seen, [2 * (middles[:, 0] - X) + 50, 3 * (middles[:, 1] - Y) + 70], atol=5)


def test_text_stays_text_in_every_format(tmp_path):
    row = {"height": 5.0, AWKWARD: AWKWARD, "key": AWKWARD, "bag": 9_007_199_254_740_993, "bell": "a\x07b", "x": np.nan}
    exported(footprints(row, row), tmp_path, id_field="KEY")
    glb = Glb(tmp_path / "a.glb")
    assert glb.column(AWKWARD) == [AWKWARD] * 2 and glb.column("x") == [None] * 2
    assert glb.column("bag") == ["9007199254740993"] * 2
    objects = json.loads((tmp_path / "a.json").read_text("utf-8"))["CityObjects"]
    assert list(objects) == glb.column("building_name") == [AWKWARD, AWKWARD + "_2"]
    assert objects[AWKWARD]["attributes"][AWKWARD] == AWKWARD
    attributes = {
        each.get("name"): each[0].text for each in ElementTree.parse(tmp_path / "a.gml").iter() if each.get("name")
    }
    assert attributes[AWKWARD] == AWKWARD and attributes["bell"] == "a\ufffdb"


def test_a_building_in_two_parts_with_a_courtyard(tmp_path):
    plan = MultiPolygon([box(0, 0, 30, 30) - box(10, 10, 20, 20), box(40, 0, 50, 10)])
    shape = multipolygon(blocks(affinity.translate(plan, X, Y), 0, 4))
    exported(Table([Feature(shape)], UTM), tmp_path)
    assert Glb(tmp_path / "a.glb").volume() == pytest.approx(4 * 900)
    objects = json.loads((tmp_path / "a.json").read_text())["CityObjects"]
    assert [entry["type"] for entry in objects.values()] == ["Building", "BuildingPart", "BuildingPart"]
    assert (tmp_path / "a.gml").read_text().count("<bldg:BuildingPart") == 2


def test_bad_buildings_are_named_and_stop_nothing(town, tmp_path):
    first, second, third = town[0].features[:3]
    opened = replace(second, geometry=MultiPolygon(list(second.geometry.geoms)[1:]))
    flat = Feature(first.geometry.envelope, {**third.attributes, "ground_z": None})
    log = exported(replace(town[0], features=[Feature(None), first, opened, flat]), tmp_path)
    assert "want of a shape or a height: 1 of 4 buildings (building-1)" in log
    assert "moved or removed): 1 of 4 buildings (building-3)" in log
    assert "terrain model): 1 of 4 buildings (building-4)" in log and "3 buildings were written" in log


def test_footprints_with_no_ground_stand_on_the_terrain(tmp_path):
    grid = Grid.covering(reference(UTM).ExportToWkt(), (X - 50, Y - 50, X + 100, Y + 100), 2)
    with GeoTiff(tmp_path / "dtm.tif", grid) as dtm:
        dtm.write(200 + 0.1 * (grid.centres()[0] - X), grid.window)
    exported(footprints({"height": 5.0}, {"height": 5.0}), tmp_path, terrain=tmp_path / "dtm.tif")
    extent = json.loads((tmp_path / "a.json").read_text())["metadata"]["geographicalExtent"]
    assert extent[2::3] == pytest.approx([200.5, 208.5], abs=0.15)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (footprints({"name": "a"}), "no field named height"),
        (footprints({"height": -1.0}), "nothing to export"),
        (replace(footprints({"height": 5.0}), crs=""), "no place on the globe"),
        (Table([], UTM), "holds no polygons"),
        (footprints({"slope": 1.0, "aspect": 2.0}), "holds roof faces"),
    ],
)
def test_what_cannot_be_exported_says_why(table, words, tmp_path):
    with pytest.raises(InputError, match=words):
        exported(table, tmp_path)
    assert not list(tmp_path.iterdir())
