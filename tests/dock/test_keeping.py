import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import QgsExpressionContext

from support.shadows import HEIGHTS, corners, yard
from terraroof.ui.shadows import results, state

EXAMPLES = Path(__file__).parent / "format_1"


def roof(index):
    return corners(yard().roofs.features[index].geometry)


def work_a_little(desk):
    desk.add_outlines(yard().folder / "footprints.gpkg", 1)
    desk.type_into(desk.dock.image.spins["SUN_AZIMUTH"], 166)
    desk.draw(roof(0))
    desk.key("Return")
    desk.draw(roof(3))
    desk.scroll(4)
    return desk.height


def assert_all_is_back(desk, height):
    review = desk.dock.review
    assert (review.outlines.currentText(), review.kind.currentIndex()) == ("outlines", 1)
    assert desk.dock.image.dem.currentLayer() is None
    assert desk.dock.image.spins["SUN_AZIMUTH"].value() == 166
    assert desk.height == height
    desk.key("Return")
    assert [item.attributes["manual"] for item in desk.saved] == [0, 1]


def test_work_survives_saving_moving_and_reopening_the_project(desk, tmp_path_factory):
    height, home = work_a_little(desk), Path(desk.project.absolutePath())
    assert desk.project.write()
    desk.project.clear()
    assert (desk.height, desk.dock.bench.results.path, state.was_open(desk.project)) == (0, "", False)
    moved = shutil.copytree(home, tmp_path_factory.mktemp("elsewhere"), dirs_exist_ok=True)
    assert desk.project.read(str(moved / "work.qgs"))
    desk.settle()
    assert state.was_open(desk.project)
    assert not desk.project.isDirty()
    assert Path(desk.dock.bench.results.path).parent == moved
    assert_all_is_back(desk, height)


def test_work_survives_unloading(desk):
    items = len(desk.canvas.scene().items())
    height = work_a_little(desk)
    desk.close_dock()
    assert desk.canvas.mapTool() is None
    assert len(desk.canvas.scene().items()) == items - 1
    desk.open_dock()
    assert_all_is_back(desk, height)


def test_nothing_is_lost_when_layers_are_removed(desk):
    work_a_little(desk)
    desk.project.removeAllMapLayers()
    desk.key("Up")
    desk.key("Return")
    assert len(desk.saved) == 2
    (layer,) = desk.project.mapLayers().values()
    assert layer.featureCount() == 2


def test_results_rise_in_the_3d_view(desk):
    pytest.importorskip("qgis._3d")
    desk.draw(roof(0))
    desk.key("Return")
    properties = desk.dock.bench.results.shown().renderer3D().symbol().dataDefinedProperties()
    assert properties.referencedFields(QgsExpressionContext(), True) == {"height"}


def test_another_file_is_never_written_into(desk, tmp_path):
    other = shutil.copy(yard().folder / "footprints.gpkg", tmp_path / "mine.gpkg")
    before = other.read_bytes()
    desk.draw(roof(0))
    desk.type_into(desk.dock.results.results.lineEdit(), other)
    desk.key("Return")
    assert "Choose another results file" in desk.message
    assert other.read_bytes() == before
    desk.type_into(desk.dock.results.results.lineEdit(), "new file")
    desk.key("Return")
    assert Path(desk.dock.bench.results.path) == tmp_path / "new file.gpkg"
    assert len(desk.saved) == 1


def test_work_stored_in_format_1_opens(desk, tmp_path):
    """These two files stand for every user's: never change them. A new format gets files of its own."""
    gdal.VectorTranslate(str(tmp_path / "heights.gpkg"), str(EXAMPLES / "results.geojson"))
    stored = (EXAMPLES / "state.json").read_text().replace("IMAGE_ID", desk.dock.bench.state.image)
    desk.close_dock()
    desk.project.writeEntry("TerraRoof", "shadows", stored)
    desk.open_dock()
    assert desk.dock.image.spins["SUN_AZIMUTH"].value() == 165.5
    assert desk.height == 27.5
    assert "facade" in desk.dock.overlay.shadows
    desk.key("Return")
    desk.pick(roof(3).mean(axis=0))
    assert desk.height == HEIGHTS[3]
    assert set(desk.saved[0].attributes) <= set(results.FIELDS)


