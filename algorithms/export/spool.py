"""The buildings on disk, a line of JSON each, so that any of them is read without the rest and memory stays flat."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.cityjson import CityObject
from ..formats.vectors import plain_value
from ..geometry.solid import PRECISION, PackedFaces, Solid


def encode(name: str, solids: Sequence[Solid], lod: str, attributes: Mapping[str, Any]) -> bytes:
    """One building's line. Vertices are whole millimetres, and a value that JSON has no type for becomes text."""
    shapes = [
        (np.rint(solid.vertices / PRECISION).astype(np.int64).tolist(), PackedFaces.of(solid.faces).codes.tolist())
        for solid in solids
    ]
    values = {field: _finite(plain_value(value)) for field, value in attributes.items()}
    return json.dumps([name, shapes, lod, values], separators=(",", ":"), default=str).encode() + b"\n"


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and math.isinf(value) else value


def _decode(line: bytes) -> CityObject:
    name, shapes, lod, attributes = json.loads(line)
    solids = [Solid(np.array(steps) * PRECISION, tuple(PackedFaces(np.array(codes)))) for steps, codes in shapes]
    return CityObject(name, solids, lod, attributes)


def read_objects(path: Path, offsets: Iterable[int]) -> Iterator[CityObject]:
    """The buildings whose lines start at these offsets."""
    with path.open("rb") as file:
        for offset in offsets:
            file.seek(offset)
            yield _decode(file.readline())


@dataclass(frozen=True, eq=False)
class Spool:
    """A file of buildings, and where each one's line starts."""

    path: Path
    offsets: np.ndarray
    boxes: np.ndarray  # (building, 2, 3): the least and the greatest corner, in metres

    @property
    def box(self) -> np.ndarray:
        """The least and the greatest corner of them all."""
        return np.array([self.boxes[:, 0].min(0), self.boxes[:, 1].max(0)])

    def __iter__(self) -> Iterator[CityObject]:
        return read_objects(self.path, self.offsets)
