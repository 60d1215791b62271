"""Each ready-made model, run from its file with temporary outputs between the steps."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingModelAlgorithm

from support.rasters import with_rpc
from support.scenes import simulated
from terraroof.algorithms.formats.vectors import read_table
from terraroof.processing_provider.provider import MODELS


@pytest.fixture
def run_model(run_tool, provider, tmp_path):
    def run(name, wanted, **inputs):
        model = QgsProcessingModelAlgorithm()
        assert model.fromFile(str(MODELS / f"{name}.model3")) and model.validate()[0]
        assert provider.algorithm(model.name()).canExecute()[0]
        results = {output.description(): output.name() for output in model.destinationParameterDefinitions()}
        outputs = {**dict.fromkeys(results.values(), "TEMPORARY_OUTPUT"), results[wanted]: tmp_path / "out.gpkg"}
        run.log = run_tool(model, **inputs, **outputs).log
        run.titles = set(results)
        return [item for item in read_table(tmp_path / "out.gpkg").features if item.geometry]

    return run


def height_errors(features, top_of, true_top, reach):
    """For each true building, the error of the nearest result, or infinity if none is within reach."""
    errors = []
    for building in simulated().scene.buildings:
        distance, nearest = min(
            (
                (item.geometry.envelope.centroid.distance(building.footprint.envelope.centroid), item)
                for item in features
            ),
            key=lambda pair: pair[0],
        )
        errors.append(abs(top_of(nearest.attributes) - true_top(building)) if distance < reach else np.inf)
    return np.array(errors)


def test_images_to_buildings(run_model):
    found = run_model("images_to_buildings", "Buildings", IMAGES=[simulated() / f"view_{n}.tif" for n in (1, 2, 3)])
    assert (height_errors(found, lambda row: row["ridge_z"], lambda building: building.ridge, 3) < 1.5).mean() >= 0.7
    assert "Ortho-image" in run_model.titles
    assert "Reliability test: only heights" in run_model.log


def test_what_changed(run_model, tmp_path):
    """The later cameras are off, which puts their surface metres too low and aside. No building may seem to change."""
    town = simulated()
    later = [with_rpc(town / f"view_{n}.tif", tmp_path / f"{n}.tif", HEIGHT_OFF=-6, LAT_OFF=3e-5) for n in (1, 3)]
    images = dict(zip(("AFTER_LEFT", "AFTER_RIGHT"), later))
    images.update(BEFORE_LEFT=town / "view_1.tif", BEFORE_RIGHT=town / "view_2.tif")
    found = run_model("what_changed", "Changes", **images, FOOTPRINTS=town / "truth/footprints.gpkg")
    assert [item.attributes["status"] for item in found] == ["unchanged"] * len(town.scene.buildings)
    assert max(abs(item.attributes["change"]) for item in found) < 0.5


def test_one_image_to_blocks(run_model):
    found = run_model("one_image_to_blocks", "Blocks", INPUT=simulated() / "off_nadir.tif")
    assert (height_errors(found, lambda row: row["height"], lambda building: building.height, 5) < 4).mean() >= 0.6


@pytest.mark.parametrize("aspect", [180, 0])
def test_lidar_to_sunny_roofs(run_model, aspect):
    def sunny(row):
        return 10 <= row["slope"] <= 60 and abs((row["aspect"] - aspect + 180) % 360 - 180) <= 60

    faces = run_model("lidar_to_sunny_roofs", "Sunny roof faces", INPUT=[simulated() / "lidar.laz"], ASPECT=aspect)
    true = [item.attributes for item in read_table(simulated() / "truth/roof_faces.gpkg").features]
    assert all(sunny(face.attributes) for face in faces)
    assert sum(face.attributes["area"] for face in faces) == pytest.approx(
        sum(row["area"] for row in true if sunny(row)), rel=0.15
    )


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("released_models").iterdir()), ids=lambda path: path.stem
)
def test_a_model_saved_with_the_first_release_is_still_valid(provider, path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path)) and model.validate() == (True, [])
