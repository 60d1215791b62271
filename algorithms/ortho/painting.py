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
WIDEST_MARGIN = 1024  # cells around a block, at most, that are read for that
EAVES = 4  # cells: how far a roof is widened into the filled ground beside it
LOWEST_WALL = 2.0  # metres
WALL_CELLS = 3  # a wall is also this many cells high, so that a hillside in coarse cells has none
LEAN_PREFERENCE = 0.1  # a later view must lean this much less to be used, so that seams are few
LEAST_CLEARANCE = 1e-3  # metres of a frame above a cell; keeps the lean finite


@dataclass(frozen=True)
class Ground:
    """What the images are laid on: a DEM, or a level at `height`, which also stands in for the DEM's holes."""

    dem: Raster | None = None
    height: float | None = None
    shift: DatumShift = field(default_factory=DatumShift)  # to the cameras' datum
    quality: Raster | None = None  # the DEM's, if it was measured from these very views
    one_pair: bool = False  # so that both views saw every measured cell

    def heights(self, grid: Grid) -> np.ndarray:
        """In metres above the cameras' datum; NaN where there are none."""
        level = np.float32(np.nan if self.height is None else self.height)
        if self.dem is None:
            return np.full(grid.shape, level)
        heights = _with_eaves(self.dem, self.quality, grid) if self.quality else self.dem.read_heights(grid)[0]
        return np.where(np.isnan(heights), level, heights + self.shift.over(grid))


@dataclass(frozen=True)
class OrthoCanvas:
    """The cells of an ortho-image, and the ground under them."""

    space: Space
    grid: Grid  # in the CRS's own unit
    ground: Ground
    occlusion: bool = True  # whether a view is kept from the cells that the ground hides from it

    @property
    def metric(self) -> Grid:
        """The same cells, with coordinates in metres."""
        return self.space.in_metres(self.grid)


def _with_eaves(dem: Raster, quality: Raster, grid: Grid) -> np.ndarray:
    """Matching nibbles at roofs, whose rims would be painted on the ground as ghosts. So roofs are widened."""
    wider = grid.window.grown(EAVES + 1)
    wall = max(LOWEST_WALL, WALL_CELLS * grid.cell_size)
    heights = dem.read_heights(grid.part(wider))[0]
    lowest_neighbour = ndimage.minimum_filter(np.nan_to_num(heights, nan=np.inf), 3)
    rim = heights - lowest_neighbour > wall
    roof = ndimage.maximum_filter(np.where(rim, heights, -np.inf), 2 * EAVES + 1)
    guessed = quality.read_onto(grid.part(wider), bands=[1])[0] != MEASURED
    widened = np.where(guessed & (roof > heights + wall), roof, heights)
    return widened[grid.window.within(wider)]


def _leans(view: View, points: np.ndarray) -> np.ndarray:
    """Metres in x and y for each metre up the rays of points, (3, n). A satellite's hardly change over a block."""
    centre = view.camera.centre
    if centre is None:
        return np.broadcast_to(view.camera.lean(*points[:, 0])[:, None], (2, points.shape[1]))
    towards_sensor = centre[:, None] - points
    return towards_sensor[:2] / np.maximum(towards_sensor[2], LEAST_CLEARANCE)


def _occluded(canvas: OrthoCanvas, block: Window, rows: np.ndarray, cols: np.ndarray, lean: np.ndarray) -> np.ndarray:
    """Whether the ground hides cells of a block from a sensor, towards which their rays have the given lean."""
    cells_per_metre = np.linalg.inv(canvas.metric.matrix) @ lean
    extremes = np.array([cells_per_metre.min(axis=1), cells_per_metre.max(axis=1), (0, 0)])
    reach = np.clip(TALLEST * extremes, -WIDEST_MARGIN, WIDEST_MARGIN) + block.corner
    wider = Window.around(*np.vstack([reach, np.add(reach, (block.width, block.height))]).T)
    cell_size = np.float32(canvas.grid.cell_size)
    surface = canvas.ground.heights(canvas.grid.part(wider)) / cell_size
    cols, rows = cols + block.col - wider.col, rows + block.row - wider.row
    return hidden(surface, cols, rows, (cells_per_metre * cell_size).astype(np.float32))


def _paint_cells(
    views: Sequence[View],
    gains: np.ndarray,
    canvas: OrthoCanvas,
    block: Window,
    heights: np.ndarray,
    doubtful: np.ndarray,
) -> np.ndarray:
    """Colour the cells that have heights. Only the `doubtful` ones are checked for being hidden."""
    metric = canvas.metric.part(block)
    colours = np.full((gains.shape[1], *block.shape), np.nan, np.float32)
    lean_in_use = np.where(np.isfinite(heights), np.inf, -np.inf)
    for view, gain in zip(views, gains):
        rows, cols = np.nonzero(lean_in_use > LEAN_PREFERENCE)
        if not rows.size:
            break
        points = np.array([*metric.to_map(cols, rows), heights[rows, cols]])
        lean = _leans(view, points)
        steeper = np.hypot(*lean) + LEAN_PREFERENCE < lean_in_use[rows, cols]
        rows, cols, points, lean = rows[steeper], cols[steeper], points[:, steeper], lean[:, steeper]

        pixels = np.array(view.camera.project(*points))
        seen = view.holds(*pixels)
        checked = seen & doubtful[rows, cols]
        if checked.any():
            seen[checked] = ~_occluded(canvas, block, rows[checked], cols[checked], lean[:, checked])
        used = np.flatnonzero(seen)
        if not used.size:
            continue

        spacing = metric.cell_size / float(view.camera.pixel_size(*points[:, used[used.size // 2]]))
        values = sample(view.image, pixels[0, used], pixels[1, used], spacing) * gain[:, None]
        has_data = np.isfinite(values).any(axis=0)
        used = used[has_data]
        colours[:, rows[used], cols[used]] = values[:, has_data]
        lean_in_use[rows[used], cols[used]] = np.hypot(*lean[:, used])
    return colours


def paint(views: Sequence[View], gains: np.ndarray, canvas: OrthoCanvas, block: Window) -> np.ndarray:
    """(band, row, column): each cell from the steepest view that sees it, and NaN where none does.

    A measured cell was seen, whatever a noisy surface around it suggests, so it is never left empty.
    """
    ground = canvas.ground
    heights = ground.heights(canvas.grid.part(block))
    measured = ground.quality.read(block, [1])[0] == MEASURED if ground.quality else np.zeros(block.shape, bool)
    may_be_hidden = canvas.occlusion and ground.dem is not None
    doubtful = ~(measured & ground.one_pair) & may_be_hidden
    colours = _paint_cells(views, gains, canvas, block, heights, doubtful)
    missed = measured & doubtful & np.isnan(colours[0])
    if missed.any():
        rest = np.where(missed, heights, np.float32(np.nan))
        colours = np.fmax(colours, _paint_cells(views, gains, canvas, block, rest, ~missed))
    return colours
