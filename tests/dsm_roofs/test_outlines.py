from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity
from shapely.geometry import Point, Polygon, box

from terraroof.algorithms.detection.candidates import joined
from terraroof.algorithms.detection.sharpening import sharpen
from terraroof.algorithms.surface.noise import ErrorModel

NO_LINES = np.empty((0, 2, 2))
ELL = box(0, 0, 30, 24).difference(box(14, 12, 31, 25))


def site(correlation):
    return SimpleNamespace(cell=0.5, image=None, dem=SimpleNamespace(errors=ErrorModel(0.2, correlation)))


def placed(shape, angle):
    return affinity.translate(affinity.rotate(shape, angle, (0, 0)), 500_000, 5_000_000)


def worn(shape):
    return shape.buffer(-3).buffer(6).buffer(-3)


def sides(shape):
    ring = np.array(shape.exterior.coords)
    return np.stack([ring[:-1], ring[1:]], axis=1)


@given(st.floats(0, 360))
def test_worn_corners_are_put_back(angle):
    outline = sharpen(placed(worn(ELL), angle), site(0.67), NO_LINES)
    assert len(outline.exterior.coords) == 7
    assert outline.hausdorff_distance(placed(ELL, angle)) < 0.6


@given(st.floats(0, 360), st.floats(-1, 1.5))
def test_lines_bring_walls_to_their_places(angle, fattening):
    true = placed(ELL, angle)
    assert sharpen(worn(true).buffer(fattening), site(0.67), sides(true)).hausdorff_distance(true) < 0.2


@pytest.mark.parametrize("shape", [Point(0, 0).buffer(14), Polygon([(0, 0), (40, 0), (40, 8), (0, 30)])])
def test_a_tank_or_a_wedge_is_not_squared(shape):
    assert sharpen(shape, site(0.55), NO_LINES).hausdorff_distance(shape) < 0.7


@given(st.lists(st.tuples(st.floats(-12, 12), st.floats(-12, 12), st.floats(2, 9)), min_size=1, max_size=6))
def test_any_blob_gives_a_valid_outline_near_it(discs):
    blob = Point(0, 0).buffer(3)
    for x, y, radius in discs:
        blob = blob.union(Point(x, y).buffer(radius).union(Point(0, 0).buffer(1)).convex_hull)
    outline = sharpen(blob, site(0.67), sides(blob.minimum_rotated_rectangle))
    assert outline.is_valid
    assert outline.intersection(blob).area > 0.5 * outline.union(blob).area


def test_pieces_that_overlap_at_a_seam_are_joined_and_neighbours_are_not():
    wholes = joined([[box(0, 0, 11, 8), box(0, 8, 11, 20)], [box(9, 0, 25, 8)]], 1.0)
    assert [whole.bounds for whole in wholes] == [(0, 8, 11, 20), (0, 0, 25, 8)]


@pytest.mark.parametrize("turn", [-4, 4])
def test_lines_turn_an_outline_that_stands_askew(turn):
    true = placed(box(0, 0, 30, 12), 20)
    askew = affinity.rotate(true, turn)
    assert sharpen(askew, site(0.67), sides(true)).hausdorff_distance(true) < 0.2
