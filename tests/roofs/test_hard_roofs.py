"""Roofs whose points mislead: spires, chimneys, crowns, glass, curves and parts that were not seen."""

import numpy as np
import pytest
from shapely.geometry import Point, box

from support.roofs import PLAN, RISE, assert_valid, flat, gabled, moved, roof_corners, sample, slopes
from terraroof.algorithms.geometry.solid import ROOF, WALL
from terraroof.algorithms.roofs import segmentation
from terraroof.algorithms.roofs.building import RoofOptions
from terraroof.algorithms.roofs.pipeline import model_building
from terraroof.algorithms.roofs.points import nearest, prepare_points

RIDGE = 6 + 5 * RISE
GABLED_VOLUME = 960 + 400 * RISE


def modelled(points, outline=PLAN, turn=0, **options):
    building = model_building(*moved(points, outline, turn, (0, 0)), 0.0, RoofOptions(**options))
    for solids in building.levels.values():
        assert_valid(*solids)
    return building


def crown(centre, radius, count):
    random = np.random.default_rng(3)
    offsets = random.normal(size=(count, 3))
    return centre + offsets * radius * random.uniform(0.5, 1, (count, 1)) / np.linalg.norm(offsets, axis=1)[:, None]


@pytest.mark.parametrize(("sides", "radius", "top", "turn"), [(8, 2.5, 30, 0), (4, 2, 18, 25), (8, 3.5, 45, 70)])
def test_a_spire_is_a_pyramid_up_to_its_tip(sides, radius, top, turn):
    def church(x, y):
        angles = np.arange(sides)[:, None] * 2 * np.pi / sides
        out = ((x - 3) * np.cos(angles) + y * np.sin(angles)).max(0)
        return np.maximum(6, top - (top - 6) * out / radius)

    building = modelled(sample(church, density=10), turn=turn)
    (solid,) = building.solids
    assert (building.status, (slopes(solid) > 60).sum()) == ("ok", sides)
    assert building.ridge_z == pytest.approx(top, abs=1)
    assert solid.volume - 960 == pytest.approx(sides * radius**2 * np.tan(np.pi / sides) * (top - 6) / 3, rel=0.1)


@pytest.mark.parametrize(("radius", "ridge"), [(0.6, 18), (0.05, 6)])
def test_a_tall_chimney_seen_on_its_sides_is_modelled_and_an_aerial_is_not(radius, ridge):
    angles, z = np.random.default_rng(0).uniform(0, 2 * np.pi, 60), np.linspace(7, 18, 60)
    shaft = np.column_stack([2 + radius * np.cos(angles), radius * np.sin(angles), z])
    building = modelled(np.vstack([sample(flat, PLAN - Point(2, 0).buffer(radius)), shaft]))
    assert building.ridge_z == pytest.approx(ridge, abs=0.1)


@pytest.mark.parametrize(("centre", "count"), [((5, 3, 12), 900), ((0, 0, 14), 2500)])
def test_a_crown_over_a_roof_makes_no_pillars(centre, count):
    building = modelled(np.vstack([sample(gabled), crown(centre, 4, count)]), turn=15)
    assert (building.status, len(building.solids[0].of_kind(ROOF))) == ("under trees", 2)
    assert building.solids[0].volume == pytest.approx(GABLED_VOLUME, rel=0.01)


@pytest.mark.parametrize("on_glass", [1.5, 5])
def test_a_greenhouse_is_roofed_with_its_glass(on_glass):
    benches = sample(lambda x, y: 0 * x + 0.9, density=9 - on_glass, seed=1)
    building = modelled(np.vstack([sample(gabled, density=on_glass), benches]), turn=40)
    assert building.status == "glass roof"
    assert building.solids[0].volume == pytest.approx(GABLED_VOLUME, rel=0.01)


def test_a_slope_that_was_not_seen_is_no_higher_than_the_points():
    points = sample(gabled, box(-8, -5, 8, 1.5))
    points[:, 2] = 6 + RISE * (points[:, 1] + 5)
    building = modelled(points)
    assert building.status == "partly covered"
    assert building.ridge_z < points[:, 2].max() + 0.1


def test_a_large_plane_is_not_dropped_for_a_small_one_in_line_with_it():
    cloud = prepare_points(sample(flat), PLAN.area, RoofOptions())
    x, y, _ = cloud.points.T
    labels = ((x > 6) & (y > 3)).astype(int)
    cloud.points[labels == 1, 2] += 0.3 * ((x + y)[labels == 1] // 0.5 % 2 - 0.5)  # too rough to be dropped itself
    cloud.points[labels == 1, 2] -= cloud.points[labels == 1, 2].mean() - 6
    planes = segmentation._drop_redundant(cloud, labels, nearest(cloud.points, 9))
    assert (planes[labels == 0] == 0).all()


def test_the_step_around_a_round_tower_has_no_stairs():
    plan = box(-14, -14, 14, 14)
    building = modelled(sample(lambda x, y: np.where(np.hypot(x, y) < 9, 30, 6.0), plan, density=3), plan)
    (top,) = [face for face in building.solids[0].of_kind(ROOF) if len(face.rings) == 1]
    ring = building.solids[0].vertices[list(top.rings[0]), :2]
    x, y = (np.roll(ring, -1, 0) - ring).T
    turns = (np.diff(np.arctan2(y, x), append=np.arctan2(y[0], x[0])) + np.pi) % (2 * np.pi) - np.pi
    assert np.abs(np.hypot(*ring.T) - 9).max() < 0.7
    assert turns.min() > -np.pi / 4


@pytest.mark.parametrize(
    ("share", "height", "status"), [(0.01, 1.5, "ok"), (0.2, -2, "poor fit"), (0.02, 9, "poor fit")]
)
def test_ok_is_withheld_where_points_lie_far_from_the_solid(share, height, status):
    points, random = sample(flat), np.random.default_rng(2)
    strays = random.random(len(points)) < share
    points[strays, 2] += height * random.uniform(0.6, 2, strays.sum())
    building = modelled(points)
    assert building.status == status
    assert (building.missed > 0.1) == (share > 0.1)


def tower_and_house(x, y):
    return np.where(x > 3, 20, gabled(x, y))


def test_the_three_levels_of_detail():
    points = sample(tower_and_house)
    building = modelled(points, turn=30, lods=("2.2", "1.2", "1.3"))
    tops = {level: np.unique(roof_corners(solid)[:, 2]) for level, (solid,) in building.levels.items()}
    assert list(tops) == ["1.2", "1.3", "2.2"]
    assert tops["1.2"] == pytest.approx([np.percentile(points[:, 2], 70)], abs=0.01)
    assert tops["1.3"] == pytest.approx([6 + 3.5 * RISE, 20], abs=0.1)
    assert (building.lod, len(building.levels["1.3"][0].of_kind(WALL))) == (2, 5)
    alone = modelled(points, lods=("1.3",))
    assert (alone.lod, alone.status, list(alone.levels)) == (1, "ok", ["1.3"])


def test_point_statistics():
    points = sample(gabled, box(-8, -5, 4, 5), density=6)
    statistics = modelled(points).statistics
    assert statistics.density == pytest.approx(6, rel=0.08)
    assert statistics.no_data == pytest.approx(0.23, abs=0.04)
    assert statistics.percentiles == pytest.approx((6, 6 + 2.5 * RISE, 6 + 3.5 * RISE, RIDGE), abs=0.12)
