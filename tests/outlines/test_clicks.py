"""Clicks, and the points that refine them."""

import numpy as np
import pytest
from shapely.geometry import Point

from support.listening import Ear
from support.outlines import EAST, NORTH, block, outline, paint, seeds_at, shapes
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.bugs import STRICT
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.algorithms.outlines import tasks
from terraroof.algorithms.outlines.pipeline import outline_at, refine_outline

HOUSE, WING = block(35, 40, 20, 14), block(50, 37, 10, 8)


def on_map(*points):
    return [(EAST + x, NORTH + y) for x, y in points]


def test_this_too_adds_a_wing_of_another_tone(tmp_path):
    image = paint(tmp_path / "wing.tif", [HOUSE, WING], patches=[(WING, 140)])
    assert intersection_over_union(refine_outline(image, on_map((35, 40))).polygon, HOUSE) > 0.95
    assert intersection_over_union(refine_outline(image, on_map((35, 40), (50, 37))).polygon, HOUSE | WING) > 0.92


def test_not_this_parts_a_pair_of_houses(tmp_path):
    pair, left = block(40, 40, 26, 12), block(35, 40, 16, 12)
    image = paint(tmp_path / "pair.tif", [pair], patches=[(pair - left, 195)])
    assert intersection_over_union(refine_outline(image, on_map((39, 40))).polygon, pair) > 0.95
    assert intersection_over_union(refine_outline(image, on_map((39, 40)), on_map((48, 40))).polygon, left) > 0.9


def test_not_this_opens_a_courtyard(tmp_path):
    whole, yard = block(40, 40, 30, 26), block(44, 40, 8, 8)
    image = paint(tmp_path / "yard.tif", [whole], patches=[(yard, 60)])
    found = refine_outline(image, on_map((37, 40), (52, 50), (28, 30)), on_map((44, 40))).polygon
    assert len(found.interiors) == 1
    assert intersection_over_union(found, whole - yard) > 0.95


@pytest.mark.parametrize("seed", range(8))
def test_any_points_are_obeyed(tmp_path, seed):
    image = paint(tmp_path / "roof.tif", [HOUSE])
    points = on_map(*np.random.default_rng(seed).uniform(18, 58, (5, 2)))
    found = refine_outline(image, points[:3], points[3:]).polygon
    assert found.is_valid
    assert [found.contains(Point(point)) for point in points] == [True] * 3 + [False] * 2


def test_a_click_sees_an_image_that_was_written_again(tmp_path):
    for roof in (HOUSE, block(35, 40, 12, 22)):
        image = paint(tmp_path / "roof.tif", [roof])
        assert intersection_over_union(outline_at(image, EAST + 35, NORTH + 40).polygon, roof) > 0.95


def test_a_bug_marks_its_seeds_and_is_logged(tmp_path, monkeypatch):
    monkeypatch.delenv(STRICT)
    monkeypatch.setattr(tasks, "exact_rings", lambda *_: [][0])
    image, log = paint(tmp_path / "roof.tif", [HOUSE]), Ear()
    (item,) = outline(image, seeds_at(*on_map((35, 40))), log).features
    assert item.attributes["status"] == "internal error"
    assert not outline(image, log=log).features
    assert log.text.count("IndexError") == 2


def test_an_outline_needs_a_point_inside(tmp_path):
    with pytest.raises(InputError, match="needs a point inside"):
        refine_outline(paint(tmp_path / "roof.tif", [HOUSE]), [], on_map((1, 1)))


def test_a_click_takes_one_house_of_a_block(tmp_path):
    houses = [block(20 + 13 * col, 33 + 15 * row, 13, 15) for col in range(4) for row in range(2)]
    image = paint(tmp_path / "block.tif", houses, patches=list(zip(houses, (150, 200, 230, 160, 170, 215, 225, 145))))
    (found,) = shapes(outline(image, seeds_at(houses[2].centroid.coords[0])))
    assert intersection_over_union(found, houses[2]) > 0.9
