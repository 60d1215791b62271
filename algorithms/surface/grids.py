"""The grid on which a surface model and its ortho-image are read together, and samples from all over it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.rasters import Raster
from ..geometry.camera import Space
from ..geometry.crs import crs_name
from ..geometry.grid import Grid, Window

SQUARENESS = 0.02  # by which a cell's sides may differ, or lean, and the cell still count as square
SAMPLE_COUNT = 16  # blocks, from which statistics of the whole raster are taken
SAMPLE_SIDE = 192  # cells along such a block
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # its multiples spread evenly, however few are taken


def square_grid(grid: Grid, finest: float = 0.0) -> tuple[Space, Grid]:
    """`grid` if its cells are square on the ground and at least `finest` metres wide; else such a grid over it."""
    space = Space.around(grid.crs, *grid.centre)
    metric = space.in_metres(grid)
    axes = metric.matrix / metric.cell_size
    is_square = np.allclose(axes.T @ axes, np.eye(2), atol=SQUARENESS)
    if is_square and metric.cell_size >= finest:
        return space, grid
    return space, space.grid(metric.bounds, max(metric.cell_size, finest))


def finer(grid: Grid, times: int) -> Grid:
    """The same area, with each cell cut into `times` × `times`."""
    x, a, b, y, c, d = grid.transform
    transform = (x, a / times, b / times, y, c / times, d / times)
    return Grid(grid.crs, transform, grid.width * times, grid.height * times)


def window_on(raster: Raster, grid: Grid) -> Window:
    """The cells of `grid` that a raster reaches; empty if none."""
    bounds = raster.grid.extent.bounds_in(grid.crs)
    if not np.isfinite(bounds).all():
        return Window(0, 0, 0, 0)
    return grid.window_over(bounds).grown(-1).clipped(grid.window)


def _place(raster: Raster) -> str:
    x, y = raster.grid.centre
    return f"x {x:.8g}, y {y:.8g} in {crs_name(raster.grid.crs)}"


def no_overlap(first: Raster, second: Raster) -> InputError:
    """The error for two rasters of different places."""
    return InputError(
        f"{first.name} and {second.name} do not overlap: one lies around {_place(first)}, and the other around "
        f"{_place(second)}. Choose rasters of the same place, and check the CRS of each."
    )


def sample_blocks(read: Callable[[Grid], np.ndarray], grid: Grid, area: Window, job: Job) -> Iterator[np.ndarray]:
    """Blocks that hold data, from all over the area. Every block is tried before the area is called empty."""
    blocks = tiles(area, SAMPLE_SIDE)
    scattered = np.argsort(np.arange(len(blocks)) * _GOLDEN_RATIO % 1)
    found = 0
    for index in scattered:
        job.check()
        values = read(grid.part(blocks[index]))
        if np.isfinite(values).any():
            found += 1
            yield values
        if found == SAMPLE_COUNT:
            return
