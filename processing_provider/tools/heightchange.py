"""The tool "Change of building heights"."""

from __future__ import annotations

from .. import parameters as p
from ..run import Run
from ..styles import change
from ..tool import Tool


class HeightChange(Tool):
    key = "heightchange"
    title = "Change of building heights"
    section = "buildings"
    keywords = "change detection damage collapse earthquake disaster before after dsm"
    summary = """
        Gives each footprint its height before and after, from two surface models, and marks the buildings that fell,
        partly fell or rose.

        The surfaces must be aligned, and are best made with filling off. The ready-made model "What changed" does it
        all from two stereo pairs. Damage that leaves the roof where it was is not seen.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster("BEFORE", "Surface before", "The earlier surface model. It also gives the ground."),
            p.raster("AFTER", "Surface after", "The later surface model, aligned to the earlier."),
            p.features("FOOTPRINTS", "Footprints", "The buildings. Their fields are kept.", "polygon"),
            *p.advanced(
                p.number(
                    "MIN_CHANGE",
                    "Least change, in metres",
                    "A part of a roof that sank or rose by less is unchanged. The default is one storey.",
                    2.5,
                    least=0.1,
                ),
            ),
            p.features_output("OUTPUT", "Changes", "The footprints, with their status and change.", "polygon"),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.comparison.change import height_change

        changes = height_change(
            run.raster("BEFORE"),
            run.raster("AFTER"),
            run.required_table("FOOTPRINTS"),
            least_change=run.number("MIN_CHANGE"),
            job=run.job,
        )
        run.write("OUTPUT", changes, change.by_status)
