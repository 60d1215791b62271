"""The tool "Align a DEM to a reference"."""

from __future__ import annotations

from typing import Any

from .. import parameters as p
from ..run import Run
from ..styles import rasters
from ..tool import Tool


class AlignDems(Tool):
    key = "aligndems"
    title = "Align a DEM to a reference"
    section = "surfaces"
    keywords = "dsm dem co-registration coregister shift offset nuth kaab change"
    summary = """
        Finds the shift in x, y and height that puts a DEM on a reference, and writes the DEM there. Do this before
        comparing two dates, or to hold a surface from images to LiDAR or SRTM.

        The two may differ in grid, CRS, unit and height datum. Buildings that rose or fell in between do not move the
        result. Where the ground is too flat to fix the position in plan, only the height is moved, and the log says so.
    """

    def define(self) -> list[Any]:
        return [
            p.raster("INPUT", "DEM to move", "One band of heights, or the stereo tool's two-band pair."),
            p.raster("REFERENCE", "Reference DEM", "The heights that stay where they are."),
            p.features(
                "STABLE",
                "Stable ground",
                "Only ground in these polygons is used. Give them if half of the area or more has changed.",
                "polygon",
                optional=True,
            ),
            p.raster_output("OUTPUT", "Aligned DEM", "In metres above the reference's datum, in the DEM's own CRS."),
            p.number_output("SHIFT_X", "Shift added to x (m)"),
            p.number_output("SHIFT_Y", "Shift added to y (m)"),
            p.number_output("SHIFT_Z", "Shift added to the heights (m)"),
        ]

    def execute(self, run: Run) -> dict[str, Any]:
        from ...algorithms.alignment.pipeline import align_dems

        alignment = align_dems(
            run.raster("INPUT"),
            run.raster("REFERENCE"),
            run.output(style=rasters.surface),
            stable=run.table("STABLE"),
            job=run.job,
        )
        return {"SHIFT_X": alignment.x, "SHIFT_Y": alignment.y, "SHIFT_Z": alignment.z}
