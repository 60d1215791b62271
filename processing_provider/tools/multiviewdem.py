"""The tool "Surface model from many images"."""

from __future__ import annotations

from .. import parameters as p
from .. import stereo_parameters as shared
from ..run import Run
from ..tool import Tool


class MultiViewDem(Tool):
    key = "multiviewdem"
    title = "Surface model from many images"
    section = "surfaces"
    keywords = "dsm dem stereo multi-view triplet satellite aerial drone fusion ortho"
    summary = """
        Makes one surface model (DSM) and one true ortho-image from two or more satellite images or aerial frames.

        It picks the useful pairs by overlap, stereo angle and date, adjusts all the cameras together, and fuses the
        pairs' heights by their self-consistency. The log says which pairs were used, and why. Scenes that come
        as tiles are joined. Ground control points or a reference DEM put the surface in its right place.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.rasters(
                "IMAGES",
                "Images",
                "Two or more: satellite images with their RPCs, whole or in tiles, or aerial frames.",
            ),
            *shared.surface_settings(),
            shared.surface_output(),
            shared.quality_output(),
            shared.ortho_output(),
            *shared.further_outputs(),
            p.raster_output(
                "OUTPUT_PAIR",
                "Both directions' heights",
                "Two bands, Z_AB and Z_BA, for 3D lines: in each cell, those of the pair nearest to the surface.",
                by_default=False,
            ),
        ]

    def execute(self, run: Run) -> None:
        shared.write_surface(run, run.rasters("IMAGES"))
