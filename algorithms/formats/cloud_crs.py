"""The CRS and the height unit of a LAS file, from its WKT or its GeoTIFF keys."""

from __future__ import annotations

import math
import struct
import uuid
from collections.abc import Mapping

from osgeo import gdal, osr

from ..errors import InputError
from ..geometry.crs import height_unit, horizontal, reference

WKT, KEYS, DOUBLES, TEXT = 2112, 34735, 34736, 34737  # the ids of the LASF_Projection records
_PLAN_UNIT, _VERTICAL_CRS, _VERTICAL_UNIT = 3076, 4096, 4099
_UNITS = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_ASCII, _SHORT, _DOUBLE = 2, 3, 12
_SIZES = {_ASCII: 1, _SHORT: 2, _DOUBLE: 8}

gdal.UseExceptions()


def usable_crs(crs: str) -> str:
    """The CRS as WKT, or "" if it does not parse or places nothing on the Earth."""
    try:
        parsed = reference(crs)
    except InputError:
        return ""
    placed = parsed.IsProjected() or parsed.IsGeographic() or parsed.IsGeocentric()
    return parsed.ExportToWkt(["FORMAT=WKT2_2018"]) if placed else ""


def _keys(directory: bytes) -> list[tuple[int, ...]]:
    """(id, where the value is, its count, the value or its offset), without the empty keys that some writers add."""
    return sorted(key for key in struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8]) if key[0])


def _one_pixel_tiff(records: Mapping[int, bytes]) -> bytes:
    keys = _keys(records[KEYS])
    directory = b"".join(struct.pack("<4H", *key) for key in [(1, 1, 0, len(keys)), *keys])
    image = {256: 1, 257: 1, 258: 8, 259: 1, 262: 1, 273: 8, 279: 1}  # one grey byte, at offset 8
    tags = [(tag, _SHORT, struct.pack("<H", value)) for tag, value in image.items()]
    text = records.get(TEXT, b"").replace(b"\0", b"|")
    tags += [
        (KEYS, _SHORT, directory),
        (DOUBLES, _DOUBLE, records.get(DOUBLES) or bytes(8)),
        (TEXT, _ASCII, text + b"\0"),
    ]
    table, values, start = b"", b"", 8 + 2 + 12 * len(tags) + 4
    for tag, kind, data in tags:
        field = data if len(data) <= 4 else struct.pack("<I", start + len(values))
        table += struct.pack("<HHI4s", tag, kind, len(data) // _SIZES[kind], field)
        values += data
    return b"II*\0" + struct.pack("<IH", 8, len(tags)) + table + bytes(4) + values


def _from_keys(records: Mapping[int, bytes]) -> str:
    """GDAL knows every projection that the keys can spell out, but reads them only from a TIFF."""
    name = f"/vsimem/{uuid.uuid4().hex}.tif"
    gdal.FileFromMemBuffer(name, _one_pixel_tiff(records))
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        return gdal.Open(name).GetProjection() or ""
    except RuntimeError:
        return ""
    finally:
        gdal.PopErrorHandler()
        gdal.Unlink(name)


def _values(directory: bytes) -> dict[int, int]:
    return {key: value for key, place, _, value in _keys(directory) if not place}


def _vertical_from_keys(directory: bytes) -> osr.SpatialReference | None:
    try:
        vertical = reference(f"EPSG:{code}") if (code := _values(directory).get(_VERTICAL_CRS)) else None
    except InputError:
        return None
    return vertical if vertical and vertical.IsVertical() else None


def _unit_from_keys(directory: bytes) -> float | None:
    """The unit's own key comes first: files in feet often name the metric NAVD88 as their vertical CRS."""
    if unit := _UNITS.get(_values(directory).get(_VERTICAL_UNIT, 0)):
        return unit
    vertical = _vertical_from_keys(directory)
    return vertical.GetLinearUnits() if vertical else None


def _with_vertical(crs: str, directory: bytes, unit: float | None) -> str:
    """The CRS joined to the vertical one that the keys name, where Z is in that one's unit."""
    plan, vertical = reference(horizontal(crs)), _vertical_from_keys(directory)
    if not (vertical and plan.IsProjected() and math.isclose(vertical.GetLinearUnits(), unit or 0)):
        return crs
    compound = osr.SpatialReference()
    compound.SetCompoundCS(f"{plan.GetName()} + {vertical.GetName()}", plan, vertical)
    return compound.ExportToWkt(["FORMAT=WKT2_2018"])


def stated_plan_unit(records: Mapping[int, bytes]) -> float:
    """Metres in one unit of x and y. A site grid in feet says so here, and has no CRS."""
    return next(
        (_UNITS.get(value, 1.0) for key, _, _, value in _keys(records.get(KEYS, b"")) if key == _PLAN_UNIT), 1.0
    )


def stated_crs(records: Mapping[int, bytes]) -> tuple[str, float | None]:
    """From the projection records by their ids: the CRS or "", and metres in one unit of Z where that is stated."""
    text = records.get(WKT, b"").decode("utf-8", "replace").strip("\0 \r\n")
    crs = usable_crs(text) if text.endswith(("]", ")")) else ""  # anything else, GDAL would try as a file's name
    unit = height_unit(crs) if crs else None
    if KEYS in records:
        unit = unit or _unit_from_keys(records[KEYS])
        if not crs and (spelled := _from_keys(records)):
            crs = usable_crs(spelled)
        if crs and not height_unit(crs):
            crs = _with_vertical(crs, records[KEYS], unit)
    return crs, unit
