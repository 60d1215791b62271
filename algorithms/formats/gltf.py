"""Binary glTF 2.0 files, with each building's fields as 3D Tiles 1.1 has them.

Triangles carry a feature number (EXT_mesh_features) that leads to a row of a table (EXT_structural_metadata). Meshes
are given with z up, and are written with glTF's y up.
"""

from __future__ import annotations

import re
import shutil
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import OutputError
from .exact_json import exact_json

NO_NUMBER = -9.0e99  # stands for an empty numeric field, since the format has no NaN
LARGEST_FILE = 2**32 - 1  # bytes; the header holds the length in 32 bits

_ALIGNMENT = 8  # bytes; the metadata's 64-bit numbers need it
_VERTICES, _INDICES = 34962, 34963
_COMPONENTS = {"float32": 5126, "uint32": 5125}
_LINEAR, _MIPMAPPED, _CLAMPED = 9729, 9987, 33071
_FEATURES, _METADATA = "EXT_mesh_features", "EXT_structural_metadata"


@dataclass(frozen=True, eq=False)
class Primitive:
    """Triangles of one material, which is either a colour (linear red, green and blue from 0 to 1) or a JPEG."""

    name: str
    positions: np.ndarray  # (vertex, 3), in metres
    normals: np.ndarray  # (vertex, 3)
    features: np.ndarray  # (vertex,): the row of the mesh's table
    triangles: np.ndarray  # (triangle, 3)
    colour: tuple[float, float, float] = (1.0, 1.0, 1.0)
    jpeg: bytes = b""
    texture_coordinates: np.ndarray | None = None  # (vertex, 2), from the picture's top left


@dataclass(frozen=True, eq=False)
class Mesh:
    """Some buildings' triangles, and a row of field values for each building."""

    primitives: Sequence[Primitive]
    rows: Sequence[Mapping[str, Any]]


def _y_up(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., [0, 2, 1]] * (1, 1, -1)


def _property_ids(names: Sequence[str]) -> list[str]:
    """Unique identifiers of ASCII letters, digits and underscores, which is all that the format allows."""
    taken: dict[str, None] = {}
    for name in names:
        identifier = re.sub(r"^(?=\d|$)|\W", "_", name, flags=re.ASCII)
        while identifier in taken:
            identifier += "_"
        taken[identifier] = None
    return list(taken)


