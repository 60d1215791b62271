"""The tool "Bare earth from a DSM"."""

from __future__ import annotations

from typing import Any

from .. import parameters
from ..run import Run
from ..styles import rasters, terrain
from ..tool import Tool


class BareEarth(Tool):
    key = "terrain"
    title = "Bare earth from a DSM"
    section = "surfaces"
    keywords = "dtm dem dsm ground filter terrain ndsm normalised canopy height smrf remove buildings trees"
    summary = """Removes buildings, trees and cars from a surface model, and gives the terrain under them and the
        height of everything above it.

        The results are in metres, on the DSM's grid and in its height datum. Where the DSM does not see the ground,
        as under a building or a closed forest, the terrain is spanned from the ground around."""

    def define(self) -> list[Any]:
        return [
            parameters.raster("INPUT", "Surface model (DSM)", "Heights from stereo or LiDAR, in any CRS."),
            *parameters.advanced(
                parameters.number(
                    "WIDEST_BUILDING",
                    "Widest building (m)",
                    "The short side of the largest building to remove. Raise it if a hall stays in the terrain. "
                    "Lower it if rock towers or embankments are cut off.",
                    100,
                    least=2,
                    most=1000,
                )
            ),
            parameters.raster_output("OUTPUT", "Bare earth", "The terrain's height, in metres."),
            parameters.raster_output("OUTPUT_HEIGHT", "Height above ground", "The DSM minus the terrain, in metres."),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.terrain.pipeline import extract_terrain

        extract_terrain(
            run.raster("INPUT"),
            run.output(style=rasters.surface),
            run.optional_output("OUTPUT_HEIGHT", terrain.above_ground),
            widest=run.number("WIDEST_BUILDING"),
            job=run.job,
        )
