"""Writes the ready-made models. Run it under the oldest QGIS that is served: newer ones read its files."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterDefinition,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.PyQt.QtCore import QPointF

from ..processing_provider import parameters as p
from ..processing_provider.provider import MODELS
from .headless import headless_qgis

ACROSS, DOWN = 230, 130  # the designer's units between boxes
LEFT, INPUTS_TOP, STEPS_TOP = 130, 50, 80  # where the first input and the steps start
OUTPUTS_ACROSS, OUTPUTS_DOWN = 1.6 * ACROSS, 50  # from a step to its outputs, and between those


class Builder:
    """A Processing model, laid out for the designer as it is put together."""

    def __init__(self, name: str, summary: str) -> None:
        self.model = QgsProcessingModelAlgorithm(name, "Ready-made models")
        self.model.setHelpContent({"ALG_DESC": summary})
        self._steps = 0

    def ask(self, definition: QgsProcessingParameterDefinition) -> Source:
        """Add an input to the model."""
        box = QgsProcessingModelParameter(definition.name())
        box.setPosition(QPointF(LEFT + ACROSS * len(self.model.parameterComponents()), INPUTS_TOP))
        name = definition.name()
        self.model.addModelParameter(definition, box)
        self.model.setParameterOrder([*self.model.toVariant()["parameterOrder"], name])
        return Source.fromModelParameter(name)

    def ask_as(self, tool: str, *names: str) -> dict[str, Source]:
        """Ask for the same parameters as a tool does."""
        algorithm = QgsApplication.processingRegistry().algorithmById(tool)
        return {name: self.ask(algorithm.parameterDefinition(name).clone()) for name in names}

    def step(self, key: str, tool: str, inputs: dict[str, Any], results: dict[str, str]) -> None:
        """Add a tool. `results` gives a title to each of its outputs that the model hands on."""
        child = QgsProcessingModelChildAlgorithm(tool)
        child.setChildId(key)
        child.setDescription(child.algorithm().displayName())
        self._steps += 1
        place = QPointF(LEFT + ACROSS / 2 * self._steps, STEPS_TOP + DOWN * self._steps)
        child.setPosition(place)
        optional = QgsProcessingParameterDefinition.Flag.FlagOptional
        required = (each for each in child.algorithm().parameterDefinitions() if not each.flags() & optional)
        defaults = {each.name(): each.defaultValue() for each in required if not each.isDestination()}
        for name, value in {**defaults, **inputs}.items():
            child.addParameterSources(name, [value if isinstance(value, Source) else Source.fromStaticValue(value)])
        outputs = {}
        for index, (name, title) in enumerate(results.items()):
            outputs[title] = output = QgsProcessingModelOutput(title, title)
            output.setChildId(key)
            output.setChildOutputName(name)
            output.setPosition(place + QPointF(OUTPUTS_ACROSS, OUTPUTS_DOWN * index))
        child.setModelOutputs(outputs)
        self.model.addChildAlgorithm(child)

    def save(self) -> None:
        """Write the model's file among the provider's."""
        self.model.updateDestinationParameters()
        self.model.toFile(str(MODELS / f"{self.model.name().lower().replace(' ', '_')}.model3"))


def images_to_buildings() -> Builder:
    model = Builder(
        "Images to buildings",
        "From two or more satellite images or aerial frames to a fused surface model, an ortho-image, 3D roof lines "
        "and closed buildings.",
    )
    images = model.ask_as("terraroof:multiviewdem", "IMAGES", "INTERIOR", "EXTERIOR")
    model.step("surface", "terraroof:multiviewdem", images, {"OUTPUT": "Surface model", "OUTPUT_ORTHO": "Ortho-image"})
    dsm, ortho = Source.fromChildOutput("surface", "OUTPUT"), Source.fromChildOutput("surface", "OUTPUT_ORTHO")
    pair = Source.fromChildOutput("surface", "OUTPUT_PAIR")
    model.step("lines", "terraroof:lines3d", {"ORTHO": ortho, "DEM": pair}, {"OUTPUT": "Roof lines"})
    inputs = {"DSM": dsm, "ORTHO": ortho, "LINES": Source.fromChildOutput("lines", "OUTPUT")}
    model.step("buildings", "terraroof:dsmroofs", inputs, {"OUTPUT": "Buildings"})
    return model


def image_to_blocks() -> Builder:
    model = Builder(
        "One image to blocks",
        "Outlines the buildings in one image, measures each one's height from its shadow, and raises it as a block.",
    )
    angles = ("METADATA", "SUN_AZIMUTH", "SUN_ELEVATION", "SENSOR_AZIMUTH", "SENSOR_ELEVATION")
    inputs = model.ask_as("terraroof:shadowheight", "INPUT", *angles, "DEM")
    model.step("outlines", "terraroof:buildingoutlines", {name: inputs[name] for name in ("INPUT", "SUN_AZIMUTH")}, {})
    inputs["OUTLINES"] = Source.fromChildOutput("outlines", "OUTPUT")
    model.step("heights", "terraroof:shadowheight", inputs, {"OUTPUT": "Footprints", "OUTPUT_BLOCKS": "Blocks"})
    return model


def lidar_to_sunny_roofs() -> Builder:
    model = Builder(
        "LiDAR to sunny roofs",
        "Models the buildings in a point cloud, and picks the roof faces whose slope and aspect suit solar panels.",
    )
    inputs = model.ask_as("terraroof:lidarroofs", "INPUT", "FOOTPRINTS", "CRS")
    limits = model.ask_as("terraroof:sunnyfaces", "MIN_SLOPE", "MAX_SLOPE", "ASPECT", "ASPECT_TOLERANCE")
    model.step("roofs", "terraroof:lidarroofs", inputs, {"OUTPUT": "Buildings"})
    faces = Source.fromChildOutput("roofs", "OUTPUT_FACES")
    model.step("sunny", "terraroof:sunnyfaces", {"INPUT": faces, **limits}, {"OUTPUT": "Sunny roof faces"})
    return model


def what_changed() -> Builder:
    model = Builder(
        "What changed",
        "From a stereo pair before, a pair after, and footprints, to each building's change of height, with those "
        "that fell marked. The later surface is aligned to the earlier, so the cameras need not agree.",
    )
    for date in ("before", "after"):
        images = {
            side: model.ask(
                p.raster(f"{date.upper()}_{side}", f"{order} image, {date}", "A satellite image with RPCs.")
            )
            for side, order in (("LEFT", "First"), ("RIGHT", "Second"))
        }
        # A filled hole is a guess, and would pass for a building that fell.
        shown = {"OUTPUT": "Surface before"} if date == "before" else {}
        model.step(date, "terraroof:stereodem", {**images, "FILL": False}, shown)
    before, after = Source.fromChildOutput("before", "OUTPUT"), Source.fromChildOutput("after", "OUTPUT")
    model.step("align", "terraroof:aligndems", {"INPUT": after, "REFERENCE": before}, {"OUTPUT": "Surface after"})
    inputs = model.ask_as("terraroof:heightchange", "FOOTPRINTS", "MIN_CHANGE")
    inputs.update(BEFORE=before, AFTER=Source.fromChildOutput("align", "OUTPUT"))
    model.step("changes", "terraroof:heightchange", inputs, {"OUTPUT": "Changes"})
    return model


if __name__ == "__main__":
    with headless_qgis():
        for build in (images_to_buildings, image_to_blocks, lidar_to_sunny_roofs, what_changed):
            build().save()
