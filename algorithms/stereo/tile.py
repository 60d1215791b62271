"""A tile of a stereo pair: a rectangle of ground with a range of heights, and its place in the rectified images."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..formats.views import View
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, Window
from .epipolar import EpipolarPlane
from .mask import Mask
from .matching import Matcher

MARGIN = 24  # pixels around the tile in which the matcher's paths settle, so that tiles meet without a seam

HeightRange = tuple[float, float, float]  # the lowest to search, the likeliest, and the highest


class TileGeometryError(Exception):
    """The cameras give a tile no epipolar geometry, as may happen near an oblique frame's horizon."""


@dataclass(frozen=True)
class Search:
    """How the ground is sought, and where it is not."""

    matcher: Matcher = Matcher.SEMI_GLOBAL
    floor: float = -math.inf  # metres above the cameras' datum; no height outside these two is kept
    ceiling: float = math.inf
    mask: Mask | None = None


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle of ground, turned along the base so that little is rectified in vain."""

    left: View
    right: View
    axes: np.ndarray  # (2, 2); rows: the directions along and across the base
    low: np.ndarray  # its corners, in metres on those axes
    high: np.ndarray
    heights: HeightRange
    pixel_size: float
    grid: Grid  # the whole output's, in metres
    search: Search

    @property
    def corners(self) -> np.ndarray:
        """x and y, as (2, 4)."""
        (start, near), (end, far) = self.low, self.high
        return self.axes.T @ np.array([[start, end, end, start], [near, near, far, far]])

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north, in metres."""
        x, y = self.corners
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def holds(self, x: np.ndarray, y: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Whether points lie in the tile, or within `margin` metres of it."""
        along, across = (a * x + b * y for a, b in self.axes)
        low, high = self.low - margin, self.high + margin
        return (along >= low[0]) & (along < high[0]) & (across >= low[1]) & (across < high[1])

    def quarters(self) -> list[Tile]:
        """The tile cut in half both ways."""
        cuts = np.array([self.low, (self.low + self.high) / 2, self.high])
        halves = [(along, across) for across in (0, 1) for along in (0, 1)]
        return [replace(self, low=cuts[half, (0, 1)], high=cuts[np.add(half, 1), (0, 1)]) for half in halves]


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """An epipolar plane, the window of it that shows a tile in both images, and the tile's range of disparity."""

    plane: EpipolarPlane
    window: Window
    lowest: int
    highest: int

    @property
    def volume(self) -> int:
        """Pixels × disparities."""
        return self.window.width * self.window.height * (self.highest - self.lowest)


def search_space(tile: Tile) -> SearchSpace:
    """Where the tile lies in its rectified images, for its range of heights. Raises TileGeometryError."""
    lowest, middle, highest = tile.heights
    origin = np.append(tile.corners.mean(axis=1), middle)
    plane = EpipolarPlane.between(tile.left.camera, tile.right.camera, origin, tile.pixel_size)
    box = np.vstack([np.tile(tile.corners, 2), np.repeat([lowest, highest], 4)])
    in_left = plane.seen_at(tile.left.camera, box)
    in_right = plane.seen_at(tile.right.camera, box)
    if not np.isfinite([in_left, in_right]).all():
        raise TileGeometryError("its rays do not meet the ground")
    disparities = in_left[0] - in_right[0]
    window = Window.around(*np.hstack([in_left, in_right])).grown(MARGIN)
    return SearchSpace(plane, window, math.floor(disparities.min()), math.ceil(disparities.max()))
