import numpy as np
import pytest
from qgis.core import QgsCoordinateReferenceSystem
from qgis.gui import QgsMapToolPan
from qgis.PyQt.QtCore import QPoint
from qgis.PyQt.QtTest import QTest

from support.desk import CTRL, LEFT, PLAIN, RIGHT, SHIFT
from support.shadows import ANGLES, HEIGHTS, corners, yard
from terraroof.ui.shadows.modes import Mode


def roof(index):
    return yard().roofs.features[index].geometry


def middle(index):
    return roof(index).representative_point().coords[0]


def test_the_angles_appear_with_their_source(desk):
    assert [spin.value() for spin in desk.dock.image.spins.values()] == pytest.approx(ANGLES)
    assert "tags" in desk.dock.image.origin.text()


@pytest.mark.parametrize("crs", [None, "EPSG:3857", "EPSG:4326"])
def test_a_drawn_roof_is_fitted_and_saved_in_any_canvas_crs(empty_desk, crs):
    desk = empty_desk
    desk.add_image(yard().image, crs=crs and QgsCoordinateReferenceSystem(crs))
    desk.draw(corners(roof(0)))
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.5)
    building = yard().scene.buildings[0]
    sun = np.array(yard().scene.lean(*ANGLES[:2]))
    tip = min(corners(building.footprint), key=lambda corner: corner @ sun) - HEIGHTS[0] * sun
    assert (desk.tip - desk.screen(tip)).manhattanLength() <= 6
    desk.key("Return")
    (saved,) = desk.saved
    assert saved.geometry.hausdorff_distance(building.footprint) < 0.8
    assert (saved.attributes["status"], saved.attributes["manual"]) == ("ground", 0)
    assert saved.attributes["sun_elevation"] == pytest.approx(ANGLES[1])
    assert desk.height == 0


def test_the_shadow_is_painted_on_the_canvas(desk):
    desk.draw(corners(roof(0)))
    assert desk.canvas.grab().toImage().pixelColor(desk.tip).name() == "#ffd23f"
    tip = desk.tip
    desk.key("Escape")
    assert desk.canvas.grab().toImage().pixelColor(tip).name() != "#ffd23f"
    assert not desk.dock.bench.results.path


def test_corners_can_be_taken_back_and_a_double_click_closes(desk):
    desk.choose(Mode.DRAW)
    first, second, third, fourth = corners(roof(0))
    desk.click(first)
    desk.click(second)
    desk.click(second, RIGHT)
    assert "three corners" in desk.message
    desk.click(middle(3))
    desk.key("Backspace")
    desk.click(third)
    desk.click(fourth)
    QTest.mouseDClick(desk.canvas.viewport(), LEFT, PLAIN, desk.screen(fourth))
    QTest.mouseRelease(desk.canvas.viewport(), LEFT, PLAIN, desk.screen(fourth))
    desk.settle()
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.5)


def test_every_way_to_adjust(desk):
    desk.draw(corners(roof(0)))
    automatic, box, extent = desk.height, desk.dock.header, desk.canvas.extent()
    desk.key("Up")
    desk.key("Right", SHIFT)
    assert desk.height == pytest.approx(automatic + 1.1)
    desk.scroll(-2)
    assert desk.height == pytest.approx(automatic + 0.1)
    assert desk.canvas.extent() == extent
    desk.key("Up", SHIFT)
    assert desk.height == pytest.approx(automatic + 1.1)
    tall = desk.tip
    plot = desk.dock.building.plot
    QTest.mouseClick(plot, LEFT, PLAIN, QPoint(round(plot.x_of(automatic)) + 4, 20))
    assert desk.height == pytest.approx(automatic, abs=0.6)
    desk.drag(desk.tip, tall)
    assert desk.height == pytest.approx(automatic + 1.1, abs=0.4)
    assert "hand" in box.verdict.text()
    desk.push(desk.dock.building.automatic)
    assert desk.height == automatic
    desk.scroll(1, CTRL)
    assert desk.height == automatic
    assert desk.canvas.extent() != extent
    desk.type_into(box.spin, box.spin.textFromValue(17.5))
    assert [desk.saved[0].attributes[name] for name in ("height", "manual", "status")] == [17.5, 1, "manual"]


