"""The stages, on painted roofs whose corners are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from shapely import affinity
from shapely.geometry import Point, Polygon, box

from support.outlines import EAST, NORTH, at, block, corner_errors, outline, paint, shapes
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.polygons import intersection_over_union, points_in_own_rings, points_in_rings
from terraroof.algorithms.outlines.adjustment import adjust, adjust_all, skew
from terraroof.algorithms.outlines.contours import region_rings, trace_contour
from terraroof.algorithms.outlines.edge_following import EdgeFollower, follow_edges
from terraroof.algorithms.outlines.finishing import PixelOutline, exact_rings
from terraroof.algorithms.outlines.image import WorkingImage
from terraroof.algorithms.outlines.overlaps import without_overlaps
from terraroof.algorithms.outlines.regions import RegionMask
from terraroof.algorithms.outlines.rings import angles_of, centroid, circle, norm, rasterised, ring_of, sides

PLANS = {
    "turned": block(40, 40, 24, 13, 27),
    "ell": at(affinity.rotate(Polygon([(25, 25), (55, 25), (55, 37), (38, 37), (38, 55), (25, 55)]), 12)),
    "triangle": at(Polygon([(22, 25), (60, 28), (35, 58)])),
    "sheared": at(Polygon([(25, 30), (53, 30), (57, 50), (29, 50)])),
    "chamfered": at(Polygon([(25, 28), (55, 28), (55, 44), (47, 52), (25, 52)])),
}


def seen(path, roof):
    """The chip of an image, and a roof's ring in it."""
    source = WorkingImage.of(open_raster(path))
    window = source.grid.window
    corners = np.column_stack(source.grid.to_pixel(*np.array(roof.exterior.coords).T))
    return source.chip(window, source.radiometry([window]), 148), ring_of(Polygon(corners))


@pytest.mark.parametrize("name", PLANS)
def test_corners_of_any_angle_are_found(tmp_path, name):
    roof = PLANS[name]
    (found,) = shapes(outline(paint(tmp_path / "roof.tif", [roof])))
    assert len(found.exterior.coords) == len(roof.exterior.coords)
    assert corner_errors(roof, found).max() < 0.25


@pytest.mark.parametrize("name", PLANS)
def test_edge_following_alone_corrects_a_displaced_candidate(tmp_path, name):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS[name]]), PLANS[name])
    followed = next(follow_edges(chip, ring + np.array([1.1, -0.9])))
    assert len(followed) == len(ring)
    assert corner_errors(Polygon(ring), Polygon(followed)).max() < 0.8


def test_edge_following_restores_a_corner_that_the_candidate_cuts_off(tmp_path):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS["turned"]]), PLANS["turned"])
    steps = sides(ring) / norm(sides(ring))[:, None]
    worn = np.vstack([ring[0] - 5 * steps[-1], ring[0] + 5 * steps[0], ring[1:]])
    (finished,) = exact_rings(chip, [worn])
    assert len(finished) == 4
    assert corner_errors(Polygon(ring), Polygon(finished)).max() < 0.3


def test_an_outline_is_closed_from_both_ends_when_a_side_has_no_edge(tmp_path):
    roof = block(40, 40, 24, 14)
    chip, ring = seen(paint(tmp_path / "roof.tif", [roof], patches=[(block(60, 40, 20, 14), 210)]), roof)
    follower = EdgeFollower(chip, ring)
    directions = {tuple(np.round(side.direction)) for side in follower.go_round(follower.base_line(np.array([0, -1])))}
    assert directions >= {(1, 0), (0, -1), (-1, 0)}


def test_another_base_line_is_tried_where_the_shadow_side_has_none(tmp_path):
    roof = block(40, 40, 24, 14)
    chip, ring = seen(paint(tmp_path / "roof.tif", [roof], patches=[(block(40, 55, 24, 20), 210)]), roof)
    assert intersection_over_union(Polygon(next(follow_edges(chip, ring))), Polygon(ring)) > 0.75


