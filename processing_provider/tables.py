"""Between QGIS's features and the plain tables that the methods use."""

from __future__ import annotations

import datetime
import json
from collections.abc import Iterator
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
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QTime
from shapely.geometry.base import BaseGeometry

from ..algorithms.execution.codec import Blob
from ..algorithms.execution.job import Job
from ..algorithms.formats.outputs import driver_error
from ..algorithms.formats.shapefiles import Recoding
from ..algorithms.formats.vectors import (
    Feature,
    FeatureStream,
    Table,
    distinct_names,
    plain_value,
    shape_from_wkb,
    storable,
)
from .layers import crs_text

_WHOLE_DIGITS = 18  # a Shapefile's wider whole numbers read back as decimals
_FIRST_WITH_META_TYPES = 33800  # QGIS 3.38, from which QgsField takes a QMetaType
_TYPE_NAMES = {  # in QMetaType, and in QVariant before it
    bool: ("Bool", "Bool"),
    int: ("LongLong", "LongLong"),
    float: ("Double", "Double"),
    str: ("QString", "String"),
    bytes: ("QByteArray", "ByteArray"),
    datetime.date: ("QDate", "Date"),
    datetime.time: ("QTime", "Time"),
    datetime.datetime: ("QDateTime", "DateTime"),
}


def make_field(name: str, kind: type) -> QgsField:
    """A field for values of a Python type. An unknown type is stored as text."""
    modern, legacy = _TYPE_NAMES.get(kind, _TYPE_NAMES[str])
    if Qgis.QGIS_VERSION_INT >= _FIRST_WITH_META_TYPES:
        return QgsField(name, getattr(QtCore.QMetaType.Type, modern))
    return QgsField(name, getattr(QtCore.QVariant, legacy))


def _kind_of(field: QgsField) -> type:
    for kind in _TYPE_NAMES:
        if make_field("", kind).type() == field.type():
            return kind
    return int if field.isNumeric() else str


def from_qt(value: Any) -> Any:
    """An attribute as a plain Python value: None for NULL, and JSON for a list or a map."""
    if value is None or (hasattr(value, "isNull") and value.isNull()):
        return None
    if isinstance(value, QDateTime):
        return value.toPyDateTime()
    if isinstance(value, QDate):
        return value.toPyDate()
    if isinstance(value, QTime):
        return value.toPyTime()
    if isinstance(value, (QByteArray, bytes)):
        return Blob(bytes(value))
    if isinstance(value, (list, dict)):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, (bool, int, float, str)) else str(value)


def _to_qt(value: Any) -> Any:
    for kind, qt_kind in ((datetime.datetime, QDateTime), (datetime.date, QDate), (datetime.time, QTime)):
        if isinstance(value, kind):
            return qt_kind(value)
    return QByteArray(bytes(value)) if isinstance(value, bytes) else plain_value(value)


def to_shapely(geometry: QgsGeometry) -> BaseGeometry | None:
    """A geometry with its curves straightened and without M values, or None if it is empty."""
    if geometry.isNull() or geometry.isEmpty():
        return None
    straight = geometry.constGet().segmentize()
    straight.dropMValue()
    # By way of OGR, since older GEOS versions do not read ISO's codes for 3D types.
    in_ogr = ogr.CreateGeometryFromWkb(bytes(straight.asWkb()))
    return shape_from_wkb(bytes(in_ogr.ExportToWkb()))


def to_qgis(shape: BaseGeometry | None) -> QgsGeometry:
    """A shape as QGIS's geometry, which is null for None."""
    geometry = QgsGeometry()
    if shape:
        geometry.fromWkb(shape.wkb)
    return geometry


def from_source(source: QgsProcessingFeatureSource, recoding: Recoding | None = None, streamed: bool = False) -> Table:
    """Every feature of a source, the invalid ones too. A `recoding` gives the text of the Shapefile behind it."""
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    own_names = recoding.names if recoding else []
    names = distinct_names([*own_names, *source.fields().names()[len(own_names) :]])  # joined fields come last
    fields = dict(zip(names, map(_kind_of, source.fields())))

    def read() -> Iterator[Feature]:
        for item in source.getFeatures(QgsFeatureRequest(), unchecked):
            recoded = recoding.texts.get(item.id(), {}) if recoding else {}
            values = [recoded.get(index) or from_qt(value) for index, value in enumerate(item.attributes())]
            yield Feature(to_shapely(item.geometry()), dict(zip(fields, values)))

    features = FeatureStream(read, source.featureCount()) if streamed else list(read())
    shape = QgsWkbTypes.displayString(source.wkbType())
    return Table(features, crs_text(source.sourceCrs()), fields, shape, source.sourceName())


def layout(table: Table, suffix: str = "") -> tuple[Table, QgsFields, Any, QgsCoordinateReferenceSystem]:
    """The table as a file of this ending can hold it, and the fields, geometry type and CRS of a layer for it."""
    table = storable(table, suffix)
    # Adding a table to a GeoPackage, QGIS takes the key to come first; elsewhere, it shifts the values or loses them.
    key_first = sorted(table.fields.items(), key=lambda item: item[0].lower() != "fid")
    table = replace(table, fields=dict(key_first))
    fields = QgsFields()
    for name, kind in table.fields.items():
        field = make_field(name, kind)
        field.setLength(_WHOLE_DIGITS if kind is int else 0)
        fields.append(field)
    crs = QgsCoordinateReferenceSystem(table.crs)
    return table, fields, QgsWkbTypes.parseType(table.geometry_type), crs


def fill_sink(sink: QgsFeatureSink, table: Table, fields: QgsFields, destination: str, job: Job) -> None:
    """Write every feature of a table. `destination` names the sink in an error."""
    for item in table.features:
        job.check()
        feature = QgsFeature(fields)
        geometry = to_qgis(item.geometry)
        if table.geometry_type.startswith("Multi"):
            geometry.convertToMultiType()
        feature.setGeometry(geometry)
        feature.setAttributes([_to_qt(item.attributes.get(name)) for name in table.fields])
        if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
            raise driver_error(destination, sink.lastError())
