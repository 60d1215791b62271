"""The tool "Disparity of a rectified pair"."""

from __future__ import annotations

from .. import parameters as p
from .. import stereo_parameters as shared
from ..run import Run
from ..styles import rasters as styles
from ..tool import Tool


class Disparity(Tool):
    key = "disparity"
    title = "Disparity of a rectified pair"
    section = "surfaces"
    keywords = "stereo matching sgm correlation epipolar"
    summary = """
        Matches two images whose rows already correspond, and gives each left pixel's disparity: its column less
        that of its match in the right image. No camera is needed.
    """

    def define(self) -> list[p.Definition]:
        found = "In pixels. By default it is found from the images."
        return [
            p.raster("LEFT", "Left image", "The image whose pixels get a disparity."),
            p.raster("RIGHT", "Right image", "The other image, with the same rows."),
            *p.advanced(
                p.number("MIN_DISPARITY", "Lowest disparity", found),
                p.number("MAX_DISPARITY", "Highest disparity", found),
                shared.matcher(),
                shared.fill(),
            ),
            p.raster_output("OUTPUT", "Disparity", "x_left − x_right, in pixels."),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.stereo.disparity import Matcher, make_disparity

        make_disparity(
            run.raster("LEFT"),
            run.raster("RIGHT"),
            run.output("OUTPUT", styles.heights),
            lowest=run.optional_number("MIN_DISPARITY"),
            highest=run.optional_number("MAX_DISPARITY"),
            matcher=Matcher(run.choice("MATCHER")),
            fill=run.flag("FILL"),
            job=run.job,
        )
