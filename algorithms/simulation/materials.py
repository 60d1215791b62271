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

# The look of the town. Lengths are in metres, and a contrast is the sigma of a texture as a share of the brightness.
GROUND_GRAINS = (0.13, 0.59, 6.7)  # the cells of the fine, middle and broad noise
GRASS_CONTRAST, STREET_CONTRAST = (0.11, 0.06), (0.06, 0.035)  # of the fine and the middle grain
BARE_SOIL = 0.9  # the dryness, in sigmas, from which grass gives way
DASH_WIDTH, DASH_LENGTH, DASH_PERIOD, FIRST_DASH = 0.2, 3.0, 7.0, 11.0  # the last is from a junction's middle
ZEBRA_STRIPE, ZEBRA_PERIOD, ZEBRA_WIDTH, ZEBRA_PLACE = 0.7, 1.5, 3.0, 8.0
WINDOW_WIDTH, WINDOW_HEIGHT, WINDOW_PERIOD, WINDOW_DARKNESS = 1.3, 1.4, 2.8, 0.55
ROOF_GRAINS = ((0.11, 0.04), (0.47, 0.018))  # cell and contrast
PLASTER_GRAIN, LEAF_GRAIN = (0.23, 0.06), (0.19, 0.3)
LEAF_SHEAR = (0.4, 0.3)  # of the pattern for each metre of height, so that a crown's sides have texture too
DARKEST_LEAF = 0.2

NOISE_BLUR = 0.6  # cells; the finest detail of the noise
NOISE_CUTOFF = 0.03  # cycles a cell; its broadest
PIXEL_BLUR = 0.4  # pixels; enough to keep the noise from aliasing

_GRASS, _MEADOW, _SOIL, _ASPHALT, _SLABS, _PAINT = np.array(
    [(88, 118, 68), (128, 134, 86), (150, 130, 102), (96, 97, 101), (158, 155, 148), (228, 228, 220)], np.float32
)[:, :, None]


def _gaussian(frequency: np.ndarray, sigma: float) -> np.ndarray:
    """The transfer function of a Gaussian blur."""
    return np.exp(-2 * (np.pi * sigma * frequency) ** 2)


@lru_cache(maxsize=32)
def _noise(smoothing: float) -> np.ndarray:
    """Repeating noise with equal power in each octave, as in nature, blurred by `smoothing` cells."""
    frequency = np.hypot(np.fft.fftfreq(TABLE)[:, None], np.fft.rfftfreq(TABLE))
    spectrum = np.fft.rfft2(np.random.default_rng(0).standard_normal((TABLE, TABLE)))
    spectrum *= _gaussian(frequency, NOISE_BLUR) * frequency / (frequency**2 + NOISE_CUTOFF**2)
    spread = np.fft.irfft2(spectrum).std()
    table = np.fft.irfft2(spectrum * _gaussian(frequency, smoothing)) / spread
    return np.pad(table, (0, 1), "wrap").astype(np.float32)


def grain(u: np.ndarray, v: np.ndarray, cell: float, pixel_size: float, seed: int) -> np.ndarray:
    """Noise of unit spread with details from 2 to 30 `cell`s across. Each cell size lies at an angle of its own."""
    turn, col, row = np.random.default_rng([seed, round(cell * 1000)]).uniform(0, TABLE, 3)
    cos, sin = np.cos(turn) / cell, np.sin(turn) / cell
    col, row = col + cos * u + sin * v, row + cos * v - sin * u
    col -= TABLE * np.floor(col / TABLE)
    row -= TABLE * np.floor(row / TABLE)
    return bilinear(_noise(round(PIXEL_BLUR * pixel_size / cell, 1)), col, row)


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
        """Red, green and blue at each point, (3, n)."""
        x, y = (x - self.centre[0]) / self.scale, (y - self.centre[1]) / self.scale
        pixel_size /= self.scale
        fine, middle, broad = (self.contrast * grain(x, y, cell, pixel_size, self.seed) for cell in GROUND_GRAINS)
        dryness = broad + 0.3 * middle
        colour = _mix(_GRASS, _MEADOW, np.clip(0.5 + 0.6 * dryness, 0, 1))
        colour = _mix(colour, _SOIL, np.clip(3 * (dryness - BARE_SOIL), 0, 1))
        colour = colour * (1 + GRASS_CONTRAST[0] * fine + GRASS_CONTRAST[1] * middle)
        if self.streets is not None:
            cos, sin = np.cos(self.streets), np.sin(self.streets)
            wear = 1 + STREET_CONTRAST[0] * fine + STREET_CONTRAST[1] * middle
            _pave(colour, cos * x + sin * y, cos * y - sin * x, wear, pixel_size)
        return colour


def _pave(colour: np.ndarray, u: np.ndarray, v: np.ndarray, wear: np.ndarray, pixel_size: float) -> None:
    """Lay streets over `colour`, with pavements, a dashed middle line, and zebra crossings at the junctions."""
    to_u, to_v = _to_nearest(u, BLOCK), _to_nearest(v, BLOCK)
    near = np.flatnonzero(np.minimum(to_u, to_v) < PAVEMENT + pixel_size)
    across, along = np.minimum(to_u[near], to_v[near]), np.maximum(to_u[near], to_v[near])
    dashes = _band(across, DASH_WIDTH / 2, pixel_size) * (along > FIRST_DASH)
    dashes *= _band(_to_nearest(along, DASH_PERIOD), DASH_LENGTH / 2, pixel_size)
    zebra = _band(_to_nearest(across, ZEBRA_PERIOD), ZEBRA_STRIPE / 2, pixel_size)
    zebra *= _band(np.abs(along - ZEBRA_PLACE), ZEBRA_WIDTH / 2, pixel_size)
    road = _mix(_ASPHALT, _PAINT, dashes + zebra)
    street = _mix(_SLABS, road, _band(across, ROAD, pixel_size)) * wear[near]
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
    fine, coarse = (contrast * grain(x, y, cell, pixel_size, seed) for cell, contrast in ROOF_GRAINS)
    return 1 + fine + coarse


def wall_tone(along: np.ndarray, below_eave: np.ndarray, pixel_size: float, seed: int) -> np.ndarray:
    """Stained plaster, with a row of dark windows on each storey."""
    sharpness = pixel_size / 2  # walls are always sampled several times in a pixel
    windows = _band(_to_nearest(along, WINDOW_PERIOD), WINDOW_WIDTH / 2, sharpness) * (below_eave > 0)
    windows *= _band(_to_nearest(below_eave - STOREY / 2, STOREY), WINDOW_HEIGHT / 2, sharpness)
    cell, contrast = PLASTER_GRAIN
    stains = 1 + contrast * grain(along, below_eave, cell, pixel_size, seed)
    return stains * (1 - WINDOW_DARKNESS * windows)


def leaf_tone(x: np.ndarray, y: np.ndarray, z: np.ndarray, pixel_size: float, seed: int) -> np.ndarray:
    """The light and dark of foliage."""
    cell, contrast = LEAF_GRAIN
    leaves = grain(x + LEAF_SHEAR[0] * z, y + LEAF_SHEAR[1] * z, cell, pixel_size, seed)
    return np.maximum(1 + contrast * leaves, DARKEST_LEAF)
