"""An image's RPC camera, from its tags or the files beside it.

GDAL reads most of these files too, but passes over one with a byte-order mark, in UTF-16 or with keys in another
case, and its versions differ on where DIMAP's pixels count from. So files are read here, and tags by GDAL.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.rpc import Rpc
from .documents import Node, parse_tree
from .outputs import PathLike
from .text import beside, parse_number, parse_quantity, plain, quoted, read_text
from .vendors.tags import read_tags, tags_of

_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
_POLYNOMIALS = ("SAMP_NUM_COEFF", "SAMP_DEN_COEFF", "LINE_NUM_COEFF", "LINE_DEN_COEFF")
_ENDINGS = (".rpb", "_rpc.txt", ".rpc", ".rpc.txt", "_rpb.txt", "_rpc.xml")
_DIMAP_IMAGE = re.compile(r"(?:IMG|DIM)_(.+?)(?:_(?:P|RGB|NED|RGBN))?(?:_R(\d{1,3})C(\d{1,3}))?", re.IGNORECASE)
_NO_HEIGHT = 1e-3  # pixels over all its heights; a real view 0.01° from the vertical moves ten times as far
_TERMS = 20  # in each cubic polynomial
_LARGEST = 1e9  # no offset, scale or coefficient comes near it
_SMALLEST_SCALE = 1e-9


def read_rpc(path: PathLike) -> Rpc | None:
    """The image's RPC, or None if it has none. As in GDAL, a camera file beside it overrides its tags."""
    if Path(path).suffix.lower() == ".vrt" and (rpc := _from_tags(path)):  # it may be a part of its namesake
        return rpc
    return rpc_beside(path) or _from_tags(path) or _from_vendor_xml(path)


def rpc_beside(path: PathLike) -> Rpc | None:
    """The RPC in the camera file that is named after an image or its metadata file."""
    stem = Path(path).stem
    names = [name + ending for name in (stem, Path(path).name) for ending in _ENDINGS]
    if files := beside(path, *names):
        return read_rpc_file(files[0])
    if (tile := _DIMAP_IMAGE.fullmatch(stem)) and (files := beside(path, f"RPC_{tile[1]}.XML")):
        rpc = read_rpc_file(files[0])
        corner = _tile_corner(path, tile[1], int(tile[3] or 1), int(tile[2] or 1))
        return replace(rpc, offset=rpc.offset - [0, 0, 0, *corner])
    return None


def read_rpc_file(path: PathLike) -> Rpc:
    """The RPC in a camera file, whatever it is named."""
    rpc = rpc_in(parse_tree(read_text(path), path), path)
    if rpc is None:
        raise InputError(f"{path} holds no RPC. Get the camera file from the vendor, or move this one away.")
    return rpc


def rpc_in(document: Node, path: PathLike) -> Rpc | None:
    """The RPC in a parsed RPB, text, Maxar XML or DIMAP file."""
    ground_to_image = document.first("Inverse_Model", "GroundtoImage_Values")
    if not ground_to_image.children:
        is_rpc = any(node.name.startswith(("linenumcoef", "lineoff")) for node in document.descendants())
        return _checked(_values(document), path) if is_rpc else None
    validity = document.first("RFM_Validity")
    values = {**_values(ground_to_image), **_values(validity), **_dimap_v1(ground_to_image, validity)}
    rpc = _checked(values, path)
    first_pixel = validity.number("FIRST_COL")
    if first_pixel not in (0, 1):  # Pléiades and SPOT count from 1, Pléiades Neo from 0
        first_pixel = 1 if ground_to_image.name == "inversemodel" else 0
    return replace(rpc, offset=rpc.offset - [0, 0, 0, first_pixel, first_pixel])


def has_height_term(rpc: Rpc) -> bool:
    """Map-projected products, such as KOMPSAT's L1G, come with an RPC in which height moves nothing."""
    lon, lat = rpc.offset[:2, None] + rpc.scale[:2, None] * [[0, 0.5], [0, 0.5]]  # the middle might be the very nadir
    with np.errstate(all="ignore"):
        low, high = (np.array(rpc.project(lon, lat, height)) for height in rpc.height_range)
        return bool((np.abs(high - low) > _NO_HEIGHT).any())


