"""Which of a project's layers make the scene: the buildings, the terrain under them, and the image on that."""

from __future__ import annotations

import math
import statistics
from itertools import islice

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...processing_provider.layers import source_parts
from ...processing_provider.styles.rasters import WANTS_HILLSHADE
from ...processing_provider.styles.three_d import GROUND

MOST_FLOORS = 20_000  # features read, which keeps a city's first view quick
PROBES = 40  # floors at which a raster is tried as the terrain
ON_THE_GROUND = 1.5  # metres by which a terrain may typically differ from the floors; a DSM is a storey above them
LEAST_COVER = 0.5  # of the scene, for a terrain or an image to be worth showing

Floor = tuple[float, float, float]
_IMAGE_RENDERERS = ("multibandcolor", "singlebandcolordata", "singlebandgray")


def has_z(layer: QgsVectorLayer) -> bool:
    """Whether a layer's shapes have heights of their own."""
    return QgsWkbTypes.hasZ(layer.wkbType())


def is_model(layer: QgsMapLayer | None) -> bool:
    """Whether a layer holds solids, roof faces, 3D lines, or footprints with a height."""
    if not isinstance(layer, QgsVectorLayer) or not layer.isValid():
        return False
    fields = {name.lower() for name in layer.fields().names()}
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        return has_z(layer) and "kind" in fields
    is_polygons = layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    is_shadows = "surface" in fields and "building" in fields
    return is_polygons and (has_z(layer) or ("height" in fields and not is_shadows))


def is_surface(layer: QgsMapLayer | None) -> bool:
    """Whether a layer is one of TerraRoof's surface or terrain models."""
    if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
        return False
    return bool(layer.customProperty(WANTS_HILLSHADE)) or layer.bandName(1).endswith((": height", ": terrain"))


def extent_in(layer: QgsMapLayer, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
    """A layer's extent in a CRS; empty if it has no place there."""
    try:
        return QgsCoordinateTransform(layer.crs(), crs, QgsProject.instance()).transformBoundingBox(layer.extent())
    except QgsCsException:
        return QgsRectangle()


def covers(layer: QgsMapLayer, extent: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> bool:
    """Whether a layer spans most of an extent."""
    return extent_in(layer, crs).intersect(extent).area() >= LEAST_COVER * extent.area()


def floors_of(layer: QgsVectorLayer, crs: QgsCoordinateReferenceSystem) -> list[Floor]:
    """The middle of each feature, at its floor: a solid's lowest point, or its `ground_z`."""
    ground = layer.fields().lookupField(GROUND)
    is_solid = has_z(layer) and layer.fields().lookupField("height") >= 0
    request = QgsFeatureRequest().setDestinationCrs(crs, QgsProject.instance().transformContext())
    stride = max(1, layer.featureCount() // MOST_FLOORS)
    floors = []
    for feature in islice(layer.getFeatures(request), 0, None, stride):
        if not feature.hasGeometry():
            continue
        shape = feature.geometry()
        z = min(vertex.z() for vertex in shape.vertices()) if is_solid else feature[ground] if ground >= 0 else None
        if isinstance(z, float) and math.isfinite(z):
            middle = shape.boundingBox().center()
            floors.append((middle.x(), middle.y(), z))
    return floors


def _misfit(raster: QgsRasterLayer, floors: list[Floor], crs: QgsCoordinateReferenceSystem) -> float:
    to_raster = QgsCoordinateTransform(crs, raster.crs(), QgsProject.instance())
    gaps = []
    for x, y, z in floors[:: max(1, len(floors) // PROBES)]:
        height, is_known = raster.dataProvider().sample(to_raster.transform(QgsPointXY(x, y)), 1)
        gaps.append(abs(height - z) if is_known and math.isfinite(height) else math.inf)
    return statistics.median(gaps)


def fitting_terrain(
    rasters: list[QgsRasterLayer], floors: list[Floor], crs: QgsCoordinateReferenceSystem
) -> QgsRasterLayer | None:
    """The raster file that the floors stand on. Its heights decide, and not its name, so no datum can mislead."""
    files = [raster for raster in rasters if raster.providerType() == "gdal" and raster.bandCount() == 1]
    misfits = [_misfit(raster, floors, crs) for raster in files]
    return files[misfits.index(min(misfits))] if misfits and min(misfits) < ON_THE_GROUND else None


def is_image(raster: QgsRasterLayer) -> bool:
    """Whether a raster is a picture on the map. A raw satellite image is shown only roughly in its place."""
    if raster.renderer() is None or raster.renderer().type() not in _IMAGE_RENDERERS or is_surface(raster):
        return False
    if raster.providerType() != "gdal":
        return True
    from ...algorithms.formats.rasters import open_raster

    opened = open_raster(source_parts(raster).get("path") or raster.source())
    return opened.is_georeferenced and not opened.dtype.startswith("Float")
