"""How well 3D lines and buildings match the truth. The benchmark and the tests share these measures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..algorithms.formats.outputs import PathLike
from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import Feature, Table
from ..algorithms.geometry.solid import GROUND
from ..algorithms.lines.strips import sample
from ..algorithms.roofs.city import City

SPACING = 0.02  # metres between the points that stand for a line
FOUND = 0.5  # metres in space


@dataclass(frozen=True)
class LineScores:
    error: float  # the mean distance in space from all the lines, false ones too, to the nearest true edge
    found: float  # the share of the true edges' length that has a line within FOUND
    correct: float  # the share of the lines' length that has a true edge within FOUND


def points_along(table: Table) -> np.ndarray:
    ends = [np.array(item.geometry.coords) for item in table.features if item.geometry]
    return np.vstack([np.linspace(a, b, int(np.linalg.norm(b - a) / SPACING) + 2) for a, b in ends])


def score_lines(lines: Table, truth: Table) -> LineScores:
    ours, true = points_along(lines.in_crs(truth.crs)), points_along(truth)
    errors, misses = cKDTree(true).query(ours)[0], cKDTree(ours).query(true)[0]
    return LineScores(float(errors.mean()), float(np.mean(misses < FOUND)), float(np.mean(errors < FOUND)))


def dem_error(dem: PathLike, truth: Table) -> float:
    """The mean error of the DEM's heights at the true edges."""
    raster, true = open_raster(dem), points_along(truth)
    heights = sample(raster.read_heights()[0], np.column_stack(raster.grid.to_pixel(*true[:, :2].T)))
    return float(np.nanmean(np.abs(heights - true[:, 2])))


def ground_plans(city: City) -> Table:
    """The floor of each building's first solid."""
    solids = [building.solids[0] for building in city.buildings]
    return Table([Feature(solid.polygon(solid.of_kind(GROUND)[0], city.units)) for solid in solids], city.crs)
