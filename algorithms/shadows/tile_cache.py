"""An image's bands, read a tile at a time and kept for the next building, whose window is much the same."""

from __future__ import annotations

import itertools
from functools import lru_cache, partial

import numpy as np

from ..formats.rasters import Raster
from ..geometry.grid import Window
from ..imaging.sampling import read_picture
from .oriented_image import OrientedImage

SIDE = 256  # pixels of the file, as in most tiled ones
LEAST_SIDE = 64  # pixels of a reduced image
KEPT = 128  # tiles of one band: at most 32 MB


class TileCache:
    """Windows count in the pixels of the image reduced by `step`."""

    def __init__(self, image: Raster) -> None:
        self.image = image
        self._tile = lru_cache(KEPT // len(image.bands) + 1)(partial(_read_tile, image))

    def whole(self, step: int) -> Window:
        """The window of the whole image."""
        return _whole(self.image, step)

    def read(self, window: Window, step: int) -> np.ndarray:
        """The values in a window that lies on the image, as (band, row, column)."""
        values = np.empty((len(self.image.bands), *window.shape), np.float32)
        side = max(SIDE // step, LEAST_SIDE)
        cols = range(window.col - window.col % side, window.col + window.width, side)
        rows = range(window.row - window.row % side, window.row + window.height, side)
        for row, col in itertools.product(rows, cols):
            tile = Window(col, row, side, side)
            shared = window.clipped(tile)
            values[(..., *shared.within(window))] = self._tile(tile, step)[(..., *shared.within(tile))]
        return values


@lru_cache(1)
def shared_tiles(image: OrientedImage) -> TileCache:
    """One cache for all tasks that a process runs on an image that was opened once."""
    return TileCache(image.raster)


def _whole(image: Raster, step: int) -> Window:
    return Window(0, 0, image.grid.width // step, image.grid.height // step)


def _read_tile(image: Raster, tile: Window, step: int) -> np.ndarray:
    part = tile.clipped(_whole(image, step))
    window = Window(part.col * step, part.row * step, part.width * step, part.height * step)
    return read_picture(image, window, step)
