import math

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsRectangle

from support.shadows import ANGLES, HEIGHTS, PLACE, corners, yard
from terraroof.ui.shadows.modes import Mode

ZOOM, WORLD = 17, 2 * 20037508.342789244


@pytest.fixture
def basemap(empty_desk, tmp_path):
    """The yard as XYZ tiles in a folder, with no metadata, and with two finer levels listed than there are."""
    side = WORLD / 2**ZOOM
    column = int((PLACE[0] / 360 + 0.5) * 2**ZOOM)
    row = int((0.5 - math.asinh(math.tan(math.radians(PLACE[1]))) / (2 * math.pi)) * 2**ZOOM)
    for x, y in np.ndindex(3, 3):
        west, north = (column + x - 1) * side - WORLD / 2, WORLD / 2 - (row + y - 1) * side
        bounds = (west, north - side, west + side, north)
        options = {"dstSRS": "EPSG:3857", "outputBounds": bounds, "width": 256, "height": 256, "resampleAlg": "cubic"}
        tile = gdal.Warp("", str(yard().image), format="MEM", **options)
        gdal.Translate(str(tmp_path / f"{ZOOM}_{column + x - 1}_{row + y - 1}.png"), tile)
    source = f"type=xyz&url={tmp_path.as_uri()}/{{z}}_{{x}}_{{y}}.png&zmin=0&zmax={ZOOM + 2}"
    empty_desk.add_image(source, "wms")
    crs = QgsCoordinateReferenceSystem(yard().scene.crs)
    empty_desk.look_at(QgsRectangle(*yard().scene.bounds), crs, QgsCoordinateReferenceSystem("EPSG:3857"))
    return empty_desk


def click_an_upright_edge(desk):
    scene = yard().scene
    foot = corners(scene.buildings[3].footprint).max(axis=0)
    sun, sensor = (HEIGHTS[3] * np.array(scene.lean(*pair)) for pair in (ANGLES[:2], ANGLES[2:]))
    desk.choose(Mode.CALIBRATE)
    for step, place in enumerate((foot - sensor, foot, foot - sun), 1):
        assert f"{step} of 3" in desk.message
        desk.click(place)


def test_a_basemap_is_calibrated_from_a_known_height_and_then_measured(basemap):
    desk, box, roof = basemap, basemap.dock.image, corners(yard().roofs.features[0].geometry)
    desk.draw(roof)
    assert "Find the angles" in desk.message
    click_an_upright_edge(desk)
    desk.type_into(box.scale.known_height, int(HEIGHTS[3]))
    desk.push(box.scale.apply)
    assert [spin.value() for spin in box.spins.values()] == pytest.approx(ANGLES, abs=1)
    desk.draw(roof)
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.8)
    desk.key("Return")
    desk.pick(roof.mean(axis=0))
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.8)


def test_a_date_gives_the_sun_s_elevation(desk):
    box = desk.dock.image
    click_an_upright_edge(desk)
    box.scale.date.setDate(box.scale.date.date().fromString("2024-04-12", "yyyy-MM-dd"))
    desk.push(box.scale.apply)
    # At 60° north with a declination of 8.9°, the sun is 38.9° high at noon and 38.1° at an azimuth of 165°.
    assert box.spins["SUN_ELEVATION"].value() == pytest.approx(38.1, abs=0.3)


def test_a_basemap_gives_one_result_at_any_zoom_in_true_metres(basemap):
    desk, roof = basemap, yard().roofs.features[0].geometry
    for spin, angle in zip(desk.dock.image.spins.values(), ANGLES):
        desk.type_into(spin, angle)
    desk.add_outlines(yard().folder / "roofs.gpkg").selectByIds([1])
    found = []
    for factor in (0.2, 40):
        desk.dock.bench.imagery.close()
        desk.canvas.zoomByFactor(factor)
        desk.push(desk.dock.review.start)
        found.append((desk.draft.height, desk.draft.image.pixel_size))
    assert found[0] == pytest.approx(found[1])
    assert found[0][0] == pytest.approx(HEIGHTS[0], abs=0.6)
    assert found[0][1] == pytest.approx(WORLD / 256 / 2**ZOOM * math.cos(math.radians(PLACE[1])), rel=0.01)
    desk.key("Return")
    assert desk.saved[0].geometry.area == pytest.approx(roof.area, rel=0.02)


def test_calibrating_from_a_short_shadow_warns_and_widens_each_sigma(desk):
    foot = corners(yard().scene.buildings[3].footprint).max(axis=0)
    sun, sensor = (4.2 * np.array(yard().scene.lean(*pair)) for pair in (ANGLES[:2], ANGLES[2:]))
    desk.canvas.zoomByFactor(0.1, QgsPointXY(*foot))
    desk.choose(Mode.CALIBRATE)
    for place in (foot - sensor, foot, foot - sun):
        desk.click(place)
    desk.type_into(desk.dock.image.scale.known_height, 4.2)
    desk.push(desk.dock.image.scale.apply)
    assert "only 9 pixels long" in desk.message
    desk.draw(corners(yard().roofs.features[3].geometry))
    desk.key("Return")
    assert desk.column("height_sigma")[0] > 0.1 * HEIGHTS[3]


def test_the_angles_are_found_from_the_buildings_so_far_and_one_known_height(desk):
    page = desk.dock.image
    desk.type_into(page.spins["SUN_ELEVATION"], 45)
    desk.draw(corners(yard().roofs.features[0].geometry))
    drawn = desk.draft.given.shape
    desk.key("Return")
    assert desk.column("height")[0] > HEIGHTS[0] + 2
    desk.choose(Mode.FIND)
    desk.click(yard().roofs.features[0].geometry.centroid.coords[0])
    assert desk.dock.tool.marked[0].given.shape.hausdorff_distance(drawn) < 0.05
    desk.key("Backspace")
    desk.add_outlines(yard().folder / "roofs.gpkg")
    desk.click(yard().roofs.features[3].geometry.centroid.coords[0])
    desk.type_into(page.scale.known_height, int(HEIGHTS[3]))
    desk.push(page.scale.apply)
    assert "from 4 outlines" in desk.message
    assert [spin.value() for spin in page.spins.values()] == pytest.approx(ANGLES, abs=5)  # four buildings tell no more
    assert desk.column("height") == [pytest.approx(HEIGHTS[0], abs=1)]
