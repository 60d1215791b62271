import math

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRectangle

from support.shadows import ANGLES, HEIGHTS, PLACE, corners, yard
from terraroof.ui.shadows.modes import Mode

ZOOM, WORLD = 17, 2 * 20037508.342789244


@pytest.fixture
def basemap(empty_desk, tmp_path):
    """The yard as XYZ tiles in a folder, with no metadata and no file that GDAL could be given."""
    side = WORLD / 2**ZOOM
    column = int((PLACE[0] / 360 + 0.5) * 2**ZOOM)
    row = int((0.5 - math.asinh(math.tan(math.radians(PLACE[1]))) / (2 * math.pi)) * 2**ZOOM)
    for x, y in np.ndindex(3, 3):
        west, north = (column + x - 1) * side - WORLD / 2, WORLD / 2 - (row + y - 1) * side
        bounds = (west, north - side, west + side, north)
        options = {"dstSRS": "EPSG:3857", "outputBounds": bounds, "width": 512, "height": 512, "resampleAlg": "cubic"}
        tile = gdal.Warp("", str(yard().image), format="MEM", **options)
        gdal.Translate(str(tmp_path / f"{ZOOM}_{column + x - 1}_{row + y - 1}.png"), tile)
    source = f"type=xyz&url={tmp_path.as_uri()}/{{z}}_{{x}}_{{y}}.png&zmin={ZOOM}&zmax={ZOOM}"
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
