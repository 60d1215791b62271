import threading

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QTreeWidget

from support.desk import LEFT
from support.shadows import ANGLES, HEIGHTS, corners, yard
from terraroof.ui.shadows import opening
from terraroof.ui.shadows.modes import Mode


def roof(index):
    return yard().roofs.features[index].geometry


def test_changed_angles_refit_all_that_was_not_set_by_hand_as_one_step(desk):
    desk.type_into(desk.dock.image.spins["SENSOR_ELEVATION"], 70)
    desk.draw(corners(roof(0)))
    desk.key("Return")
    desk.draw(corners(roof(3)))
    desk.type_into(desk.dock.header.spin, int(HEIGHTS[3]))
    before = desk.column("height")
    assert before[0] < HEIGHTS[0] - 1
    desk.push(desk.dock.image.reset)
    assert desk.column("height") == [pytest.approx(HEIGHTS[0], abs=0.5), HEIGHTS[3]]
    assert desk.saved[1].geometry.hausdorff_distance(yard().scene.buildings[3].footprint) < 0.6
    desk.undo()
    assert (desk.column("height"), desk.dock.image.spins["SENSOR_ELEVATION"].value()) == (before, 70)


def test_a_dem_refits_too_and_removing_its_layer_does_not(empty_desk):
    desk, slope = empty_desk, yard(tilt=(0.0, -0.15))
    desk.add_image(slope.image)
    desk.draw(corners(slope.roofs.features[0].geometry))
    desk.key("Return")
    (on_level,) = desk.column("height")
    dem = desk.add_dem(slope.dem)
    (on_slope,) = desk.column("height")
    assert abs(on_slope - HEIGHTS[0]) < 0.7 < abs(on_level - HEIGHTS[0])
    desk.project.removeMapLayer(dem)
    desk.settle()
    assert (desk.column("height"), desk.dock.image.dem.currentLayer()) == ([on_slope], None)


@pytest.mark.parametrize("remedy", ["ground", "dem"])
def test_a_raw_image_asks_for_the_ground_before_it_stores_a_footprint(empty_desk, remedy):
    desk, shot = empty_desk, yard("raw")
    desk.add_image(shot.image, crs=QgsCoordinateReferenceSystem(shot.scene.crs))
    rpc = shot.view.rpc
    desk.draw(np.column_stack(rpc.locate(*corners(shot.roofs.features[0].geometry).T, rpc.offset[2])))
    desk.key("Return")
    assert "Choose a DEM, or type the ground's height" in desk.message
    assert (desk.saved, desk.dock.tabs.currentWidget()) == ([], desk.dock.image)
    level = float(gdal.Open(str(shot.dem)).ReadAsArray().mean())
    if remedy == "dem":
        desk.add_dem(shot.dem)
    else:
        desk.type_into(desk.dock.image.ground, level)
    desk.key("Return")
    footprint = shot.scene.buildings[0].footprint
    assert desk.saved[0].geometry.hausdorff_distance(footprint) < 1
    if remedy == "ground":
        desk.type_into(desk.dock.image.ground, level + 100)
        moved = desk.saved[0].geometry.centroid.distance(footprint.centroid)
        assert moved == pytest.approx(100 / np.tan(np.radians(ANGLES[3])), abs=1.5)


def test_the_image_that_is_seen_is_measured_and_a_click_off_it_is_told(desk, tmp_path):
    under, dock = desk.dock.bench.image, desk.dock
    west, south, east, north = roof(0).buffer(30).bounds
    gdal.Translate(str(tmp_path / "part.tif"), str(yard().image), projWin=(west, north, east, south))
    desk.add_dem(yard().dem)
    top = desk.add_image(tmp_path / "part.tif", name="part")
    desk.look_at(under.extent(), under.crs())
    assert dock.image.image.currentLayer() is top
    desk.choose(Mode.CLICK)
    desk.click(roof(3).centroid.coords[0])
    assert "Now measuring image" in desk.message
    desk.key("Return")
    desk.draw(corners(roof(0)))
    desk.key("Return")
    assert desk.column("image") == ["image", "part"]
    desk.project.layerTreeRoot().findLayer(top).setItemVisibilityChecked(False)
    desk.settle()
    assert dock.image.image.currentLayer() is under
    dock.image.image.setLayer(top)
    desk.pick(roof(2).centroid.coords[0])
    assert "off part" in desk.message


def test_the_image_s_time_gives_the_sun(desk):
    page = desk.dock.image
    desk.type_into(page.time, "2024-04-12 09:00")
    assert "no time zone" in desk.message
    desk.type_into(page.time, "2024-04-12 10:49 UTC")  # noon at 17.9° east, with a declination of 8.9° at 60° north
    assert [page.spins[name].value() for name in ("SUN_AZIMUTH", "SUN_ELEVATION")] == pytest.approx(
        [180, 38.9], abs=0.3
    )


def test_on_a_small_screen_the_height_and_accept_show_and_the_wheel_only_scrolls(desk):
    dock, toolbox = desk.dock, QDockWidget()
    toolbox.setWidget(QTreeWidget())
    toolbox.setMinimumHeight(330)
    desk.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, toolbox)
    desk.window.resize(1366, 615)  # what QGIS's menus, toolbars and status bar leave of 768
    desk.draw(corners(roof(0)))
    dock.tabs.setCurrentWidget(dock.image)
    desk.settle()
    assert desk.window.height() == 615
    for widget in (dock.header.spin, dock.header.accept):
        assert widget.visibleRegion().boundingRect() == widget.rect()
    sun, height = dock.image.spins["SUN_AZIMUTH"], desk.height
    sun.setFocus()
    for widget in (sun, dock.image.image, dock.header.spin):
        desk.scroll(-1, widget=widget)
    assert (sun.value(), desk.height, dock.image.image.currentText()) == (ANGLES[0], height, "image")
    assert dock.image.verticalScrollBar().value() > 0


@pytest.mark.parametrize(("paper", "ink"), [("#f0f0f0", "#000000"), ("#323232", "#dddddd")])
def test_the_plot_stands_out_in_a_light_and_a_dark_theme(desk, paper, ink):
    desk.window.setStyleSheet(f"QWidget {{ background: {paper} }} QLabel {{ color: {ink} }}")  # as QGIS's themes do it
    desk.draw(corners(roof(0)))
    plot = desk.dock.building.plot
    picture = desk.dock.grab().toImage()
    corner, line = plot.mapTo(desk.dock, QPoint()), plot.fontMetrics().height()
    patch = [
        [picture.pixelColor(corner + QPoint(x, y)).lightness() for x in range(plot.width())]
        for y in range(plot.height())
    ]
    labels, curve = np.array(patch[-line:]), np.array(patch[line : -line - 4])
    assert np.ptp(labels) > 120
    assert abs(np.median(curve) - np.median(labels)) < 30
    assert (np.abs(curve - np.median(curve)) > 80).sum() > 100


def test_slow_work_leaves_the_window_alive_and_esc_stops_it(desk, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(opening, "roof_under", lambda *_: release.wait(60) and (roof(0), False))
    desk.choose(Mode.CLICK)
    QTest.mouseClick(desk.canvas.viewport(), LEFT, pos=desk.screen(roof(0).centroid.coords[0]))
    while "Working" not in desk.message:
        QApplication.processEvents()
        release.wait(0.01)
    desk.key("Escape")
    release.set()
    assert desk.dock.bench.open is None
    QTest.mouseClick(desk.canvas.viewport(), LEFT, pos=desk.screen(roof(0).centroid.coords[0]))
    desk.key("Return")  # pressed before the building is open, and not lost
    assert len(desk.saved) == 1
