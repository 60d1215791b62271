"""The colours of surfaces, as functions of position. Each is smoothed to the pixel's size, so that none aliases."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Union

import numpy as np

from ..formats.rasters import Raster
from ..geometry.grid import Grid
from ..geometry.interpolation import bilinear
from .ground import bounds_of

TABLE = 512  # cells along the side of the repeating noise
BLOCK = 84.0  # metres from one street to the next
ROAD = 3.75  # metres from a street's middle to its kerb
PAVEMENT = 5.5  # and to the far side of its pavement
STOREY = 3.0  # metres

_GRASS, _MEADOW, _SOIL, _ASPHALT, _SLABS, _PAINT = np.array(
    [(88, 118, 68), (128, 134, 86), (150, 130, 102), (96, 97, 101), (158, 155, 148), (228, 228, 220)], np.float32
)[:, :, None]


@lru_cache(maxsize=32)
def _noise(smoothing: float) -> np.ndarray:
    """Repeating noise with equal power in each octave, as in nature, blurred by `smoothing` cells."""
    frequency = np.hypot(np.fft.fftfreq(TABLE)[:, None], np.fft.rfftfreq(TABLE))
    spectrum = np.fft.rfft2(np.random.default_rng(0).standard_normal((TABLE, TABLE)))
    spectrum *= np.exp(-2 * (np.pi * 0.6 * frequency) ** 2) * frequency / (frequency**2 + 0.03**2)
    table = np.fft.irfft2(spectrum * np.exp(-2 * (np.pi * smoothing * frequency) ** 2)) / np.fft.irfft2(spectrum).std()
    return np.pad(table, (0, 1), "wrap").astype(np.float32)


def grain(u: np.ndarray, v: np.ndarray, cell: float, pixel_size: float, seed: int) -> np.ndarray:
    """Noise of unit spread with details from 2 to 30 `cell`s across. Each cell size lies at an angle of its own."""
    turn, col, row = np.random.default_rng([seed, round(cell * 1000)]).uniform(0, TABLE, 3)
    cos, sin = np.cos(turn) / cell, np.sin(turn) / cell
    col, row = col + cos * u + sin * v, row + cos * v - sin * u
    col -= TABLE * np.floor(col / TABLE)
    row -= TABLE * np.floor(row / TABLE)
    return bilinear(_noise(round(0.4 * pixel_size / cell, 1)), col, row)


def _band(distance: np.ndarray, half_width: float, pixel_size: float) -> np.ndarray:
    """The share of a pixel that a stripe covers, from the distance to the stripe's middle."""
    return np.clip((half_width - distance) / pixel_size + 0.5, 0, min(1, 2 * half_width / pixel_size))


def _to_nearest(position: np.ndarray, period: float) -> np.ndarray:
    return np.abs(position - period * np.rint(position / period)).astype(np.float32)


def _mix(under: np.ndarray, over: np.ndarray, share: np.ndarray) -> np.ndarray:
    return under + (over - under) * share


@dataclass(frozen=True)
class Landscape:
    """Grass and bare soil, crossed by a grid of streets that is turned by `streets` radians, if that is given."""

    seed: int
    centre: tuple[float, float]
    streets: float | None = None
    contrast: float = 1.0
    scale: float = 1.0  # enlarges the pattern, so that coarse pixels still see texture

    def colour(self, x: np.ndarray, y: np.ndarray, pixel_size: float) -> np.ndarray:
        x, y, pixel_size = (x - self.centre[0]) / self.scale, (y - self.centre[1]) / self.scale, pixel_size / self.scale
        fine, middle, broad = (self.contrast * grain(x, y, cell, pixel_size, self.seed) for cell in (0.13, 0.59, 6.7))
        dryness = broad + 0.3 * middle
        colour = _mix(_GRASS, _MEADOW, np.clip(0.5 + 0.6 * dryness, 0, 1))
        colour = _mix(colour, _SOIL, np.clip(3 * (dryness - 0.9), 0, 1)) * (1 + 0.11 * fine + 0.06 * middle)
        if self.streets is not None:
            cos, sin = np.cos(self.streets), np.sin(self.streets)
            _pave(colour, cos * x + sin * y, cos * y - sin * x, 1 + 0.06 * fine + 0.035 * middle, pixel_size)
        return colour


def _pave(colour: np.ndarray, u: np.ndarray, v: np.ndarray, wear: np.ndarray, pixel_size: float) -> None:
    """Lay streets over `colour`, with pavements, a dashed middle line, and zebra crossings at the junctions."""
    to_u, to_v = _to_nearest(u, BLOCK), _to_nearest(v, BLOCK)
    near = np.flatnonzero(np.minimum(to_u, to_v) < PAVEMENT + pixel_size)
    across, along = np.minimum(to_u[near], to_v[near]), np.maximum(to_u[near], to_v[near])
    dashes = _band(across, 0.1, pixel_size) * _band(_to_nearest(along, 7), 1.5, pixel_size) * (along > 11)
    zebra = _band(_to_nearest(across, 1.5), 0.35, pixel_size) * _band(np.abs(along - 8), 1.5, pixel_size)
    street = _mix(_SLABS, _mix(_ASPHALT, _PAINT, dashes + zebra), _band(across, ROAD, pixel_size)) * wear[near]
    colour[:, near] = _mix(colour[:, near], street, _band(across, PAVEMENT, pixel_size))


@dataclass(frozen=True)
class Drape:
    """A user's ortho-image, with the `gain` that brings it to 8 bits."""

    raster: Raster
    grid: Grid
    gain: float

    def colour(self, x: np.ndarray, y: np.ndarray, pixel_size: float) -> np.ndarray:
        own = pixel_size < 1.5 * self.grid.transform[1]
        grid = self.grid if own else Grid.covering(self.grid.crs, self.grid.bounds, pixel_size)
        grid = grid.part(grid.window_over(bounds_of(x, y), 2))
        bands = self.raster.read_onto(grid, bands=self.raster.colour)
        col, row = grid.to_pixel(x, y)
        values = [bilinear(band, col, row) for band in (bands if self.raster.colour else [bands.mean(0)])]
        return np.broadcast_to(values, (3, len(x))) * np.float32(self.gain)


Cover = Union[Landscape, Drape]


def roof_tone(x: np.ndarray, y: np.ndarray, pixel_size: float, seed: int) -> np.ndarray:
    """Weathering, at about a third of the ground's contrast."""
    return 1 + 0.04 * grain(x, y, 0.11, pixel_size, seed) + 0.018 * grain(x, y, 0.47, pixel_size, seed)


def wall_tone(along: np.ndarray, below_eave: np.ndarray, pixel_size: float, seed: int) -> np.ndarray:
    """Stained plaster, with a row of dark windows on each storey."""
    sharpness = pixel_size / 2  # walls are always sampled several times in a pixel
    windows = _band(_to_nearest(along, 2.8), 0.65, sharpness) * (below_eave > 0)
    windows *= _band(_to_nearest(below_eave - STOREY / 2, STOREY), 0.7, sharpness)
    return (1 + 0.06 * grain(along, below_eave, 0.23, pixel_size, seed)) * (1 - 0.55 * windows)


def leaf_tone(x: np.ndarray, y: np.ndarray, z: np.ndarray, pixel_size: float, seed: int) -> np.ndarray:
    return np.maximum(1 + 0.3 * grain(x + 0.4 * z, y + 0.3 * z, 0.19, pixel_size, seed), 0.2)
