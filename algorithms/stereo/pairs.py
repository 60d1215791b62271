"""A stereo pair whose ground is roughly known from tie points, and its division into tiles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import Polygon, box
from shapely.geometry.base import BaseGeometry

from ..formats.views import View
from ..geometry.grid import Grid
from .epipolar import EpipolarPlane
from .overlap import stereo_angle
from .tile import HeightRange, Search, Tile

TILE = 640  # pixels at most; its cost volume then takes some 200 MB for a city's range of heights
OVERLAP_MARGIN = 16  # pixels around the overlap, whose outline is only as good as the nearest tie points
FINEST_NEEDED = 3  # pixels a cell; more detail than this is lost in gridding, so the images are reduced
FEWEST_PIXELS = 200  # across the overlap; images are not reduced to less, since too little of them would match
COARSEST_TILE = 2  # times the pair's pixel, for the far side of an oblique view
FOOTPRINT_STEPS = 2  # times that an image's border is dropped onto the nearest tie points
FOOTPRINT_POINTS = 3  # the nearest, whose median height is the border's
RANGE_POINTS = 12  # the nearest, at least, that give a tile its range of heights
BELOW_GROUND, ABOVE_GROUND = 60.0, 350.0  # metres searched past them, since they miss pits and most towers
TO_A_BOUND = 1000.0  # metres searched past them where the user gives a bound: more than any tower or mine
RELIEF_MARGIN = 0.5  # of their own range of heights, searched as well
BELOW_CLEARANCE, ABOVE_CLEARANCE = 0.3, 0.35  # of a frame's height above the ground: the most searched past them


@dataclass(frozen=True, eq=False)
class StereoPair:
    """Two views, and some points of the ground that both of them show."""

    left: View
    right: View
    ground: np.ndarray  # (n, 3): tie points, and what following the ground has added
    least_pixel: float = 0.0  # metres; for a quick look, the images are reduced to pixels of this size

    @property
    def name(self) -> str:
        """For messages."""
        return f"{self.left.name} and {self.right.name}"

    @cached_property
    def middle(self) -> np.ndarray:
        """The median of the ground points."""
        return np.median(self.ground, axis=0)

    @cached_property
    def angle(self) -> float:
        """The stereo angle in the middle, in degrees."""
        return stereo_angle(self.left, self.right, self.middle)

    def pixel_size_at(self, point: np.ndarray) -> float:
        """The geometric mean of the two ground sample distances at a point, in metres."""
        return math.sqrt(self.left.camera.pixel_size(*point) * self.right.camera.pixel_size(*point))

    @cached_property
    def pixel_size(self) -> float:
        """The ground sample distance in the middle, in metres."""
        return self.pixel_size_at(self.middle)

    def matched_size(self, cell_size: float) -> float:
        """The size of the pixels that are matched, for an output with the given cells."""
        needed = min(cell_size / FINEST_NEEDED, self.width / FEWEST_PIXELS)
        return max(self.pixel_size, needed, self.least_pixel)

    def pixel_height(self, cell_size: float) -> float:
        """Metres of height in one pixel of disparity."""
        parallax = self.right.camera.lean(*self.middle) - self.left.camera.lean(*self.middle)
        base_to_height = float(np.hypot(*parallax))
        return self.matched_size(cell_size) / base_to_height

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.ground[:, :2])

    def heights_near(self, x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
        """The heights of the nearest ground points to each point, as (point, count)."""
        nearest = self._tree.query(np.column_stack([x, y]), min(count, len(self.ground)))[1]
        return self.ground[nearest, 2].reshape(len(x), -1)

    def footprint(self, view: View) -> BaseGeometry:
        """The ground that a view shows, in metres."""
        cols, rows = view.border()
        x, y = view.camera.locate(cols, rows, self.middle[2])
        for _ in range(FOOTPRINT_STEPS):
            heights = np.median(self.heights_near(x, y, FOOTPRINT_POINTS), axis=1)
            x, y = view.camera.locate(cols, rows, heights)
        return Polygon(np.column_stack([x, y])).buffer(0)

    @cached_property
    def overlap(self) -> BaseGeometry:
        """The ground that both views show, in metres."""
        return self.footprint(self.left).intersection(self.footprint(self.right))

    @cached_property
    def width(self) -> float:
        """Metres across the overlap where it is narrower, roughly."""
        hull = self.overlap.convex_hull
        return 4 * hull.area / hull.length if hull.area else 0.0

    def _clearance(self, height: float) -> float:
        """Metres from a height up to the lower camera; infinite for satellites."""
        altitudes = [view.camera.centre[2] for view in (self.left, self.right) if view.camera.centre is not None]
        return max(min(altitudes, default=math.inf) - height, 0)

    def search_range(self, centre: np.ndarray, reach: float, search: Search) -> HeightRange:
        """The lowest, the likeliest and the highest ground within `reach` metres of a point."""
        within = self._tree.query_ball_point(centre, reach, return_length=True)
        near = self.heights_near(centre[:1], centre[1:], max(within, RANGE_POINTS))[0]
        low, middle, high = float(near.min()), float(np.median(near)), float(near.max())
        relief = RELIEF_MARGIN * (high - low)
        below = BELOW_GROUND if math.isinf(search.floor) else TO_A_BOUND
        above = ABOVE_GROUND if math.isinf(search.ceiling) else TO_A_BOUND
        clearance = self._clearance(high)
        lowest = low - min(below + relief, BELOW_CLEARANCE * clearance)
        highest = high + min(above + relief, ABOVE_CLEARANCE * clearance)
        lowest, middle, highest = np.clip([lowest, middle, highest], search.floor, search.ceiling).tolist()
        return lowest, middle, highest

    def _base_axes(self) -> np.ndarray:
        """(2, 2); rows: the unit vectors along and across the base, in plan."""
        axes = EpipolarPlane.between(self.left.camera, self.right.camera, self.middle, 1).axes[:2, :2]
        return axes / np.hypot(*axes.T)[:, None]

    def tiles(self, grid: Grid, search: Search) -> Iterator[Tile]:
        """Equal tiles over the part of the overlap that `grid`, in metres, covers and the mask leaves."""
        size = self.matched_size(grid.cell_size)
        area = self.overlap.buffer(OVERLAP_MARGIN * size).intersection(box(*grid.bounds))
        if search.mask:
            area = area.difference(search.mask.shape)
        if not area.area:
            return
        axes = self._base_axes()
        hull = axes @ np.array(area.convex_hull.exterior.coords).T
        along, across = (_equal_spans(positions, TILE * size) for positions in hull)
        for across_span, along_span in itertools.product(across, along):
            low, high = np.array([along_span, across_span]).T
            centre = axes.T @ (low + high) / 2
            heights = self.search_range(centre, TILE * size, search)
            local_size = self.pixel_size_at(np.append(centre, heights[1]))
            pixel_size = float(np.clip(local_size, size, COARSEST_TILE * size))
            tile = Tile(self.left, self.right, axes, low, high, heights, pixel_size, grid, search)
            if not area.intersects(Polygon(tile.corners.T)):
                continue
            yield replace(tile, search=replace(search, mask=search.mask.within(tile.bounds))) if search.mask else tile


def _equal_spans(positions: np.ndarray, longest: float) -> list[tuple[float, float]]:
    """The range of the positions, cut into as few equal spans as keeps each within `longest`."""
    count = math.ceil(np.ptp(positions) / longest)
    cuts = np.linspace(positions.min(), positions.max(), count + 1)
    return list(zip(cuts, cuts[1:]))
