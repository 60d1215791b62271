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
from ..footprints.clipping import SURROUNDINGS, clip_to_roof
from ..footprints.regular import regularise
from ..geometry.crs import Bounds
from ..geometry.polygons import points_in_rings, rings
from ..geometry.thinning import spacing_of
from ..roofs.building import CLIPPED, DUPLICATE, GONE, NO_OUTLINE, NO_POINTS, OK, REPAIRED, Building, RoofOptions
from ..roofs.floors import FloorTerrain, down_to_walls, floor_height, stations
from ..roofs.pipeline import model_building
from ..roofs.terraces import split_terrace
from .store import Kind, PointStore, around, grown, within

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


@dataclass(frozen=True)
class PlotOptions:
    """How plots become buildings."""

    roofs: RoofOptions
    terrain: FloorTerrain | None
    clips_footprints: bool
    splits_terraces: bool


def _points_around(parts: Sequence[Polygon], kind: Kind, store: PointStore) -> np.ndarray:
    """In the parts' rectangles and their surroundings, each point once."""
    areas = [grown(part.bounds, SURROUNDINGS) for part in parts]
    found = []
    for index, area in enumerate(areas):
        points = store.read(kind, area, MOST_POINTS)
        for earlier in areas[:index]:
            points = points[~within(points, earlier)]
        found.append(points)
    return np.vstack(found)


def _inside(parts: Sequence[Polygon], points: np.ndarray) -> np.ndarray:
    return points[points_in_rings([ring for part in parts for ring in rings(part)], points)]


def _ground_along(parts: Sequence[Polygon], reach: float, store: PointStore) -> np.ndarray:
    """The ground's heights along the walls, from the ground points within `reach` metres."""
    heights = [np.empty(0)]
    for part in parts:
        ground = store.read(Kind.GROUND, grown(part.bounds, reach), MOST_POINTS)
        if len(ground) >= GROUND_NEIGHBOURS:
            nearest = cKDTree(ground[:, :2], balanced_tree=False).query(stations(part), GROUND_NEIGHBOURS)[1]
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


def _modelled(parts: Sequence[Polygon], points: np.ndarray, store: PointStore, options: PlotOptions) -> Building:
    if not len(points):
        return Building(status=NO_POINTS)
    floor, remark = _floor(parts, store, options.terrain), OK
    if floor is None:
        floor, remark = min(points[:, 2].min(), np.quantile(points[:, 2], EAVE_QUANTILE) - STOREY), GROUND_GUESSED
    outline = MultiPolygon(parts) if len(parts) > 1 else parts[0]
    return _remarked(model_building(points, outline, down_to_walls(float(floor), points[:, 2]), options.roofs), remark)


def _remarked(building: Building, remark: str) -> Building:
    return replace(building, status=remark) if building.status == OK else building


def _on_footprint(plot: Plot, store: PointStore, options: PlotOptions) -> Building:
    if not plot.parts:
        return Building(status=DUPLICATE if plot.fault == "duplicate" else NO_OUTLINE)
    roof, raised = (_points_around(plot.parts, kind, store) for kind in (Kind.BUILDING, Kind.RAISED))
    if len(_inside(plot.parts, roof)) < ROOF_SHARE * len(_inside(plot.parts, raised)):
        roof = raised
    parts, clipped_area = list(plot.parts), None
    if options.clips_footprints:
        parts = clip_to_roof(parts, roof, _points_around(parts, Kind.GROUND, store))
        clipped_area = sum(part.area for part in plot.parts) - sum(part.area for part in parts)
    building = _modelled(parts, _inside(parts, roof), store, options) if parts else Building(status=GONE)
    building = _remarked(building, CLIPPED if clipped_area else REPAIRED if plot.fault else OK)
    return replace(building, clipped_area=clipped_area)


def _on_traced_outline(plot: Plot, store: PointStore, options: PlotOptions) -> list[Building]:
    roof = _points_around(plot.parts, Kind.BUILDING, store)
    points = _inside(plot.parts, roof)
    if len(points) < FEWEST_POINTS:
        return []
    houses = [regularise(plot.parts[0], max(spacing_of(points), FINEST_DETAIL))]
    if options.splits_terraces and (floor := _floor(houses, store, options.terrain)) is not None:
        houses = split_terrace(houses[0], _inside(houses, roof), floor)
    # The walls of a house in a terrace must stay where its neighbours' are.
    options = replace(options, roofs=replace(options.roofs, traced=len(houses) == 1))
    buildings = [_modelled([house], _inside([house], roof), store, options) for house in houses]
    return [building for building in buildings if building.solids]


def build_plots(options: PlotOptions, task: tuple[Sequence[Plot], PointStore]) -> list[Building]:
    """In order, a building for each footprint, and for each traced outline as many as it holds."""
    plots, store = task
    buildings = []
    for plot in plots:
        checkpoint()
        try:
            if plot.is_traced:
                buildings += _on_traced_outline(plot, store, options)
            else:
                buildings.append(_on_footprint(plot, store, options))
        except ShapelyError:  # an outline too degenerate for GEOS must not stop the rest
            buildings.append(Building(status=FAILED))
        except Exception:
            report_bug(f"The building in {around([part.bounds for part in plot.parts])}")
            buildings.append(Building(status=INTERNAL_ERROR))
    return buildings