def test_what_is_nearly_square_is_squared_exactly(tmp_path):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS["turned"]]), PLANS["turned"])
    adjusted = adjust(chip, ring + np.array([[0.8, 0], [0, -0.7], [0.5, 0.6], [-0.9, 0]]))
    angles = angles_of(sides(adjusted))
    assert np.degrees(angles - np.roll(angles, 1)) % 360 == pytest.approx(90, abs=1e-6)
    assert norm(adjusted - ring).max() < 0.3
    assert skew(adjusted) == pytest.approx(0)


def test_rings_are_adjusted_together_as_they_are_alone(tmp_path):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS["ell"]]), PLANS["ell"])
    rings = [ring[: 3 + index % 4] + 0.05 * index for index in range(20)]
    rings.insert(7, circle(np.array([80, 80]), 20))
    for together, alone in zip(adjust_all(chip, rings), rings):
        assert together == pytest.approx(adjust(chip, alone), abs=1e-3)


def test_a_region_of_the_coarse_scale_lies_on_its_roof(tmp_path):
    roof = block(60, 60, 81, 48, 20)
    chip, ring = seen(paint(tmp_path / "hall.tif", [roof], (120, 120)), roof)
    regions = region_rings(chip, chip.window, 100, 300)
    assert min(norm(centroid(region) - centroid(ring)) for region in regions) < 0.7


def test_shadows_fall_away_from_the_sun(tmp_path):
    chip, _ = seen(paint(tmp_path / "roof.tif", []), PLANS["turned"])
    assert chip.shadow_direction == pytest.approx([-0.53, -0.85], abs=0.01)


def test_a_tank_stays_round(tmp_path):
    tank = at(Point(40, 40).buffer(9, 64))
    (found,) = shapes(outline(paint(tmp_path / "tank.tif", [tank])))
    radii = np.hypot(*(np.array(found.exterior.coords) - (EAST + 40, NORTH + 40)).T)
    assert len(radii) > 16
    assert radii == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize("tone", [60, 150])
def test_the_faces_of_a_gabled_roof_are_one_building(tmp_path, tone):
    roof = block(40, 40, 22, 14)
    (found,) = shapes(outline(paint(tmp_path / "gable.tif", [roof], patches=[(block(40, 43.5, 22, 7), tone)])))
    assert intersection_over_union(found, roof) > 0.95


def test_a_road_is_no_building(tmp_path):
    roof = block(25, 55, 20, 14)
    (found,) = shapes(outline(paint(tmp_path / "road.tif", [roof], patches=[(block(40, 20, 50, 9), 170)])))
    assert intersection_over_union(found, roof) > 0.95


@given(st.integers(0, 999))
def test_a_ring_is_filled_even_where_it_leaves_the_window(seed):
    ring = np.random.default_rng(seed).uniform(-5, 14, (6, 2))
    rows, cols = np.indices((7, 9)).reshape(2, -1)
    pixels = np.column_stack([cols, rows])
    expected = points_in_rings([ring], pixels)
    assert (rasterised(ring, (7, 9)).ravel() == expected).all()
    assert (points_in_own_rings(ring[None], pixels) == expected).all()


@given(arrays(bool, (7, 9)))
def test_a_border_encloses_its_region(pixels):
    pixels[3, 4] = True
    labels = ndimage.label(pixels)[0]
    mask = labels == labels[3, 4]
    border = trace_contour(RegionMask(mask, np.zeros(2)))
    assert (rasterised(border[:-1] + 0.01, mask.shape) == ndimage.binary_fill_holes(mask, np.ones((3, 3)))).all()


@given(st.lists(st.tuples(*[st.floats(40, 90)] * 2, *[st.floats(5, 40)] * 2, st.floats(0, 90)), min_size=1, max_size=7))
def test_trimmed_outlines_are_valid_and_apart(boxes):
    found = [
        PixelOutline(affinity.rotate(box(x, y, x + length, y + width), turn), 1 / (rank + 1), False)
        for rank, (x, y, length, width, turn) in enumerate(boxes)
    ]
    trimmed = without_overlaps(found, Job())
    kept = [item.polygon for item in trimmed if item]
    assert trimmed[0] == found[0]
    assert all(polygon.is_valid for polygon in kept)
    assert not any(first.intersects(second) for index, first in enumerate(kept) for second in kept[:index])
