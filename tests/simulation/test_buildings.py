from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import MultiPoint, Point, Polygon, box
from shapely.ops import unary_union

from support.scenes import small_town
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.geometry.solid import fault
from terraroof.algorithms.simulation import truth
from terraroof.algorithms.simulation.buildings import ROOF_TYPES, house, prism
from terraroof.algorithms.simulation.rays import Rays, cast
from terraroof.algorithms.simulation.sites import Site, built, town

COURTYARD = Polygon([(-15, -12), (15, -12), (15, 12), (0, 5), (-15, 12)], [[(-8, -6), (6, -6), (6, 1), (-8, 0)]])

houses = st.builds(
    house,
    st.floats(-20, 20),
    st.floats(-20, 20),
    st.floats(13, 30),
    st.floats(5, 12),
    st.floats(4, 20),
    st.sampled_from(ROOF_TYPES),
    azimuth=st.floats(0, 360),
    pitch=st.floats(10, 60),
    wing=st.sampled_from([0, 7]),
)


@given(houses | st.just(prism(COURTYARD, 9)))
def test_solids_are_closed_and_hold_what_the_dsm_shows(building):
    scene = built([building], Site(100, relief=4))
    placed = scene.buildings[0]
    solid = truth.solid(placed)
    assert fault(solid) is None
    x, y = np.random.default_rng(0).uniform(placed.box[0, :2], placed.box[1, :2], (40_000, 2)).T
    z = cast(Rays.through(x, y, 0.0, 0.0, 0.0), [placed], np.full(len(x), placed.floor)).z
    assert (z - placed.floor).mean() * np.ptp(placed.box, axis=0)[:2].prod() == pytest.approx(solid.volume, rel=0.03)


@given(houses, st.floats(-1, 1), st.floats(-1, 1))
def test_slanting_rays_stop_on_the_true_faces(building, lean_x, lean_y):
    placed = built([building]).buildings[0]
    x, y = np.random.default_rng(0).uniform(placed.box[0, :2], placed.box[1, :2], (60, 2)).T
    rays = Rays.through(x, y, placed.eave - 1, lean_x, lean_y)
    hits = cast(rays, [placed], np.full(len(x), placed.floor))
    assert (hits.body == 0).any()
    for x, y, z in np.column_stack([*rays.at(hits.z), hits.z])[hits.body == 0]:
        face = min(placed.faces, key=Point(x, y).distance)
        corners = np.array(face.exterior.coords) - (x, y, 0)
        roof = np.linalg.lstsq(np.column_stack([corners[:, :2], np.ones(len(corners))]), corners[:, 2], rcond=None)[0][
            2
        ]
        on_wall = placed.footprint.exterior.distance(Point(x, y)) < 1e-6 and z < roof
        assert on_wall or (abs(z - roof) < 1e-6 and face.distance(Point(x, y)) < 1e-6)


@pytest.mark.parametrize(
    ("roof", "wing", "kinds"),
    [
        ("flat", 6, {"eave": 6}),
        ("gabled", 0, {"eave": 2, "rake": 4, "ridge": 1}),
        ("hipped", 0, {"eave": 4, "hip": 4, "ridge": 1}),
        ("gabled", 6, {"eave": 4, "rake": 4, "ridge": 2, "hip": 1, "valley": 1}),
        ("hipped", 6, {"eave": 6, "ridge": 2, "hip": 5, "valley": 1}),
    ],
)
def test_edges_have_their_kinds(roof, wing, kinds):
    edges = truth.roof_edges(built([house(0, 0, 20, 10, 6, roof, azimuth=33, wing=wing)]))
    assert Counter(edge.attributes["kind"] for edge in edges.features) == kinds


def test_a_gabled_house_has_its_stated_measures():
    scene = built([house(0, 0, 20, 10, 6, "gabled", azimuth=30, pitch=45)], Site(relief=0, altitude=2300))
    expected = {"id": 1, "height": 11, "eave_height": 6, "ground_z": 2300, "eave_z": 2306, "ridge_z": 2311}
    assert truth.footprints(scene).features[0].attributes == pytest.approx({**expected, "roof_type": "gabled"})
    faces = [[face.attributes[key] for key in ("slope", "aspect", "area")] for face in truth.roof_faces(scene).features]
    assert np.allclose(faces, [[45, 120, 100 * 2**0.5], [45, 300, 100 * 2**0.5]])


def test_a_pyramid_roof_has_no_ridge():
    edges = truth.roof_edges(built([house(0, 0, 10, 10, 6, "hipped")]))
    assert Counter(edge.attributes["kind"] for edge in edges.features) == {"eave": 4, "hip": 4}


@pytest.mark.parametrize("seed", range(4))
def test_a_town_has_every_kind_of_building_and_nothing_collides(seed):
    scene = town(seed)
    outlines = [building.footprint for building in scene.buildings]
    assert len({(building.roof_type, len(building.footprint.exterior.coords)) for building in scene.buildings}) == 6
    built_up = unary_union(outlines)
    assert built_up.area == pytest.approx(sum(outline.area for outline in outlines))
    assert box(*scene.bounds).contains(built_up)
    assert all(built_up.distance(Point(x, y)) > r for tree in scene.trees for x, y, _, r in tree.lobes)
    assert all(item.eave > scene.ground.height(*item.corners.T[:2]).max() + 2 for item in scene.buildings)


def test_the_seed_alone_decides_the_town():
    first, again, other = (scene.buildings[0].corners for scene in (small_town(), town(1, Site(160)), small_town(2)))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_town_needs_true_metres(crs):
    with pytest.raises(InputError, match="true metres"):
        town(1, Site(crs=crs))


@pytest.mark.parametrize("azimuth", [0, 45, 90, 135, 180])
def test_no_ray_slips_between_two_faces_of_a_roof(azimuth):
    scene = built([house(0.25, 0.25, 20, 10, 6, "hipped", azimuth=azimuth, wing=6)], Site(40, relief=0))
    grid, outline = scene.grid(0.5), scene.buildings[0].footprint.buffer(-0.01)
    dsm, dtm = truth.surfaces(scene, grid)
    x, y = (values[dsm == dtm] for values in grid.centres())
    assert not MultiPoint(np.column_stack([x, y]).tolist()).intersects(outline)
