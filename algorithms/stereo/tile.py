"""One tile of one pair: find its range of heights, rectify it, and match it both ways."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import TerraRoofError
from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..formats.views import View
from ..geometry.grid import Grid, Window
from .epipolar import EpipolarPlane, ray_fields, rectify
from .heights import pair_heights, triangulated
from .matching import COARSE_FACTOR, Matcher, coarse_match, match_pair

MARGIN = 24  # pixels around the tile in which the matcher's paths settle, so that tiles meet without a seam
LARGEST_VOLUME = 1e8  # pixels × disparities, which the matcher holds at up to four bytes each
LARGEST_COARSE_VOLUME = 1.5e7  # the same for the coarse match of a tile; past that it is reduced further
RANGE_MARGIN = 3  # coarse pixels of disparity searched past what the coarse match found

HeightRange = tuple[float, float, float]  # the lowest to search, the likeliest, and the highest


class TileGeometryError(Exception):
    """The cameras give a tile no epipolar geometry, as may happen near an oblique frame's horizon."""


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
    matcher: Matcher

    @property
    def corners(self) -> np.ndarray:
        """x and y, as (2, 4)."""
        (start, near), (end, far) = self.low, self.high
        return self.axes.T @ np.array([[start, end, end, start], [near, near, far, far]])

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
class _SearchSpace:
    """An epipolar plane, the window of it that shows a tile in both images, and the tile's range of disparity."""

    plane: EpipolarPlane
    window: Window
    lowest: int
    highest: int

    @property
    def volume(self) -> int:
        return self.window.width * self.window.height * (self.highest - self.lowest)


def _search_space(tile: Tile) -> _SearchSpace:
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
    return _SearchSpace(plane, window, math.floor(disparities.min()), math.ceil(disparities.max()))


def _found_heights(tile: Tile) -> HeightRange | None:
    """The heights that a coarse match over the whole range finds in the tile, or None if it shows nothing."""
    space = _search_space(tile)
    factor = max(COARSE_FACTOR, math.ceil((space.volume / LARGEST_COARSE_VOLUME) ** (1 / 3)))
    plane, full = space.plane.coarser(factor), space.window
    window = Window(full.col // factor, full.row // factor, full.width // factor + 2, full.height // factor + 2)
    left, right = (rectify(view, plane, window) for view in (tile.left, tile.right))
    disparity = coarse_match(left, right, space.lowest / factor, space.highest / factor)[0]
    rays = ray_fields(tile.left.camera, tile.right.camera, plane, window)
    x, y, z = plane.to_ground(*triangulated(rays, window, disparity))
    z = z[tile.holds(x, y, MARGIN * tile.pixel_size)]
    if not z.size:
        return None
    lowest, _, highest = tile.heights
    pixel_height = (highest - lowest) / max(space.highest - space.lowest, 1)
    margin = RANGE_MARGIN * factor * pixel_height
    return max(z.min() - margin, lowest), float(np.median(z)), min(z.max() + margin, highest)


def _measure(tile: Tile, grid: Grid, may_split: bool) -> np.ndarray | None:
    """Z_AB and Z_BA on `grid`. Too much relief for memory makes four tiles of it, and then coarser pixels."""
    heights = _found_heights(tile)
    if heights is None:
        return None
    tile = replace(tile, heights=heights)
    space = _search_space(tile)
    excess = space.volume / LARGEST_VOLUME
    if excess > 1 and may_split:
        parts = [_measure(quarter, grid, False) for quarter in tile.quarters()]
        found = [part for part in parts if part is not None]
        return np.fmax.reduce(found) if found else None
    if excess > 1:
        space = _search_space(replace(tile, pixel_size=tile.pixel_size * excess ** (1 / 3)))

    left, right = (rectify(view, space.plane, space.window) for view in (tile.left, tile.right))
    matches = match_pair(left, right, space.lowest, space.highest, tile.matcher)
    rays = ray_fields(tile.left.camera, tile.right.camera, space.plane, space.window)
    pair = pair_heights(matches, rays, space.plane, space.window, grid)
    pair[:, ~tile.holds(*grid.centres())] = np.nan
    return pair


def measure_tile(tile: Tile) -> tuple[Window, np.ndarray] | str | None:
    """The tile's window of the output grid, and (Z_AB, Z_BA) there, NaN outside the tile.

    None if nothing matched, and the reason if it failed.
    """
    cells = Window.around(*tile.grid.to_pixel(*tile.corners)).clipped(tile.grid.window)
    if cells.is_empty:
        return None
    try:
        pair = _measure(tile, tile.grid.part(cells), True)
    except (TileGeometryError, np.linalg.LinAlgError) as error:
        return str(error)
    except (TerraRoofError, MemoryError):
        raise  # a damaged image or a full memory would fail every other tile too
    except Exception:
        report_bug(f"A tile of {tile.left.name} and {tile.right.name}")
        return INTERNAL_ERROR
    return None if pair is None else (cells, pair)