def test_work_stored_in_format_2_opens(desk, tmp_path):
    gdal.VectorTranslate(str(tmp_path / "heights.gpkg"), str(EXAMPLES / "results.geojson"))
    stored = (
        (EXAMPLES.with_name("format_2") / "state.json").read_text().replace("IMAGE_ID", desk.dock.bench.state.image)
    )
    desk.close_dock()
    desk.project.writeEntry("TerraRoof", "shadows", stored)
    desk.open_dock()
    assert desk.dock.image.spins["SUN_AZIMUTH"].value() == 165.5
    assert (desk.height, desk.dock.building.ridge.value()) == (100, 110)  # feet
    desk.key("Return")
    assert (desk.column("height"), desk.column("roof_form")) == ([24, 30.48], [None, "hipped"])


def test_a_saved_building_outlasts_a_spell_without_its_image(desk, tmp_path):
    desk.project.clear()
    image = Path(shutil.copy(yard().image, tmp_path / "image.tif"))
    desk.add_image(image)
    desk.draw(roof(0))
    desk.scroll(3)
    height = desk.height
    assert desk.project.write(str(tmp_path / "work.qgs"))
    desk.project.clear()
    away = image.rename(tmp_path / "away.tif")
    desk.project.read(str(tmp_path / "work.qgs"))
    desk.settle()
    assert desk.height == 0
    away.rename(image)
    desk.reopen()
    assert desk.height == height


@pytest.mark.parametrize(
    "text",
    ["", "[", "[1]", '{"image": 3, "typed": {"a": 1}, "later": 1}', '{"image": "ID", "draft": {"new": 1}}']
    + ['{"format": 2, "unit": "ells", "setup": {"images": {"ID": {"angles": {"SUN_AZIMUTH": NaN}, "ground": "x"}}}}']
    + [json.dumps({"image": "ID", "draft": {"wkt": wkt, "crs": ""}}) for wkt in ("POINT (1 2)", "?", 7)],
)
def test_damaged_or_later_state_still_opens(desk, text):
    image = desk.dock.bench.state.image
    desk.close_dock()
    desk.project.writeEntry("TerraRoof", "shadows", text.replace("ID", image))
    desk.open_dock()
    desk.draw(roof(0))
    assert desk.height == pytest.approx(HEIGHTS[0], abs=0.5)


def test_the_state_is_read_without_scipy_or_shapely():
    without = "import sys, runpy; sys.modules.update(scipy=None, shapely=None)"
    script = f"{without}; print('was_open' in runpy.run_path({state.__file__!r}))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "True"


def test_the_project_of_the_first_release_opens_whole(empty_desk, real_data, tmp_path):
    desk, home = (
        empty_desk,
        shutil.copytree(real_data.parent / "released", tmp_path / "released", copy_function=shutil.copyfile),
    )
    home.chmod(0o700)
    assert desk.project.read(str(home / "town.qgz"))
    desk.settle()
    before = [(item.geometry.wkt, item.attributes) for item in desk.saved]
    for _ in ("as it was stored", "saved again"):
        assert (len(desk.saved), desk.height) == (10, 8.7)
        assert desk.dock.image.spins["SUN_AZIMUTH"].value() == 150.5
        assert (desk.dock.image.dem.currentText(), desk.dock.review.outlines.currentText()) == ("dtm", "footprints")
        desk.reopen()
    desk.push(desk.dock.header.accept)
    assert (desk.column("height")[-1], desk.column("source")[-1]) == (8.7, "footprints:33")
    assert all(
        item.geometry.wkt == wkt and values.items() <= item.attributes.items()
        for item, (wkt, values) in zip(desk.saved, before)
    )
    assert desk.height > 0  # the layer's next outline
