"""The four outputs that every tool which models roofs has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterDefinition

from . import parameters
from .run import Run
from .styles import buildings as styles

if TYPE_CHECKING:
    from ..algorithms.roofs.city import City


def define() -> list[QgsProcessingParameterDefinition]:
    """The outputs' parameters."""
    return [
        parameters.features_output(
            "OUTPUT",
            "Buildings",
            "A closed 3D shape for each building, with its heights, volume, roof type and fit. "
            "The status field says why a building is only a block, or has no shape.",
            "polygon",
        ),
        parameters.features_output(
            "OUTPUT_FACES",
            "Roof faces",
            "Each flat piece of roof in 3D, with its slope, aspect and true area, as for solar studies.",
            "polygon",
        ),
        parameters.file_output(
            "OUTPUT_CITYJSON",
            "CityJSON file",
            "The buildings as CityJSON 2.0 solids, with roofs, walls and floors told apart.",
            "CityJSON (*.json)",
        ),
        parameters.file_output(
            "OUTPUT_OBJ",
            "OBJ file",
            "The buildings as triangles for 3D programs, in map coordinates with Z up.",
            "Wavefront OBJ (*.obj)",
        ),
    ]


def write(run: Run, city: City) -> None:
    """Write the outputs that were asked for."""
    run.write("OUTPUT", city.building_table(run.job), styles.buildings)
    if run.is_set("OUTPUT_FACES"):
        run.write("OUTPUT_FACES", city.face_table(run.job), styles.roof_faces)
    if path := run.optional_output("OUTPUT_CITYJSON"):
        city.write_cityjson(path, run.job)
    if path := run.optional_output("OUTPUT_OBJ"):
        city.write_obj(path, run.job)
