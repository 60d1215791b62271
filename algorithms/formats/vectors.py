"""Vector data as plain values: what methods take and return, whether QGIS or a file is at the other end."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from shapely import ops, wkb
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..errors import InputError, OutputError
from ..execution.codec import Blob
from ..execution.job import Job
from ..geometry.crs import is_geographic, reference, same_crs, transform
from . import shapefiles
from .outputs import ROOM_TO_SPARE, PathLike, driver_error, staged, write_error

ogr.UseExceptions()

_OGR_FIELDS = {
    int: ogr.OFTInteger64,
    float: ogr.OFTReal,
    str: ogr.OFTString,
    bool: ogr.OFTInteger,
    bytes: ogr.OFTBinary,
}
_KINDS = {ogr.OFTInteger: int, ogr.OFTInteger64: int, ogr.OFTReal: float, ogr.OFTBinary: bytes}
_OGR_SHAPES = {"Point": 1, "LineString": 2, "Polygon": 3, "MultiLineString": 5, "MultiPolygon": 6}
_RESERVED = ("geom", "geometry", "ogc_fid")  # the columns that GeoPackage and SpatiaLite add themselves
_SPECK = 0.02  # no building is so small in metres or feet, or so large in degrees
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".fgb": "FlatGeobuf"}
_HOLD_BINARY = ("", ".gpkg", ".sqlite", ".fgb")  # by the file's ending; none is a layer in memory or in a database
_REFUSED_START = re.compile(
    r"""[-`~!@#$%^&*()+={}|\[\]\\:";'<>?,./]|gpkg|sqlite_""", re.IGNORECASE
)  # of a table's name in a GeoPackage
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"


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
        return self.renamed(renamed)

    def renamed(self, names: Mapping[str, str]) -> Table:
        """The table with new names for some fields, given by their old."""
        if all(old == new for old, new in names.items()):
            return self
        features = [
            replace(item, attributes={names.get(key, key): value for key, value in item.attributes.items()})
            for item in self.features
        ]
        fields = {names.get(key, key): kind for key, kind in self.fields.items()}
        return replace(self, features=features, fields=fields)

    def encoding_doubt(self) -> str:
        """A warning if some of its text could not be decoded, and else nothing."""
        values = (value for item in self.features for value in item.attributes.values() if isinstance(value, str))
        if not any(_UNREADABLE in text for texts in (self.fields, values) for text in texts):
            return ""
        return (
            f"Some text in {self.name} is in an unknown encoding, and comes out as {_UNREADABLE}. Choose its code page "
            "under Layer Properties > Source > Data source encoding, or name it in a .cpg file beside a Shapefile."
        )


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


def distinct_names(names: Sequence[str]) -> list[str]:
    """Fields' names with each repeat numbered. Names in an unknown encoding can all read the same."""
    distinct: list[str] = []
    for name in names:
        candidates = (name, *(f"{name}_{number}" for number in range(2, len(names) + 2)))
        distinct.append(next(candidate for candidate in candidates if candidate not in distinct))
    return distinct


def _can_be_key(table: Table, name: str) -> bool:
    """It cannot when one building became several faces. To GDAL, a key of −1 means that there is none."""
    values = [plain_value(item.attributes.get(name)) for item in table.features]
    are_counts = table.fields[name] is int and all(isinstance(value, int) and value >= 0 for value in values)
    return are_counts and len(set(values)) == len(values)


def _binary_as_text(table: Table) -> Table:
    binary = [name for name, kind in table.fields.items() if kind is bytes]
    if not binary:
        return table
    features = []
    for item in table.features:
        texts = {name: item.attributes[name].hex() for name in binary if item.attributes.get(name) is not None}
        features.append(replace(item, attributes={**item.attributes, **texts}))
    return replace(table, features=features, fields={**table.fields, **dict.fromkeys(binary, str)})


def storable(table: Table, suffix: str = "") -> Table:
    """The table as a file with this ending, or a database, can hold it. A field fid stays if it can be the key."""
    keys = [name for name in table.fields if name.lower() == "fid"]
    has_key = len(keys) == 1 and _can_be_key(table, keys[0])
    table = table.clear_of(_RESERVED if has_key else [*_RESERVED, "fid"])
    if suffix.lower() == ".shp":
        table = table.renamed(shapefiles.short_names(table.fields))
    return table if suffix.lower() in _HOLD_BINARY else _binary_as_text(table)


def is_table_name(name: str) -> bool:
    """Whether a GeoPackage takes a table of this name."""
    return not _REFUSED_START.match(name)


def layer_name(path: Path) -> str:
    """The name of a new file's one layer: the file's own, unless it starts as a GeoPackage's table may not."""
    return f"layer {path.stem}" if path.suffix.lower() == ".gpkg" and not is_table_name(path.stem) else path.stem


def _value(item: ogr.Feature, index: int, kind: type) -> Any:
    if not item.IsFieldSetAndNotNull(index):
        return None
    return Blob(item.GetFieldAsBinary(index)) if kind is bytes else _decoded(item.GetField(index))


def _decoded(value: Any) -> Any:
    """GDAL passes on bytes that are not UTF-8 in a form that cannot be written again."""
    text = value.encode("utf-8", "surrogateescape") if isinstance(value, str) else value
    return text.decode("utf-8", "replace") if isinstance(text, bytes) else value


class FeatureStream(Sequence):
    """Features that are read anew at each pass, so that a city is never in memory. Indexing is slow."""

    def __init__(self, read: Callable[[], Iterator[Feature]], count: int) -> None:
        self._read = read
        self._count = count if count >= 0 else sum(1 for _ in read())  # some sources cannot tell

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Feature]:
        return self._read()

    def __getitem__(self, index: Any) -> Any:
        return list(self._read())[index]


@contextmanager
def _first_layer(path: PathLike) -> Iterator[ogr.Layer]:
    try:
        source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
        if not source.GetLayerCount():
            raise RuntimeError("it has no layer")
        yield source.GetLayer(0)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a vector layer ({error}). Check that it opens in QGIS.") from error


def _read_features(path: PathLike, fields: dict[str, type], recoding: shapefiles.Recoding | None) -> Iterator[Feature]:
    with _first_layer(path) as layer:
        for item in layer:
            shape = item.GetGeometryRef()
            geometry = shape_from_wkb(bytes(shape.GetLinearGeometry().ExportToWkb())) if shape else None
            recoded = recoding.texts[item.GetFID()] if recoding else {}
            values = [recoded.get(index) or _value(item, index, kind) for index, kind in enumerate(fields.values())]
            yield Feature(geometry, dict(zip(fields, values)))


def _stream(path: PathLike) -> tuple[Table, shapefiles.Recoding | None]:
    with _first_layer(path) as layer:
        recoding = shapefiles.recoding(path)
        names = distinct_names(recoding.names if recoding else [_decoded(column.GetName()) for column in layer.schema])
        fields = dict(zip(names, (_KINDS.get(column.GetType(), str) for column in layer.schema)))
        features = FeatureStream(partial(_read_features, path, fields, recoding), layer.GetFeatureCount())
        crs, kind = layer.GetSpatialRef(), layer.GetGeomType()
        shape_name = ogr.GeometryTypeToName(ogr.GT_Flatten(kind)).replace(" ", "") + "Z" * ogr.GT_HasZ(kind)
        return Table(features, crs.ExportToWkt() if crs else "", fields, shape_name, Path(path).name), recoding


def stream_table(path: PathLike) -> Table:
    """As `read_table`, with features that stay in the file until they are passed over."""
    return _stream(path)[0]


def read_table(path: PathLike, job: Job | None = None) -> Table:
    """The first layer of any vector file that GDAL reads. `job` is warned of text in an unknown encoding."""
    table, recoding = _stream(path)
    table = replace(table, features=list(table.features))
    if doubt := recoding.warning(table.name) if recoding else table.encoding_doubt():
        (job or Job()).warn(doubt)
    return table


def first_layer(path: PathLike) -> str:
    """The name of the layer that a file's bare path stands for."""
    source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
    return source.GetLayer(0).GetName()


def _count_features(path: PathLike) -> int:
    try:
        source = gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR)
        return sum(1 for _ in source.GetLayer(0))
    except (RuntimeError, TypeError):
        return 0


def require_written(path: Path, count: int) -> None:
    """Check a closed file of `count` features. Several of GDAL's drivers do not report a disk that fills."""
    probe = path.with_name(f"{path.name}.room")
    try:
        probe.write_bytes(os.urandom(ROOM_TO_SPARE))  # zeros would take no room on a disk that compresses
    except OSError as error:
        if error.errno != errno.EFBIG:  # a limit on one file's size says nothing of the others
            raise write_error(path, error) from error
    finally:
        probe.unlink(missing_ok=True)
    is_cut_off = path.suffix.lower() == ".shp" and not shapefiles.is_whole(path)
    if is_cut_off or (count and _count_features(path) < count):
        raise write_error(path, "not all of it reached the disk")


def write_table(path: PathLike, table: Table, job: Job | None = None) -> None:
    """Write a GeoPackage, GeoJSON, Shapefile or FlatGeobuf, by the name's ending."""
    driver = _DRIVERS.get(Path(path).suffix.lower())
    if driver is None:
        raise OutputError(f"{path}: end the name with one of {', '.join(_DRIVERS)}.")
    table = storable(table, Path(path).suffix)
    with staged() as stage:
        draft = stage.file(path)
        try:
            _write_layer(ogr.GetDriverByName(driver).CreateDataSource(str(draft)), draft, table, job or Job())
        except RuntimeError as error:
            raise driver_error(draft, error) from error
        require_written(draft, sum(driver != "FlatGeobuf" or bool(item.geometry) for item in table.features))


def _write_layer(target: ogr.DataSource, path: Path, table: Table, job: Job) -> None:
    kind = _OGR_SHAPES.get(table.geometry_type.rstrip("Z"), ogr.wkbUnknown)
    kind = ogr.GT_SetZ(kind) if table.geometry_type.endswith("Z") else kind
    options = ["ENCODING=UTF-8"] if path.suffix.lower() == ".shp" else []
    layer = target.CreateLayer(layer_name(path), reference(table.crs) if table.crs else None, kind, options)
    for column, column_type in table.fields.items():
        layer.CreateField(ogr.FieldDefn(column, _OGR_FIELDS.get(column_type, ogr.OFTString)))
    layer.StartTransaction()
    for item in table.features:
        job.check()
        row = ogr.Feature(layer.GetLayerDefn())
        for index, column in enumerate(table.fields):
            value = plain_value(item.attributes.get(column))
            if isinstance(value, bytes):
                row.SetFieldBinaryFromHexString(index, value.hex())
            elif value is not None:
                row.SetField(index, value if isinstance(value, (int, float)) else str(value))
        if item.geometry:
            row.SetGeometry(ogr.ForceTo(ogr.CreateGeometryFromWkb(item.geometry.wkb), kind))
        layer.CreateFeature(row)
    layer.CommitTransaction()
    target.FlushCache()
