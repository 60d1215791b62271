"""Between QGIS's features and the plain tables that the methods use."""

from __future__ import annotations

import datetime
import json
from dataclasses import replace
from typing import Any

from osgeo import ogr
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt import QtCore
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from shapely.geometry.base import BaseGeometry

from ..algorithms.execution.job import Job
from ..algorithms.formats.outputs import write_error
from ..algorithms.formats.vectors import Feature, Table, plain_value, shape_from_wkb, storable
from .run import crs_text

_WHOLE_DIGITS = 18  # a Shapefile's wider whole numbers read back as decimals
_TYPE_NAMES = {  # in QMetaType, which QgsField takes from QGIS 3.38 on, and in QVariant, before
    bool: ("Bool", "Bool"),
    int: ("LongLong", "LongLong"),
    float: ("Double", "Double"),
    str: ("QString", "String"),
    datetime.date: ("QDate", "Date"),
    datetime.time: ("QTime", "Time"),
    datetime.datetime: ("QDateTime", "DateTime"),
}


def make_field(name: str, kind: type) -> QgsField:
    modern, legacy = _TYPE_NAMES.get(kind, _TYPE_NAMES[str])
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, getattr(QtCore.QMetaType.Type, modern))
    return QgsField(name, getattr(QtCore.QVariant, legacy))


def _kind_of(field: QgsField) -> type:
    for kind in _TYPE_NAMES:
        if make_field("", kind).type() == field.type():
            return kind
    return int if field.isNumeric() else str


def from_qt(value: Any) -> Any:
    if value is None or (hasattr(value, "isNull") and value.isNull()):
        return None
    if isinstance(value, QDateTime):
        return value.toPyDateTime()
    if isinstance(value, QDate):
        return value.toPyDate()
    if isinstance(value, QTime):
        return value.toPyTime()
    if isinstance(value, (list, dict)):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, (bool, int, float, str)) else str(value)


def _to_qt(value: Any) -> Any:
    for kind, qt_kind in ((datetime.datetime, QDateTime), (datetime.date, QDate), (datetime.time, QTime)):
        if isinstance(value, kind):
            return qt_kind(value)
    return plain_value(value)


def to_shapely(geometry: QgsGeometry) -> BaseGeometry | None:
    if geometry.isNull() or geometry.isEmpty():
        return None
    straight = geometry.constGet().segmentize()
    straight.dropMValue()
    # By way of OGR, since older GEOS versions do not read ISO's codes for 3D types.
    return shape_from_wkb(bytes(ogr.CreateGeometryFromWkb(bytes(straight.asWkb())).ExportToWkb()))


def to_qgis(shape: BaseGeometry | None) -> QgsGeometry:
    geometry = QgsGeometry()
    if shape:
        geometry.fromWkb(shape.wkb)
    return geometry


def from_source(source: QgsProcessingFeatureSource) -> Table:
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    fields = {field.name(): _kind_of(field) for field in source.fields()}
    features = [
        Feature(to_shapely(item.geometry()), dict(zip(fields, map(from_qt, item.attributes()))))
        for item in source.getFeatures(QgsFeatureRequest(), unchecked)
    ]
    shape = QgsWkbTypes.displayString(source.wkbType())
    return Table(features, crs_text(source.sourceCrs()), fields, shape, source.sourceName())


def layout(table: Table) -> tuple[Table, QgsFields, Any, QgsCoordinateReferenceSystem]:
    """The table as it can be stored, and the fields, geometry type and CRS of a layer to hold it."""
    table = storable(table)
    # Adding a table to a GeoPackage, QGIS takes the key to come first; elsewhere, it shifts the values or loses them.
    table = replace(table, fields=dict(sorted(table.fields.items(), key=lambda item: item[0].lower() != "fid")))
    fields = QgsFields()
    for name, kind in table.fields.items():
        field = make_field(name, kind)
        field.setLength(_WHOLE_DIGITS if kind is int else 0)
        fields.append(field)
    crs = QgsCoordinateReferenceSystem(table.crs)
    return table, fields, QgsWkbTypes.parseType(table.geometry_type), crs


def fill_sink(sink: QgsFeatureSink, table: Table, fields: QgsFields, destination: str, job: Job) -> None:
    for item in table.features:
        job.check()
        feature, geometry = QgsFeature(fields), to_qgis(item.geometry)
        if table.geometry_type.startswith("Multi"):
            geometry.convertToMultiType()
        feature.setGeometry(geometry)
        feature.setAttributes([_to_qt(item.attributes.get(name)) for name in table.fields])
        if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
            raise write_error(destination, sink.lastError())
