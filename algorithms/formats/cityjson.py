"""CityJSON 2.0 files of buildings, written one building at a time."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from ..execution.job import Job
from ..geometry.crs import horizontal, reference
from ..geometry.solid import KINDS, METRES, PRECISION, Solid, Units
from .outputs import PathLike, staged, write_error
from .vectors import plain_value

_SAME_CRS = 70  # PROJ's confidence for "equal but for its name"


@dataclass(frozen=True)
class CityObject:
    """A building. Its name must be unique in the file, and its solids are in metres."""

    name: str
    solids: Sequence[Solid]
    lod: str = "1.2"
    attributes: dict[str, Any] = field(default_factory=dict)


def write_cityjson(
    path: PathLike, objects: Sequence[CityObject], crs: str, units: Units = METRES, job: Job | None = None
) -> None:
    """Write buildings in a CRS, one unit of whose x, y and z is `units` metres."""
    with staged() as stage:
        draft = stage.file(path)
        try:
            with draft.open("w", encoding="utf-8", errors="replace") as file:
                _write(file, objects, crs, np.array(units), job)
        except OSError as error:
            raise write_error(draft, error) from error


def _write(file: TextIO, objects: Sequence[CityObject], crs: str, units: np.ndarray, job: Job | None) -> None:
    solids = [solid for item in objects for solid in item.solids]
    low = np.min([solid.vertices.min(0) for solid in solids] or [np.zeros(3)], 0)
    high = np.max([solid.vertices.max(0) for solid in solids] or [np.zeros(3)], 0)
    metadata: dict[str, Any] = {"geographicalExtent": [*(low / units), *(high / units)]}
    if code := _epsg_code(crs):
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    # Not through json: cjio, which other plugins load, makes that module round every float to six decimals.
    transform = f'{{"scale":{(PRECISION / units).tolist()},"translate":{(low / units).tolist()}}}'
    file.write(
        f'{{"type":"CityJSON","version":"2.0","transform":{transform},"metadata":{_text(metadata)},"CityObjects":{{'
    )
    for number, (name, entry) in enumerate(_entries(objects)):
        if job:
            job.check()
        file.write(f"{',' * bool(number)}\n{_text(name)}:{_text(entry)}")
    file.write('},"vertices":[')
    for number, solid in enumerate(solids):
        steps = np.round((solid.vertices - low) / PRECISION).astype(np.int64)
        file.write(f"{',' * bool(number)}\n{_text(steps.tolist())[1:-1]}")
    file.write("]}\n")


def _entries(objects: Sequence[CityObject]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A building of several solids holds no geometry itself, but has a part for each."""
    first = 0
    for item in objects:
        shapes = []
        for solid in item.solids:
            shapes.append(_geometry(solid, item.lod, first))
            first += len(solid.vertices)
        entry = {"type": "Building", "attributes": {key: _value(value) for key, value in item.attributes.items()}}
        if len(shapes) <= 1:
            yield item.name, {**entry, "geometry": shapes}
            continue
        parts = [f"{item.name}-{number + 1}" for number in range(len(shapes))]
        yield item.name, {**entry, "children": parts}
        for name, shape in zip(parts, shapes):
            yield name, {"type": "BuildingPart", "parents": [item.name], "geometry": [shape]}


def _geometry(solid: Solid, lod: str, first: int) -> dict[str, Any]:
    shell = [[[vertex + first for vertex in ring] for ring in face.rings] for face in solid.faces]
    values = [KINDS.index(face.kind) for face in solid.faces]
    semantics = {"surfaces": [{"type": kind} for kind in KINDS], "values": [values]}
    return {"type": "Solid", "lod": lod, "boundaries": [shell], "semantics": semantics}


def _epsg_code(crs: str) -> str | None:
    """CityJSON can name a CRS by its code alone. One with heights is preferred."""
    for parsed in (reference(crs), reference(horizontal(crs))) if crs else ():
        if parsed.GetAuthorityName(None) == "EPSG":
            return parsed.GetAuthorityCode(None)
    for match, confidence in reference(horizontal(crs)).FindMatches() if crs else ():
        if confidence >= _SAME_CRS and match.GetAuthorityName(None) == "EPSG":
            return match.GetAuthorityCode(None)
    return None


def _value(value: Any) -> Any:
    value = plain_value(value)
    return None if isinstance(value, float) and math.isinf(value) else value


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
