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
from .rasters import open_raster
from .rpc_text import TERMS, bare_numbers, ossim_keywords, require_whole, with_ossim_corrections
from .text import beside, parse_number, parse_quantity, plain, quoted, read_text
from .vendors.tags import read_tags, tags_of

_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
_POLYNOMIALS = ("SAMP_NUM_COEFF", "SAMP_DEN_COEFF", "LINE_NUM_COEFF", "LINE_DEN_COEFF")
_ENDINGS = (".rpb", "_rpc.txt", ".rpc", ".rpc.txt", "_rpb.txt", "_rpc.xml")
_CARTOSAT = "_rpc_org.txt"  # the original, beside an _RPC.TXT that may be in a form of its own
_DIMAP_IMAGE = re.compile(r"(?:IMG|DIM)_(.+?)(?:_(?:P|RGB|NED|RGBN))?(?:_R(\d{1,3})C(\d{1,3}))?", re.IGNORECASE)
_NO_HEIGHT = 1e-3  # pixels over all its heights; a real view 0.01° from the vertical moves ten times as far
_LARGEST = 1e9  # no offset, scale or coefficient comes near it
_SMALLEST_SCALE = 1e-9
_FINEST_STEP = 0.1  # scene pixels to a cut-out's; a finer geotransform is in degrees or metres
_DOMAIN_SLACK = 0.1  # of its width, by which an RPC's domain may fall short of its scene


def read_rpc(path: PathLike) -> Rpc | None:
    """The image's RPC, or None if it has none. As in GDAL, a camera file beside it overrides its tags."""
    if Path(path).suffix.lower() == ".vrt" and (rpc := _from_tags(path)):  # it may be a part of its namesake
        return rpc
    if rpc := rpc_beside(path):
        return rpc if _DIMAP_IMAGE.fullmatch(Path(path).stem) else _placed(rpc, path, is_of_scene=False)
    if rpc := _from_tags(path) or _from_vendor_xml(path):
        return rpc
    rpc = _from_geom(path)
    return rpc and _placed(rpc, path, is_of_scene=True)


def _placed(rpc: Rpc, path: PathLike, is_of_scene: bool) -> Rpc:
    """A whole scene's RPC for a cut-out whose geotransform counts the scene's pixels, as OTB and CARS write it.

    Unless the RPC `is_of_scene` for certain, it may have been moved with the cut-out. Its domain shows that, since it
    then begins as far before the first pixel as the cut-out lies in the scene.
    """
    grid = open_raster(path).grid
    left, step_x, turn_x, top, turn_y, step_y = grid.transform
    if step_y < 0:  # north up, with the rows counted down from zero
        top, step_y = -top, -step_y
    corner, steps = np.array([left, top]), np.array([step_x, step_y])
    is_in_pixels = not (turn_x or turn_y) and steps.min() >= _FINEST_STEP and (not grid.crs or grid.transform[5] == 1)
    middle, reach = rpc.offset[3:], np.abs(rpc.scale[3:])
    far_corner = corner + steps * (grid.width, grid.height)
    is_inside = (corner >= 0).all() and (far_corner <= middle + (1 + 2 * _DOMAIN_SLACK) * reach).all()
    start = middle - reach
    was_moved = not is_of_scene and np.linalg.norm(start + corner / steps) <= np.linalg.norm(start)
    if not is_in_pixels or not is_inside or was_moved:
        return rpc
    offset = (middle + 0.5 - corner) / steps - 0.5
    return replace(rpc, offset=np.r_[rpc.offset[:3], offset], scale=np.r_[rpc.scale[:3], rpc.scale[3:] / steps])


def _from_geom(path: PathLike) -> Rpc | None:
    """OSSIM's keyword list. It may describe a map projection or a radar instead."""
    for file in beside(path, f"{Path(path).stem}.geom", f"{Path(path).name}.geom"):
        text = read_text(file)
        if "line_num_coeff" in text.lower():
            return rpc_in_text(text, file)
    return None


def rpc_beside(path: PathLike) -> Rpc | None:
    """The RPC in the camera file that is named after an image or its metadata file."""
    stem = Path(path).stem
    names = [name + ending for name in (stem, Path(path).name) for ending in _ENDINGS]
    files, originals = beside(path, *names), beside(path, stem + _CARTOSAT)
    if originals and not (files and "coef" in read_text(files[0]).lower()):
        return read_rpc_file(originals[0])
    if files:
        return read_rpc_file(files[0])
    if (tile := _DIMAP_IMAGE.fullmatch(stem)) and (files := beside(path, f"RPC_{tile[1]}.XML")):
        rpc = read_rpc_file(files[0])
        corner = _tile_corner(path, tile[1], int(tile[3] or 1), int(tile[2] or 1))
        return replace(rpc, offset=rpc.offset - [0, 0, 0, *corner])
    return None


def read_rpc_file(path: PathLike) -> Rpc:
    """The RPC in a camera file, whatever it is named."""
    rpc = rpc_in_text(read_text(path), path)
    if rpc is None:
        raise InputError(f"{path} holds no RPC. Get the camera file from the vendor, or move this one away.")
    return rpc


def rpc_in_text(text: str, path: PathLike, document: Node | None = None) -> Rpc | None:
    """The RPC in a file of any known form. `document` saves parsing its text again."""
    if values := bare_numbers(text):
        rpc: Rpc | None = _checked(values, path)
    elif keywords := ossim_keywords(text):
        rpc = with_ossim_corrections(_checked(_values(parse_tree(keywords, path)), path), text, path)
    else:
        rpc = _rpc_in(document or parse_tree(text, path), path)
    if rpc:
        require_whole(rpc, text, path)
    return rpc


def _rpc_in(document: Node, path: PathLike) -> Rpc | None:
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
            return rpc_in_text(text, file)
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
            values.update({f"{axis}numcoeff": " ".join(terms[:TERMS]), f"{axis}dencoeff": " ".join(terms[TERMS:])})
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
        terms = [parse_number(word) for word in re.split(separator, text, maxsplit=TERMS + 1)]
        are_numbers = all(term is not None and abs(term) <= _LARGEST for term in terms)
        if len(terms) != TERMS or not are_numbers or not any(terms):
            raise unsound(f"{key} is not twenty numbers")
        tags[key] = " ".join(map(repr, terms))
    return Rpc.from_tags(tags)
