"""How each building's height changed between two aligned surface models."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from shapely.geometry import Polygon

from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import open_heights
from ..formats.masks import covered
from ..formats.outputs import PathLike, staged
from ..formats.rasters import Raster, open_raster
from ..formats.vectors import Feature, Table
from ..geometry.grid import Grid, Window
from ..geometry.polygons import polygons_of
from ..geometry.robust import densest_cluster
from ..terrain.pipeline import extract_terrain

LEAST_CHANGE = 2.5  # metres: a storey, which is what a building loses when one floor gives way
MOST_OF_ROOF = 0.6  # the share of a roof that must have sunk, or risen, for the whole building to have
PART_OF_ROOF = 0.25  # and for a part of it; less is what walls and a slightly misplaced footprint give
LEAST_MEASURED = 0.25  # the share of a footprint that both dates must have measured
FEWEST_CELLS = 4
LOWEST_BUILDING = 1.0  # metres; a footprint on less had no building, so nothing there can have fallen
OFFSET_SHARE = 0.3  # of the least change: DEMs whose levels differ by more cannot be aligned
GROUP_SIDE = 512  # cells; buildings in one such square are read together

FELL, PARTLY_FELL, ROSE, UNCHANGED, UNKNOWN = "fell", "partly fell", "rose", "unchanged", "not measured"
FIELDS: dict[str, type] = {
    "status": str,
    "change": float,
    "before": float,
    "after": float,
    "sunk": float,
    "measured": float,
}


@dataclass(frozen=True)
class _Dates:
    """Both surfaces, and the earlier one's bare earth."""

    surfaces: tuple[Raster, Raster]
    terrain: Raster

    def read(self, grid: Grid) -> np.ndarray:
        """The heights above the earlier ground, before and after."""
        heights = np.array([surface.read_heights(grid, "near")[0] for surface in self.surfaces])
        return heights - self.terrain.read_onto(grid)[0]


def _status(before: np.ndarray, change: np.ndarray, least_change: float) -> str:
    sunk = np.mean(change <= -least_change)
    if sunk >= PART_OF_ROOF and np.median(before) >= LOWEST_BUILDING:
        return FELL if sunk >= MOST_OF_ROOF else PARTLY_FELL
    return ROSE if np.mean(change >= least_change) >= MOST_OF_ROOF else UNCHANGED


def _figures(heights: np.ndarray, least_change: float) -> dict[str, Any]:
    """A building's fields, from the heights (2, cell) within its footprint."""
    known = np.isfinite(heights).all(axis=0)
    measured = float(known.mean()) if known.size else 0.0
    if known.sum() < FEWEST_CELLS or measured < LEAST_MEASURED:
        return {**dict.fromkeys(FIELDS), "status": UNKNOWN, "measured": round(measured, 2)}
    before, after = heights[:, known]
    change = after - before
    numbers = {
        "change": np.median(change),
        "before": np.median(before),
        "after": np.median(after),
        "sunk": np.mean(change <= -least_change),
        "measured": measured,
    }
    rounded = {name: round(float(value), 2) for name, value in numbers.items()}
    return {"status": _status(before, change, least_change), **rounded}


def _window(grid: Grid, footprint: Sequence[Polygon]) -> Window:
    corners = np.array([part.bounds for part in footprint]).reshape(-1, 2)
    return grid.window_over((*corners.min(axis=0), *corners.max(axis=0)))


def _measure_group(
    dates: _Dates, least_change: float, footprints: Sequence[list[Polygon]]
) -> tuple[list[dict[str, Any]], float]:
    """Each footprint's fields, and by how much the later surface lies higher around them."""
    grid = dates.surfaces[0].grid
    area = _window(grid, [part for footprint in footprints for part in footprint]).clipped(grid.window)
    heights = dates.read(grid.part(area))
    rows = []
    for footprint in footprints:
        window = _window(grid, footprint).clipped(area)
        inside = covered(footprint, grid.part(window))
        rows.append(_figures(heights[(..., *window.within(area))][:, inside], least_change))
    change = heights[1] - heights[0]
    change = change[np.isfinite(change)]
    return rows, densest_cluster(change)[0] if change.size else np.nan


