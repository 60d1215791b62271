"""What the scene really is, as rasters and as tables, to score the methods against."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from shapely.geometry import LineString, Polygon

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.cityjson import CityObject
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Feature, Table
from ..geometry.geoid import ELLIPSOID
from ..geometry.grid import Grid
from ..geometry.solid import GROUND, ROOF, WALL, Face, Solid, multipolygon, snapped
from .buildings import TrueBuilding, roof_plane
from .rays import Rays, cast
from .scene import Scene
from .views import SimulatedView

LEVEL = 1e-6  # metres between the ends of an edge that is level
FLAT = 1e-3  # degrees; a roof of less slope has no aspect
BESIDE = 0.01  # metres outside an edge at which a neighbour's roof is sought
STATION = 0.05  # metres between the places along an edge where that is done
CELLS_A_SECOND = 4e6

BUILDING_FIELDS: dict[str, type] = {
    "id": int,
    "roof_type": str,
    **dict.fromkeys(("height", "eave_height", "ground_z", "eave_z", "ridge_z"), float),
}


def surfaces(scene: Scene, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The DSM and the bare earth at the cells' centres of a grid in the scene's CRS."""
    x, y = map(np.ravel, grid.centres())
    relief = scene.ground.relief(grid.bounds, abs(grid.transform[1]))
    terrain = relief.height(x, y)
    surface = cast(Rays.through(x, y, terrain, 0.0, 0.0), scene.bodies, terrain).z
    heights = np.where(relief.is_void(x, y), np.nan, [surface, terrain])
    dsm, dtm = heights.astype(np.float32).reshape(2, *grid.shape)
    return dsm, dtm


@dataclass(frozen=True)
class _SurfaceTile:
    scene: Scene
    grid: Grid


def _tile_surfaces(tile: _SurfaceTile) -> tuple[np.ndarray, np.ndarray]:
    return surfaces(tile.scene, tile.grid)


def write_surfaces(
    dsm: PathLike | None, dtm: PathLike | None, scene: Scene, pixel_size: float = 0.5, job: Job | None = None
) -> None:
    """Write the true DSM and the bare earth, whichever has a path, with cells of `pixel_size` metres."""
    job, grid = job or Job(), scene.grid(pixel_size)
    windows = tiles(grid.window)
    tasks = (_SurfaceTile(scene.within(part.bounds), part) for part in map(grid.part, windows))
    results = job.map(_tile_surfaces, tasks, seconds=grid.width * grid.height / CELLS_A_SECOND, count=len(windows))
    with staged() as stage:
        dsm, dtm = stage.optional(dsm), stage.optional(dtm)
        with GeoTiff(dsm, grid, datum=ELLIPSOID) as upper, GeoTiff(dtm, grid, datum=ELLIPSOID) as lower:
            for (surface, terrain), window in zip(results, windows):
                upper.write(surface, window)
                lower.write(terrain, window)


def _each(scene: Scene, job: Job | None) -> Iterator[tuple[int, TrueBuilding]]:
    for number, building in enumerate(scene.buildings, 1):
        if job:
            job.progress(number / len(scene.buildings))
        yield number, building


def _described(scene: Scene, job: Job | None) -> Iterator[tuple[TrueBuilding, dict[str, object]]]:
    for number, item in _each(scene, job):
        values = (number, item.roof_type, item.height, item.eave - item.ground, item.ground, item.eave, item.ridge)
        yield item, dict(zip(BUILDING_FIELDS, values))


def footprints(scene: Scene, job: Job | None = None) -> Table:
    """Each building's ground plan, with its heights."""
    return Table(
        [Feature(item.footprint, fields) for item, fields in _described(scene, job)], scene.crs, BUILDING_FIELDS
    )


def roofs_as_seen(scene: Scene, view: SimulatedView, job: Job | None = None) -> Table:
    """Each roof's outline at its eaves, where the view shows it: on the map, or for a raw image in (column, row)."""

    def seen(ring: LineString, height: float) -> np.ndarray:
        x, y, *_ = np.array(ring.coords).T
        col, row = view.camera.project(x, y, height)
        return np.column_stack(view.grid.to_map(col, row) if view.grid.crs else (col, row))

    features = []
    for item, fields in _described(scene, job):
        outer, *inner = (seen(ring, item.eave) for ring in (item.footprint.exterior, *item.footprint.interiors))
        features.append(Feature(Polygon(outer, inner), fields))
    return Table(features, view.grid.crs, BUILDING_FIELDS)


def roof_faces(scene: Scene, job: Job | None = None) -> Table:
    """Slope and aspect are in degrees; aspect runs clockwise from grid north, and is empty on a flat roof."""
    features = []
    for number, building in _each(scene, job):
        for face in building.faces:
            east, north, up, _ = roof_plane(face)
            slope = float(np.degrees(np.arctan2(np.hypot(east, north), up)))
            aspect = float(np.degrees(np.arctan2(east, north)))
            fields = {"slope": slope, "aspect": aspect % 360 if slope > FLAT else None, "area": face.area / up}
            features.append(Feature(face, {"building": number, **fields}))
    return Table(features, scene.crs, {"building": int, "slope": float, "aspect": float, "area": float}, "PolygonZ")


_Vertex = tuple[float, ...]


