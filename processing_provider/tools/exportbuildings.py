"""The tool "Export buildings"."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterDefinition, QgsProcessingParameterField

from .. import parameters
from ..run import Run
from ..tool import Tool

_ORIGINS = ("As the layer says", "Sea level", "The WGS84 ellipsoid, as from satellite stereo")


class ExportBuildings(Tool):
    key = "exportbuildings"
    title = "Export buildings"
    section = "buildings"
    keywords = "glb gltf 3d tiles cesium citygml cityjson cityjsonseq jsonl blender web texture save convert"
    summary = """Writes a layer of buildings as GLB for 3D programs, as 3D Tiles for web globes, or as CityGML or
        CityJSON for city models. Choose one output or several.

        It takes the buildings of any TerraRoof tool or of the shadow panel, as they are now: edits, filters and the
        selection count. Any other polygons with a field named height, in metres, become blocks."""

    def define(self) -> list[Any]:
        id_field = QgsProcessingParameterField("ID_FIELD", "Id field", parentLayerParameterName="INPUT", optional=True)
        return [
            parameters.features("INPUT", "Buildings", "Solids in 3D, or footprints with a height.", "polygon"),
            parameters.raster(
                "ORTHO",
                "Ortho-image for the roofs",
                "Textures the roofs of the GLB and the tiles. In an image where buildings lean, each roof is off by "
                "its lean, so a true ortho-image is best.",
                optional=True,
            ),
            *parameters.advanced(*self._advanced(id_field)),
            parameters.file_output("OUTPUT_GLB", "GLB file", "One model, in metres from its middle.", "glTF (*.glb)"),
            parameters.folder_output("OUTPUT_TILES", "3D Tiles folder", "Open its tileset.json in Cesium or QGIS."),
            parameters.file_output(
                "OUTPUT_CITYGML", "CityGML file", "CityGML 2.0, with LoD1 solids or LoD2 surfaces.", "CityGML (*.gml)"
            ),
            parameters.file_output(
                "OUTPUT_CITYJSON",
                "CityJSON file",
                "CityJSON 2.0; or CityJSONSeq, a building to a line, if the name ends in .jsonl.",
                "CityJSON (*.json);;CityJSONSeq (*.jsonl)",
            ),
        ]

    def _advanced(self, id_field: QgsProcessingParameterDefinition) -> list[QgsProcessingParameterDefinition]:
        return [
            parameters.described(id_field, "The field that names each building. Without one, they are numbered."),
            parameters.raster(
                "TERRAIN", "Terrain model (DTM)", "The ground for footprints whose ground_z is empty.", optional=True
            ),
            parameters.choice(
                "HEIGHT_DATUM",
                "Heights are measured from",
                "This places 3D Tiles on the globe. A layer that does not say is taken to be above sea level.",
                _ORIGINS,
            ),
        ]

    def execute(self, run: Run) -> None:
        from ...algorithms.export.pipeline import ExportOptions, HeightOrigin, export_buildings

        options = ExportOptions(
            run.optional_raster("ORTHO"),
            run.optional_raster("TERRAIN"),
            run.text("ID_FIELD"),
            HeightOrigin(run.choice("HEIGHT_DATUM")),
        )
        export_buildings(
            run.required_table("INPUT", streamed=True),
            run.optional_output("OUTPUT_GLB"),
            run.optional_output("OUTPUT_TILES"),
            run.optional_output("OUTPUT_CITYGML"),
            run.optional_output("OUTPUT_CITYJSON"),
            options,
            run.job,
        )
