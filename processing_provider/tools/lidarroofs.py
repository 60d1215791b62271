"""The tool "Buildings from LiDAR"."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterMultipleLayers,
    QgsProviderRegistry,
)

from ...algorithms.errors import InputError
from .. import building_outputs, parameters
from ..layers import file_of
from ..run import Run
from ..tool import Tool

_BUILDING_CLASS = "6"  # in the LAS specification
_LAST_CLASS = 255


def has_cloud_layers() -> bool:
    """Whether this QGIS opens LAS and LAZ files as layers."""
    return "pdal" in QgsProviderRegistry.instance().providerList()


def _layer_called(id_or_name: str, context: QgsProcessingContext) -> QgsMapLayer | None:
    candidates = [context.getMapLayer(id_or_name)]
    if project := context.project():
        candidates += [project.mapLayer(id_or_name), *project.mapLayersByName(id_or_name)]
    return next(filter(None, candidates), None)


def _file_behind(item: Any, run: Run) -> str:
    """The file of a layer, or of a layer's id or name. A path is never opened as a layer: QGIS would index it."""
    if not isinstance(item, QgsMapLayer):
        item = str(item) if isinstance(item, Path) else item
        text = run.tool.parameterAsString({"INPUT": item}, "INPUT", run.context)
        item = _layer_called(text, run.context)
        if item is None:
            return text
    if hasattr(item, "subsetString") and item.subsetString():
        run.job.warn(f"The filter on {item.name()} is not applied: its whole file is read.")
    return file_of(item) or item.source()


def _clouds(run: Run) -> list[str]:
    given = run.values.get("INPUT") or []
    items = given if isinstance(given, (list, tuple)) else [given]
    return [_file_behind(item, run) for item in items]


def _classes(run: Run) -> tuple[int, ...]:
    given = run.values.get("BUILDING_CLASSES")
    text = ",".join(map(str, given)) if isinstance(given, list) else run.text("BUILDING_CLASSES")
    words = re.findall(r"[^\s,;]+", text) or [_BUILDING_CLASS]
    if not all(re.fullmatch(r"[0-9]{1,3}", word) and int(word) <= _LAST_CLASS for word in words):
        raise InputError(f"'{text}' is not a list of building classes. Give numbers from 0 to 255, such as 6 or 6, 64.")
    return tuple(sorted({int(word) for word in words}))


def _crs(run: Run) -> str | None:
    """By its code where it has one, since QGIS before 3.38 drops the vertical part of a compound CRS."""
    crs = run.crs("CRS")
    code = run.tool.parameterAsCrs(run.values, "CRS", run.context).authid() if crs else ""
    return code if code.startswith("EPSG:") else crs


class LidarRoofs(Tool):
    key = "lidarroofs"
    title = "Buildings from LiDAR"
    section = "buildings"
    keywords = "lidar las laz copc point cloud lod2 roof 3d city model cityjson reconstruction solar footprint"
    needs = ("laspy",)
    summary = """Models each building in a point cloud as a closed 3D shape with its real roof (LoD2).

        Give all the tiles at once: buildings that cross their edges come out whole. With footprints, each one becomes
        a building and keeps its attributes. Without, outlines are traced from the points, and terraces are split into
        houses. If the cloud has no classes, the ground and the roofs are found by their shape.

        The status field is ok only where the shape fits its points. Otherwise it says what is the matter, such as a
        footprint that was clipped, a building that is gone, or points that carry no more than a plain block."""

    def define(self) -> list[Any]:
        types = QgsProcessing.SourceType
        kind = types.TypePointCloud if has_cloud_layers() else types.TypeFile
        return [
            parameters.described(
                QgsProcessingParameterMultipleLayers("INPUT", "Point clouds", kind),
                "LAS, LAZ or COPC files from an airborne survey, in metres or feet, or a virtual point cloud (.vpc).",
            ),
            parameters.features(
                "FOOTPRINTS",
                "Footprints",
                "Building polygons in any CRS. Without them, outlines are traced from the points.",
                "polygon",
                optional=True,
            ),
            parameters.crs("CRS", "CRS of the points", "Needed only for files that state none."),
            *parameters.advanced(
                parameters.extent("EXTENT", "Extent", "Only buildings that meet it are modelled, each one whole."),
                parameters.text(
                    "BUILDING_CLASSES", "Building classes", "The class numbers of roof points, such as 6 or 6, 64.", "6"
                ),
                parameters.flag(
                    "IGNORE_CLASSES",
                    "Ignore the cloud's classes",
                    "Find the ground and the roofs by their shape, for a cloud whose classes are poor.",
                    False,
                ),
                parameters.number(
                    "SMALLEST_BUILDING",
                    "Smallest building (m²)",
                    "Traced outlines with less area are left out. Footprints are always kept.",
                    8,
                    least=0,
                ),
                parameters.flag(
                    "REGULARIZE",
                    "Regularise the roofs",
                    "Make paired slopes equal, eaves level and ridges parallel. Turn it off only to compare.",
                    True,
                ),
                *building_outputs.settings(),
                parameters.flag(
                    "CORRECT_FOOTPRINTS",
                    "Correct the footprints",
                    "Shift a map that lies off the points, and cut bare ground out of each footprint. "
                    "Turn it off to build on the footprints exactly as they are.",
                    True,
                    optional=True,
                ),
                parameters.flag(
                    "SPLIT_TERRACES",
                    "Split terraces",
                    "Without footprints, part houses that touch where their roofs show the party wall.",
                    True,
                    optional=True,
                ),
            ),
            *building_outputs.define(),
        ]

    def accepts(self, definition: Any, value: Any, context: QgsProcessingContext) -> bool:
        """QGIS's own check would load every cloud as a layer, and refuse a bad one without saying why."""
        if definition.name() == "LODS":
            return building_outputs.accepts_levels(value)
        return bool(value) if definition.name() == "INPUT" else super().accepts(definition, value, context)

    def execute(self, run: Run) -> None:
        from ...algorithms.lidar.pipeline import LidarOptions, lidar_roofs

        classes = () if run.flag("IGNORE_CLASSES") else _classes(run)
        city = lidar_roofs(
            _clouds(run),
            run.table("FOOTPRINTS"),
            crs=_crs(run),
            extent=run.extent("EXTENT"),
            options=LidarOptions(
                classes,
                run.flag("REGULARIZE"),
                run.number("SMALLEST_BUILDING"),
                building_outputs.levels(run),
                run.flag("CORRECT_FOOTPRINTS"),
                run.flag("SPLIT_TERRACES"),
            ),
            job=run.job,
            terrain=run.optional_raster("TERRAIN"),
            id_field=run.text("ID_FIELD"),
        )
        building_outputs.write(run, city)
