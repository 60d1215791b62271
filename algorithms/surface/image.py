"""An ortho-image, with the measure of its texture that sets the thresholds for edges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..geometry.grid import Grid, Window
from ..imaging.canny import gradient_of
from .grids import sample_blocks

LEAST_GRADIENT = 0.004  # of the range of brightness, for each pixel: below this, an image is flat
BLANK_GRADIENT = 1e-6  # stands in where an image has one value, so that contrasts can be divided by it


@dataclass(frozen=True)
class OrthoImage:
    """The file, and what was measured of it."""

    raster: Raster
    typical_gradient: float = 0.0  # the median gradient, which texture and noise set
    typical_brightness: float = 1.0  # the median of what `read` gives

    def read(self, grid: Grid) -> np.ndarray:
        """(band, row, column): red, green and blue or else the first bands. Their root evens out sun and shade."""
        bands = self.raster.read_onto(grid, "bilinear", self.raster.colour or self.raster.bands[:3])
        return np.copysign(np.sqrt(np.abs(bands)), bands)


def open_image(path: PathLike) -> OrthoImage:
    """Refuses an image that has no place on the map."""
    raster = open_raster(path)
    raster.require_georeferencing()
    return OrthoImage(raster)


def with_typical_gradient(image: OrthoImage, grid: Grid, area: Window, job: Job) -> OrthoImage:
    """The image with its median gradient and brightness, measured on the cells of `grid` in `area`."""
    samples = list(sample_blocks(image.read, grid, area, job))
    if not samples:
        raise InputError(f"{image.raster.name} holds only no-data where the DEM is. Give an image of that area.")
    strengths = np.concatenate([gradient_of(bands).strength[np.isfinite(bands).any(axis=0)] for bands in samples])
    values = np.concatenate([bands[np.isfinite(bands)] for bands in samples])
    least = max(LEAST_GRADIENT * float(np.ptp(values)), BLANK_GRADIENT)
    brightness = max(float(np.median(np.abs(values))), BLANK_GRADIENT)
    return replace(image, typical_gradient=max(float(np.median(strengths)), least), typical_brightness=brightness)