def _groups(footprints: Sequence[list[Polygon]], grid: Grid) -> list[list[int]]:
    """The numbers of the footprints that reach the grid, by the square that they start in."""
    groups = defaultdict(list)
    for number, footprint in enumerate(footprints):
        if footprint and np.isfinite([part.bounds for part in footprint]).all():
            window = _window(grid, footprint).clipped(grid.window)
            if not window.is_empty:
                groups[window.row // GROUP_SIDE, window.col // GROUP_SIDE].append(number)
    return list(groups.values())


def _first_band(path: PathLike, job: Job) -> Raster:
    dem = open_heights(path, job)
    return replace(dem, bands=dem.bands[:1])


def _report(rows: Sequence[dict[str, Any]], offsets: Sequence[float], least_change: float, job: Job) -> None:
    counts = Counter(row["status"] for row in rows)
    listing = ", ".join(f"{counts[status]:,} {status}" for status in (FELL, PARTLY_FELL, ROSE, UNCHANGED, UNKNOWN))
    job.info(f"Of {len(rows):,} buildings: {listing}.")
    offset = float(np.nanmedian(offsets))
    if abs(offset) > OFFSET_SHARE * least_change:
        job.warn(
            f"The later surface lies {abs(offset):.1f} m {'higher' if offset > 0 else 'lower'} nearly everywhere, and "
            "that counts as change. Put it on the earlier one first, with Align a DEM to a reference."
        )
    if counts[UNKNOWN] > len(rows) / 2:
        job.warn("Most footprints were not measured on both dates. They lie outside a surface, or in its holes.")


def height_change(
    before: PathLike,
    after: PathLike,
    footprints: Table,
    *,
    least_change: float = LEAST_CHANGE,
    job: Job | None = None,
) -> Table:
    """Each building's change of height between two surface models, with those that fell marked.

    Args:
        before, after: Surface models that are aligned, on any grids. The earlier one gives the ground. Holes are
            best left unfilled.
        footprints: The buildings, in any CRS.
        least_change: Metres by which a cell must have sunk or risen to have changed.
        job: Takes the log and the progress, and can cancel.

    Returns:
        The footprints with their own fields and FIELDS. Heights are medians over the footprint, in metres.
    """
    job = job or Job()
    surfaces = _first_band(before, job), _first_band(after, job)
    grid = surfaces[0].grid
    shapes = [polygons_of(item.geometry) for item in footprints.in_crs(grid.crs).features]
    groups = _groups(shapes, grid)
    rows = [_figures(np.empty((2, 0)), least_change)] * len(shapes)
    offsets = []
    with staged() as stage:
        terrain = stage.scratch() / "terrain.tif"
        extract_terrain(before, terrain, job=job.part(0, 0.6))
        dates = _Dates(surfaces, open_raster(terrain))
        tasks = [[shapes[number] for number in group] for group in groups]
        results = job.part(0.6, 1).map(partial(_measure_group, dates, least_change), tasks)
        for (own_rows, offset), group in zip(results, groups):
            offsets.append(offset)
            for number, row in zip(group, own_rows):
                rows[number] = row
    if all(row["status"] == UNKNOWN for row in rows):
        raise InputError(
            f"No footprint of {footprints.name} has heights in both {surfaces[0].name} and {surfaces[1].name}. "
            "Check that all three show the same place, each in its right CRS."
        )
    _report(rows, offsets, least_change, job)
    table = footprints.clear_of(FIELDS)
    features = [Feature(item.geometry, {**item.attributes, **row}) for item, row in zip(table.features, rows)]
    return replace(table, features=features, fields={**table.fields, **FIELDS})
