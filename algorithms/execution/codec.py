"""Tasks' results as JSON and plain arrays. Unlike a pickle, a file of these cannot run code when it is read."""

from __future__ import annotations

import dataclasses
import datetime
import enum
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from shapely import wkb
from shapely.geometry.base import BaseGeometry

_PACKAGE = __name__.rsplit(".", 2)[0]
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MOMENTS: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


class Blob(bytes):
    """The value of a binary field. Where a format holds only text, it is written in hexadecimal."""

    def __str__(self) -> str:
        return self.hex()


def encode(value: Any, arrays: list[np.ndarray], files: list[str] | None = None) -> Any:
    """What JSON can hold of `value`. Its arrays are appended to `arrays`.

    The inputs that it names are appended to `files`: every Path, and the `path` field of every record.
    """
    files = [] if files is None else files

    def each(items: Iterable[Any]) -> list[Any]:
        return [encode(item, arrays, files) for item in items]

    kind = type(value)
    own = [kind.__module__.removeprefix(_PACKAGE), kind.__name__]  # how one of this package's records is named
    if isinstance(value, enum.Enum):
        return ["own", *own, each([value.value])]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if isinstance(value, BaseGeometry):
        return ["shape", value.wkb_hex]
    if isinstance(value, Path):
        files.append(str(value))
        return ["file", str(value)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(fields.get("path"), str):
            files.append(fields["path"])
        return ["own", *own, each(fields.values())]
    if hasattr(value, "_fields"):
        return ["own", *own, each(value)]
    if isinstance(value, dict):
        return ["dict", each(value.items())]
    if kind.__name__ in _CONTAINERS:
        return [kind.__name__, each(value)]
    if kind.__name__ in _MOMENTS:
        return [kind.__name__, value.isoformat()]
    if isinstance(value, type):
        return ["type", value.__name__]
    raise TypeError(f"a {kind.__name__} cannot be stored")


def decode(data: Any, arrays: list[np.ndarray]) -> Any:
    """The inverse of `encode`, for results. It builds only this package's own records."""
    if not isinstance(data, list):
        return data
    tag, content = data[0], data[-1]
    if tag == "array":
        return arrays[content]
    if tag == "bytes":
        return Blob.fromhex(content)
    if tag == "shape":
        return wkb.loads(content, hex=True)
    if tag in _MOMENTS:
        return _MOMENTS[tag].fromisoformat(content)
    items = [decode(item, arrays) for item in content]
    if tag != "own":
        return {**_CONTAINERS, "dict": dict}[tag](items)
    kind = getattr(sys.modules[_PACKAGE + data[1]], data[2])
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields") or isinstance(kind, enum.EnumMeta)
    if not (is_record and kind.__module__.startswith(_PACKAGE)):
        raise ValueError(f"{data[2]} is not a record")
    return kind(*items)
