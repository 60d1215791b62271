"""Layers of buildings, read and written a row at a time. Every write goes to disk at once, and can be played back.

The layer is the only record. It outlives the project and the plugin, and edits made to it in QGIS count.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Callable, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsReferencedGeometry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from shapely.geometry.base import BaseGeometry

from ...algorithms.errors import OutputError
from ...algorithms.geometry.crs import Bounds
from ...algorithms.shadows.stored import ROW_FIELDS, LayerKind, StoredBuilding, plan_of
from ...processing_provider.tables import from_qt, make_field, to_qgis, to_shapely

BuildingReader = Callable[[], list[StoredBuilding]]

SHAPEFILE_NAME = 10  # letters that a Shapefile keeps of a field's name
_FULL_NAMES = {name[:SHAPEFILE_NAME]: name for name in ROW_FIELDS}
_RENUMBERING = ("ESRI Shapefile", "GeoJSON", "GeoJSONSeq", "GML", "KML", "LIBKML", "CSV", "FlatGeobuf")


class FeatureKey(NamedTuple):
    """One feature for as long as the project is open, even if it is removed and comes back under another id."""

    store: LayerStore
    number: int


@dataclass(frozen=True)
class FeatureData:
    """Some of a feature's values by the layer's own field names, and its geometry unless that is left alone."""

    values: dict[str, Any]
    geometry: QgsGeometry | None


@dataclass(frozen=True)
class FeatureEdit:
    """One write. `before` is None if it added the feature, and `after` if it removed it."""

    key: FeatureKey
    before: FeatureData | None
    after: FeatureData | None
    place: QgsReferencedGeometry

    def reversed(self) -> FeatureEdit:
        """The write that takes this one back."""
        return FeatureEdit(self.key, self.after, self.before, self.place)


def moved(
    geometry: QgsGeometry, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsGeometry:
    """A geometry in another CRS, as QGIS itself would show it there."""
    copy = QgsGeometry(geometry)
    copy.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    return copy


def values_of(feature: QgsFeature) -> dict[str, Any]:
    """A feature's attributes as plain values, under the names that they had before a Shapefile cut them."""
    names = [_FULL_NAMES.get(name, name) for name in feature.fields().names()]
    return dict(zip(names, map(from_qt, feature.attributes())))


def play(edits: Iterable[FeatureEdit]) -> None:
    """Make each edit again, in order."""
    for store, run in itertools.groupby(edits, lambda edit: edit.key.store):
        store.write(list(run))


