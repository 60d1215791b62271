import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity
from shapely.geometry import MultiPolygon, Point, Polygon, box

from terraroof.algorithms.footprints.regular import regularise
from terraroof.algorithms.footprints.repair import repair, repair_all
from terraroof.algorithms.footprints.tracing import trace_mask, trace_points
from terraroof.algorithms.geometry.polygons import points_in_polygon, polygons_of, rings

SPACING = 0.4
ELL = box(0, 0, 20, 20) - box(8, 9, 20, 20)
YARD = box(0, 0, 24, 22) - box(7, 7, 17, 15)
CHAMFERED = Polygon([(0, 0), (20, 0), (20, 8), (13, 14), (0, 14)])
angles, seeds = st.floats(0, 360), st.integers(0, 999)
corners = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=3, max_size=9)


def placed(shape, angle):
    return affinity.translate(affinity.rotate(shape, angle, origin=(0, 0)), 612_345, 5_432_100)


def scanned(shape, seed=0, spacing=SPACING):
    west, south, east, north = shape.buffer(3).bounds
    points = np.mgrid[west:east:spacing, south:north:spacing].reshape(2, -1).T
    points += np.random.default_rng(seed).uniform(0, spacing, points.shape)
    on_roof = np.any([points_in_polygon(part, points) for part in polygons_of(shape)], axis=0)
    return points[on_roof], points[~on_roof]


def redrawn(shape, seed=0):
    roof, ground = scanned(shape, seed)
    (outline,) = trace_points(roof, SPACING, ground)
    return regularise(outline, 0.5)


def turns(ring):
    sides = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    return np.abs(np.degrees(np.angle(sides / np.roll(sides, 1))))


@given(st.sampled_from([box(0, 0, 12, 8), ELL, YARD]), angles, seeds)
def test_square_buildings_come_out_square(shape, angle, seed):
    truth = placed(shape, angle)
    result = redrawn(truth, seed)
    assert [len(ring) for ring in rings(result)] == [len(ring) for ring in rings(truth)]
    assert np.allclose(np.concatenate([turns(ring) for ring in rings(result)]), 90, atol=0.01)
    assert result.hausdorff_distance(truth) < 0.45


@given(angles, seeds)
def test_a_diagonal_wall_is_kept(angle, seed):
    truth = placed(CHAMFERED, angle)
    result = redrawn(truth, seed)
    assert len(rings(result)[0]) == 5
    assert result.hausdorff_distance(truth) < 0.6


@pytest.mark.parametrize("shape", [Point(0, 0).buffer(9), box(0, -8, 15, 8) | Point(15, 0).buffer(8)])
def test_round_walls_stay_round(shape):
    result = redrawn(placed(shape, 25))
    assert (turns(rings(result)[0]) < 30).sum() >= 6
    assert result.hausdorff_distance(placed(shape, 25)) < 0.6


def test_a_very_long_wall_is_one_wall():
    assert len(rings(redrawn(placed(box(0, 0, 260, 9), 3)))[0]) == 4


def test_a_gap_in_the_roof_is_no_yard_unless_the_ground_shows():
    roof, ground = scanned(YARD)
    (outline,) = trace_points(roof, SPACING, ground[~points_in_polygon(box(0, 0, 24, 22), ground)])
    assert not outline.interiors


def test_ground_in_an_alley_keeps_sparse_houses_apart():
    roof, ground = scanned(MultiPolygon([box(0, 0, 10, 12), box(12, 0, 22, 12)]), spacing=0.9)
    assert len(trace_points(roof, 1.1, ground)) == 2
    assert len(trace_points(roof, 1.1, ground[:0])) == 1


@given(seeds)
def test_any_blob_gives_a_valid_outline(seed):
    mask = np.random.default_rng(seed).random((9, 9)) < 0.6
    traced = trace_mask(mask, (5e5, 1.5, 0, 6e6, 0, -1.5))
    assert sum(outline.area for outline in traced) == pytest.approx(mask.sum() * 1.5**2)
    for outline in traced:
        result = regularise(outline, 1.0)
        assert result.is_valid
        assert result.intersection(outline).area > 0.6 * outline.area


@given(angles, seeds)
def test_inside_agrees_with_shapely(angle, seed):
    shape = affinity.rotate(YARD, angle)
    points = np.random.default_rng(seed).uniform(-5, 30, (60, 2))
    assert points_in_polygon(shape, points).tolist() == [shape.contains(Point(point)) for point in points]


@pytest.mark.parametrize(
    ("shape", "fault", "area", "parts"),
    [
        (YARD, "", YARD.area, 1),
        (Polygon([(0, 0, 5), (4, 0, 5), (4, 0, 5), (4, 4, 6), (0, 4, 5)]), "", 16, 1),
        (Polygon([(0, 0), (4, 4), (4, 0), (0, 4)]), "repaired", 8, 2),
        (Polygon([(0, 0), (4, 0), (4, 2), (30, 2.005), (4, 2.01), (4, 4), (0, 4)]), "repaired", 16, 1),
        (MultiPolygon([box(0, 0, 4, 4), box(2, 0, 6, 4)]), "repaired", 24, 1),
        (Polygon([(0, 0), (4, 0), (8, 0)]), "empty", 0, 0),
        (Point(1, 1), "empty", 0, 0),
        (None, "empty", 0, 0),
    ],
)
def test_repair(shape, fault, area, parts):
    footprint = repair(shape)
    assert (footprint.fault, len(footprint.parts)) == (fault, parts)
    assert sum(part.area for part in footprint.parts) == pytest.approx(area)


@given(corners, corners)
def test_any_scribble_is_repaired_into_valid_polygons(outer, hole):
    for part in repair(Polygon([*outer, outer[0]], [[*hole, hole[0]]])).parts:
        assert part.is_valid
        assert part.boundary.is_simple
        assert part.exterior.is_ccw


def test_a_duplicate_is_known_whatever_its_start_and_direction():
    again = Polygon([(4, 4), (4, 2), (4, 0), (0, 0), (0, 4)])
    assert [item.fault for item in repair_all([box(0, 0, 4, 4), box(4, 0, 8, 4), again])] == ["", "", "duplicate"]


@pytest.mark.parametrize("count", [10_000, 100_000])
@pytest.mark.parametrize("shape", [box(0, 0, 12, 8) - box(4, 3, 8, 5), Point(0, 0).buffer(9, 64)])
def test_a_densified_footprint_is_thinned_to_its_shape(shape, count):
    def densified(ring):
        ring = np.vstack([ring, ring[:1]])
        along = np.linspace(0, len(ring) - 1, count, endpoint=False)
        return np.column_stack([np.interp(along, range(len(ring)), axis) for axis in ring.T]) + 500_000

    outer, *holes = map(densified, rings(shape))
    footprint = repair(Polygon(outer, holes))
    (part,) = footprint.parts
    assert (footprint.fault, len(part.interiors)) == ("", len(holes))
    assert len(part.exterior.coords) < 200
    assert part.hausdorff_distance(affinity.translate(shape, 500_000, 500_000)) < 0.03
