"""One building's points, outline and ground height, taken from the store and handed to the roof model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree
from shapely.errors import ShapelyError
from shapely.geometry import MultiPolygon, Polygon

from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.threads import checkpoint
from ..footprints.regular import regularise
from ..geometry.crs import Bounds
from ..geometry.polygons import points_in_polygon
from ..geometry.thinning import spacing_of
from ..roofs.building import DUPLICATE, NO_OUTLINE, NO_POINTS, OK, REPAIRED, Building, RoofOptions
from ..roofs.floors import FloorTerrain, floor_height, stations
from ..roofs.pipeline import model_building
from .store import Kind, PointStore, around, grown

GROUND_GUESSED = "ground guessed"
FAILED = "failed"

MOST_POINTS = 500_000  # read for one building
GROUND_REACHES = (5.0, 25.0, 100.0)  # metres around a building, tried in turn
GROUND_NEIGHBOURS = 5  # whose median is the ground at one place on a wall
EAVE_QUANTILE = 0.1  # of a roof's heights
STOREY = 2.5  # metres; with no ground in reach, the floor is at least this far under the roof
FINEST_DETAIL = 0.5  # metres; smaller steps in a traced outline are gutters and missed points
ROOF_SHARE = 0.5  # of a footprint's raised points; where fewer look like roof, the footprint is believed instead
FEWEST_POINTS = 6  # in a traced building


@dataclass(frozen=True)
class Plot:
    """A ground plan in metres: a footprint with its `Footprint.fault`, or a rough outline that was traced."""

    parts: tuple[Polygon, ...]
    fault: str = ""
    is_traced: bool = False

    def areas(self) -> list[Bounds]:
        """All that may be read for it."""
        return [grown(part.bounds, GROUND_REACHES[-1]) for part in self.parts]


def _points_in(parts: Sequence[Polygon], kind: Kind, store: PointStore) -> np.ndarray:
    around = [store.read(kind, part.bounds, MOST_POINTS) for part in parts]
    return np.vstack([points[points_in_polygon(part, points[:, :2])] for part, points in zip(parts, around)])


def _ground_along(parts: Sequence[Polygon], reach: float, store: PointStore) -> np.ndarray:
    """The ground's heights along the walls, from the ground points within `reach` metres."""
    heights = [np.empty(0)]
    for part in parts:
        ground = store.read(Kind.GROUND, grown(part.bounds, reach), MOST_POINTS)
        if len(ground) >= GROUND_NEIGHBOURS:
            nearest = cKDTree(ground[:, :2]).query(stations(part), GROUND_NEIGHBOURS)[1]
            heights.append(np.median(ground[nearest, 2], axis=1))
    return np.concatenate(heights)


def _floor(parts: Sequence[Polygon], store: PointStore, terrain: FloorTerrain | None) -> float | None:
    """Classed ground beside the walls comes first, then the terrain model, then any ground that is in reach."""
    beside = _ground_along(parts, GROUND_REACHES[0], store)
    is_classed = len(beside) and not store.count(Kind.LOWEST)
    if terrain and not is_classed and (floor := terrain.floor(parts)) is not None:
        return floor
    further = (_ground_along(parts, reach, store) for reach in GROUND_REACHES[1:])
    return next((floor_height(ground) for ground in chain([beside], further) if len(ground)), None)


def _roof_points(plot: Plot, store: PointStore) -> tuple[Sequence[Polygon], np.ndarray]:
    """The outline to build on, and the points in it."""
    points = _points_in(plot.parts, Kind.BUILDING, store)
    if not plot.is_traced:
        raised = _points_in(plot.parts, Kind.RAISED, store)
        return plot.parts, points if len(points) >= ROOF_SHARE * len(raised) else raised
    if len(points) < FEWEST_POINTS:
        return plot.parts, points[:0]
    parts = [regularise(plot.parts[0], max(spacing_of(points), FINEST_DETAIL))]
    return parts, _points_in(parts, Kind.BUILDING, store)


def _build(plot: Plot, store: PointStore, options: RoofOptions, terrain: FloorTerrain | None) -> Building:
    if not plot.parts:
        return Building(status=DUPLICATE if plot.fault == "duplicate" else NO_OUTLINE)
    parts, points = _roof_points(plot, store)
    if not len(points):
        return Building(status=NO_POINTS)
    floor, remark = _floor(parts, store, terrain), REPAIRED if plot.fault else OK
    if floor is None:
        floor, remark = min(points[:, 2].min(), np.quantile(points[:, 2], EAVE_QUANTILE) - STOREY), GROUND_GUESSED
    outline = MultiPolygon(parts) if len(parts) > 1 else parts[0]
    building = model_building(points, outline, float(floor), replace(options, traced=plot.is_traced))
    return replace(building, status=remark) if building.status == OK else building


def build_plots(
    options: RoofOptions, terrain: FloorTerrain | None, task: tuple[Sequence[Plot], PointStore]
) -> list[Building]:
    """A building for each plot, in order."""
    plots, store = task
    buildings = []
    for plot in plots:
        checkpoint()
        try:
            buildings.append(_build(plot, store, options, terrain))
        except ShapelyError:  # an outline too degenerate for GEOS must not stop the rest
            buildings.append(Building(status=FAILED))
        except Exception:
            report_bug(f"The building in {around([part.bounds for part in plot.parts])}")
            buildings.append(Building(status=INTERNAL_ERROR))
    return buildings
