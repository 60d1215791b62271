"""The shared plane geometry, against shapely and scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from shapely.geometry import Point, box

from terraroof.algorithms.footprints.squaring import squaring_turns, wall_corners
from terraroof.algorithms.geometry.components import connected_components
from terraroof.algorithms.geometry.directions import dominant_direction, mean_direction, turn_between
from terraroof.algorithms.geometry.interpolation import bilinear, bilinear_grid
from terraroof.algorithms.geometry.polygons import intersection_over_union, points_in_polygon

SEEDS = st.integers(0, 10_000)


@given(SEEDS)
def test_points_in_a_polygon_with_a_hole_are_shapelys(seed):
    rng = np.random.default_rng(seed)
    polygon = (Point(0, 0).buffer(5, 3) | box(0, -1, 9, 2)) - Point(*rng.uniform(-2, 2, 2)).buffer(1.5, 2)
    points = rng.uniform(-6, 10, (60, 2))
    assert points_in_polygon(polygon, points).tolist() == [polygon.contains(Point(*point)) for point in points]


def test_intersection_over_union():
    assert intersection_over_union(box(0, 0, 2, 1), box(1, 0, 3, 1)) == pytest.approx(1 / 3)
    assert intersection_over_union(box(0, 0, 1, 1), box(2, 0, 3, 1)) == 0


@given(SEEDS, st.integers(1, 6), st.integers(1, 6))
def test_bilinear_values_are_scipys(seed, height, width):
    rng = np.random.default_rng(seed)
    bands = rng.normal(size=(2, height, width))
    rows, cols = rng.uniform(-1, 7, (2, 30))
    held = np.array([ndimage.map_coordinates(band, [rows, cols], order=1, mode="nearest") for band in bands])
    is_inside = (rows >= 0) & (rows <= height - 1) & (cols >= 0) & (cols <= width - 1)
    np.testing.assert_allclose(bilinear(bands, cols, rows), held, atol=1e-12)
    np.testing.assert_allclose(bilinear(bands, cols, rows, np.nan), np.where(is_inside, held, np.nan), atol=1e-12)
    np.testing.assert_allclose(np.diag(bilinear_grid(bands[0], rows, cols)), held[0], atol=1e-12)


@pytest.mark.parametrize("count", [40, 50_000])
def test_components_are_scipys_at_any_size(count):
    first, second = np.random.default_rng(count).integers(0, count, (2, count // 2))
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    assert (connected_components(count, first, second) == csgraph.connected_components(graph, False)[1]).all()


@given(st.floats(-np.pi, np.pi))
def test_a_slanting_wall_moves_the_mean_direction_and_not_the_dominant_one(angle):
    angles, lengths = angle + np.radians([0, 90, 180, 270, 25]), np.array([10.0, 6, 10, 6, 9])
    assert abs(turn_between(dominant_direction(angles, lengths, np.radians(6))[0], angle)) < np.radians(0.3)
    assert turn_between(mean_direction(angles, lengths)[0], angle) > np.radians(3)
    assert mean_direction(angles[:4], lengths[:4])[1] == pytest.approx(32)


def test_squaring_turns_only_the_walls_that_are_nearly_square():
    angles = np.radians([2, 89, 180, 240])
    turns = squaring_turns(angles, 0.0, np.radians(5))
    np.testing.assert_allclose(np.degrees(turns), [-2, 1, 0, 0], atol=1e-9)
    corners = wall_corners(np.array([[2, 0], [4, 1], [2, 3], [0, 1.0]]), np.radians([0, 90, 180, 270]), 0.1)
    np.testing.assert_allclose(corners, [[0, 0], [4, 0], [4, 3], [0, 3]], atol=1e-9)
