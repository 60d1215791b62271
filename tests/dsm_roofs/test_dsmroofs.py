import json
from dataclasses import replace

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy import ndimage
from shapely import affinity
from shapely.geometry import LineString, Polygon, box
from shapely.ops import transform

from support.rasters import read, utm_grid, write
from support.roof_rasters import moved, one_thread, street, warped
from support.scenes import simulated
from support.tools import Feedback
from terraroof import Job, Settings, dsm_roofs
from terraroof.algorithms.detection import pipeline as detection
from terraroof.algorithms.dsm_roofs import modelling, pipeline
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.bugs import INTERNAL_ERROR, STRICT
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.algorithms.geometry.solid import ROOF, fault
from terraroof.algorithms.roofs.city import BUILDING_FIELDS
from terraroof.algorithms.simulation import truth
from terraroof.benchmarks.line_scores import ground_plans


def city_of(dsm=None, *arguments, **keywords):
    return pipeline.dsm_roofs(dsm or street() / "dsm.tif", *arguments, **keywords, job=one_thread())


def like_dsm(path, values):
    return write(path, values, open_raster(street() / "dsm.tif").grid)


def matched(city):
    """Each true building with the one found for it, and their intersection over union."""
    plans = [item.geometry for item in ground_plans(city).in_crs(street().scene.crs).features]
    assert len(plans) == len(street().scene.buildings)
    for true in street().scene.buildings:
        shares = [plan.intersection(true.footprint).area / plan.union(true.footprint).area for plan in plans]
        yield true, city.buildings[np.argmax(shares)], max(shares)


def worst_overlap(city):
    return min(overlap for _, _, overlap in matched(city))


