"""A stereo pair whose ground is roughly known from tie points, and its division into tiles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from shapely.geometry import Polygon, box
from shapely.geometry.base import BaseGeometry

from ..formats.views import View
from ..geometry.grid import Grid
from .epipolar import EpipolarPlane
from .matching import Matcher
from .overlap import stereo_angle
from .tile import Tile

TILE = 640  # pixels at most; its cost volume then takes some 200 MB for a city's range of heights
NEAREST_TIES = 12
BELOW_TIES, ABOVE_TIES = 60.0, 350.0  # metres searched past the ties, which miss pits and most towers
FINEST_NEEDED = 3  # pixels a cell; more detail than this is lost in gridding, so the images are reduced


@dataclass(frozen=True, eq=False)
class StereoPair:
    left: View
    right: View
    ground: np.ndarray  # tie points, (n, 3)

    @property
    def name(self) -> str:
        return f"{self.left.name} and {self.right.name}"

    @cached_property
    def middle(self) -> np.ndarray:
        return np.median(self.ground, axis=0)

    @cached_property
    def angle(self) -> float:
        return stereo_angle(self.left, self.right, self.middle)

    def pixel_size_at(self, point: np.ndarray) -> float:
        return math.sqrt(self.left.camera.pixel_size(*point) * self.right.camera.pixel_size(*point))

    @cached_property
    def pixel_size(self) -> float:
        return self.pixel_size_at(self.middle)

    def matched_size(self, cell_size: float) -> float:
        """The size of the pixels that are matched, for an output with the given cells."""
        return max(self.pixel_size, cell_size / FINEST_NEEDED)

    def pixel_height(self, cell_size: float) -> float:
        """Metres of height in one pixel of disparity."""
        parallax = self.right.camera.lean(*self.middle) - self.left.camera.lean(*self.middle)
        return self.matched_size(cell_size) / float(np.hypot(*parallax))

    def heights_near(self, x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
        """The heights of the nearest ties to each point, as (point, count)."""
        distance = np.hypot(x[:, None] - self.ground[:, 0], y[:, None] - self.ground[:, 1])
        return self.ground[np.argsort(distance, axis=1)[:, :count], 2]

    def footprint(self, view: View) -> BaseGeometry:
        cols, rows = view.border()
        x, y = view.camera.locate(cols, rows, self.middle[2])
        for _ in range(2):
            x, y = view.camera.locate(cols, rows, np.median(self.heights_near(x, y, 3), axis=1))
        return Polygon(np.c_[x, y]).buffer(0)

    @cached_property
    def overlap(self) -> BaseGeometry:
        return self.footprint(self.left).intersection(self.footprint(self.right))

    def _search_range(self, centre: np.ndarray, reach: float) -> tuple[float, float, float]:
        within = int((np.hypot(*(self.ground[:, :2] - centre).T) < reach).sum())
        near = self.heights_near(centre[:1], centre[1:], max(within, NEAREST_TIES))[0]
        low, middle, high = np.percentile(near, [0, 50, 100]).tolist()
        below, above = (margin + 0.5 * (high - low) for margin in (BELOW_TIES, ABOVE_TIES))
        flights = [view.camera.centre[2] for view in (self.left, self.right) if view.camera.centre is not None]
        clearance = max(min(flights, default=math.inf) - high, 0)
        return low - min(below, 0.3 * clearance), middle, high + min(above, 0.35 * clearance)

    def tiles(self, grid: Grid, matcher: Matcher) -> Iterator[Tile]:
        """Equal tiles over the part of the overlap that `grid`, in metres, covers."""
        size = self.matched_size(grid.cell_size)
        area = self.overlap.buffer(16 * size).intersection(box(*grid.bounds))
        if area.is_empty:
            return
        axes = EpipolarPlane.between(self.left.camera, self.right.camera, self.middle, 1).axes[:2, :2]
        axes = axes / np.hypot(*axes.T)[:, None]
        turned = axes @ np.array(area.convex_hull.exterior.coords).T
        along, across = (
            np.linspace(low, high, math.ceil((high - low) / (TILE * size)) + 1)
            for low, high in zip(turned.min(axis=1), turned.max(axis=1))
        )
        for rows, cols in itertools.product(zip(across, across[1:]), zip(along, along[1:])):
            low, high = np.array([cols, rows]).T
            centre = axes.T @ (low + high) / 2
            heights = self._search_range(centre, TILE * size)
            pixel = float(np.clip(self.pixel_size_at(np.append(centre, heights[1])), size, 2 * size))  # if oblique
            tile = Tile(self.left, self.right, axes, low, high, heights, pixel, grid, matcher)
            if area.intersects(Polygon(tile.corners.T)):
                yield tile
