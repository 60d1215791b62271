"""Colouring the cells of one block from the views that see them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..formats.rasters import Raster
from ..formats.views import View
from ..fusion.pipeline import MEASURED
from ..geometry.camera import Space
from ..geometry.geoid import DatumShift
from ..geometry.grid import Grid, Window
from ..imaging.sampling import sample
from .visibility import hidden

TALLEST = 350.0  # metres: how far above a block something outside it is looked for that could hide it
WIDEST_MARGIN = 1024  # cells
EAVES = 4  # cells: how far a roof is widened into the filled ground beside it
LOWEST_WALL = 2.0  # metres
PREFERENCE = 0.1  # of lean: a later view must be this much steeper to be used, so that seams are few


@dataclass(frozen=True)
class Ground:
    """What the images are laid on: a DEM, or a level at `height`, which also stands in for the DEM's holes."""

    dem: Raster | None = None
    height: float | None = None
    shift: DatumShift = field(default_factory=DatumShift)  # to the cameras' datum
    quality: Raster | None = None  # the DEM's, if it was measured from these very views
    one_pair: bool = False  # so that both views saw every measured cell

    def heights(self, grid: Grid) -> np.ndarray:
        level = np.float32(np.nan if self.height is None else self.height)
        if self.dem is None:
            return np.full(grid.shape, level)
        heights = _with_eaves(self.dem, self.quality, grid) if self.quality else self.dem.read_heights(grid)[0]
        return np.where(np.isnan(heights), level, heights + self.shift.over(grid))


def _with_eaves(dem: Raster, quality: Raster, grid: Grid) -> np.ndarray:
    """Matching nibbles at roofs, whose rims would be painted on the ground as ghosts. So roofs are widened."""
    wider, wall = grid.window.grown(EAVES + 1), max(LOWEST_WALL, 3 * grid.cell_size)
    heights = dem.read_heights(grid.part(wider))[0]
    rim = heights - ndimage.minimum_filter(np.nan_to_num(heights, nan=1e9), 3) > wall
    roof = ndimage.maximum_filter(np.where(rim, heights, -np.inf), 2 * EAVES + 1)
    guessed = quality.read_onto(grid.part(wider), bands=[1])[0] != MEASURED
    return np.where(guessed & (roof > heights + wall), roof, heights)[grid.window.within(wider)]


def _leans(view: View, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(2, n). A satellite's lean hardly changes over a block."""
    centre = view.camera.centre
    if centre is None:
        return np.broadcast_to(view.camera.lean(x[0], y[0], z[0])[:, None], (2, len(x)))
    return np.array([centre[0] - x, centre[1] - y]) / np.maximum(centre[2] - z, 1e-3)


def _hidden_from(
    ground: Ground, grid: Grid, block: Window, cells: tuple[np.ndarray, ...], lean: np.ndarray
) -> np.ndarray:
    """`lean` is in cells for each metre up."""
    reach = np.clip(TALLEST * np.array([lean.min(axis=1), lean.max(axis=1), (0, 0)]), -WIDEST_MARGIN, WIDEST_MARGIN)
    cols, rows = np.vstack([reach, np.add(reach, block.shape[::-1])]).T
    wider, size = Window.around(cols + block.col, rows + block.row), np.float32(grid.cell_size)
    surface = ground.heights(grid.part(wider)) / size
    return hidden(
        surface, cells[1] + block.col - wider.col, cells[0] + block.row - wider.row, (lean * size).astype(np.float32)
    )


def _paint_cells(
    views: Sequence[View],
    gains: np.ndarray,
    ground: Ground,
    space: Space,
    grid: Grid,
    block: Window,
    heights: np.ndarray,
    doubtful: np.ndarray,
) -> np.ndarray:
    """Colour the cells that have heights. Only the `doubtful` ones are checked for being hidden."""
    metric = space.in_metres(grid.part(block))
    colours = np.full((gains.shape[1], *block.shape), np.nan, np.float32)
    best = np.where(np.isfinite(heights), np.inf, -np.inf)  # the lean of the view in use
    for view, gain in zip(views, gains):
        rows, cols = np.nonzero(best > PREFERENCE)
        if not rows.size:
            break
        lean = _leans(view, *metric.to_map(cols, rows), heights[rows, cols])
        steeper = np.hypot(*lean) + PREFERENCE < best[rows, cols]
        rows, cols, lean = rows[steeper], cols[steeper], lean[:, steeper]
        points = np.array([*metric.to_map(cols, rows), heights[rows, cols]])
        pixels = np.array(view.camera.project(*points))
        seen = view.holds(*pixels)
        if (ask := seen & doubtful[rows, cols]).any():
            seen[ask] = ~_hidden_from(
                ground, grid, block, (rows[ask], cols[ask]), np.linalg.inv(metric.matrix) @ lean[:, ask]
            )
        if seen.any():
            spacing = metric.cell_size / float(view.camera.pixel_size(*points[:, seen][:, seen.sum() // 2]))
            values = sample(view.image, pixels[0][seen], pixels[1][seen], spacing) * gain[:, None]
            seen[seen] = valid = np.isfinite(values).any(axis=0)
            colours[:, rows[seen], cols[seen]], best[rows[seen], cols[seen]] = (
                values[:, valid],
                np.hypot(*lean[:, seen]),
            )
    return colours


def paint(
    views: Sequence[View], gains: np.ndarray, ground: Ground, space: Space, grid: Grid, occlusion: bool, block: Window
) -> np.ndarray:
    """(band, row, column): each cell from the steepest view that sees it, and NaN where none does.

    A measured cell was seen, whatever a noisy surface around it suggests, so it is never left empty.
    """
    heights = ground.heights(grid.part(block))
    measured = ground.quality.read(block, [1])[0] == MEASURED if ground.quality else np.zeros(block.shape, bool)
    doubtful = ~(measured & ground.one_pair) & (occlusion and ground.dem is not None)
    colours = _paint_cells(views, gains, ground, space, grid, block, heights, doubtful)
    if (missed := measured & doubtful & np.isnan(colours[0])).any():
        rest = np.where(missed, heights, np.float32(np.nan))
        colours = np.fmax(colours, _paint_cells(views, gains, ground, space, grid, block, rest, ~missed))
    return colours
