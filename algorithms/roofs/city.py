"""Modelled buildings as layers and files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.cityjson import CityObject, write_cityjson
from ..formats.obj import write_obj
from ..formats.outputs import PathLike
from ..formats.vectors import Feature, Table
from ..geometry.crs import ground_axes
from ..geometry.solid import GROUND, METRES, ROOF, Solid, Units, multipolygon
from .building import OK, Building

BUILDING_FIELDS: dict[str, type] = {
    "building": int,
    "lod": int,
    "status": str,
    "roof_type": str,
    "ground_z": float,
    "eave_z": float,
    "ridge_z": float,
    "height": float,
    "area": float,
    "volume": float,
    "roof_faces": int,
    "rmse": float,
    "points": int,
}
FACE_FIELDS: dict[str, type] = {
    "building": int,
    "lod": int,
    "slope": float,
    "aspect": float,
    "area": float,
    "low_z": float,
    "high_z": float,
}
_LEVEL = 0.5  # degrees; a face flatter than this has no aspect
_NORTH_SPACING = 1000.0  # CRS units between the places where true north is worked out


def report(buildings: Sequence[Building], if_none: str, job: Job) -> None:
    """Log what was built and what is marked. `if_none` is the warning for when nothing was."""
    levels, marks = Counter(item.lod for item in buildings), Counter(item.status for item in buildings)
    if any(item.solids for item in buildings):
        job.info(f"Buildings with a modelled roof (LoD2): {levels[2]:,}. Plain blocks (LoD1): {levels[1]:,}.")
    else:
        job.warn(if_none)
    if faults := "; ".join(f"{status}: {count:,}" for status, count in marks.most_common() if status != OK):
        job.warn(f"Marked in the status field: {len(buildings) - marks[OK]:,} of {len(buildings):,} ({faults}).")


class _OnDemand(Sequence):
    """Items made as they are read, so that a city's geometries are never all in memory."""

    def __init__(self, count: int, make: Callable[[int], Any], job: Job | None) -> None:
        self._numbers, self._make, self._job = range(count), make, job or Job()

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        self._job.check()
        picked = self._numbers[index]
        return list(map(self._make, picked)) if isinstance(picked, range) else self._make(picked)


@dataclass(frozen=True)
class City:
    """Buildings whose coordinates, divided by `units`, are those of `crs`.

    `sources` holds a feature for each building, in the same order, whose attributes are carried over.
    """

    buildings: Sequence[Building]
    crs: str
    units: Units = METRES
    sources: Table | None = None

    def building_table(self, job: Job | None = None) -> Table:
        """A row for each building, with its faces as a MultiPolygonZ."""

        def feature(index: int) -> Feature:
            return Feature(multipolygon(self.buildings[index].solids, self.units), self._row(index))

        fields = {**BUILDING_FIELDS, **(self._carried.fields if self._carried else {})}
        return Table(_OnDemand(len(self.buildings), feature, job), self.crs, fields, "MultiPolygonZ", "the buildings")

    def face_table(self, job: Job | None = None) -> Table:
        """A row for each face of a roof, as a PolygonZ."""
        counts = _OnDemand(len(self.buildings), lambda index: _count_roof_faces(self.buildings[index]), job)
        firsts = np.cumsum([0, *counts])

        @lru_cache(maxsize=1)
        def faces(index: int) -> list[Feature]:
            shared = {"building": index + 1, "lod": self.buildings[index].lod}
            return [face for solid in self.buildings[index].solids for face in self._faces(solid, shared)]

        def feature(number: int) -> Feature:
            index = int(np.searchsorted(firsts, number, "right")) - 1
            return faces(index)[number - firsts[index]]

        return Table(_OnDemand(int(firsts[-1]), feature, job), self.crs, FACE_FIELDS, "PolygonZ", "the roof faces")

    def write_cityjson(self, path: PathLike, job: Job | None = None) -> None:
        """Write the buildings as CityJSON 2.0."""
        write_cityjson(path, list(self._objects(job)), self.crs, self.units, job)

    def write_obj(self, path: PathLike, job: Job | None = None) -> None:
        """Write the buildings as triangles in a Wavefront OBJ file."""
        write_obj(path, self._objects(job), self.units)

    @cached_property
    def _carried(self) -> Table | None:
        return self.sources.clear_of(BUILDING_FIELDS) if self.sources else None

    def _row(self, index: int) -> dict[str, Any]:
        carried = self._carried.features[index].attributes if self._carried else {}
        return {"building": index + 1, **_attributes(self.buildings[index]), **carried}

    def _objects(self, job: Job | None) -> Sequence[CityObject]:
        def item(index: int) -> CityObject:
            building = self.buildings[index]
            return CityObject(f"building-{index + 1}", building.solids, f"{building.lod}.2", self._row(index))

        return _OnDemand(len(self.buildings), item, job)

    def _faces(self, solid: Solid, shared: dict[str, Any]) -> Iterator[Feature]:
        x, y = np.round(solid.vertices[0, :2] / self.units[:2] / _NORTH_SPACING) * _NORTH_SPACING
        to_true = _true_axes(self.crs, x, y)
        faces = solid.of_kind(ROOF)
        for face, vector in zip(faces, solid.area_vectors(faces)):
            slope = np.degrees(np.arctan2(np.hypot(*vector[:2]), vector[2]))
            aspect = np.degrees(np.arctan2(*to_true @ (vector[:2] / self.units[:2])))
            heights = solid.vertices[list(face.rings[0]), 2]
            row = {
                "slope": _rounded(slope, 2),
                "aspect": round(float(aspect), 2) % 360 if slope >= _LEVEL else None,
                "area": _rounded(np.linalg.norm(vector), 2),
                "low_z": _rounded(heights.min()),
                "high_z": _rounded(heights.max()),
            }
            yield Feature(solid.polygon(face, self.units), {**shared, **row})


@lru_cache(maxsize=1024)
def _true_axes(crs: str, x: float, y: float) -> np.ndarray:
    """Where the CRS cannot say which way true north is, its own north has to do."""
    try:
        return ground_axes(crs, x, y) if crs else np.eye(2)
    except InputError:
        return np.eye(2)


def _rounded(value: Any, digits: int = 3) -> float | None:
    return None if value is None else round(float(value), digits)


def _count_roof_faces(building: Building) -> int:
    return sum(len(solid.of_kind(ROOF)) for solid in building.solids)


def _attributes(building: Building) -> dict[str, Any]:
    solids, ground, ridge = building.solids, building.ground_z, building.ridge_z
    area = -sum(solid.area_vectors(solid.of_kind(GROUND))[:, 2].sum() for solid in solids)
    return {
        "lod": building.lod,
        "status": building.status,
        "roof_type": building.roof_type,
        "ground_z": _rounded(ground),
        "eave_z": _rounded(building.eave_z),
        "ridge_z": _rounded(ridge),
        "height": None if ridge is None or ground is None else _rounded(ridge - ground),
        "area": _rounded(area, 2) if solids else None,
        "volume": _rounded(sum(solid.volume for solid in solids), 1) if solids else None,
        "roof_faces": _count_roof_faces(building),
        "rmse": _rounded(building.rmse),
        "points": building.points,
    }
