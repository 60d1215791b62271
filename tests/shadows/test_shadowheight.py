import json
from dataclasses import replace

import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from shapely import affinity

from support.rasters import edited
from support.scenes import simulated
from support.shadows import ANGLES, HEIGHTS, column, yard
from support.tools import Feedback
from terraroof.algorithms.angles.pipeline import NAMES
from terraroof.algorithms.formats.vectors import read_table, write_table


@pytest.fixture
def inputs(tmp_path):
    return {"INPUT": yard().image, "OUTLINES": yard().folder / "roofs.gpkg", "OUTPUT": tmp_path / "heights.gpkg"}


def test_every_output_with_the_angles_from_the_image(run_tool, inputs, tmp_path):
    paths = {
        "OUTPUT_SHADOWS": tmp_path / "s.gpkg",
        "OUTPUT_BLOCKS": tmp_path / "b.gpkg",
        "OUTPUT_CITYJSON": tmp_path / "c.json",
    }
    results = run_tool("shadowheight", **inputs, **paths, DEM=yard().dem)
    heights = column(read_table(inputs["OUTPUT"]), "height")
    assert heights == pytest.approx(HEIGHTS, abs=0.5)
    assert "3 ground, 1 facade" in results.log
    shadows = read_table(paths["OUTPUT_SHADOWS"])
    assert (3, "facade") in zip(column(shadows, "building"), column(shadows, "surface"))
    for block, height in zip(read_table(paths["OUTPUT_BLOCKS"]).features, heights):
        levels = {point[2] for face in block.geometry.geoms for point in face.exterior.coords}
        assert sorted(levels) == pytest.approx([120, 120 + height])
    buildings = json.loads(paths["OUTPUT_CITYJSON"].read_text())["CityObjects"].values()
    assert [(item["attributes"]["height"], item["geometry"][0]["lod"]) for item in buildings] == [
        (h, "1.2") for h in heights
    ]


@pytest.fixture
def basemap(inputs, tmp_path):
    bare = gdal.Translate(str(tmp_path / "bare.tif"), str(yard().image))
    bare.SetMetadata({})
    del bare
    return {**inputs, "INPUT": tmp_path / "bare.tif"}


def test_with_nothing_to_give_the_scale_the_remedies_are_named(run_tool, basemap):
    with pytest.raises(QgsProcessingException, match=r"sun elevation, sensor azimuth.*KNOWN_HEIGHT.*TIME.*Calibrate"):
        run_tool("shadowheight", **basemap, SUN_AZIMUTH=165)


def test_known_heights_give_the_angles_which_are_outputs(run_tool, basemap):
    results = run_tool("shadowheight", **basemap, KNOWN_HEIGHT="height", SENSOR_AZIMUTH=150, SENSOR_ELEVATION=62)
    assert [results[name] for name in NAMES] == pytest.approx(ANGLES, abs=6)
    assert "from the image" in results.log


def test_outlines_off_the_image(run_tool, inputs, tmp_path):
    roofs = yard().roofs
    away = [replace(item, geometry=affinity.translate(item.geometry, 9000)) for item in roofs.features]
    write_table(tmp_path / "away.gpkg", replace(roofs, features=away))
    with pytest.raises(QgsProcessingException, match=r"None of the outlines in away.* lies on image\.tif"):
        run_tool("shadowheight", **{**inputs, "OUTLINES": tmp_path / "away.gpkg"})


def test_an_empty_layer_gives_empty_outputs_and_a_warning(run_tool, inputs, tmp_path):
    write_table(tmp_path / "none.gpkg", replace(yard().roofs, features=[]))
    more = {
        "OUTLINES": tmp_path / "none.gpkg",
        "OUTPUT_SHADOWS": tmp_path / "s.gpkg",
        "OUTPUT_CITYJSON": tmp_path / "c.json",
    }
    assert "no features" in run_tool("shadowheight", **{**inputs, **more}).warnings
    assert not read_table(inputs["OUTPUT"]).features


def test_the_wrong_sun_is_noticed(run_tool, inputs):
    assert "Check that the angles" in run_tool("shadowheight", **inputs, SUN_AZIMUTH=345).warnings


def test_a_cancel_keeps_what_was_there(run_tool, inputs):
    inputs["OUTPUT"].write_text("earlier")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool("shadowheight", Feedback(cancel_at=30), **inputs)
    assert [path.read_text() for path in inputs["OUTPUT"].parent.iterdir()] == ["earlier"]


def test_cardiff_s_blocked_shed_is_right_or_marked(run_tool, real_data, tmp_path):
    folder, output = real_data / "cardiff", tmp_path / "heights.gpkg"
    run_tool("shadowheight", INPUT=folder / "P3.tif", OUTLINES=folder / "P3_roofs.geojson", OUTPUT=output)
    large, shed = (item.attributes for item in read_table(output).features)
    assert large["height"] == pytest.approx(large["ref_height"], abs=1)
    assert shed["status"] in ("doubtful", "tip hidden") or abs(shed["height"] - shed["ref_height"]) <= 1


def test_a_blank_image_gives_no_height_and_a_picture_is_no_dem(run_tool, tmp_path):
    town = simulated()
    blank = edited(town / "off_nadir.tif", tmp_path / "blank.tif", lambda pixels: pixels.fill(90))
    given = {"INPUT": blank, "OUTLINES": town / "truth/roofs_as_seen.gpkg", "OUTPUT": tmp_path / "out.gpkg"}
    results = run_tool("shadowheight", **given)
    assert {item.attributes["height"] for item in read_table(results["OUTPUT"]).features} == {None}
    assert "has data there" in results.warnings
    with pytest.raises(QgsProcessingException, match="an image rather than heights"):
        run_tool("shadowheight", **given, DEM=blank)
