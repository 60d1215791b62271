"""Reading a metadata file of any vendor, told by its content and not by its name."""

from __future__ import annotations

from dataclasses import replace

from .documents import is_json, parse_json, parse_tree
from .outputs import PathLike
from .rpc_files import rpc_in_text
from .text import read_text
from .vendors.acquisition import Acquisition, Direction
from .vendors.catalogues import items
from .vendors.products import READERS


def read_acquisitions(path: PathLike) -> list[Acquisition]:
    """The images that a file describes; none if it is of no known kind. A camera file gives only its RPC."""
    text = read_text(path)
    if is_json(text, path):
        return items(parse_json(text, path))
    document = parse_tree(text, path)
    found = next((found for reader in READERS if (found := reader(document))), [])
    rpc = rpc_in_text(text, path, document)
    if rpc and not found:
        found = [Acquisition(Direction(), Direction())]
    return [replace(acquisition, rpc=rpc) for acquisition in found]
