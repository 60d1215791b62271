"""The tool "Surface model from a stereo pair"."""

from __future__ import annotations

from .. import parameters as p
from .. import stereo_parameters as shared
from ..run import Run
from ..tool import Tool


class StereoDem(Tool):
    key = "stereodem"
    title = "Surface model from a stereo pair"
    section = "surfaces"
    keywords = "dsm dem stereo satellite rpc aerial photogrammetry ortho"
    summary = """
        Makes a surface model (DSM) and a true ortho-image from two overlapping satellite images or aerial frames.
        For satellite images, choose the two and press Run: the overlap, the heights and the cameras' pointing error
        are found from the images.

        The pair is matched in both directions, and a height is kept only where the two agree. The quality raster
        shows what was measured and what was filled.

        The surface lies where the cameras put it, often some metres off. Ground control points or a reference DEM put
        it right.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster("LEFT", "First image", "The vendor's image with its RPC, or an aerial frame. Not an ortho-image."),
            p.raster(
                "RIGHT", "Second image", "The same ground, seen from another direction. The order hardly matters."
            ),
            *shared.surface_settings(),
            shared.surface_output(),
            p.raster_output(
                "OUTPUT_PAIR",
                "Both directions' heights",
                "Two bands, Z_AB and Z_BA, unfiltered and unfilled. For fusing DEMs and for 3D lines.",
                by_default=False,
            ),
            shared.quality_output(),
            shared.ortho_output(),
            *shared.further_outputs(),
        ]

    def execute(self, run: Run) -> None:
        shared.write_surface(run, [run.raster("LEFT"), run.raster("RIGHT")])