def stereo_noise(shape, sigma, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return sigma * noise / noise.std()


@pytest.fixture(scope="module")
def city():
    return city_of()


def test_a_dsm_alone_gives_each_building_with_its_roof_and_no_tree(city):
    for true, found, overlap in matched(city):
        assert overlap > 0.95
        assert (found.lod, found.status, found.roof_type) == (2, "ok", true.roof_type)
        assert found.ridge_z == pytest.approx(true.ridge, abs=0.1)
        assert len(found.solids[0].of_kind(ROOF)) == len(true.faces)
        assert fault(found.solids[0]) is None


@pytest.mark.parametrize("guide", ["ortho", "lines"])
def test_the_image_or_the_lines_bring_fattened_walls_back(tmp_path, guide):
    fat = like_dsm(tmp_path / "fat.tif", ndimage.maximum_filter(read(street() / "dsm.tif")[0], 5))
    given = street() / "ortho.tif" if guide == "ortho" else truth.roof_edges(street().scene).in_crs("EPSG:4326")
    assert worst_overlap(city_of(fat)) < 0.85
    assert worst_overlap(city_of(fat, **{guide: given})) > 0.95


@pytest.mark.parametrize("sigma", [0.05, 0.15, 0.3, 0.6])
def test_noise_never_becomes_roof_faces(tmp_path, sigma):
    rows, cols = np.mgrid[:240, :240] % 80
    heights = 100 + 12 * ((rows > 20) & (rows < 60) & (cols > 15) & (cols < 65)) + stereo_noise((240, 240), sigma)
    found = city_of(write(tmp_path / "noisy.tif", heights, utm_grid(240, 240, 0.5))).buildings
    assert len(found) == 9
    for building in found:
        assert len(building.solids[0].of_kind(ROOF)) == 1
        assert building.eave_z == pytest.approx(building.ridge_z)
        assert building.ridge_z == pytest.approx(112, abs=0.1 + sigma)


@pytest.mark.parametrize("tile", [64, 100])
def test_seams_neither_cut_nor_double_a_building(city, monkeypatch, tile):
    monkeypatch.setattr(detection, "TILE", tile)
    volumes = [[item.solids[0].volume for item in each.buildings] for each in (city_of(), city)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.005)


def test_a_pair_is_used_where_its_bands_agree(tmp_path):
    heights = read(street() / "dsm.tif")[0]
    walls = ndimage.maximum_filter(heights, 7) - heights > 2  # the ground that a building hides
    found = city_of(like_dsm(tmp_path / "pair.tif", [heights, heights + 8 * walls]))
    assert worst_overlap(found) > 0.9
    assert all(building.roof_type == true.roof_type for true, building, _ in matched(found))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=tmerc +lon_0={} +datum=WGS84 +units=us-ft"])
def test_a_dsm_in_degrees_or_feet_gives_the_same_buildings(city, tmp_path, crs):
    longitude = open_raster(street() / "dsm.tif").grid.extent.bounds_in("EPSG:4326")[0]
    found = city_of(warped(street() / "dsm.tif", tmp_path / "dsm.tif", crs.format(longitude)), street() / "ortho.tif")
    assert worst_overlap(found) > 0.93
    volumes = [sorted(item.attributes["volume"] for item in each.building_table().features) for each in (found, city)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.06)


def test_outlines_can_be_had_alone():
    found = detection.find_footprints(street() / "dsm.tif", job=one_thread())
    areas = sorted(building.footprint.area for building in street().scene.buildings)
    assert sorted(item.geometry.area for item in found.features) == pytest.approx(areas, rel=0.04)


def test_footprints_are_kept_in_order_with_their_fields_and_bad_ones_are_marked(run_tool, tmp_path):
    scene = street().scene
    (x, y), house = scene.centre, scene.buildings[0].footprint
    shapes = [house, house, None, box(x - 38, y - 4, x - 28, y + 4), affinity.translate(house, 900)]
    features = [Feature(shape, {"Height": index}) for index, shape in enumerate(shapes)]
    write_table(tmp_path / "plans.gpkg", Table(features, scene.crs, {"Height": int}).in_crs("EPSG:4326"))
    results = run_tool(
        "dsmroofs", DSM=street() / "dsm.tif", FOOTPRINTS=tmp_path / "plans.gpkg", OUTPUT=tmp_path / "out.gpkg"
    )
    rows = [item.attributes for item in read_table(results["OUTPUT"]).features]
    assert [row["status"] for row in rows] == ["ok", "duplicate", "no outline", "not above ground", "no points"]
    assert [row["Height_in"] for row in rows] == [0, 1, 2, 3, 4]
    assert (rows[0]["roof_type"], rows[0]["area"]) == ("gabled", pytest.approx(house.area, abs=0.05))


def test_the_tools_chain_and_write_all_four_outputs(run_tool, tmp_path):
    dsm, ortho = street() / "dsm.tif", street() / "ortho.tif"
    lines = run_tool("lines3d", ORTHO=ortho, DEM=dsm, OUTPUT="memory:")["OUTPUT"]
    names = {"OUTPUT": "a.gpkg", "OUTPUT_FACES": "b.gpkg", "OUTPUT_CITYJSON": "c.json", "OUTPUT_OBJ": "d.obj"}
    results = run_tool("dsmroofs", DSM=dsm, ORTHO=ortho, LINES=lines, **{k: tmp_path / v for k, v in names.items()})
    assert list(read_table(results["OUTPUT"]).fields) == list(BUILDING_FIELDS)
    assert len(read_table(results["OUTPUT_FACES"]).features) == 2 + 4 + 1 + 1
    assert len(json.loads((tmp_path / "c.json").read_text())["CityObjects"]) == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == list(names.values())
    assert not results.warnings


def test_blocks_can_be_asked_for():
    found = city_of(options=pipeline.Options(blocks=True, smallest=200)).buildings
    assert [(building.lod, building.status) for building in found] == [(1, "ok")] * 2


def test_bare_earth_gives_an_empty_layer_and_a_warning(run_tool, tmp_path):
    results = run_tool("dsmroofs", DSM=street() / "dtm.tif", OUTPUT=tmp_path / "out.gpkg")
    assert not read_table(results["OUTPUT"]).features
    assert "No building was found" in results.warnings


@pytest.mark.parametrize("side", [1, 2, 9])
def test_a_tiny_dsm_has_no_buildings(tmp_path, side):
    assert not city_of(write(tmp_path / "tiny.tif", np.eye(side), utm_grid(side, side))).buildings


def test_inputs_that_cannot_be_used_are_named(tmp_path):
    far = Table([Feature(box(0, 0, 9, 9))], street().scene.crs, name="far")
    cases = {
        "void.tif holds only no-data": {"dsm": like_dsm(tmp_path / "void.tif", read(street() / "dsm.tif") * np.nan)},
        "dsm.tif and far.tif do not overlap": {"ortho": moved(street() / "ortho.tif", tmp_path / "far.tif", 5000)},
        "far and dsm.tif do not overlap": {"footprints": far},
        "far and dsm.tif do not overlap.": {"lines": replace(far, features=[Feature(LineString([(0, 0), (9, 9)]))])},
        "far has no polygon": {"footprints": replace(far, features=[Feature(Polygon())])},
    }
    for message, inputs in cases.items():
        with pytest.raises(InputError, match=message):
            city_of(**inputs)


@pytest.mark.parametrize("percent", [10, 30, 60])
def test_a_cancel_leaves_nothing(run_tool, tmp_path, percent):
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool("dsmroofs", Feedback(percent), DSM=street() / "dsm.tif", OUTPUT=tmp_path / "out.gpkg")
    assert not list(tmp_path.iterdir())


def test_each_building_is_judged_by_its_own_cells(tmp_path):
    y, x = np.mgrid[:200, :240] * 0.5
    heights = np.zeros(x.shape)
    plans = [box(8, 8, 44, 32), box(60, 8, 108, 44), box(20, 70, 26, 76), box(60, 60, 96, 84)]
    for number, plan in enumerate(plans):
        west, south, east, north = plan.bounds
        inward = np.minimum(np.minimum(x - west, east - x), np.minimum(y - south, north - y))
        roof = [0.45 * inward, 0, 0, 3 * (inward > 8)][number]  # hipped, flat, a hut, and flat with a stair tower
        heights += (inward > 0) * (9 + roof)
    grid = utm_grid(240, 200, 0.5)
    dsm = write(tmp_path / "dsm.tif", ndimage.gaussian_filter(heights, 1.3) + stereo_noise(x.shape, 0.3), grid)
    placed = [transform(lambda east, south: grid.to_map(np.multiply(east, 2), np.multiply(south, 2)), p) for p in plans]
    found = city_of(dsm, footprints=Table([Feature(plan) for plan in placed], grid.crs)).buildings
    assert [(item.lod, item.roof_type) for item in found] == [(2, "hipped"), (2, "flat"), (1, "unknown"), (2, "flat")]
    assert found[2].status == "too noisy for a roof"
    assert (found[0].eave_z, found[0].ridge_z) == pytest.approx((9, 9 + 0.45 * 12), abs=0.4)
    assert found[1].rmse > 0.15  # of the real cells


def test_neighbours_that_matching_has_bridged_are_parted_along_the_dark_gap(tmp_path):
    cols = np.indices((110, 170))[1]
    row_of_houses = np.zeros(cols.shape, bool)
    row_of_houses[40:70, 30:135] = True
    gaps = row_of_houses & ((cols - 30) % 37 > 30)
    heights = ndimage.gaussian_filter(12.0 * row_of_houses - 0.7 * gaps, 1.3) + stereo_noise(cols.shape, 0.25)
    image = np.select([gaps, row_of_houses], [25, 170], 90) + np.random.default_rng(1).normal(0, 6, cols.shape)
    grid = utm_grid(170, 110, 0.5)
    found = city_of(write(tmp_path / "dsm.tif", heights, grid), write(tmp_path / "ortho.tif", image, grid))
    assert [item.geometry.area for item in ground_plans(found).features] == pytest.approx([15.5 * 15] * 3, rel=0.1)


def test_the_id_field_the_levels_and_the_terrain_reach_the_cityjson(run_tool, tmp_path):
    scene = street().scene
    plans = Table([Feature(scene.buildings[0].footprint, {"code": "A7"})], scene.crs, {"code": str})
    write_table(tmp_path / "plans.gpkg", plans)
    terrain = like_dsm(tmp_path / "low.tif", np.full_like(read(street() / "dsm.tif")[0], 100))
    inputs = {"DSM": street() / "dsm.tif", "FOOTPRINTS": tmp_path / "plans.gpkg", "TERRAIN": terrain}
    outputs = {"OUTPUT": tmp_path / "out.gpkg", "OUTPUT_CITYJSON": tmp_path / "city.json"}
    run_tool("dsmroofs", **inputs, ID_FIELD="code", LODS="1.2,2.2", **outputs)
    house = json.loads((tmp_path / "city.json").read_text())["CityObjects"]["A7"]
    assert [shape["lod"] for shape in house["geometry"]] == ["1.2", "2.2"]
    assert house["attributes"]["ground_z"] == 100
    assert "ellipsoid" in house["attributes"]["height_datum"]


def test_a_found_building_that_meets_a_bug_stays_in_the_result(monkeypatch):
    def slip(*_, **__):
        raise IndexError

    monkeypatch.delenv(STRICT)
    monkeypatch.setattr(modelling, "model_building", slip)
    with Job(settings=Settings(processes=False)) as job:
        city = dsm_roofs(simulated(size=110.0, density=3) / "truth/dsm.tif", job=job)
    assert {building.status for building in city.buildings} == {INTERNAL_ERROR}
