"""The tool "Sunny roof faces"."""

from __future__ import annotations

from typing import Any

from .. import parameters
from ..run import Run
from ..styles import buildings
from ..tool import Tool

_LIMITS = (  # name, label, help, default and greatest value
    ("MIN_SLOPE", "Least slope (°)", "Flatter faces are left out.", 10, 90),
    ("MAX_SLOPE", "Greatest slope (°)", "Steeper faces are left out.", 60, 90),
    ("ASPECT", "Best aspect (°)", "180 is south. South of the equator, use 0.", 180, 360),
    ("ASPECT_TOLERANCE", "Aspect tolerance (°)", "How far a face may turn from the best aspect.", 60, 180),
)


class SunnyFaces(Tool):
    key = "sunnyfaces"
    title = "Sunny roof faces"
    section = "buildings"
    keywords = "solar panels photovoltaic slope aspect south roof"
    summary = "Picks the roof faces whose slope and aspect suit solar panels. It does not look at what shades them."

    def define(self) -> list[Any]:
        return [
            parameters.features("INPUT", "Roof faces", "From the LiDAR or the DSM building tool.", "polygon"),
            *(
                parameters.number(name, label, text, usual, least=0, most=most)
                for name, label, text, usual, most in _LIMITS
            ),
            parameters.features_output(
                "OUTPUT", "Sunny roof faces", "The faces that suit, with their fields.", "polygon"
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.roofs.sunny import sunny_faces

        faces = run.required_table("INPUT")
        least, most, aspect, tolerance = (run.number(name) for name, *_ in _LIMITS)
        sunny = sunny_faces(faces, (least, most), aspect, tolerance)
        report = run.job.info if sunny.features else run.job.warn
        report(f"{len(sunny.features):,} of {len(faces.features):,} faces have a slope and an aspect that suit.")
        run.write("OUTPUT", sunny, buildings.sunny_faces)
