import numpy as np
import pytest
from shapely.geometry import Point
from shapely.ops import unary_union

from terraroof.algorithms.geometry.solid import fault
from terraroof.algorithms.simulation import truth
from terraroof.algorithms.simulation.rays import Rays, cast
from terraroof.algorithms.simulation.sites import Site, town


@pytest.fixture(scope="module")
def dense():
    return town(3, Site(90, relief=2), style="dense")


def surface_at(scene, xy):
    x, y = xy.T
    return cast(Rays.through(x, y, 0.0, 0.0, 0.0), scene.buildings, scene.ground.height(x, y)).z


def test_houses_share_walls_and_have_dormers_and_trees_against_them(dense):
    plans = [building.footprint for building in dense.buildings]
    rows = unary_union([plan.buffer(0.001, join_style=2) for plan in plans])
    assert len(rows.geoms) < len(plans) / 2
    assert rows.area == pytest.approx(sum(plan.area for plan in plans), rel=0.001)
    assert any(face.interiors for building in dense.buildings for face in building.faces)
    assert any(rows.distance(Point(*tree.lobes[0, :2])) < 2.8 for tree in dense.trees)


def test_stepped_roofs_give_closed_solids_of_the_right_volume(dense):
    for building in dense.buildings:
        solid = truth.solid(building)
        assert fault(solid) is None
        xy = np.random.default_rng(0).uniform(building.box[0, :2], building.box[1, :2], (10_000, 2))
        top = cast(Rays.through(*xy.T, 0.0, 0.0, 0.0), [building], np.full(len(xy), building.floor)).z
        box_area = np.ptp(building.box, axis=0)[:2].prod()
        assert (top - building.floor).mean() * box_area == pytest.approx(solid.volume, rel=0.05)


def test_every_true_edge_can_be_seen_from_above(dense):
    ends = np.array([item.geometry.coords for item in truth.roof_edges(dense).features])
    middles = ends.mean(axis=1)
    along = (ends[:, 1] - ends[:, 0])[:, :2]
    aside = 0.01 * along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
    highest = np.maximum(surface_at(dense, middles[:, :2] + aside), surface_at(dense, middles[:, :2] - aside))
    assert highest == pytest.approx(middles[:, 2], abs=0.03)
