"""A scene: the ground, its colours and what stands on it, in a CRS whose unit is the metre."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.crs import Bounds, ground_axes
from ..geometry.grid import Grid
from .buildings import Tree, TrueBuilding
from .ground import Ground
from .materials import Cover


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth covers `bounds`. A building's id is its place in `buildings`, counted from 1."""

    crs: str
    bounds: Bounds
    ground: Ground
    cover: Cover
    buildings: tuple[TrueBuilding, ...] = ()
    trees: tuple[Tree, ...] = ()
    seed: int = 0

    @property
    def centre(self) -> tuple[float, float]:
        west, south, east, north = self.bounds
        return (west + east) / 2, (south + north) / 2

    @property
    def bodies(self) -> tuple[TrueBuilding | Tree, ...]:
        return (*self.buildings, *self.trees)

    @cached_property
    def _boxes(self) -> np.ndarray:
        """The bodies' boxes as rows: west, south, bottom, east, north, top."""
        return np.array([body.box for body in self.bodies]).reshape(-1, 6).T.copy()

    def grid(self, pixel_size: float) -> Grid:
        return Grid.covering(self.crs, self.bounds, pixel_size)

    def lean(self, azimuth: float, elevation: float) -> tuple[float, float]:
        """The x and y gained for each metre of height towards a point in the sky, in degrees from true north."""
        towards = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]) / np.tan(np.radians(elevation))
        x, y = np.linalg.solve(ground_axes(self.crs, *self.centre), towards.round(12))
        return float(x), float(y)

    def _touching(self, bounds: Bounds) -> np.ndarray:
        west, south, _, east, north, _ = self._boxes
        return (east >= bounds[0]) & (north >= bounds[1]) & (west <= bounds[2]) & (south <= bounds[3])

    def span(self, bounds: Bounds | None = None) -> tuple[float, float]:
        """Heights that every surface within `bounds` stays between."""
        low, high = self.ground.span(bounds or self.bounds)
        return low, float(self._boxes[5][self._touching(bounds or self.bounds)].max(initial=high))

    def within(self, bounds: Bounds) -> Scene:
        """The scene without the buildings and trees that lie outside `bounds`: light enough to send to a worker."""
        kept, count = np.flatnonzero(self._touching(bounds)), len(self.buildings)
        buildings = tuple(self.buildings[index] for index in kept[kept < count])
        return replace(self, buildings=buildings, trees=tuple(self.trees[i - count] for i in kept[kept >= count]))