@pytest.mark.parametrize(("name", "kind"), [("roofs", 0), ("footprints", 1)])
def test_enter_goes_through_a_layer(desk, name, kind):
    desk.add_outlines(yard().folder / f"{name}.gpkg", kind).selectByIds([1, 2, 4])
    desk.push(desk.dock.review.start)
    for _ in range(3):
        desk.key("Return")
    assert [item.attributes["height"] for item in desk.saved] == pytest.approx(np.take(HEIGHTS, [0, 1, 3]), abs=0.5)
    assert "That was the last" in desk.message


def test_a_shadow_climbs_the_facade_of_an_accepted_neighbour(desk):
    desk.draw(corners(roof(3)))
    desk.key("Return")
    desk.draw(corners(roof(2)))
    assert desk.height == pytest.approx(HEIGHTS[2], abs=1.2)
    assert set(desk.dock.overlay.shadows) == {"ground", "facade"}
    assert "facade" in desk.dock.header.verdict.text()


def test_an_accepted_building_is_fitted_again_and_undone(desk):
    desk.draw(corners(roof(0)))
    automatic = desk.height
    desk.key("Return")
    desk.pick(middle(0))
    assert desk.height == pytest.approx(automatic, abs=0.11)
    desk.scroll(6)
    desk.key("Return")
    assert [item.attributes["height"] for item in desk.saved] == pytest.approx([automatic + 3], abs=0.15)
    desk.key("Z", CTRL)
    assert [item.attributes["height"] for item in desk.saved] == pytest.approx([automatic], abs=0.06)
    assert desk.height == pytest.approx(automatic + 3, abs=0.15)
    for _ in ("the wheel", "the pick", "the first Enter"):
        desk.push(desk.dock.header.undo)
    assert not desk.saved
    assert desk.height == automatic


def test_one_click_outlines_and_fits(desk):
    desk.choose(Mode.CLICK)
    desk.click(middle(0))
    assert desk.height == pytest.approx(HEIGHTS[0], abs=1)


def test_a_roof_drawn_over_the_warped_view_of_a_raw_image(empty_desk):
    desk, shot = empty_desk, yard("raw")
    desk.add_image(shot.image, crs=QgsCoordinateReferenceSystem(shot.scene.crs))
    rpc = shot.view.rpc
    desk.draw(np.column_stack(rpc.locate(*corners(shot.roofs.features[0].geometry).T, rpc.offset[2])))
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.6)


def test_a_building_without_a_shadow_needs_a_height_by_hand(desk):
    desk.draw(corners(roof(0)) + np.array([50, -10]))
    desk.key("Return")
    assert "by hand" in desk.message
    desk.key("Up")
    desk.key("Return")
    assert desk.saved[0].attributes["status"] == "manual"


def test_typed_angles_win_refit_and_can_be_reset(desk):
    desk.draw(corners(roof(0)))
    automatic = desk.height
    desk.type_into(desk.dock.image.spins["SUN_ELEVATION"], 45)
    assert desk.height > automatic + 2
    desk.push(desk.dock.image.reset)
    assert desk.height == automatic


def test_the_previous_map_tool_comes_back(desk):
    pan = QgsMapToolPan(desk.canvas)
    desk.canvas.setMapTool(pan)
    desk.choose(Mode.DRAW)
    assert desk.canvas.mapTool() is desk.dock.tool
    desk.dock.close()
    assert desk.canvas.mapTool() is pan
    assert not desk.dock.modes[Mode.DRAW].isChecked()


def test_with_no_image_it_says_what_to_do(empty_desk):
    assert "Add a satellite" in empty_desk.message
    empty_desk.choose(Mode.CLICK)
    empty_desk.click(QPoint(100, 100))
    assert "Add an image" in empty_desk.message


def test_corners_that_enclose_nothing_are_refused(desk):
    first, second = corners(roof(0))[:2]
    desk.draw([first, second, first])
    assert "encloses nothing" in desk.message
