"""The tool "Buildings from a surface model"."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext

from .. import building_outputs
from .. import parameters as p
from ..run import Run
from ..tool import Tool


class DsmRoofs(Tool):
    key = "dsmroofs"
    title = "Buildings from a surface model"
    section = "buildings"
    keywords = "dsm stereo lod1 lod2 roof 3d city model cityjson reconstruction footprint"
    summary = """
        Finds the buildings in a surface model, such as that of the stereo tools, and models each as a closed 3D shape.

        The surface alone is enough. An ortho-image helps to tell trees from buildings, and with the 3D lines puts the
        walls in their exact places. With footprints, each one becomes a building and keeps its attributes.

        A roof gets its faces (LoD2) wherever its own cells tell them from the noise. Otherwise the building is a
        plain block (LoD1), and its status field says why.
    """

    def define(self) -> list[p.Definition]:
        return [
            p.raster("DSM", "Surface model", "Cells of 1 m or finer: one band, or the two bands Z_AB and Z_BA."),
            p.raster(
                "ORTHO",
                "Ortho-image",
                "A true ortho-image of the same surface, in any CRS. It is not needed with footprints.",
                optional=True,
            ),
            p.features("LINES", "3D roof lines", "The output of the 3D roof lines tool.", "line", optional=True),
            p.features(
                "FOOTPRINTS",
                "Footprints",
                "Building polygons in any CRS. Without them, the buildings are found in the surface.",
                "polygon",
                optional=True,
            ),
            *p.advanced(
                p.number(
                    "SMALLEST_BUILDING",
                    "Smallest building (m²)",
                    "Outlines with less area are left out. Footprints are always kept.",
                    20,
                    least=0,
                ),
                p.flag("BLOCKS_ONLY", "Plain blocks only (LoD1)", "Give every building a flat top.", False),
                p.flag(
                    "REGULARIZE",
                    "Regularise the roofs",
                    "Make paired slopes equal, eaves level and ridges parallel. Turn it off only to compare.",
                    True,
                ),
                *building_outputs.settings(),
            ),
            *building_outputs.define(),
        ]

    def accepts(self, definition: Any, value: Any, context: QgsProcessingContext) -> bool:
        """LODS takes the levels' names as well as their numbers."""
        if definition.name() == "LODS":
            return building_outputs.accepts_levels(value)
        return super().accepts(definition, value, context)

    def execute(self, run: Run) -> None:
        from ...algorithms.dsm_roofs.pipeline import DsmRoofOptions, dsm_roofs

        options = DsmRoofOptions(
            run.number("SMALLEST_BUILDING"),
            run.flag("REGULARIZE"),
            run.flag("BLOCKS_ONLY"),
            building_outputs.levels(run),
        )
        city = dsm_roofs(
            run.raster("DSM"),
            run.optional_raster("ORTHO"),
            run.table("LINES"),
            run.table("FOOTPRINTS"),
            options=options,
            job=run.job,
            terrain=run.optional_raster("TERRAIN"),
            id_field=run.text("ID_FIELD"),
        )
        building_outputs.write(run, city)
