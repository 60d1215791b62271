"""The tool "3D roof lines"."""

from __future__ import annotations

from .. import parameters as p
from ..run import Run
from ..styles import lines as styles
from ..tool import Tool


class Lines3d(Tool):
    key = "lines3d"
    title = "3D roof lines"
    section = "buildings"
    keywords = "edge segment eave ridge valley breakline wireframe ortho dsm dem canny"
    summary = """
        Finds the edges, ridges and valleys of roofs as straight lines in 3D. The image says where each line runs, and
        the DEM how high it is. Planes fitted to the DEM add the lines that shadow hides. Road paint is dropped.

        Use the ortho-image and the two-band heights (Z_AB and Z_BA) of the stereo tool, or any surface model with an
        image that was orthorectified on it. They may differ in grid and CRS.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster("ORTHO", "Ortho-image", "A true ortho-image, grey or in colour. The lines take its CRS."),
            p.raster(
                "DEM",
                "Surface model",
                "Heights with the buildings in them. With the two bands Z_AB and Z_BA, unreliable ones are left out.",
            ),
            *p.advanced(
                p.number(
                    "STEP",
                    "Least step, in metres",
                    "An edge is kept if its sides differ in height by this much, on top of the DEM's own noise.",
                    1.0,
                    least=0,
                ),
                p.number(
                    "THRESHOLD",
                    "Largest |Z_AB − Z_BA|, in metres",
                    "Heights of a two-band DEM are not used where they differ by more.",
                    0.7,
                    least=0,
                ),
                p.number(
                    "SHORTEST_LINE",
                    "Shortest line, in metres",
                    "Shorter edges are dropped, as are those of under six cells.",
                    2.0,
                    least=0,
                ),
            ),
            p.features_output(
                "OUTPUT", "3D roof lines", "Each line with its kind, slope, length and fit. Heights are metres.", "line"
            ),
            p.features_output(
                "OUTPUT_2D",
                "Image segments",
                "Every straight edge of the image, kept or dropped. It shows why a line is missing.",
                "line",
                by_default=False,
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.lines.pipeline import LineOptions, find_lines

        options = LineOptions(run.number("STEP"), run.number("THRESHOLD"), run.number("SHORTEST_LINE"))
        found = find_lines(run.raster("ORTHO"), run.raster("DEM"), options, run.is_set("OUTPUT_2D"), run.job)
        run.write("OUTPUT", found.lines, styles.roof_lines)
        if found.segments:
            run.write("OUTPUT_2D", found.segments, styles.segments)
