"""Measuring one tile of one pair: find its heights roughly, rectify it, correct its pointing, and match both ways."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import TerraRoofError
from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..geometry.grid import Grid, Window
from .epipolar import ray_fields, rectify
from .height_search import find_ground
from .heights import pair_heights
from .local_pointing import LocalPointing, correct_locally
from .matching import match_pair
from .tile import Tile, TileGeometryError, search_space
from .tile_report import TileReport

LARGEST_VOLUME = 1e8  # pixels × disparities, which the matcher holds at up to four bytes each


@dataclass(frozen=True, eq=False)
class TileResult:
    """A tile's window of the output grid, and what was measured there."""

    cells: Window
    bands: np.ndarray | None  # (band, row, column), Z_AB and Z_BA first, NaN outside the tile; None if nothing matched
    report: TileReport


def _joined(parts: list[tuple[np.ndarray | None, TileReport]]) -> tuple[np.ndarray | None, TileReport]:
    """The results of a tile's quarters as one."""
    found = [bands for bands, _ in parts if bands is not None]
    reports = [report for _, report in parts]
    pointing = LocalPointing(
        max(report.pointing.corrected for report in reports), max(report.pointing.remaining for report in reports)
    )
    report = TileReport(pointing, sum(report.below for report in reports), sum(report.above for report in reports))
    return (np.fmax.reduce(found) if found else None), report


def _measure(tile: Tile, grid: Grid, may_split: bool) -> tuple[np.ndarray | None, TileReport]:
    """The tile's bands on `grid`. Too much relief for memory makes four tiles of it, and then coarser pixels."""
    ground = find_ground(tile)
    if not ground.heights.size:
        return None, TileReport()
    tile = replace(tile, heights=ground.found_range())
    space = search_space(tile)
    excess = space.volume / LARGEST_VOLUME
    if excess > 1 and may_split:
        return _joined([_measure(quarter, grid, False) for quarter in tile.quarters()])
    if excess > 1:
        space = search_space(replace(tile, pixel_size=tile.pixel_size * excess ** (1 / 3)))

    left, right = (rectify(view, space.plane, space.window) for view in (tile.left, tile.right))
    right, pointing = correct_locally(tile, space, ground, left, right)
    matches = match_pair(left, right, space.lowest, space.highest, tile.search.matcher)
    rays = ray_fields(tile.left.camera, tile.right.camera, space.plane, space.window)
    bands = pair_heights(matches, rays, space.plane, space.window, grid)

    x, y = grid.centres()
    wanted = tile.holds(x, y)
    if tile.search.mask:
        wanted &= ~tile.search.mask.covers(x, y)
    bands[:, ~wanted] = np.nan
    heights = bands[:2]
    consistent = np.abs(heights[0] - heights[1]) < ground.pixel_height / ground.factor
    lowest, _, highest = ground.searched
    below = float(np.mean(consistent & (heights[0] < max(lowest, tile.search.floor))))
    above = float(np.mean(consistent & (heights[0] > min(highest, tile.search.ceiling))))
    heights[(heights < tile.search.floor) | (heights > tile.search.ceiling)] = np.nan
    return bands, TileReport(pointing, below, above)


def measure_tile(tile: Tile) -> TileResult:
    """Z_AB and Z_BA of a tile. One that fails says why, and does not stop the others."""
    cells = Window.around(*tile.grid.to_pixel(*tile.corners)).clipped(tile.grid.window)
    if cells.is_empty:
        return TileResult(cells, None, TileReport())
    try:
        return TileResult(cells, *_measure(tile, tile.grid.part(cells), True))
    except (TileGeometryError, np.linalg.LinAlgError) as error:
        return TileResult(cells, None, TileReport(failure=str(error)))
    except (TerraRoofError, MemoryError):
        raise  # a damaged image or a full memory would fail every other tile too
    except Exception:
        report_bug(f"A tile of {tile.left.name} and {tile.right.name}")
        return TileResult(cells, None, TileReport(failure=INTERNAL_ERROR))
