"""Modelled buildings as layers and files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..execution.job import Job
from ..formats.cityjson import CityObject, write_cityjson
from ..formats.obj import write_obj
from ..formats.outputs import PathLike
from ..formats.vectors import Feature, Table
from ..geometry.solid import GROUND, METRES, ROOF, WALL, Solid, Units, multipolygon
from .building import OK, Building
from .identifiers import object_names
from .orientations import roof_orientations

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
    "missed_share": float,
    "point_density": float,
    "no_data_share": float,
    "z_min": float,
    "z_p50": float,
    "z_p70": float,
    "z_max": float,
    "roof_area": float,
    "outer_wall_area": float,
    "party_wall_area": float,
    "overlap_area": float,
    "clipped_area": float,
    "shift_x": float,
    "shift_y": float,
    "height_datum": str,
}
FACE_FIELDS: dict[str, type] = {
    "building": int,
    "lod": int,
    "slope": float,
    "aspect": float,
    "area": float,
    "low_z": float,
    "high_z": float,
    "ground_z": float,
}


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

    `sources` holds a feature for each building, in the same order, whose attributes are carried over. Its
    `id_field` names the buildings in CityJSON and OBJ. `datum` is what the heights are measured from, if that is known,
    and `shift` how far the footprints were moved in x and y, in metres, if that was looked into.
    """

    buildings: Sequence[Building]
    crs: str
    units: Units = METRES
    sources: Table | None = None
    id_field: str = ""
    datum: str = ""
    shift: tuple[float, float] | None = None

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
            building = self.buildings[index]
            shared = {"building": index + 1, "lod": building.lod, "ground_z": _rounded(building.ground_z)}
            return [face for solid in building.solids for face in self._faces(solid, shared)]

        def feature(number: int) -> Feature:
            index = int(np.searchsorted(firsts, number, "right")) - 1
            return faces(index)[number - firsts[index]]

        return Table(_OnDemand(int(firsts[-1]), feature, job), self.crs, FACE_FIELDS, "PolygonZ", "the roof faces")

    def write_cityjson(self, path: PathLike, job: Job | None = None) -> None:
        """Write the buildings as CityJSON 2.0."""
        write_cityjson(path, self._objects(job), self.crs, self.units, job)

    def write_obj(self, path: PathLike, job: Job | None = None) -> None:
        """Write the buildings as triangles in a Wavefront OBJ file."""
        write_obj(path, self._objects(job), self.units)

    @cached_property
    def _carried(self) -> Table | None:
        return self.sources.clear_of(BUILDING_FIELDS) if self.sources else None

    def _row(self, index: int) -> dict[str, Any]:
        carried = self._carried.features[index].attributes if self._carried else {}
        shift_x, shift_y = self.shift or (None, None)
        shared = {"shift_x": _rounded(shift_x, 2), "shift_y": _rounded(shift_y, 2), "height_datum": self.datum or None}
        return {"building": index + 1, **_attributes(self.buildings[index]), **shared, **carried}

    def _objects(self, job: Job | None) -> Sequence[CityObject]:
        names = object_names(len(self.buildings), self.sources, self.id_field)
        orientations = partial(roof_orientations, self.crs, self.units)

        def item(index: int) -> CityObject:
            building = self.buildings[index]
            level = max(building.levels, default="")
            return CityObject(names[index], building.solids, level, self._row(index), building.coarser, orientations)

        return _OnDemand(len(self.buildings), item, job)

    def _faces(self, solid: Solid, shared: dict[str, Any]) -> Iterator[Feature]:
        faces = solid.of_kind(ROOF)
        areas = np.linalg.norm(solid.area_vectors(faces), axis=1)
        for face, area, (slope, aspect) in zip(faces, areas, roof_orientations(self.crs, self.units, solid)):
            heights = solid.vertices[list(face.rings[0]), 2]
            row = {
                "slope": slope,
                "aspect": aspect,
                "area": _rounded(area, 2),
                "low_z": _rounded(heights.min()),
                "high_z": _rounded(heights.max()),
            }
            yield Feature(solid.polygon(face, self.units), {**shared, **row})


def _rounded(value: Any, digits: int = 3) -> float | None:
    return None if value is None else round(float(value), digits)


def _count_roof_faces(building: Building) -> int:
    return sum(len(solid.of_kind(ROOF)) for solid in building.solids)


def _attributes(building: Building) -> dict[str, Any]:
    ground, ridge = building.ground_z, building.ridge_z
    row: dict[str, Any] = dict.fromkeys(BUILDING_FIELDS)
    del row["building"]
    row.update(
        lod=building.lod,
        status=building.status,
        roof_type=building.roof_type,
        ground_z=_rounded(ground),
        eave_z=_rounded(building.eave_z),
        ridge_z=_rounded(ridge),
        height=None if ridge is None or ground is None else _rounded(ridge - ground),
        roof_faces=_count_roof_faces(building),
        rmse=_rounded(building.rmse),
        points=building.points,
        missed_share=_rounded(building.missed),
        overlap_area=_rounded(building.overlap_area, 2),
        clipped_area=_rounded(building.clipped_area, 2),
    )
    if building.solids:
        row.update(_measures(building))
    if statistics := building.statistics:
        row.update(point_density=_rounded(statistics.density, 2), no_data_share=_rounded(statistics.no_data))
        row.update(zip(("z_min", "z_p50", "z_p70", "z_max"), map(_rounded, statistics.percentiles)))
    return row


def _measures(building: Building) -> dict[str, Any]:
    areas = dict.fromkeys((GROUND, WALL, ROOF), 0.0)
    for solid in building.solids:
        faces = list(solid.faces)
        for face, area in zip(faces, np.linalg.norm(solid.area_vectors(faces), axis=1).tolist()):
            areas[face.kind] += area
    party_wall = None if building.party_wall_area is None else min(building.party_wall_area, areas[WALL])
    return {
        "area": _rounded(areas[GROUND], 2),
        "volume": _rounded(sum(solid.volume for solid in building.solids), 1),
        "roof_area": _rounded(areas[ROOF], 2),
        "outer_wall_area": _rounded(areas[WALL] - (party_wall or 0), 2),
        "party_wall_area": _rounded(party_wall, 2),
    }
