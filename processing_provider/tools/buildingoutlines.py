"""The tool "Building outlines from one image"."""

from __future__ import annotations

from .. import parameters as p
from ..run import Run
from ..styles import outlines as styles
from ..tool import Tool


class BuildingOutlines(Tool):
    key = "buildingoutlines"
    title = "Building outlines from one image"
    section = "buildings"
    keywords = "roof footprint polygon extract detect digitise edge contour"
    summary = """
        Outlines the roofs in an aerial or satellite image with pixels of 0.15 to 1 m, by following their edges.
        You train nothing, and it downloads nothing.

        Left to itself it finds most roofs in a colour image, and fewer in a grey one or under trees. It does far
        better with a point near the middle of each roof, which always gets an outline, or with a surface model.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster(
                "INPUT",
                "Image",
                "A georeferenced image, grey or in colour. Colour and infrared tell roofs from plants.",
            ),
            p.features(
                "SEEDS",
                "Seed points",
                "One point near the middle of each roof to outline. Their fields are carried to the output. "
                "Without them, the whole image is searched.",
                "point",
                optional=True,
            ),
            p.raster(
                "DSM",
                "Surface model",
                "Heights with the buildings on. Buildings are then found by their height, and the image gives their "
                "edges. It must be a true ortho-image, in which roofs stand over their footprints.",
                optional=True,
            ),
            *p.advanced(
                p.number(
                    "SUN_AZIMUTH",
                    "Sun azimuth, in degrees",
                    "Clockwise from true north, towards the sun. Left unset, it comes from the image's metadata, or "
                    "else from its shadows.",
                    least=-360,
                    most=360,
                ),
                p.number(
                    "MIN_AREA",
                    "Smallest building, in m²",
                    "Smaller outlines are left out, unless they have a seed.",
                    25,
                    least=1,
                ),
                p.number(
                    "MAX_LENGTH",
                    "Longest building, in metres",
                    "From corner to corner. A larger value finds longer buildings, and takes more time and memory.",
                    150,
                    least=10,
                    most=1000,
                ),
                p.number(
                    "MIN_CONFIDENCE",
                    "Least confidence",
                    "Lower it to miss fewer, raise it for fewer false ones. By default 0.4, or 0 with seeds.",
                    least=0,
                    most=1,
                ),
            ),
            p.features_output(
                "OUTPUT",
                "Building outlines",
                "Polygons with a confidence: about the chance that each is right.",
                "polygon",
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.outlines.pipeline import find_outlines

        outlines = find_outlines(
            run.raster("INPUT"),
            run.table("SEEDS"),
            run.optional_raster("DSM"),
            sun_azimuth=run.optional_number("SUN_AZIMUTH"),
            smallest=run.number("MIN_AREA"),
            longest=run.number("MAX_LENGTH"),
            least_confidence=run.optional_number("MIN_CONFIDENCE"),
            job=run.job,
        )
        run.write("OUTPUT", outlines, styles.outlines)
