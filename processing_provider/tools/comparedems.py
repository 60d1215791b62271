"""The tool "Compare two DEMs"."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from .. import parameters
from ..run import Run
from ..styles import rasters
from ..tool import Tool

_FIGURES = {
    "COVER": "Share of the reference's cells covered (0 to 1)",
    "WITHIN_1M": "Share of the reference's cells within 1 m (0 to 1)",
    "BIAS": "Median difference (m)",
    "MEDIAN": "Median absolute difference (m)",
    "NMAD": "Normalised median absolute deviation (m)",
    "RMSE": "Root mean square difference (m)",
    "MEAN_ERROR": "Mean difference (m)",
    "MAE": "Mean absolute difference (m)",
    "LE90": "90th percentile of the absolute differences (m)",
    "MINIMUM": "Lowest difference (m)",
    "MAXIMUM": "Highest difference (m)",
    "COUNT": "Cells compared",
}


class CompareDems(Tool):
    key = "comparedems"
    title = "Compare two DEMs"
    section = "checking"
    keywords = "difference accuracy error rmse nmad bias validation change dsm dtm elevation"
    summary = """Subtracts a reference from a DEM, and says how well they agree: cover, bias, median error, RMSE and
        NMAD, with a histogram.

        The two may differ in grid, CRS and unit. The difference is in metres, on the reference's grid. Neither is
        shifted to fit the other, and heights are not converted between datums. The log and the report say when a
        shift would explain the difference, or the files state different datums."""

    def define(self) -> list[Any]:
        return [
            parameters.raster("INPUT", "DEM", "The surface to check. Its first band is used."),
            parameters.raster("REFERENCE", "Reference DEM", "The surface taken as right. It gives the grid."),
            *parameters.advanced(
                parameters.choice(
                    "RESAMPLING",
                    "Resampling",
                    "How the DEM is put on the reference's grid. Nearest keeps roof edges sharp. Bilinear suits "
                    "smooth terrain or a finer reference, and average a much coarser one.",
                    ["Nearest neighbour", "Bilinear", "Average"],
                )
            ),
            parameters.raster_output("OUTPUT", "Difference", "The DEM minus the reference, in metres."),
            parameters.file_output(
                "OUTPUT_REPORT", "Report", "The figures and a histogram.", "HTML files (*.html)", by_default=True
            ),
            *(parameters.number_output(name, label) for name, label in _FIGURES.items()),
        ]

    def execute(self, run: Run) -> dict[str, Any]:
        from ...algorithms.comparison.pipeline import RESAMPLINGS, compare_dems

        figures = compare_dems(
            run.raster("INPUT"),
            run.raster("REFERENCE"),
            run.output(style=rasters.difference),
            run.optional_output("OUTPUT_REPORT"),
            RESAMPLINGS[run.choice("RESAMPLING")],
            run.job,
        )
        return {name.upper(): value for name, value in asdict(figures).items()}
