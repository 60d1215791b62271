"""The height of a building's floor, from the ground along its walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.geometry import MultiPolygon, Polygon

from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.rasters import Raster
from ..geometry.crs import Bounds, Extent
from ..geometry.grid import Grid
from ..geometry.interpolation import bilinear
from ..geometry.solid import Units

_FLOOR_QUANTILE = 0.1  # of the ground along the walls: low, so that on a slope the building does not hover
_STATIONS = 64  # places along the walls at which the ground is read
_CELL = 1.0  # m; the terrain is read in cells of this size
_MOST_CELLS = 128  # each way, for one building
_MARGIN = 5.0  # m around the walls; many terrain models have a hole under each building
_SUNKEN = 0.2  # m under the ground, from which a point on a building is more than noise
_DEEPEST = 3.0  # m, a storey
_FEWEST_SUNKEN = 8
_LEAST_HEIGHT = 2.0  # m of most of a building's points over the ground, for any that are lower to be on its walls


def stations(part: Polygon) -> np.ndarray:
    """Evenly spaced places along the outer walls, (n, 2)."""
    ring = np.array(part.exterior.coords)[:, :2]
    along = np.r_[0, np.hypot(*np.diff(ring, axis=0).T).cumsum()]
    places = np.linspace(0, along[-1], _STATIONS)
    return np.column_stack([np.interp(places, along, axis) for axis in ring.T])


def floor_height(ground: np.ndarray) -> float:
    """From the ground's heights along the walls."""
    return float(np.quantile(ground, _FLOOR_QUANTILE))


def down_to_walls(floor: float, heights: np.ndarray) -> float:
    """A floor lowered to where a building's own points show its walls to go on, as by a ramp or a sunken yard."""
    sunken = heights[(heights < floor - _SUNKEN) & (heights > floor - _DEEPEST)]
    is_seen = len(sunken) >= _FEWEST_SUNKEN and np.median(heights) > floor + _LEAST_HEIGHT
    return float(np.median(sunken)) if is_seen else floor


@dataclass(frozen=True)
class FloorTerrain:
    """A terrain model, to be read at places in metres which, divided by `units`, are coordinates of `crs`."""

    raster: Raster
    crs: str
    units: Units

    def floor(self, parts: Sequence[Polygon]) -> float | None:
        """The floor of a building with this ground plan, in metres; None where the model has no heights near."""
        west, south, east, north = MultiPolygon(parts).bounds
        cell = max(_CELL, max(east - west, north - south) / _MOST_CELLS)
        margin = max(_MARGIN, cell)
        bounds = np.divide((west - margin, south - margin, east + margin, north + margin), self.units[:2] * 2)
        grid = Grid.covering(self.crs, tuple(bounds), cell / self.units[0], cell / self.units[1])
        heights = self.raster.read_heights(grid)[0]
        x, y = (np.vstack([stations(part) for part in parts]) / self.units[:2]).T
        left, step_x, _, top, _, step_y = grid.transform
        along_walls = bilinear(heights, (x - left) / step_x - 0.5, (y - top) / step_y - 0.5, np.nan)
        for ground in (along_walls, heights):
            if np.isfinite(ground).any():
                return floor_height(ground[np.isfinite(ground)])
        return None


def open_terrain(path: PathLike, crs: str, units: Units, bounds: Bounds, job: Job) -> FloorTerrain:
    """A terrain model in any CRS, for buildings within `bounds`, which are in metres.

    Where the buildings have no CRS, they are taken to be in the model's.
    """
    raster = open_heights(path, job)
    crs = crs or raster.grid.crs
    west, south, east, north = Extent(raster.grid.bounds, raster.grid.crs).bounds_in(crs) * np.array(units[:2] * 2)
    if west > bounds[2] or east < bounds[0] or south > bounds[3] or north < bounds[1]:
        raise InputError(
            f"The terrain model {raster.path} does not overlap the buildings. Check that each has the right CRS, and "
            "that it is the right file."
        )
    return FloorTerrain(raster, crs, units)
