"""The tool "Sun and sensor angles of an image"."""

from __future__ import annotations

from typing import Any

from ...algorithms.errors import InputError
from .. import angle_parameters, parameters
from ..run import Run
from ..tool import Tool


class ImageAngles(Tool):
    key = "imageangles"
    title = "Sun and sensor angles of an image"
    section = "buildings"
    keywords = "azimuth elevation solar satellite view off-nadir incidence metadata imd dimap stac rpc shadow"
    summary = """Finds where the sun and the sensor stood when an image was taken. Give the image, its metadata file,
        or both.

        The angles come from the vendor's metadata, the image's tags, its RPC, and its time and place. The log says
        where each came from, and warns where two sources disagree. A typed angle wins. An angle that nothing gives
        is left empty, never guessed.

        Azimuths are degrees clockwise from true north, from the ground towards the sun or the sensor. Elevations are
        degrees above the horizon."""

    def define(self) -> list[Any]:
        return [
            parameters.raster("INPUT", "Image", "A satellite or aerial image, raw or on the map.", optional=True),
            *angle_parameters.define(),
            *(parameters.number_output(name, label) for name, label in angle_parameters.LABELS.items()),
        ]

    def execute(self, run: Run) -> dict[str, Any]:
        if not (run.is_set("INPUT") or run.is_set("METADATA")):
            raise InputError("There is nothing to read. Give an image, a metadata file, or both.")
        found = angle_parameters.find(run, run.optional_raster("INPUT"))
        if not found.angles:
            raise InputError(found.missing)
        if found.missing:
            run.job.warn(found.missing)
        degrees = {name: angle.value for name, angle in found.angles.items()}
        return {name: degrees.get(name) for name in angle_parameters.LABELS}
