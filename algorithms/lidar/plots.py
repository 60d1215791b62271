"""One building's points, outline and ground height, taken from the store and handed to the roof model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from ..roofs.pipeline import model_building
from .store import Kind, PointStore, around, grown

GROUND_GUESSED = "ground guessed"
FAILED = "failed"

MOST_POINTS = 500_000  # read for one building
GROUND_REACHES = (5.0, 25.0, 100.0)  # metres around a building, tried in turn
GROUND_NEIGHBOURS = 5  # whose median is the ground at one place on a wall
FLOOR_QUANTILE = 0.1  # of the ground along the walls: low, so that on a slope the building does not hover
STOREY = 2.5  # metres; with no ground in reach, the floor is at least this far under the roof
FINEST_DETAIL = 0.5  # metres; smaller steps in a traced outline are gutters and missed points
ROOF_SHARE = 0.5  # of a footprint's raised points; where fewer look like roof, the footprint is believed instead
FEWEST_POINTS = 6  # in a traced building
STATIONS = 64  # places along the walls at which the ground is read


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


def _ground_along(part: Polygon, store: PointStore) -> np.ndarray:
    for reach in GROUND_REACHES:
        ground = store.read(Kind.GROUND, grown(part.bounds, reach), MOST_POINTS)
        if len(ground) >= GROUND_NEIGHBOURS:
            ring = np.array(part.exterior.coords)
            along = np.r_[0, np.hypot(*np.diff(ring, axis=0).T).cumsum()]
            stations = np.column_stack([np.interp(np.linspace(0, along[-1], STATIONS), along, axis) for axis in ring.T])
            return np.median(ground[cKDTree(ground[:, :2]).query(stations, GROUND_NEIGHBOURS)[1], 2], axis=1)
    return np.empty(0)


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


def _build(plot: Plot, store: PointStore, options: RoofOptions) -> Building:
    if not plot.parts:
        return Building(status=DUPLICATE if plot.fault == "duplicate" else NO_OUTLINE)
    parts, points = _roof_points(plot, store)
    if not len(points):
        return Building(status=NO_POINTS)
    ground = np.concatenate([_ground_along(part, store) for part in parts])
    if len(ground):
        floor, remark = np.quantile(ground, FLOOR_QUANTILE), REPAIRED if plot.fault else OK
    else:
        floor, remark = min(points[:, 2].min(), np.quantile(points[:, 2], FLOOR_QUANTILE) - STOREY), GROUND_GUESSED
    outline = MultiPolygon(parts) if len(parts) > 1 else parts[0]
    building = model_building(points, outline, float(floor), replace(options, traced=plot.is_traced))
    return replace(building, status=remark) if building.status == OK else building


def build_plots(options: RoofOptions, task: tuple[Sequence[Plot], PointStore]) -> list[Building]:
    """A building for each plot, in order."""
    plots, store = task
    buildings = []
    for plot in plots:
        checkpoint()
        try:
            buildings.append(_build(plot, store, options))
        except ShapelyError:  # an outline too degenerate for GEOS must not stop the rest
            buildings.append(Building(status=FAILED))
        except Exception:
            report_bug(f"The building in {around([part.bounds for part in plot.parts])}")
            buildings.append(Building(status=INTERNAL_ERROR))
    return buildings
