"""Vector data as plain values: what methods take and return, whether QGIS or a file is at the other end."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from shapely import ops, wkb
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..errors import InputError, OutputError
from ..execution.job import Job
from ..geometry.crs import is_geographic, reference, same_crs, transform
from .outputs import PathLike, staged, write_error

ogr.UseExceptions()

_OGR_FIELDS = {int: ogr.OFTInteger64, float: ogr.OFTReal, str: ogr.OFTString, bool: ogr.OFTInteger}
_KINDS = {ogr.OFTInteger: int, ogr.OFTInteger64: int, ogr.OFTReal: float}
_OGR_SHAPES = {"Point": 1, "LineString": 2, "Polygon": 3, "MultiLineString": 5, "MultiPolygon": 6}
_RESERVED = ("geom", "geometry", "ogc_fid")  # the columns that GeoPackage and SpatiaLite add themselves
_SPECK = 0.02  # no building is so small in metres or feet, or so large in degrees
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}


@dataclass(frozen=True)
class Feature:
    """A geometry, or none, with its attributes by field name."""

    geometry: BaseGeometry | None
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """Features with their CRS (empty if unknown), field types and geometry type, such as "MultiPolygonZ"."""

    features: Sequence[Feature]
    crs: str
    fields: dict[str, type] = field(default_factory=dict)
    geometry_type: str = "Polygon"
    name: str = "the layer"  # for messages

    def in_crs(self, crs: str) -> Table:
        """The features in another CRS, with heights untouched. A table without a CRS is taken to be in it."""
        if not self.crs and crs and not is_geographic(crs) and self._looks_like_degrees():
            raise InputError(
                f"{self.name} has no CRS, and its coordinates look like degrees. Set its CRS, such as EPSG:4326, "
                "with Layer > Set CRS of Layer(s)."
            )
        if not self.crs or not crs or same_crs(self.crs, crs):
            return replace(self, crs=crs or self.crs)

        def move(x: Any, y: Any, *z: Any) -> tuple[Any, ...]:
            try:
                return (*transform(self.crs, crs, x, y), *z)
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from error

        features = [
            replace(item, geometry=ops.transform(move, item.geometry)) if item.geometry else item
            for item in self.features
        ]
        return replace(self, features=features, crs=crs)

    def _looks_like_degrees(self) -> bool:
        boxes = [item.geometry.bounds for item in self.features if item.geometry]
        return bool(boxes) and all(
            abs(west) <= 360 and abs(south) <= 90 and 0 < east - west + north - south < _SPECK
            for west, south, east, north in boxes
        )

    def clear_of(self, names: Sequence[str] | dict[str, type]) -> Table:
        """The table with each field that clashes with `names` or an earlier field, in any case, renamed NAME_in."""
        ours = {name.lower() for name in names}
        taken = ours | {name.lower() for name in self.fields}
        renamed = {}
        for old in self.fields:
            new = old
            while old.lower() in ours and new.lower() in taken:
                new += "_in"
            taken.add(new.lower())
            ours.add(old.lower())
            renamed[old] = new
        if all(old == new for old, new in renamed.items()):
            return self
        features = [
            replace(item, attributes={renamed.get(key, key): value for key, value in item.attributes.items()})
            for item in self.features
        ]
        return replace(self, features=features, fields={renamed[key]: kind for key, kind in self.fields.items()})


def shape_from_wkb(data: bytes) -> BaseGeometry | None:
    """A shapely geometry, or None for one too broken to hold, such as a ring of two points."""
    try:
        return wkb.loads(data)
    except (ShapelyError, ValueError):
        return None


def plain_value(value: Any) -> Any:
    """A numpy scalar as Python's own, and NaN as None."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and value != value else value


def storable(table: Table) -> Table:
    """The table with new names for the fields that a GeoPackage or another database would refuse.

    A field named fid stays if it can be the key, which it cannot when one building became several faces.
    """
    keys = [name for name in table.fields if name.lower() == "fid"]
    values = [item.attributes.get(name) for name in keys for item in table.features]
    are_whole = all(table.fields[name] is int for name in keys) and all(isinstance(value, int) for value in values)
    return table.clear_of(_RESERVED if are_whole and len(set(values)) == len(values) else [*_RESERVED, "fid"])


def read_table(path: PathLike) -> Table:
    """The first layer of any vector file that GDAL reads."""
    try:
        source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
        layer = source.GetLayer(0)
        features = []
        for item in layer:
            shape = item.GetGeometryRef()
            geometry = shape_from_wkb(bytes(shape.GetLinearGeometry().ExportToWkb())) if shape else None
            features.append(Feature(geometry, item.items()))
    except (RuntimeError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a vector layer ({error}). Check that it opens in QGIS.") from error
    crs, kind = layer.GetSpatialRef(), layer.GetGeomType()
    fields = {column.GetName(): _KINDS.get(column.GetType(), str) for column in layer.schema}
    shape_name = ogr.GeometryTypeToName(ogr.GT_Flatten(kind)).replace(" ", "") + "Z" * ogr.GT_HasZ(kind)
    return Table(features, crs.ExportToWkt() if crs else "", fields, shape_name, Path(path).name)


def first_layer(path: PathLike) -> str:
    """The name of the layer that a file's bare path stands for."""
    source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
    return source.GetLayer(0).GetName()


def count_features(path: PathLike) -> int:
    """How many features can really be read from a file."""
    try:
        source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
        return sum(1 for _ in source.GetLayer(0))
    except (RuntimeError, TypeError):
        return 0


def write_table(path: PathLike, table: Table, job: Job | None = None) -> None:
    """Write a GeoPackage, GeoJSON, Shapefile or FlatGeobuf, by the name's ending."""
    driver = _DRIVERS.get(Path(path).suffix.lower())
    if driver is None:
        raise OutputError(f"{path}: end the name with one of {', '.join(_DRIVERS)}.")
    table = storable(table)
    with staged() as stage:
        draft = stage.file(path)
        try:
            _write_layer(ogr.GetDriverByName(driver).CreateDataSource(str(draft)), draft.stem, table, job or Job())
        except RuntimeError as error:
            raise write_error(draft, error) from error


def _write_layer(target: ogr.DataSource, name: str, table: Table, job: Job) -> None:
    kind = _OGR_SHAPES.get(table.geometry_type.rstrip("Z"), ogr.wkbUnknown)
    kind = ogr.GT_SetZ(kind) if table.geometry_type.endswith("Z") else kind
    layer = target.CreateLayer(name, reference(table.crs) if table.crs else None, kind)
    for column, column_type in table.fields.items():
        layer.CreateField(ogr.FieldDefn(column, _OGR_FIELDS.get(column_type, ogr.OFTString)))
    layer.StartTransaction()
    for item in table.features:
        job.check()
        row = ogr.Feature(layer.GetLayerDefn())
        for index, column in enumerate(table.fields):
            if (value := plain_value(item.attributes.get(column))) is not None:
                row.SetField(index, value if isinstance(value, (int, float)) else str(value))
        if item.geometry:
            row.SetGeometry(ogr.ForceTo(ogr.CreateGeometryFromWkb(item.geometry.wkb), kind))
        layer.CreateFeature(row)
    layer.CommitTransaction()
    target.FlushCache()