class GlbWriter:
    """Takes meshes one at a time, and keeps their bytes in `scratch` until the file is written.

    `fields` gives each field's kind: `float` for numbers, and anything else for text.
    """

    def __init__(self, scratch: BinaryIO, fields: Mapping[str, type]) -> None:
        self._scratch = scratch
        self._fields = dict(fields)
        self._ids = dict(zip(fields, _property_ids(list(fields))))
        self._lists: dict[str, list[Any]] = {}
        self._tables: list[dict[str, Any]] = []
        self._colours: dict[str, int] = {}

    def add(self, mesh: Mesh) -> None:
        """Add a node. Its vertices count from its own middle, so that 32 bits hold them to under a millimetre."""
        corners = np.vstack([primitive.positions for primitive in mesh.primitives])
        middle = np.round((corners.min(0) + corners.max(0)) / 2)
        table = self._table(mesh.rows)
        primitives = [self._primitive(primitive, middle, table) for primitive in mesh.primitives]
        number = self._append("meshes", {"primitives": primitives})
        self._append(
            "nodes", {"name": f"buildings {number + 1}", "mesh": number, "translation": _y_up(middle).tolist()}
        )

    def write(self, path: Path, extras: Mapping[str, Any] | None = None) -> None:
        """Write the file. `extras` are kept in its `asset`."""
        size = self._pad()
        text = exact_json(self._document(size, extras)).encode()
        text += b" " * ((4 - len(text)) % _ALIGNMENT)  # after 28 bytes of headers, the binary chunk is then aligned
        total = 12 + 8 + len(text) + 8 + size
        if total > LARGEST_FILE:
            raise OutputError(f"{path.name} would pass the 4 GB that a GLB can hold. Export 3D Tiles, or a selection.")
        with path.open("wb") as file:
            file.write(struct.pack("<4sII", b"glTF", 2, total))
            file.write(struct.pack("<I4s", len(text), b"JSON") + text)
            file.write(struct.pack("<I4s", size, b"BIN\0"))
            self._scratch.seek(0)
            shutil.copyfileobj(self._scratch, file)

    def _document(self, size: int, extras: Mapping[str, Any] | None) -> dict[str, Any]:
        asset: dict[str, Any] = {"version": "2.0", "generator": "TerraRoof"}
        if extras:
            asset["extras"] = extras
        number = {"type": "SCALAR", "componentType": "FLOAT64", "noData": NO_NUMBER}
        properties = {
            self._ids[name]: {"name": name, **(number if kind is float else {"type": "STRING"})}
            for name, kind in self._fields.items()
        }
        schema = {"id": "terraroof", "classes": {"building": {"properties": properties}}}
        return {
            "asset": asset,
            "extensionsUsed": [_FEATURES, _METADATA],
            "extensions": {_METADATA: {"schema": schema, "propertyTables": self._tables}},
            "scene": 0,
            "scenes": [{"nodes": list(range(len(self._lists["nodes"])))}],
            "buffers": [{"byteLength": size}],
            **self._lists,
        }

    def _append(self, name: str, entry: dict[str, Any]) -> int:
        entries = self._lists.setdefault(name, [])
        entries.append(entry)
        return len(entries) - 1

    def _pad(self) -> int:
        self._scratch.write(bytes(-self._scratch.tell() % _ALIGNMENT))
        return self._scratch.tell()

    def _view(self, data: bytes, **more: int) -> int:
        offset = self._pad()
        length = self._scratch.write(data or b"\0")  # a view may not be empty
        return self._append("bufferViews", {"buffer": 0, "byteOffset": offset, "byteLength": length, **more})

    def _accessor(self, values: np.ndarray, target: int = _VERTICES, with_bounds: bool = False) -> int:
        values = values.astype(np.float32 if target == _VERTICES else np.uint32)
        entry = {
            "bufferView": self._view(values.tobytes(), target=target),
            "componentType": _COMPONENTS[values.dtype.name],
            "count": len(values),
            "type": "SCALAR" if values.ndim == 1 else f"VEC{values.shape[1]}",
        }
        if with_bounds:
            entry |= {"min": values.min(0).tolist(), "max": values.max(0).tolist()}
        return self._append("accessors", entry)

    def _primitive(self, primitive: Primitive, middle: np.ndarray, table: int) -> dict[str, Any]:
        attributes = {
            "POSITION": self._accessor(_y_up(primitive.positions - middle), with_bounds=True),
            "NORMAL": self._accessor(_y_up(primitive.normals)),
            "_FEATURE_ID_0": self._accessor(primitive.features),
        }
        if primitive.texture_coordinates is not None:
            attributes["TEXCOORD_0"] = self._accessor(primitive.texture_coordinates)
        features = {"featureCount": len(np.unique(primitive.features)), "attribute": 0, "propertyTable": table}
        return {
            "attributes": attributes,
            "indices": self._accessor(primitive.triangles.ravel(), _INDICES),
            "material": self._material(primitive),
            "extensions": {_FEATURES: {"featureIds": [features]}},
        }

    def _material(self, primitive: Primitive) -> int:
        surface: dict[str, Any] = {"baseColorFactor": [*primitive.colour, 1], "metallicFactor": 0}
        material = {"name": primitive.name, "pbrMetallicRoughness": surface}
        if primitive.jpeg:
            surface["baseColorTexture"] = {"index": self._texture(primitive.jpeg)}
            return self._append("materials", material)
        if primitive.name not in self._colours:
            self._colours[primitive.name] = self._append("materials", material)
        return self._colours[primitive.name]

    def _texture(self, jpeg: bytes) -> int:
        self._lists["samplers"] = [
            {"magFilter": _LINEAR, "minFilter": _MIPMAPPED, "wrapS": _CLAMPED, "wrapT": _CLAMPED}
        ]
        image = self._append("images", {"bufferView": self._view(jpeg), "mimeType": "image/jpeg"})
        return self._append("textures", {"sampler": 0, "source": image})

    def _table(self, rows: Sequence[Mapping[str, Any]]) -> int:
        columns = {
            self._ids[name]: self._column([row.get(name) for row in rows], kind) for name, kind in self._fields.items()
        }
        self._tables.append({"class": "building", "count": len(rows), "properties": columns})
        return len(self._tables) - 1

    def _column(self, values: list[Any], kind: type) -> dict[str, int]:
        if kind is float:
            numbers = np.array([NO_NUMBER if value is None else value for value in values], "<f8")
            return {"values": self._view(numbers.tobytes())}
        texts = [b"" if value is None else str(value).encode(errors="replace") for value in values]
        offsets = np.cumsum([0, *map(len, texts)]).astype("<u4")
        return {"values": self._view(b"".join(texts)), "stringOffsets": self._view(offsets.tobytes())}
