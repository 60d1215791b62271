"""The stages, on painted roofs whose corners are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from shapely import affinity
from shapely.geometry import Point, Polygon, box

from support.outlines import EAST, NORTH, at, block, corner_errors, outline, paint, seeds_at, shapes
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.polygons import intersection_over_union, points_in_own_rings, points_in_rings
from terraroof.algorithms.outlines.adjustment import adjust, adjust_all, skew
from terraroof.algorithms.outlines.candidates import make_canvas
from terraroof.algorithms.outlines.contours import region_rings, trace_contour
from terraroof.algorithms.outlines.edge_following import EdgeFollower, follow_edges
from terraroof.algorithms.outlines.finishing import PixelOutline, exact_rings
from terraroof.algorithms.outlines.image import WorkingImage
from terraroof.algorithms.outlines.overlaps import without_overlaps
from terraroof.algorithms.outlines.redrawing import carved, squared, under_shadow, without_walls
from terraroof.algorithms.outlines.regions import RegionMask
from terraroof.algorithms.outlines.rings import angles_of, centroid, circle, norm, rasterised, ring_of, sides
from terraroof.algorithms.outlines.weights import FITTED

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


def canvas_of(chip):
    return make_canvas(chip, FITTED.roof_map, 100, 300, True)


@pytest.mark.parametrize("name", PLANS)
def test_corners_of_any_angle_are_found(tmp_path, name):
    roof = PLANS[name]
    (found,) = shapes(outline(paint(tmp_path / "roof.tif", [roof])))
    assert len(found.exterior.coords) == len(roof.exterior.coords)
    assert corner_errors(roof, found).max() < 0.25


@pytest.mark.parametrize("name", PLANS)
def test_edge_following_alone_corrects_a_displaced_candidate(tmp_path, name):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS[name]]), PLANS[name])
    followed = follow_edges(chip, ring + np.array([1.1, -0.9]))[0]
    assert len(followed) == len(ring)
    assert corner_errors(Polygon(ring), Polygon(followed)).max() < 0.8


def test_edge_following_restores_a_corner_that_the_candidate_cuts_off(tmp_path):
    chip, ring = seen(paint(tmp_path / "roof.tif", [PLANS["turned"]]), PLANS["turned"])
    steps = sides(ring) / norm(sides(ring))[:, None]
    worn = np.vstack([ring[0] - 5 * steps[-1], ring[0] + 5 * steps[0], ring[1:]])
    (finished,) = exact_rings(canvas_of(chip), [worn], FITTED.search, True)
    assert len(finished) == 4
    assert corner_errors(Polygon(ring), Polygon(finished)).max() < 0.3


def test_edge_following_completes_a_corner_under_a_tree(tmp_path):
    roof = PLANS["sheared"]
    crown = at(Point(53, 30).buffer(6))
    image = paint(tmp_path / "tree.tif", [roof], patches=[(crown, 55)])
    (chip, ring), (_, visible) = seen(image, roof), seen(image, (roof - crown).simplify(0.6))
    followed, unfollowed = (exact_rings(canvas_of(chip), [visible], FITTED.search, on)[0] for on in (True, False))
    assert corner_errors(Polygon(ring), Polygon(followed)).max() < 0.6
    assert corner_errors(Polygon(ring), Polygon(unfollowed)).max() > 2


def test_a_ragged_ring_is_squared():
    ell = np.array([(0, 0), (60, 0), (60, 24), (26, 24), (26, 60), (0, 60)], float)
    rim = Polygon(ell).exterior
    ragged = np.array([rim.interpolate(along).coords[0] for along in range(0, 240, 12)])
    drawn = squared(ragged + np.random.default_rng(1).normal(0, 0.7, ragged.shape))
    assert len(drawn) == 6
    assert skew(drawn) == pytest.approx(0)
    assert intersection_over_union(Polygon(drawn), Polygon(ell)) > 0.85


def test_an_ell_is_carved_from_its_rectangle_and_a_rectangle_is_not(tmp_path):
    chip, ring = seen(paint(tmp_path / "ell.tif", [PLANS["ell"]]), PLANS["ell"])
    ell = carved(chip, ring_of(Polygon(ring).minimum_rotated_rectangle))
    assert len(ell) == 6
    assert intersection_over_union(Polygon(ell), Polygon(ring)) > 0.85
    assert carved(*seen(paint(tmp_path / "plain.tif", [PLANS["turned"]]), PLANS["turned"])) is None


def test_a_wall_is_dropped_and_a_face_of_the_roof_is_not(tmp_path):
    whole = block(40, 40, 24, 16)
    chip, ring = seen(paint(tmp_path / "wall.tif", [whole], patches=[(block(40, 33.5, 24, 3), 120)]), whole)
    assert Polygon(without_walls(chip, ring)).area == pytest.approx(4 * 24 * 13, rel=0.05)
    chip, ring = seen(paint(tmp_path / "gable.tif", [whole], patches=[(block(40, 36, 24, 8), 120)]), whole)
    assert without_walls(chip, ring) is None


def test_a_roof_goes_on_under_a_neighbours_shadow(tmp_path):
    roof, lit = block(40, 40, 14, 24), block(40, 44, 14, 16)
    patches = [(block(40, 26, 34, 20), 20), (roof.difference(lit), 32)]
    chip, ring = seen(paint(tmp_path / "shaded.tif", [roof], patches=patches), lit)
    assert Polygon(under_shadow(canvas_of(chip), ring)).area == pytest.approx(4 * roof.area, rel=0.1)
    chip, ring = seen(paint(tmp_path / "beside.tif", [lit], patches=patches[:1]), lit)
    assert under_shadow(canvas_of(chip), ring) is None


def test_an_outline_is_closed_from_both_ends_when_a_side_has_no_edge(tmp_path):
    roof = block(40, 40, 24, 14)
    chip, ring = seen(paint(tmp_path / "roof.tif", [roof], patches=[(block(60, 40, 20, 14), 210)]), roof)
    follower = EdgeFollower(chip, ring)
    directions = {tuple(np.round(side.direction)) for side in follower.go_round(follower.base_line(np.array([0, -1])))}
    assert directions >= {(1, 0), (0, -1), (-1, 0)}


def test_another_base_line_is_tried_where_the_shadow_side_has_none(tmp_path):
    roof = block(40, 40, 24, 14)
    chip, ring = seen(paint(tmp_path / "roof.tif", [roof], patches=[(block(40, 55, 24, 20), 210)]), roof)
    found = EdgeFollower(chip, ring).all_sides(np.array([0.0, -1.0]))
    assert {tuple(np.round(side.direction)) for side in found} >= {(0, 1), (-1, 0), (0, -1)}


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
    regions = region_rings(chip, np.ones(chip.void.shape), chip.window, 100, 300)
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


def test_a_dome_is_round_for_a_click_and_for_the_search(tmp_path):
    dome = at(Point(40, 40).buffer(11, 64))
    bands = [(dome.intersection(at(Point(42.5, 36).buffer(radius))), 245 - 11 * radius) for radius in range(16, 0, -1)]
    image = paint(tmp_path / "dome.tif", [dome], patches=bands)
    for seeds in (None, seeds_at((EAST + 40, NORTH + 40))):
        (found,) = shapes(outline(image, seeds))
        assert intersection_over_union(found, dome) > 0.93


@pytest.mark.parametrize("tone", [60, 150])
def test_the_faces_of_a_gabled_roof_are_one_building(tmp_path, tone):
    roof = block(40, 40, 22, 14)
    (found,) = shapes(outline(paint(tmp_path / "gable.tif", [roof], patches=[(block(40, 43.5, 22, 7), tone)])))
    assert intersection_over_union(found, roof) > 0.95


def test_paving_without_a_shadow_is_not_trusted(tmp_path):
    roof = block(25, 55, 20, 14)
    table = outline(paint(tmp_path / "road.tif", [roof], patches=[(block(40, 20, 50, 9), 170)]))
    (found,) = (item.geometry for item in table.features if item.attributes["status"] == "ok")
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
