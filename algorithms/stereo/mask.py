"""The ground that is not to be measured."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box
from shapely.geometry.base import BaseGeometry
from shapely.ops import unary_union

from ..errors import InputError
from ..footprints.repair import repair
from ..formats.masks import covered
from ..formats.vectors import Table
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from ..geometry.grid import Grid
from ..geometry.polygons import points_in_rings, polygons_of, rings


@dataclass(frozen=True, eq=False)
class Mask:
    """Polygons in the metres of a Space."""

    shape: BaseGeometry
    space: Space
    name: str  # for messages

    @classmethod
    def of(cls, table: Table, space: Space) -> Mask:
        """The union of a table's polygons, mended where they are invalid."""
        if table.features and not any(polygons_of(feature.geometry) for feature in table.features):
            raise InputError(f"The mask, {table.name}, holds no polygons. Draw the areas to leave out as polygons.")
        polygons = [part for feature in table.in_crs(space.crs).features for part in polygons_of(feature.geometry)]
        in_metres = [affinity.scale(polygon, space.scale_x, space.scale_y, origin=(0, 0)) for polygon in polygons]
        parts = [part for polygon in in_metres for part in repair(polygon).parts]
        return cls(unary_union(parts) if parts else Polygon(), space, table.name)

    def within(self, bounds: Bounds) -> Mask:
        """Only the part inside a rectangle, which is all that a task there needs to carry."""
        return replace(self, shape=self.shape.intersection(box(*bounds)))

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which points, in metres, are masked."""
        boundary = [ring for polygon in polygons_of(self.shape) for ring in rings(polygon)]
        if not boundary:
            return np.zeros(x.shape, bool)
        return points_in_rings(boundary, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)

    def cells(self, grid: Grid) -> np.ndarray:
        """Which cells of a grid in the Space's CRS have their centres masked."""
        metric = self.space.in_metres(grid)
        return covered(polygons_of(self.within(metric.bounds).shape), metric)
