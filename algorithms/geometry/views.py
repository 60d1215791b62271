"""An image together with its camera."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .camera import Camera
from .rpc import Points

if TYPE_CHECKING:
    from ..formats.rasters import Raster


@dataclass(frozen=True, eq=False)
class View:
    image: Raster
    camera: Camera
    date: datetime.date | None = None

    @property
    def name(self) -> str:
        return self.image.name

    def border(self, per_side: int = 8) -> Points:
        """Pixel positions around the image's edge, in order."""
        rising, one = np.arange(per_side) / per_side, np.ones(per_side)
        across, down = np.r_[rising, one, 1 - rising, 0 * one], np.r_[0 * one, rising, one, 1 - rising]
        return across * self.image.grid.width - 0.5, down * self.image.grid.height - 0.5

    def middle(self, z: float) -> np.ndarray:
        """The ground point at height z in the middle of the image."""
        x, y = self.camera.locate(np.array(self.image.grid.width / 2), np.array(self.image.grid.height / 2), z)
        return np.array([x, y, z])

    def holds(self, col: np.ndarray, row: np.ndarray) -> np.ndarray:
        grid = self.image.grid
        return (col >= -0.5) & (col <= grid.width - 0.5) & (row >= -0.5) & (row <= grid.height - 0.5)
