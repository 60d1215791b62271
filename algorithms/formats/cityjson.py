"""CityJSON 2.0 files and CityJSONSeq streams of buildings, written one building at a time."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Optional, TextIO

import numpy as np

from ..execution.job import Job
from ..geometry.crs import horizontal, reference
from ..geometry.solid import KINDS, METRES, PRECISION, ROOF, Solid, Units
from .exact_json import exact_json
from .outputs import PathLike, staged, write_error
from .vectors import plain_value

Orientation = tuple[float, Optional[float]]  # slope, and azimuth from true north or None if level, in degrees
Numbering = Callable[[np.ndarray], list[int]]  # for vertices in metres, their places in the file's list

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
    path: PathLike,
    objects: Iterable[CityObject],
    crs: str,
    units: Units = METRES,
    job: Job | None = None,
    origin: np.ndarray | None = None,
) -> None:
    """Write buildings in a CRS, one unit of whose x, y and z is `units` metres.

    If the name ends in .jsonl, the file is a CityJSONSeq: a line for each building, with vertices of its own.
    Vertices count from `origin`, in metres. Without one, all buildings are read first, to find their least corner.
    """
    if origin is None:
        objects = list(objects)
        corners = [solid.vertices.min(0) for item in objects for solid in item.solids]
        origin = np.min(corners or [np.zeros(3)], axis=0)
    with staged() as stage:
        draft = stage.file(path)
        write = _write_sequence if draft.suffix.lower() == ".jsonl" else _write_whole
        try:
            with draft.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
                file.write(_opening(origin, np.array(units)))
                write(file, (job or Job()).checking(objects), origin, crs, np.array(units))
        except (OSError, sqlite3.OperationalError) as error:
            raise write_error(draft, error) from error


def _opening(origin: np.ndarray, units: np.ndarray) -> str:
    transform = {"scale": (PRECISION / units).tolist(), "translate": (origin / units).tolist()}
    return f'{{"type":"CityJSON","version":"2.0","transform":{exact_json(transform)},'


def _reference_system(crs: str) -> dict[str, Any]:
    code = epsg_code(crs)
    return {"referenceSystem": f"https://www.opengis.net/def/crs/EPSG/0/{code}"} if code else {}


def _steps(vertices: np.ndarray, origin: np.ndarray) -> list[list[int]]:
    return np.rint((vertices - origin) / PRECISION).astype(np.int64).tolist()


class _VertexList:
    """Each vertex once, though neighbours and levels of detail share it. SQLite spills a city's to disk."""

    def __init__(self, origin: np.ndarray) -> None:
        self._origin = origin
        self._table = sqlite3.connect("")
        self._table.execute("CREATE TABLE vertex (x INTEGER, y INTEGER, z INTEGER, UNIQUE (x, y, z))")

    def numbers(self, vertices: np.ndarray) -> list[int]:
        steps = _steps(vertices, self._origin)
        self._table.executemany("INSERT OR IGNORE INTO vertex VALUES (?, ?, ?)", steps)
        query = "SELECT rowid - 1 FROM vertex WHERE x = ? AND y = ? AND z = ?"
        return [self._table.execute(query, step).fetchone()[0] for step in steps]

    def box(self) -> np.ndarray:
        """The least and the greatest corner, in metres."""
        steps = self._table.execute("SELECT min(x), min(y), min(z), max(x), max(y), max(z) FROM vertex").fetchone()
        return self._origin + PRECISION * np.reshape([step or 0 for step in steps], (2, 3))

    def batches(self) -> Iterator[list[tuple[int, int, int]]]:
        rows = self._table.execute("SELECT x, y, z FROM vertex ORDER BY rowid")
        while batch := rows.fetchmany(_VERTICES_AT_ONCE):
            yield batch

    def close(self) -> None:
        self._table.close()


def _write_whole(file: TextIO, objects: Iterable[CityObject], origin: np.ndarray, crs: str, units: np.ndarray) -> None:
    with closing(_VertexList(origin)) as vertices:
        file.write('"CityObjects":{')
        taken: set[str] = set()
        entries = (entry for item in objects for entry in _entries(item, vertices.numbers, taken))
        for number, (name, entry) in enumerate(entries):
            file.write(f"{',' * bool(number)}\n{_text(name)}:{_text(entry)}")
        file.write('},"vertices":[')
        for number, batch in enumerate(vertices.batches()):
            file.write(f"{',' * bool(number)}\n{_text(batch)[1:-1]}")
        metadata = {"geographicalExtent": (vertices.box() / units).ravel().tolist(), **_reference_system(crs)}
        file.write(f'],"metadata":{_text(metadata)}}}\n')


def _write_sequence(file: TextIO, objects: Iterable[CityObject], origin: np.ndarray, crs: str, _: np.ndarray) -> None:
    file.write(f'"metadata":{_text(_reference_system(crs))},"CityObjects":{{}},"vertices":[]}}\n')
    taken: set[str] = set()
    own: dict[tuple[int, ...], int] = {}

    def numbers(vertices: np.ndarray) -> list[int]:
        return [own.setdefault(tuple(step), len(own)) for step in _steps(vertices, origin)]

    for item in objects:
        own.clear()
        entries = dict(_entries(item, numbers, taken))
        feature = {"type": "CityJSONFeature", "id": next(iter(entries)), "CityObjects": entries, "vertices": list(own)}
        file.write(_text(feature) + "\n")


def _entries(item: CityObject, numbering: Numbering, taken: set[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A building of several solids holds no geometry itself, but has a part for each."""
    parts = [
        [
            _geometry(solid, lod, numbering(solid.vertices), item.orientations(solid) if item.orientations else None)
            for lod, solid in levels.items()
        ]
        for levels in item.parts()
    ]
    name = _unused(item.name, taken)
    entry = {"type": "Building", "attributes": {key: _value(value) for key, value in item.attributes.items()}}
    if len(parts) <= 1:
        yield name, {**entry, "geometry": parts[0] if parts else []}
        return
    children = [_unused(f"{name}-{number + 1}", taken) for number in range(len(parts))]
    yield name, {**entry, "children": children}
    for child, geometry in zip(children, parts):
        yield child, {"type": "BuildingPart", "parents": [name], "geometry": geometry}


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "-part"
    taken.add(name)
    return name


def _geometry(
    solid: Solid, lod: str, number_of: list[int], orientations: Sequence[Orientation] | None
) -> dict[str, Any]:
    """With `orientations`, each roof face is a semantic surface of its own."""
    faces = list(solid.faces)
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


def epsg_code(crs: str) -> str | None:
    """The EPSG code of a CRS, by which city models name it. One with heights is preferred."""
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