def _rings(polygon: Polygon) -> list[list[_Vertex]]:
    return [list(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]


def _sides(building: TrueBuilding) -> dict[tuple[_Vertex, _Vertex], Polygon]:
    """Every side of every roof face, with the face that lies to its left."""
    return {side: face for face in building.faces for ring in _rings(face) for side in zip(ring, ring[1:])}


def _facing(building: TrueBuilding) -> dict[tuple[_Vertex, _Vertex], tuple[_Vertex, _Vertex]]:
    """For each side that another face of the roof shares in plan, its two ends at that face's heights."""
    sides = _sides(building)
    in_plan = {(end[:2], start[:2]): (end, start) for start, end in sides}
    return {side: in_plan[key] for side in sides if (key := (side[0][:2], side[1][:2])) in in_plan}


def _rise(side: tuple[_Vertex, _Vertex], beside: tuple[_Vertex, _Vertex]) -> float:
    """How far, on average, one side lies above another."""
    return (side[0][2] + side[1][2] - beside[0][2] - beside[1][2]) / 2


def _edges(building: TrueBuilding) -> Iterator[tuple[LineString, str]]:
    sides, facing = _sides(building), _facing(building)
    for (start, end), face in sides.items():
        level, other = abs(start[2] - end[2]) < LEVEL, sides.get((end, start))
        if other is None:
            is_foot_of_a_wall = (start, end) in facing and _rise((start, end), facing[start, end]) < 0
            if not is_foot_of_a_wall:
                yield LineString([start, end]), "eave" if level else "rake"
        elif start < end:
            convex = np.cross(roof_plane(face)[:3], roof_plane(other)[:3]) @ np.subtract(end, start) > 0
            yield LineString([start, end]), "valley" if not convex else "ridge" if level else "hip"


def _in_the_open(line: LineString, building: TrueBuilding, scene: Scene) -> list[LineString]:
    """The parts of an edge that no neighbour's party wall hides."""
    west, south, east, north = line.bounds
    near = scene.within((west - BESIDE, south - BESIDE, east + BESIDE, north + BESIDE)).buildings
    neighbours = [other for other in near if other is not building and other.footprint.distance(line) < BESIDE]
    if not neighbours:
        return [line]
    start, end = np.array(line.coords)
    points = np.linspace(start, end, int(line.length / STATION) + 2)
    outward = (end - start)[1::-1] * (1, -1) / line.length
    x, y = (points[:, :2] + BESIDE * outward).T
    beside = cast(Rays.through(x, y, 0.0, 0.0, 0.0), neighbours, np.full(len(x), building.floor)).z
    changes = np.flatnonzero(np.diff(np.r_[False, beside < points[:, 2], False]))
    spans = changes.reshape(-1, 2) - (0, 1)
    return [LineString(points[span]) for span in spans if span[1] > span[0] + 1]


def roof_edges(scene: Scene, job: Job | None = None) -> Table:
    """Each edge once, with its `kind`: eave, rake, ridge, hip or valley. Of a wall, only the top is an edge."""
    features = [
        Feature(part, {"building": number, "kind": kind})
        for number, building in _each(scene, job)
        for line, kind in _edges(building)
        for part in (_in_the_open(line, building, scene) if kind in ("eave", "rake") else [line])
    ]
    return Table(features, scene.crs, {"building": int, "kind": str}, "LineStringZ")


def _without_repeats(ring: list[_Vertex]) -> list[_Vertex]:
    return list(dict.fromkeys(ring))


def solid(building: TrueBuilding) -> Solid:
    """The roof's faces, a wall under each side of the footprint and at each step in the roof, and a level floor."""
    facing = _facing(building)
    onward = {side[0][:2]: side for side in _sides(building) if side not in facing}
    feet: list[list[_Vertex]] = [[(x, y, building.floor) for x, y, *_ in ring] for ring in _rings(building.footprint)]
    faces = [(ROOF, [ring[:-1] for ring in _rings(face)]) for face in building.faces]
    for start, end in (side for ring in feet for side in zip(ring, ring[1:])):
        top = list(onward[start[:2]])
        while top[-1][:2] != end[:2]:
            top += onward[top[-1][:2]]
        faces.append((WALL, [[start, end, *_without_repeats(top)[::-1]]]))
    for side, beside in facing.items():
        if _rise(side, beside) > LEVEL:
            faces.append((WALL, [_without_repeats([*beside, *side[::-1]])]))
    faces.append((GROUND, [ring[:0:-1] for ring in feet]))
    vertices = list(dict.fromkeys(vertex for _, rings in faces for ring in rings for vertex in ring))
    numbered = (Face(tuple(tuple(map(vertices.index, ring)) for ring in rings), kind) for kind, rings in faces)
    return Solid(snapped(np.array(vertices)), tuple(numbered))


def solids(scene: Scene, job: Job | None = None) -> Table:
    """Each building as a MultiPolygonZ, with its heights."""
    features = [Feature(multipolygon([solid(item)]), fields) for item, fields in _described(scene, job)]
    return Table(features, scene.crs, BUILDING_FIELDS, "MultiPolygonZ")


def city_objects(scene: Scene, job: Job | None = None) -> list[CityObject]:
    """The solids as CityJSON takes them."""
    return [CityObject(str(fields["id"]), [solid(item)], "2.2", fields) for item, fields in _described(scene, job)]
