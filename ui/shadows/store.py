"""The accepted buildings: an ordinary GeoPackage layer, written to disk at every change.

The file is the only record. It outlives its layer, the project and the plugin, and edits made to it in QGIS count.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import OutputError
from ...algorithms.formats.vectors import Table, write_table
from ...algorithms.geometry.crs import Bounds
from ...algorithms.shadows.draft import AcceptedBuilding, Draft
from ...algorithms.shadows.status import MANUAL, MEASURED
from ...algorithms.shadows.survey import FIELDS as FIT_FIELDS
from ...algorithms.shadows.survey import row_of
from ...processing_provider.layers import file_of
from ...processing_provider.styles.shadows import extruded_heights
from ...processing_provider.tables import from_qt, to_qgis, to_shapely

FORMAT = 1  # written in every row; fields may be added under this number
ANGLE_FIELDS = ("sun_azimuth", "sun_elevation", "sensor_azimuth", "sensor_elevation")
FIELDS: dict[str, type] = {
    **FIT_FIELDS,
    "manual": int,
    **dict.fromkeys(ANGLE_FIELDS, float),
    "image": str,
    "outline_kind": int,
    "source": str,  # the layer and feature that the outline was picked from
    "shift_x": float,  # metres from a map's footprint to where the image has it
    "shift_y": float,
    "format": int,
}
TITLE = "Shadow heights"


@dataclass(frozen=True)
class StoredBuilding:
    """A row of the results, with its footprint in the CRS that was asked for."""

    fid: int
    footprint: BaseGeometry
    values: dict[str, Any]

    @property
    def standing(self) -> AcceptedBuilding:
        """The building as a neighbour, on which shadows fall."""
        shift = (self.values.get("shift_x") or 0.0, self.values.get("shift_y") or 0.0)
        return AcceptedBuilding(
            self.footprint, self.values["height"], self.values["status"] in (*MEASURED, MANUAL), shift
        )


def values_of(draft: Draft, image: str, source: str) -> dict[str, Any]:
    """The fields of a building that is accepted."""
    ground = draft.block.base if draft.outline.scene.terrain else None
    return {
        **row_of(draft.result, ground),
        "manual": int(draft.is_manual),
        **dict(zip(ANGLE_FIELDS, map(float, draft.directions))),
        "image": image,
        "outline_kind": int(draft.outline.kind),
        "source": source or None,
        **dict(zip(("shift_x", "shift_y"), draft.fit.shift.round(3).tolist())),
        "format": FORMAT,
    }


def _new_path(project: QgsProject) -> str:
    """Beside the project, or in the user's profile while it has no home: never where the system clears up."""
    folder = Path(project.absolutePath() or Path(QgsApplication.qgisSettingsDirPath()) / "terraroof")
    stem = f"shadow_heights_{datetime.datetime.now():%Y%m%d_%H%M}"
    paths = (folder / f"{stem}{f'_{number}' * (number > 1)}.gpkg" for number in range(1, 10_000))
    return str(next(path for path in paths if not path.exists()))


class ResultsFile:
    """The GeoPackage, which is made when the first building is put into it."""

    def __init__(self, project: QgsProject, path: str = "") -> None:
        self.project, self.path = project, path

    def shown(self) -> QgsVectorLayer | None:
        """The project's layer of this file, if it has one."""
        layers = (layer for layer in self.project.mapLayers().values() if isinstance(layer, QgsVectorLayer))
        return next((each for each in layers if self.path and Path(file_of(each)) == Path(self.path)), None)

    def _opened(self) -> QgsVectorLayer | None:
        """A layer of our own, which no filter, pending edit or removal in the project touches."""
        if not self.path or not Path(self.path).exists():
            return None
        layer = QgsVectorLayer(self.path, TITLE, "ogr", QgsVectorLayer.LayerOptions(False))
        if not layer.isValid() or not {"height", "status", "format"} <= set(layer.fields().names()):
            raise OutputError(f"{self.path} was not made by this panel, or is damaged. Choose another results file.")
        return layer

    def _records(self, layer: QgsVectorLayer, request: QgsFeatureRequest, crs: str) -> Iterator[StoredBuilding]:
        request.setDestinationCrs(QgsCoordinateReferenceSystem(crs), self.project.transformContext())
        names = layer.fields().names()
        for feature in layer.getFeatures(request):
            shape, values = to_shapely(feature.geometry()), dict(zip(names, map(from_qt, feature.attributes())))
            if shape and shape.area > 0 and (values["height"] or 0) > 0:
                yield StoredBuilding(feature.id(), shape if shape.is_valid else shape.buffer(0), values)

    def within(self, bounds: Bounds, crs: str) -> list[StoredBuilding]:
        """The buildings with a height that meet a rectangle in `crs`."""
        layer = self._opened()
        return list(self._records(layer, QgsFeatureRequest(QgsRectangle(*bounds)), crs)) if layer is not None else []

    def made_from(self, source: str) -> int | None:
        """The id of the building that was fitted to an outline."""
        layer = self._opened()
        request = QgsFeatureRequest().setFilterExpression(QgsExpression.createFieldEqualityExpression("source", source))
        return next((feature.id() for feature in layer.getFeatures(request)), None) if layer is not None else None

    def sources(self) -> set[str]:
        """The outlines that have been measured."""
        layer = self._opened()
        return set(map(from_qt, layer.uniqueValues(layer.fields().indexOf("source")))) if layer is not None else set()

    def put(
        self, fid: int | None, footprint: BaseGeometry, crs: str, values: dict[str, Any]
    ) -> tuple[int, QgsFeature | None]:
        """Add a building or change one. Gives its id, and the feature as it was before, if there was one."""
        self.path = self.path or _new_path(self.project)
        if not Path(self.path).exists():
            write_table(self.path, Table([], crs, FIELDS, "MultiPolygon"))
        layer: Any = self._opened()
        before = next(layer.getFeatures(QgsFeatureRequest(fid)), None) if fid is not None else None
        feature, geometry = QgsFeature(before or layer.fields()), to_qgis(footprint)
        geometry.transform(QgsCoordinateTransform(QgsCoordinateReferenceSystem(crs), layer.crs(), self.project))
        geometry.convertToMultiType()
        feature.setGeometry(geometry)
        for name in values.keys() & set(layer.fields().names()):
            feature[name] = values[name]
        if before is not None:
            self.restore(feature.id(), feature)
            return feature.id(), before
        is_done, added = layer.dataProvider().addFeatures([feature])
        self._finish(layer, is_done)
        return added[0].id(), None

    def restore(self, fid: int, feature: QgsFeature | None) -> None:
        """Make a building what `feature` says, or remove it."""
        if (layer := self._opened()) is None:
            return
        provider = layer.dataProvider()
        if feature is None:
            self._finish(layer, provider.deleteFeatures([fid]))
            return
        indices = {layer.fields().indexOf(name): feature[name] for name in FIELDS if name in feature.fields().names()}
        self._finish(layer, provider.changeFeatures({fid: indices}, {fid: feature.geometry()}))

    def _finish(self, layer: QgsVectorLayer, is_done: bool) -> None:
        if not is_done:
            cause = " ".join(layer.dataProvider().errors()) or "it is read-only or locked"
            raise OutputError(f"{self.path} cannot be written: {cause}. Choose another results file.")
        if (shown := self.shown()) is None:
            shown = QgsVectorLayer(self.path, TITLE, "ogr")
            extruded_heights(shown)
            self.project.addMapLayer(shown, False)
            self.project.layerTreeRoot().insertLayer(0, shown)
        shown.reload()
        shown.updateExtents()
        shown.triggerRepaint()