class LayerStore:
    """A polygon layer of the project, which is corrected in place."""

    _REMEDY = "Export it as a GeoPackage, and review that."

    def __init__(self, project: QgsProject, layer_id: str = "") -> None:
        self.project = project
        self.layer_id = layer_id
        self._fids: dict[int, int] = {}  # by key, for the features that came back under another id
        self._deleted_in_qgis: set[int] = set()  # and not by the dock, so that redoing must not bring them back

    def layer(self) -> QgsVectorLayer | None:
        """The layer, if it is still there."""
        layer = self.project.mapLayer(self.layer_id)
        return layer if isinstance(layer, QgsVectorLayer) and layer.isValid() else None

    def shown(self) -> QgsVectorLayer | None:
        """The layer as the project has it."""
        return self.layer()

    @property
    def kind(self) -> LayerKind:
        """What the layer holds."""
        layer = self.layer()
        return LayerKind.FOREIGN if layer is None else LayerKind.of(layer.dataProvider().fields().names())

    @property
    def has_heights(self) -> bool:
        """Whether its rows are measured buildings, and not just outlines."""
        return self.kind in (LayerKind.HEIGHTS, LayerKind.MODELS)

    @property
    def is_the_docks(self) -> bool:
        """Whether it has the fields that only the dock writes."""
        layer = self.layer()
        return layer is None or {"manual", "format"} <= set(layer.fields().names())

    def key_of(self, fid: int) -> FeatureKey:
        """The key of the feature that has an id now."""
        return FeatureKey(self, next((number for number, now in self._fids.items() if now == fid), fid))

    def fid_of(self, key: FeatureKey) -> int:
        """The inverse of `key_of`."""
        return self._fids.get(key.number, key.number)

    def feature(self, key: FeatureKey) -> QgsFeature | None:
        """A feature, unless it was deleted."""
        layer = self.layer()
        return None if layer is None else next(layer.getFeatures(QgsFeatureRequest(self.fid_of(key))), None)

    def within(self, bounds: Bounds | None, crs: str) -> BuildingReader:
        """What reads, on any thread, the buildings that meet a rectangle, or all. It and they are in `crs`."""
        return self._reader(QgsFeatureRequest(QgsRectangle(*bounds)) if bounds else QgsFeatureRequest(), crs)

    def building(self, key: FeatureKey, crs: str) -> StoredBuilding | None:
        """One building with its footprint in `crs`, unless it was deleted or encloses nothing."""
        return next(iter(self._reader(QgsFeatureRequest(self.fid_of(key)), crs)()), None)

    def _reader(self, request: QgsFeatureRequest, crs: str) -> BuildingReader:
        if (layer := self.layer()) is None:
            return list
        source = QgsVectorLayerFeatureSource(layer)
        request.setDestinationCrs(QgsCoordinateReferenceSystem(crs), self.project.transformContext())
        make = StoredBuilding.of_model if self.kind is LayerKind.MODELS else StoredBuilding

        def read() -> list[StoredBuilding]:
            buildings = []
            for feature in source.getFeatures(request):
                shape = to_shapely(feature.geometry())
                if shape and (footprint := plan_of(shape)).area > 0:
                    buildings.append(make(self.key_of(feature.id()), footprint, values_of(feature)))
            return buildings

        return read

    def change(
        self, changes: Mapping[FeatureKey, tuple[BaseGeometry | None, Mapping[str, Any]]], crs: str
    ) -> list[FeatureEdit]:
        """Give features new values, and new shapes in `crs` where those are not None."""
        layer = self._writable()
        self._add_fields(layer, [values for _, values in changes.values()])
        edits = []
        for key, (shape, values) in changes.items():
            feature = layer.getFeature(self.fid_of(key))
            if not feature.isValid():
                continue
            after = self._data(layer, shape, crs, values)
            old_geometry = None if shape is None else feature.geometry()
            before = FeatureData({name: feature[name] for name in after.values}, old_geometry)
            edits.append(FeatureEdit(key, before, after, QgsReferencedGeometry(feature.geometry(), layer.crs())))
        self.write(edits)
        return edits

    def remove(self, key: FeatureKey) -> list[FeatureEdit]:
        """Delete a feature."""
        layer = self._writable()
        if layer.storageType() in _RENUMBERING:
            raise OutputError(
                f"Removing from {layer.name()} could not be undone, as its format renumbers the features. "
                "Skip this one, or export the layer as a GeoPackage and review that."
            )
        if (feature := self.feature(key)) is None:
            return []
        values = {name: feature[name] for name in layer.dataProvider().fields().names()}
        place = QgsReferencedGeometry(feature.geometry(), layer.crs())
        edits = [FeatureEdit(key, FeatureData(values, feature.geometry()), None, place)]
        self.write(edits)
        return edits

    def write(self, edits: Sequence[FeatureEdit]) -> None:
        """Bring features to what the edits leave them as. Of a layer that is gone, nothing is left to change."""
        if not edits or self.layer() is None:
            return
        layer = self._writable()
        provider = layer.dataProvider()
        values, geometries = {}, {}
        for edit in edits:
            fid = self.fid_of(edit.key)
            if edit.after is None and not layer.getFeature(fid).isValid():
                self._deleted_in_qgis.add(edit.key.number)
            elif edit.key.number in self._deleted_in_qgis:
                continue
            elif edit.after is None:
                self._check(layer, provider.deleteFeatures([fid]))
            elif edit.before is None:
                self._fids[edit.key.number] = self._insert(layer, edit.after)
            else:
                indices = {provider.fieldNameIndex(name): value for name, value in edit.after.values.items()}
                values[fid] = {index: value for index, value in indices.items() if index >= 0}
                if edit.after.geometry is not None:
                    geometries[fid] = edit.after.geometry
        if geometries:
            self._check(layer, provider.changeGeometryValues(geometries))
        if values:
            self._check(layer, provider.changeAttributeValues(values))
        self.refresh()

    def _writable(self) -> QgsVectorLayer:
        layer, shown = self.layer(), self.shown()
        if layer is None:
            raise OutputError("The building's layer is no longer in the project.")
        if shown is not None and shown.isModified():
            raise OutputError(f"{shown.name()} has edits that are not saved. Save or discard them, and try again.")
        return layer

    def _own_name(self, layer: QgsVectorLayer, name: str) -> str | None:
        names = layer.dataProvider().fields().names()
        return next((each for each in (name, name[:SHAPEFILE_NAME]) if each in names), None)

    def _add_fields(self, layer: QgsVectorLayer, rows: Iterable[Mapping[str, Any]]) -> None:
        """A layer from an earlier release, or from another tool, gains the fields that it needs."""
        used = {name for row in rows for name, value in row.items() if value is not None}
        missing = [name for name in ROW_FIELDS if name in used and self._own_name(layer, name) is None]
        if missing:
            self._check(layer, layer.dataProvider().addAttributes([make_field(n, ROW_FIELDS[n]) for n in missing]))
            layer.updateFields()

    def _data(
        self, layer: QgsVectorLayer, shape: BaseGeometry | None, crs: str, values: Mapping[str, Any]
    ) -> FeatureData:
        own = {own_name: value for name, value in values.items() if (own_name := self._own_name(layer, name))}
        if shape is None:
            return FeatureData(own, None)
        geometry = moved(to_qgis(shape), QgsCoordinateReferenceSystem(crs), layer.crs())
        if QgsWkbTypes.isMultiType(layer.wkbType()):
            geometry.convertToMultiType()
        return FeatureData(own, geometry)

    def _insert(self, layer: QgsVectorLayer, data: FeatureData) -> int:
        feature = QgsFeature(layer.dataProvider().fields())
        feature.setGeometry(data.geometry)
        for name in data.values.keys() & set(feature.fields().names()):
            feature[name] = data.values[name]
        is_done, added = layer.dataProvider().addFeatures([feature])
        self._check(layer, is_done)
        return added[0].id()

    def _check(self, layer: QgsVectorLayer, is_done: bool) -> None:
        if not is_done:
            cause = " ".join(layer.dataProvider().errors()) or "it is read-only or locked"
            layer.dataProvider().clearErrors()
            raise OutputError(f"{layer.name()} cannot be written: {cause}. {self._REMEDY}")

    def refresh(self) -> None:
        """Have the project's layer show what is on disk."""
        if (shown := self.shown()) is not None:
            shown.reload()
            shown.updateFields()
            shown.updateExtents()
            shown.triggerRepaint()
