"""The settings and the four outputs that every tool which models roofs has."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterDefinition, QgsProcessingParameterEnum, QgsProcessingParameterField

from . import parameters
from .run import Run
from .styles import buildings as styles

if TYPE_CHECKING:
    from ..algorithms.roofs.city import City

_LODS = ("1.2", "1.3", "2.2")
_DEFAULT_LOD = "2.2"


def settings() -> list[QgsProcessingParameterDefinition]:
    """ID_FIELD, LODS and TERRAIN, for a tool that has FOOTPRINTS."""
    id_field = QgsProcessingParameterField("ID_FIELD", "Id field", parentLayerParameterName="FOOTPRINTS", optional=True)
    levels = QgsProcessingParameterEnum(
        "LODS",
        "Levels of detail",
        list(_LODS),
        allowMultiple=True,
        defaultValue=[_LODS.index(_DEFAULT_LOD)],
        optional=True,
    )
    return [
        parameters.described(id_field, "The footprints' field that names each building in CityJSON and OBJ."),
        parameters.described(
            levels,
            "1.2 is one block, 1.3 a block for each part of distinct height, and 2.2 has the roof's shape. "
            "CityJSON holds all that are chosen, and the other outputs the finest.",
        ),
        parameters.raster(
            "TERRAIN",
            "Terrain model",
            "Bare earth in any CRS and in the input's height datum. It gives the floors where no ground is seen.",
            optional=True,
        ),
    ]


def _level_words(value: Any) -> list[str]:
    items = value if isinstance(value, (list, tuple)) else [value]
    return [word for item in items if item is not None for word in re.findall(r"[^\s,;]+", str(item)) if word != "NULL"]


def accepts_levels(value: Any) -> bool:
    """Whether LODS lists levels, by number or by name. QGIS would refuse "1.2", and take the number 1.2 for 1."""
    return set(_level_words(value)) <= {*_LODS, *map(str, range(len(_LODS)))}


def levels(run: Run) -> tuple[str, ...]:
    """The levels of detail that LODS asks for."""
    words = _level_words(run.values.get("LODS")) or [_DEFAULT_LOD]
    return tuple(sorted({word if word in _LODS else _LODS[int(word)] for word in words}))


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
