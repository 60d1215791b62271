"""CityJSON 2.0 files of buildings, written one building at a time."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Optional, TextIO

import numpy as np

from ..execution.job import Job
from ..geometry.crs import horizontal, reference
from ..geometry.solid import KINDS, METRES, PRECISION, ROOF, Solid, Units
from .outputs import PathLike, staged, write_error
from .vectors import plain_value

Orientation = tuple[float, Optional[float]]  # slope, and azimuth from true north or None if level, in degrees

_VERTICES_AT_ONCE = 10_000  # in one line of the file
_SAME_CRS = 70  # PROJ's confidence for "equal but for its name"


@dataclass(frozen=True)
class CityObject:
    """A building. Its name must be unique in the file, and its solids are in metres."""

    name: str
    solids: Sequence[Solid]
    lod: str = "1.2"
    attributes: dict[str, Any] = field(default_factory=dict)
    coarser: Mapping[str, Sequence[Solid]] = field(
        default_factory=dict
    )  # at other levels, a solid for each of `solids`
    orientations: Callable[[Solid], Sequence[Orientation]] | None = None  # those of a solid's roof faces

    def parts(self) -> list[dict[str, Solid]]:
        """For each part of the building, its solid at each level of detail, from the coarsest."""
        levels = {**self.coarser, self.lod: self.solids}
        return [dict(zip(levels, solids)) for solids in zip(*levels.values())]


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
    solids = [solid for item in objects for part in item.parts() for solid in part.values()]
    corners = np.vstack([solid.vertices for solid in solids] or [np.zeros((0, 3))])
    low, high = (corners.min(0), corners.max(0)) if solids else np.zeros((2, 3))
    vertices, numbers = _distinct(np.round((corners - low) / PRECISION).astype(np.int64))
    metadata: dict[str, Any] = {"geographicalExtent": [*(low / units), *(high / units)]}
    if code := _epsg_code(crs):
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    # Not through json: cjio, which other plugins load, makes that module round every float to six decimals.
    transform = f'{{"scale":{(PRECISION / units).tolist()},"translate":{(low / units).tolist()}}}'
    file.write(
        f'{{"type":"CityJSON","version":"2.0","transform":{transform},"metadata":{_text(metadata)},"CityObjects":{{'
    )
    for number, (name, entry) in enumerate(_entries(objects, numbers)):
        if job:
            job.check()
        file.write(f"{',' * bool(number)}\n{_text(name)}:{_text(entry)}")
    file.write('},"vertices":[')
    for first in range(0, len(vertices), _VERTICES_AT_ONCE):
        file.write(f"{',' * bool(first)}\n{_text(vertices[first : first + _VERTICES_AT_ONCE].tolist())[1:-1]}")
    file.write("]}\n")


def _distinct(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex once, though neighbours and levels of detail share it; and for all of them, its number."""
    order = np.lexsort(vertices.T)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(vertices[order], axis=0).any(1)
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_new) - 1
    return vertices[order[is_new]], numbers


def _entries(objects: Sequence[CityObject], numbers: np.ndarray) -> Iterator[tuple[str, dict[str, Any]]]:
    """A building of several solids holds no geometry itself, but has a part for each."""
    taken = {item.name for item in objects}
    first = 0
    for item in objects:
        parts: list[list[dict[str, Any]]] = []
        for levels in item.parts():
            parts.append([])
            for lod, solid in levels.items():
                orientations = item.orientations(solid) if item.orientations else None
                parts[-1].append(_geometry(solid, lod, numbers[first : first + len(solid.vertices)], orientations))
                first += len(solid.vertices)
        entry = {"type": "Building", "attributes": {key: _value(value) for key, value in item.attributes.items()}}
        if len(parts) <= 1:
            yield item.name, {**entry, "geometry": parts[0] if parts else []}
            continue
        names = [_unused(f"{item.name}-{number + 1}", taken) for number in range(len(parts))]
        yield item.name, {**entry, "children": names}
        for name, geometry in zip(names, parts):
            yield name, {"type": "BuildingPart", "parents": [item.name], "geometry": geometry}


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "-part"
    taken.add(name)
    return name


def _geometry(
    solid: Solid, lod: str, numbers: np.ndarray, orientations: Sequence[Orientation] | None
) -> dict[str, Any]:
    """With `orientations`, each roof face is a semantic surface of its own."""
    faces, number_of = list(solid.faces), numbers.tolist()
    shell = [[[number_of[vertex] for vertex in ring] for ring in face.rings] for face in faces]
    values = [KINDS.index(face.kind) for face in faces]
    surfaces: list[dict[str, Any]] = [{"type": kind} for kind in KINDS]
    if orientations is not None:
        del surfaces[KINDS.index(ROOF)]  # the last
        roofs = (index for index, face in enumerate(faces) if face.kind == ROOF)
        for index, (slope, azimuth) in zip(roofs, orientations):
            values[index] = len(surfaces)
            surfaces.append({"type": ROOF, "slope": slope, **({} if azimuth is None else {"azimuth": azimuth})})
    semantics = {"surfaces": surfaces, "values": [values]}
    return {"type": "Solid", "lod": lod, "boundaries": [shell], "semantics": semantics}


def _epsg_code(crs: str) -> str | None:
    """CityJSON can name a CRS by its code alone. One with heights is preferred."""
    for parsed in (reference(crs), reference(horizontal(crs))) if crs else ():
        if parsed.GetAuthorityName(None) == "EPSG":
            return parsed.GetAuthorityCode(None)
        for match, confidence in parsed.FindMatches():
            if confidence >= _SAME_CRS and match.GetAuthorityName(None) == "EPSG":
                return match.GetAuthorityCode(None)
    return None


def _value(value: Any) -> Any:
    value = plain_value(value)
    return None if isinstance(value, float) and math.isinf(value) else value


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