def require_height_term(rpc: Rpc, path: PathLike) -> None:
    """Refuse an RPC that is of no use for stereo. Only a view from straight above may do without the term."""
    if not has_height_term(rpc) and read_tags(path).sensor.elevation != 90:
        raise InputError(
            f"The RPC of {path} has no height term, so no height can be measured with it. The image is a "
            "map-projected product: order the sensor-level one (KOMPSAT L1R, Pléiades Primary, Maxar 1B or OR2A)."
        )


def _from_tags(path: PathLike) -> Rpc | None:
    tags = tags_of(path, "RPC")
    return _checked(tags, path) if tags else None


def _from_vendor_xml(path: PathLike) -> Rpc | None:
    """Maxar's XML is named like the image, but so are other programs' files, which need not be sound."""
    for file in beside(path, f"{Path(path).stem}.xml"):
        text = read_text(file)
        if "linenumcoef" in text.lower():
            return rpc_in(parse_tree(text, file), file)
    return None


def _tile_corner(path: PathLike, product: str, across: int, down: int) -> tuple[float, float]:
    """A DIMAP product's one RPC counts pixels from the corner of its first tile."""
    if across == down == 1:
        return 0, 0
    for file in beside(path, f"DIM_{product}.XML"):
        size = parse_tree(read_text(file), file).first("NTILES_SIZE").attributes
        width, height = parse_number(size.get("ncols")), parse_number(size.get("nrows"))
        if width and height:
            return (across - 1) * width, (down - 1) * height
    raise InputError(f"{path} is one tile of a product. Put DIM_{product}.XML, which places the tiles, beside it.")


def _values(document: Node) -> dict[str, str]:
    """Text by GDAL's key, made plain. Coefficients that are listed one by one are joined in their order."""
    values: dict[str, str] = {}
    terms: dict[str, dict[int, str]] = {}
    for node in document.descendants():
        name = node.name.replace("offset", "off").replace("coeff", "coef").replace("coef", "coeff")
        if term := re.fullmatch(r"(\D+coeff)(\d\d?)", name):
            terms.setdefault(term[1], {})[int(term[2])] = node.text
        else:
            values.setdefault(name, node.text)
    return {**values, **{name: " ".join(texts[i] for i in sorted(texts)) for name, texts in terms.items()}}


def _dimap_v1(model: Node, validity: Node) -> dict[str, str]:
    """Version 1 lists numerator and denominator as forty numbers, and gives each axis a scale A and an offset B."""
    values = {}
    for axis, tag in (("samp", "F_COL"), ("line", "F_ROW")):
        if terms := model.first(tag).text.split():
            values.update({f"{axis}numcoeff": " ".join(terms[:_TERMS]), f"{axis}dencoeff": " ".join(terms[_TERMS:])})
    for axis, tag in zip(map(plain, _AXES), ("Lon", "Lat", "Alt", "Col", "Row")):
        if (node := validity.first(tag)).children:
            values.update({f"{axis}scale": node.first("A").text, f"{axis}off": node.first("B").text})
    return values


def _checked(values: dict[str, str], path: PathLike) -> Rpc:
    def unsound(fault: str) -> InputError:
        return InputError(f"The RPC in {path} is incomplete or damaged: {fault}. Get the camera file from the vendor.")

    tags = {}
    for key in (f"{axis}_{kind}" for kind in ("OFF", "SCALE") for axis in _AXES):
        text = values.get(plain(key), "")
        number = parse_quantity(text)
        if number is None or abs(number) > _LARGEST or (abs(number) < _SMALLEST_SCALE and key.endswith("SCALE")):
            raise unsound(f"{key} is {quoted(text) if text else 'missing'}")
        tags[key] = repr(number)
    for key in _POLYNOMIALS:
        text = values.get(plain(key), "").strip("()[], \t\n")
        separator = r"[\s,]+" if "." in text else r",?\s+"  # with no points, a comma may be the decimal mark
        terms = [parse_number(word) for word in re.split(separator, text, maxsplit=_TERMS + 1)]
        are_numbers = all(term is not None and abs(term) <= _LARGEST for term in terms)
        if len(terms) != _TERMS or not are_numbers or not any(terms):
            raise unsound(f"{key} is not twenty numbers")
        tags[key] = " ".join(map(repr, terms))
    return Rpc.from_tags(tags)
