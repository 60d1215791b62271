"""The tool "Fuse DEMs"."""

from __future__ import annotations

from .. import parameters as p
from .. import stereo_parameters as shared
from ..run import Run
from ..styles import rasters as styles
from ..tool import Tool


class FuseDems(Tool):
    key = "fusedems"
    title = "Fuse DEMs"
    section = "surfaces"
    keywords = "dsm dem fusion merge self-consistency"
    summary = """
        Fuses overlapping surface models into a better one. They may differ in grid and CRS.

        It works best on the two-band heights (Z_AB and Z_BA) of the stereo tool, whose difference shows where each
        pair can be trusted. Plain DEMs are weighted by how well they agree with the others.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.rasters("INPUTS", "DEMs", "Two-band pairs, plain DEMs, or both. The output takes the first one's CRS."),
            p.flag(
                "ALIGN",
                "Align the DEMs to the first",
                "Each is moved onto the first in x, y and height before they are fused. Use it for DEMs from "
                "different dates or sensors. Without it, only vertical offsets are removed.",
                False,
                optional=True,
            ),
            *p.advanced(
                p.number(
                    "THRESHOLD",
                    "Largest |Z_AB − Z_BA|, in metres",
                    "A pair's heights are dropped where they differ by more. By default it is estimated for each pair.",
                    least=0,
                ),
                p.choice(
                    "METHOD",
                    "Method",
                    "Best surface removes vertical offsets, weighs each pair, and keeps roofs' edges sharp. "
                    "Plain mean is Kim and Woo's rule: threshold, mean, and a 5×5 fill.",
                    ["Best surface", "Plain mean"],
                ),
                shared.resolution("that of the finest DEM"),
                shared.fill(),
            ),
            shared.surface_output(),
            shared.quality_output(),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.fusion.pipeline import Method, fuse_dems

        fuse_dems(
            run.rasters("INPUTS"),
            run.output("OUTPUT", styles.surface),
            quality=run.optional_output("OUTPUT_QUALITY", styles.quality),
            threshold=run.optional_number("THRESHOLD"),
            method=Method(run.choice("METHOD")),
            resolution=run.optional_number("RESOLUTION"),
            fill=run.flag("FILL"),
            job=run.job,
            align=run.flag("ALIGN"),
        )
