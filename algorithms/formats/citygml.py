"""CityGML 2.0 files of buildings, written one building at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

import numpy as np

from ..geometry.solid import Solid, Units
from .cityjson import CityObject, epsg_code
from .outputs import PathLike, staged

_BUILDING = "http://www.opengis.net/citygml/building/2.0"
_GENERICS = "http://www.opengis.net/citygml/generics/2.0"
_SCHEMAS = (
    f"{_BUILDING} http://schemas.opengis.net/citygml/building/2.0/building.xsd "
    f"{_GENERICS} http://schemas.opengis.net/citygml/generics/2.0/generics.xsd"
)
_OPENING = f"""<?xml version="1.0" encoding="UTF-8"?>
<core:CityModel xmlns:core="http://www.opengis.net/citygml/2.0" xmlns:bldg="{_BUILDING}" xmlns:gen="{_GENERICS}"
 xmlns:gml="http://www.opengis.net/gml"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="{_SCHEMAS}">
"""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # no escape can stand for these
_ATTRIBUTE_KINDS = {bool: "int", int: "int", float: "double"}


def write_citygml(path: PathLike, objects: Iterable[CityObject], box: np.ndarray, crs: str, units: Units) -> None:
    """Write buildings in a CRS, one unit of whose x, y and z is `units` metres.

    `box` holds their least and greatest x, y and z, in metres. A block gets an LoD1 solid. A modelled roof gets LoD2
    roof, wall and ground surfaces, and the solid that they bound. Coordinates are always east, north and up.
    """
    code = epsg_code(crs)
    reference = f' srsName="EPSG:{code}"' if code else ""
    lower, upper = (_coordinates(corner / units) for corner in box)
    with staged() as stage, stage.file(path).open("w", encoding="utf-8", newline="\n") as file:
        file.write(_OPENING)
        file.write(f'<gml:boundedBy><gml:Envelope{reference} srsDimension="3">')
        file.write(f"<gml:lowerCorner>{lower}</gml:lowerCorner><gml:upperCorner>{upper}</gml:upperCorner>")
        file.write("</gml:Envelope></gml:boundedBy>\n")
        for number, item in enumerate(objects, 1):
            file.writelines(line + "\n" for line in _building(item, f"b{number}", units))
        file.write("</core:CityModel>\n")


def _text(value: Any) -> str:
    return escape(_NOT_XML.sub("\ufffd", str(value))).replace("\r", "&#13;")


def _coordinates(point: Iterable[float]) -> str:
    return " ".join(f"{value:.3f}" for value in point)


def _building(item: CityObject, key: str, units: Units) -> Iterator[str]:
    """The building's own name goes into gml:name, since a gml:id may not be just any text."""
    yield f'<core:cityObjectMember><bldg:Building gml:id="{key}">'
    yield f"<gml:name>{_text(item.name)}</gml:name>"
    yield from (_attribute(name, value) for name, value in item.attributes.items() if value is not None)
    heights = np.concatenate([solid.vertices[:, 2] for solid in item.solids])
    yield f'<bldg:measuredHeight uom="m">{np.ptp(heights):.3f}</bldg:measuredHeight>'
    level = item.lod[0]
    if len(item.solids) == 1:
        yield from _geometry(item.solids[0], level, units)
    else:
        for number, solid in enumerate(item.solids, 1):
            yield f'<bldg:consistsOfBuildingPart><bldg:BuildingPart gml:id="{key}-{number}">'
            yield from _geometry(solid, level, units)
            yield "</bldg:BuildingPart></bldg:consistsOfBuildingPart>"
    yield "</bldg:Building></core:cityObjectMember>"


def _attribute(name: str, value: Any) -> str:
    tag = f"gen:{_ATTRIBUTE_KINDS.get(type(value), 'string')}Attribute"
    shown = int(value) if isinstance(value, bool) else value
    return f'<{tag} name="{_text(name)}"><gen:value>{_text(shown)}</gen:value></{tag}>'


def _members(solid: Solid, units: Units) -> Iterator[str]:
    """Each face as a surface member."""
    points = [_coordinates(point) for point in (solid.vertices / units).tolist()]
    for face in solid.faces:
        rings = []
        for index, ring in enumerate(face.rings):
            side = "gml:interior" if index else "gml:exterior"
            positions = " ".join(points[vertex] for vertex in (*ring, ring[0]))
            closed = f'<gml:LinearRing><gml:posList srsDimension="3">{positions}</gml:posList></gml:LinearRing>'
            rings.append(f"<{side}>{closed}</{side}>")
        yield f"<gml:surfaceMember><gml:Polygon>{''.join(rings)}</gml:Polygon></gml:surfaceMember>"


def _geometry(solid: Solid, level: str, units: Units) -> Iterator[str]:
    """The solid spells its faces out. Were they links to the boundary surfaces, GDAL and QGIS would show nothing."""
    members = list(_members(solid, units))
    yield f"<bldg:lod{level}Solid><gml:Solid><gml:exterior><gml:CompositeSurface>"
    yield from members
    yield f"</gml:CompositeSurface></gml:exterior></gml:Solid></bldg:lod{level}Solid>"
    for face, member in zip(solid.faces, members) if level == "2" else ():
        surface = f"<bldg:lod2MultiSurface><gml:MultiSurface>{member}</gml:MultiSurface></bldg:lod2MultiSurface>"
        yield f"<bldg:boundedBy><bldg:{face.kind}>{surface}</bldg:{face.kind}></bldg:boundedBy>"
