"""Tasks' results as JSON and plain arrays. Unlike a pickle, a file of these cannot run code when it is read."""

from __future__ import annotations

import dataclasses
import datetime
import enum
import sys
from pathlib import Path
from typing import Any

import numpy as np
from shapely import wkb
from shapely.geometry.base import BaseGeometry

_PACKAGE = __name__.rsplit(".", 2)[0]
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MOMENTS: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """What JSON can hold of `value`; its arrays are appended to `arrays`. A Path stands for its file's state."""
    kind = type(value)
    own = [kind.__module__.removeprefix(_PACKAGE), kind.__name__]  # how one of this package's records is named
    if isinstance(value, enum.Enum):
        return ["own", *own, [encode(value.value, arrays)]]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if isinstance(value, BaseGeometry):
        return ["shape", value.wkb_hex]
    if isinstance(value, Path):
        state = value.stat() if value.exists() else None
        return ["file", str(value.resolve()), state and state.st_size, state and state.st_mtime_ns]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return ["own", *own, [encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)]]
    if hasattr(value, "_fields"):
        return ["own", *own, [encode(item, arrays) for item in value]]
    if isinstance(value, dict):
        return ["dict", [encode(item, arrays) for item in value.items()]]
    if kind.__name__ in _CONTAINERS:
        return [kind.__name__, [encode(item, arrays) for item in value]]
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
