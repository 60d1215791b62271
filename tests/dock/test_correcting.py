import numpy as np
import pytest
from qgis.PyQt.QtCore import QPoint, QPointF
from shapely.geometry import Point, Polygon, box

from support.desk import CTRL, RIGHT, SHIFT
from support.shadows import ANGLES, HEIGHTS, corners, yard
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.ui.shadows.modes import Mode


def roof(index):
    return yard().roofs.features[index].geometry


def test_a_corner_is_dragged_with_its_shadow_and_the_height_is_fitted_again(desk):
    wrong = corners(roof(0))
    wrong[0] += (5, 4)
    desk.draw(wrong)
    shadow = desk.dock.overlay.shadows["ground"].boundingRect(), desk.dock.overlay.shadows["ground"].length()
    start, end = desk.screen(wrong[0]), desk.screen(corners(roof(0))[0])
    desk.hold(start, end)
    assert desk.dock.overlay.shadows["ground"].length() != shadow[1]
    desk.release(end)
    assert intersection_over_union(desk.draft.given.shape, roof(0)) > 0.96
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.5)
    desk.undo()
    assert intersection_over_union(desk.draft.given.shape, Polygon(wrong)) > 0.96


@pytest.mark.parametrize(("name", "kind"), [("roofs", 0), ("footprints", 1)])
def test_corners_are_added_and_removed_and_the_roof_is_moved(desk, name, kind):
    desk.add_outlines(yard().folder / f"{name}.gpkg", kind)
    desk.pick(roof(0).centroid.coords[0])
    desk.key("Up")
    height, footprint = desk.height, desk.draft.footprint
    first, second = desk.handles[:2]
    side = (first + second) / 2
    desk.drag(side, side + QPoint(14, 14))
    assert len(desk.handles) == 5
    desk.click(side + QPoint(14, 14), RIGHT)
    assert desk.draft.footprint.hausdorff_distance(footprint) < 0.01
    inside = desk.screen(roof(0).centroid.coords[0])
    desk.drag(inside, inside + QPoint(10, 0))
    desk.key("Return")
    moved = np.subtract(desk.saved[0].geometry.centroid.coords[0], footprint.centroid.coords[0])
    assert moved == pytest.approx([10 * desk.canvas.mapUnitsPerPixel(), 0], abs=0.05)
    assert desk.column("height") == [height]


def test_an_outline_never_crosses_itself_or_drops_below_three_corners(desk):
    desk.draw(corners(roof(0)))
    first, second, third, _ = desk.handles
    desk.drag(first, (second + third) / 2 + (second - first))
    assert desk.draft.roof.is_valid
    desk.undo()
    desk.click(desk.handles[0], RIGHT)
    desk.click(desk.handles[0], RIGHT)
    assert "three corners" in desk.message
    assert len(desk.handles) == 3


def test_a_click_adds_the_missing_part_of_a_drawn_roof(desk):
    west, south, east, north = roof(3).bounds
    desk.draw(corners(box(west, south, west + 30, north)))
    desk.click((east - 10, (south + north) / 2), modifier=SHIFT)
    assert intersection_over_union(desk.draft.given.shape, roof(3)) > 0.8


def test_a_click_takes_the_ground_out_of_a_drawn_roof(desk):
    west, south, east, north = roof(0).bounds
    desk.draw(corners(box(west, south, east + 14, north)))
    desk.click((east + 7, (south + north) / 2), modifier=CTRL)
    assert intersection_over_union(desk.draft.given.shape, roof(0)) > 0.8


def test_clicks_refine_an_outline_that_came_from_one_click(desk):
    west, south, east, north = roof(3).bounds
    desk.choose(Mode.CLICK)
    desk.click((east - 10, (south + north) / 2))
    wall = Point(east - 8, south - 4)
    for place, is_inside in ((Point(west + 3, north - 3), True), (wall, False)):
        if desk.draft.given.shape.contains(place) != is_inside:
            desk.click(place.coords[0], modifier=SHIFT if is_inside else CTRL)
        assert desk.draft.given.shape.contains(place) == is_inside
    assert intersection_over_union(desk.draft.given.shape, roof(3)) > 0.7


def edge_points(index):
    scene = yard().scene
    foot = corners(scene.buildings[index].footprint).max(axis=0)
    sun, sensor = (HEIGHTS[index] * np.array(scene.lean(*pair)) for pair in (ANGLES[:2], ANGLES[2:]))
    return {"FOOT": foot, "TOP": foot - sensor, "SHADOW": foot - sun}


@pytest.mark.parametrize("mode", [Mode.FOOT_TO_TOP, Mode.TOP_TO_SHADOW, Mode.FOOT_TO_SHADOW])
def test_two_clicks_give_the_height(desk, mode):
    desk.draw(corners(roof(3)))
    desk.scroll(-20)
    desk.choose(mode)
    for step, name in enumerate(mode.name.split("_TO_"), 1):
        assert f"{step} of 2" in desk.message
        desk.click(edge_points(3)[name])
    assert desk.height == pytest.approx(HEIGHTS[3], abs=0.5)
    assert desk.dock.modes[Mode.DRAW].isChecked()


def test_a_roof_form_has_an_eave_and_a_ridge_that_are_set_apart_and_stored(desk):
    page = desk.dock.building
    desk.draw(corners(roof(0)))
    desk.select(page.roof, "Gabled roof")
    desk.type_into(page.ridge, 16.0)
    eave = desk.height
    desk.key("Down", SHIFT)
    assert (desk.height, page.ridge.value()) == pytest.approx((eave - 1, 16), abs=0.11)
    handle = desk.dock.overlay.to_screen().map(desk.dock.overlay.ridge_tip)
    two_metres = -2 * np.array(yard().scene.lean(*ANGLES[:2])) * (1, -1) / desk.canvas.mapUnitsPerPixel()
    desk.drag(handle.toPoint(), (handle + QPointF(*two_metres)).toPoint())
    assert (desk.height, page.ridge.value()) == pytest.approx((eave - 1, 18), abs=0.3)
    was_turned = desk.draft.result.roof.turned
    desk.push(page.turn)
    ridge = page.ridge.value()
    desk.reopen()
    desk.key("Return")
    assert (desk.column("roof_form"), desk.column("ridge_height")) == (["gabled"], [pytest.approx(ridge, abs=0.06)])
    desk.pick(roof(0).centroid.coords[0])
    assert (page.roof.currentText(), desk.draft.result.roof.turned) == ("Gabled roof", not was_turned)


def test_heights_are_shown_in_feet_or_storeys_and_stored_in_metres(desk):
    desk.draw(corners(roof(0)))
    desk.select(desk.dock.results.unit, "Storeys of 3 m")
    assert desk.height == pytest.approx(HEIGHTS[0] / 3, abs=0.2)
    desk.select(desk.dock.results.unit, "Feet")
    desk.type_into(desk.dock.header.spin, 50)
    assert desk.column("height") == [15.24]
