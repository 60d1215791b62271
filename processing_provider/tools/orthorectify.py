"""The tool "Orthorectify an image"."""

from __future__ import annotations

from .. import parameters as p
from .. import stereo_parameters as shared
from ..run import Run
from ..styles import rasters as styles
from ..tool import Tool


class Orthorectify(Tool):
    key = "orthorectify"
    title = "Orthorectify an image"
    section = "surfaces"
    keywords = "ortho orthophoto rpc aerial true occlusion"
    summary = """
        Lays a satellite image or an aerial frame on a DEM, or on a constant height, so that it fits the map.

        On a surface model with buildings the result is a true ortho-image: ground that a building hides is left
        empty, so no roof is painted twice.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster("INPUT", "Image", "A satellite image with its RPC, or an aerial frame. All its bands are kept."),
            p.raster("DEM", "DEM", "The ground's or the surface's heights, in any CRS.", optional=True),
            p.number(
                "HEIGHT",
                "Constant height, in metres",
                "Used without a DEM, or in its holes. In the cameras' datum: for satellites, above the ellipsoid.",
            ),
            *shared.cameras(),
            shared.control(),
            *p.advanced(
                shared.crs(),
                shared.resolution(),
                p.choice(
                    "DEM_DATUM",
                    "The DEM's heights are above",
                    "SRTM and most global DEMs are above sea level without saying so.",
                    ["What its file states, or else the cameras' datum", "Sea level (the EGM96 geoid)"],
                ),
                p.flag("OCCLUSION", "Leave hidden ground empty", "If off, it is painted with whatever hides it.", True),
            ),
            p.raster_output("OUTPUT", "Ortho-image", "The image in map geometry."),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.ortho.pipeline import orthorectify

        orthorectify(
            run.raster("INPUT"),
            run.output("OUTPUT", styles.image),
            dem=run.optional_raster("DEM"),
            height=run.optional_number("HEIGHT"),
            dem_is_egm96=run.choice("DEM_DATUM") == 1,
            interior=run.file("INTERIOR"),
            exterior=run.file("EXTERIOR"),
            crs=run.crs("CRS"),
            resolution=run.optional_number("RESOLUTION"),
            occlusion=run.flag("OCCLUSION"),
            job=run.job,
            control=run.file("CONTROL"),
        )
