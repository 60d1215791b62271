"""QGIS's virtual point clouds (.vpc): a STAC item collection whose items each name a tile."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from unicodedata import normalize
from urllib.parse import unquote

from ..errors import InputError
from .documents import mapping, parse_json, sequence
from .outputs import PathLike
from .text import beside, parse_number, quoted, read_text

_MAX_BYTES = 2**28  # a tile takes about 5 kB, mostly for its CRS and statistics
_FILE_ADDRESS = re.compile(r"file://(localhost)?(/(?=[A-Za-z]:))?", re.IGNORECASE)


def is_virtual_cloud(path: PathLike) -> bool:
    """Whether a file is named as one."""
    return Path(path).suffix.lower() == ".vpc"


def listed_tiles(path: PathLike) -> dict[Path, str]:
    """The tiles of a virtual point cloud, each with the CRS that the list gives it, or ""."""
    items = sequence(mapping(parse_json(read_text(path, _MAX_BYTES), path)).get("features"))
    if not items:
        raise InputError(f"{path} lists no tiles. Build the virtual point cloud again, or choose the tiles themselves.")
    return {_tile(_address(mapping(item), path), Path(path)): _crs(mapping(item)) for item in items}


def _address(item: dict[str, Any], path: PathLike) -> str:
    """That of the item's points, and not of its overview or thumbnail."""
    assets = {name: mapping(asset) for name, asset in mapping(item.get("assets")).items()}
    holding_data = [asset for name, asset in assets.items() if name == "data" or "data" in sequence(asset.get("roles"))]
    for asset in holding_data or assets.values():
        if isinstance(asset.get("href"), str):
            return asset["href"].strip()
    raise InputError(
        f"{path} names no file for its tile {quoted(item.get('id'))}. Build the virtual point cloud again."
    )


def _tile(address: str, path: Path) -> Path:
    local = _FILE_ADDRESS.sub("", address, count=1).replace("\\", "/")
    if "://" in local or local.startswith("/vsi"):
        raise InputError(
            f"{path} lists a tile on a server, {quoted(address)}. Download the tiles, and choose them or list those."
        )
    for spelling in (local, unquote(local), normalize("NFC", local), normalize("NFD", local)):
        tile = path.parent / spelling
        if found := [tile] if tile.is_file() else beside(tile, tile.name):
            return found[0].resolve()
    raise InputError(f"{path} lists the tile {local}, which is not there. Put it back, or build the list again.")


def _crs(item: dict[str, Any]) -> str:
    properties = mapping(item.get("properties"))
    code = parse_number(properties.get("proj:epsg"))
    stated = properties.get("proj:wkt2") or properties.get("proj:code") or (f"EPSG:{code:.0f}" if code else "")
    is_definition = isinstance(stated, str) and (stated.rstrip().endswith("]") or re.fullmatch(r"\w+:\d+", stated))
    return stated if is_definition else ""  # anything else, GDAL would try as a file's name
