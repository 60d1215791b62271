"""Finding a tile's heights roughly, by a coarse match over a wide range that grows while the ground runs out of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.grid import Window
from .epipolar import ray_fields, rectify, triangulate
from .matching import COARSE_FACTOR, coarse_match
from .tile import MARGIN, HeightRange, Tile, search_space

LARGEST_COARSE_VOLUME = 1.5e7  # pixels × disparities; past that a tile is reduced further
RANGE_MARGIN = 3  # coarse pixels of disparity searched past what the coarse match found
EXTENSIONS = 3  # times that a range may grow
GROWTH = 0.5  # of the range, added at the end that the ground reaches
PILED_UP = 25  # coarse pixels within one disparity of a range's end; mismatches alone put fewer there
FURTHEST_UP = 0.5  # of the way to a frame camera; nearer to it the disparities have no end


@dataclass(frozen=True, eq=False)
class CoarseGround:
    """What a coarse match finds in a tile and its margin."""

    points: np.ndarray  # (3, row, column): x, y and z of each pixel of the left image; NaN where it has no match
    factor: int  # the tile's pixels in one of these, each way
    pixel_height: float  # metres in one coarse pixel of disparity
    searched: HeightRange

    @property
    def heights(self) -> np.ndarray:
        """All that were found."""
        return self.points[2][np.isfinite(self.points[2])]

    def found_range(self) -> HeightRange:
        """The heights for the match at full size to search."""
        heights = self.heights
        margin = RANGE_MARGIN * self.pixel_height
        return float(heights.min()) - margin, float(np.median(heights)), float(heights.max()) + margin

    def ends_reached(self) -> tuple[bool, bool]:
        """Whether the ground runs into the bottom of the searched range, and into its top."""
        lowest, _, highest = self.searched
        heights = self.heights
        at_bottom = np.count_nonzero(heights < lowest + self.pixel_height)
        at_top = np.count_nonzero(heights > highest - self.pixel_height)
        return at_bottom >= PILED_UP, at_top >= PILED_UP


def _coarse_ground(tile: Tile) -> CoarseGround:
    space = search_space(tile)
    factor = max(COARSE_FACTOR, math.ceil((space.volume / LARGEST_COARSE_VOLUME) ** (1 / 3)))
    plane, full = space.plane.coarser(factor), space.window
    window = Window(full.col // factor, full.row // factor, full.width // factor + 2, full.height // factor + 2)
    left, right = (rectify(view, plane, window) for view in (tile.left, tile.right))
    disparity = coarse_match(left, right, space.lowest / factor, space.highest / factor)[0]

    rays = ray_fields(tile.left.camera, tile.right.camera, plane, window)
    v, u = np.indices(window.shape)
    points = plane.to_ground(*triangulate(*rays, u + window.col, v + window.row, disparity))
    points[:, ~tile.holds(points[0], points[1], MARGIN * tile.pixel_size)] = np.nan
    if tile.search.mask:
        found = np.isfinite(points[2])
        found[found] = tile.search.mask.covers(points[0][found], points[1][found])
        points[:, found] = np.nan
    base_to_height = abs(rays[0].lean[0, 2] - rays[1].lean[0, 2])
    return CoarseGround(points, factor, plane.step / base_to_height, tile.heights)


def _extended(tile: Tile, downwards: bool, upwards: bool) -> HeightRange:
    lowest, middle, highest = tile.heights
    step = GROWTH * (highest - lowest)
    altitudes = [view.camera.centre[2] for view in (tile.left, tile.right) if view.camera.centre is not None]
    headroom = FURTHEST_UP * (min(altitudes, default=math.inf) - highest)
    lowest = max(lowest - step * downwards, tile.search.floor)
    highest = min(highest + min(step, headroom) * upwards, tile.search.ceiling)
    return lowest, middle, highest


def find_ground(tile: Tile) -> CoarseGround:
    """The tile's ground, sought from its own range of heights outwards, but never past the search's bounds."""
    ground = _coarse_ground(tile)
    for _ in range(EXTENSIONS):
        wider = _extended(tile, *ground.ends_reached())
        if wider == tile.heights:
            break
        tile = replace(tile, heights=wider)
        ground = _coarse_ground(tile)
    return ground
