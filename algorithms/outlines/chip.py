"""A chip of the image as the method sees it: brightness, hue, vegetation and shade, on square pixels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..geometry.grid import Window
from ..imaging.filters import reduce, without_gaps

GLOW = 0.12  # of white; added before taking ratios, so that noise in the shadows makes no edges
HUE_GAIN = 4.0  # a change of hue says more than one of brightness, which two faces of one roof also show
GREEN = (0.03, 0.10)  # excess green, (2G − R − B) / (R + G + B), from no plant to surely one
SHADE = (0.32, 0.12)  # of the brightness of sunlit ground and roofs, from lit to surely in shadow
RED = (0.4, 0.2)  # the sky lights a shadow, so what is dark and this red is a tiled roof
CLEAR_EDGE = 0.25  # the step in log brightness that counts as half an edge
DIMMEST_SUN = 0.35  # of white; an image that is mostly darker is mostly in shadow
LEAST_SPAN = 0.4  # of white; a flatter image is not stretched further, or its noise would pass for edges
BLACK_AND_WHITE = (0.3, 99.7)  # percentiles; glints and dead pixels lie beyond
SUNLIT = 75  # the percentile of bare surfaces' brightness that is surely in the sun
SCHARR = (0.1875, 0.625)  # the weights of the outer rows and of the middle one
OPPONENT_AXES = np.array([0.71, 0.41], np.float32)  # make red − green and yellow − blue unit vectors
TINY = np.float32(1e-12)


@dataclass(frozen=True, eq=False)
class Radiometry:
    """What the image's values mean. They are measured once, so that every tile is judged alike."""

    black: np.ndarray  # for each band
    span: np.ndarray  # from black to white
    sunlit: float  # the brightness of sunlit ground and roofs, from 0 (black) to 1 (white)


@dataclass(frozen=True, eq=False)
class Chip:
    """Arrays are (row, column) or (channel, row, column)."""

    bands: np.ndarray  # unsmoothed, from 0 (black) to 1 (white)
    channels: np.ndarray  # log brightness and, with colour, two opponent axes of hue
    vegetation: np.ndarray  # from 0 to 1; swimming pools and no data count too, being no roofs either
    shade: np.ndarray  # from 0 to 1
    void: np.ndarray  # no data
    cell: float  # metres
    shadow_direction: np.ndarray | None = None  # the unit vector along which shadows fall, if it is known

    @property
    def window(self) -> Window:
        """All of the chip, in its own pixels."""
        return Window(0, 0, *self.void.shape[::-1])

    @cached_property
    def gradient(self) -> np.ndarray:
        """Scharr's, true at any angle, as (x or y, channel, row, column). A sharp step gives its height."""
        outer, middle = SCHARR
        padded = np.pad(self.channels, ((0, 0), (1, 1), (1, 1)), "edge")
        across = padded[:, :, 2:] - padded[:, :, :-2]
        down = padded[:, 2:] - padded[:, :-2]
        along_x = outer * (across[:, :-2] + across[:, 2:]) + middle * across[:, 1:-1]
        along_y = outer * (down[:, :, :-2] + down[:, :, 2:]) + middle * down[:, :, 1:-1]
        return np.array([along_x, along_y], np.float32)

    @cached_property
    def structure_tensor(self) -> np.ndarray:
        """Di Zenzo's, as (pixel, 4): the channels' sums of the gradient's x², 2xy, y² and x² + y²."""
        x, y = self.gradient.reshape(2, len(self.channels), -1)
        xx = (x * x).sum(axis=0)
        xy = 2 * (x * y).sum(axis=0)
        yy = (y * y).sum(axis=0)
        return np.column_stack([xx, xy, yy, xx + yy])

    def tensor_at(self, points: np.ndarray) -> np.ndarray:
        """The structure tensor at (..., 2) points, as (4, ...)."""
        return np.moveaxis(self.structure_tensor.take(self.index(points), axis=0), -1, 0)

    def part(self, window: Window, step: int = 1) -> Chip:
        """The chip of a window inside this one, with every step × step pixels averaged."""

        def cut(layer: np.ndarray) -> np.ndarray:
            piece = layer[window.within(self.window)]
            return reduce(piece.astype(np.float32), step) if step > 1 else piece

        return Chip(
            bands=np.array([cut(band) for band in self.bands]),
            channels=np.array([cut(channel) for channel in self.channels]),
            vegetation=cut(self.vegetation),
            shade=cut(self.shade),
            void=cut(self.void) > 0,
            cell=self.cell * step,
            shadow_direction=self.shadow_direction,
        )

    def index(self, points: np.ndarray) -> np.ndarray:
        """Where the pixels nearest to (..., 2) points lie in a flattened layer."""
        height, width = self.void.shape
        cols = np.minimum(np.maximum(points[..., 0] + 0.5, 0), width - 1).astype(np.int32)
        rows = np.minimum(np.maximum(points[..., 1] + 0.5, 0), height - 1).astype(np.int32)
        return rows * width + cols

    def nearest(self, layers: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values of one layer, or of each of several, at the pixels nearest to the points."""
        return layers.reshape(*layers.shape[:-2], -1).take(self.index(points), axis=-1)


def ramp(values: np.ndarray | float, zero: float, one: float) -> np.ndarray:
    """0 at `zero` and beyond, 1 at `one` and beyond, and straight between."""
    return np.minimum(np.maximum((values - zero) / (one - zero), 0), 1)


def edge_strength(tensor: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """How clearly a structure tensor shows an edge: up to 1 across the unit `normal`, and down to −1 along it."""
    xx, xy, yy, power = tensor
    x, y = np.moveaxis(normal.astype(np.float32), -1, 0)
    across = xx * (x * x) + xy * (x * y) + yy * (y * y)
    step = np.sqrt(np.abs(across)) - np.sqrt(np.abs(power - across))  # rounding can take either below zero
    return step / (np.abs(step) + CLEAR_EDGE)


def _vegetation(bands: np.ndarray) -> np.ndarray:
    if len(bands) < 3:
        return np.zeros_like(bands[0])
    red, green, blue = bands
    total = red + green + blue + GLOW
    excess_green = (2 * green - red - blue) / total
    pool = np.minimum(green - red, 3 * green - 2 * blue - red) / total  # turquoise, where a roof would be blue
    return ramp(np.maximum(excess_green, pool), *GREEN)


def measure_radiometry(pixels: np.ndarray, is_balanced: bool) -> Radiometry:
    """From a (band, pixel) sample. Bands that were not balanced for display are each stretched on their own."""
    black, white = np.percentile(pixels, BLACK_AND_WHITE, axis=1).astype(np.float32)
    if is_balanced:
        black[:] = black.min()
        white[:] = white.max()
    span = np.maximum(white - black, LEAST_SPAN * np.abs(white))
    span = np.maximum(span, TINY)
    scaled = np.maximum(pixels - black[:, None], 0) / span[:, None]
    brightness = scaled.mean(axis=0)
    is_bare = _vegetation(scaled) < 0.5
    sunlit = np.percentile(brightness[is_bare] if is_bare.any() else brightness, SUNLIT)
    return Radiometry(black, span, max(float(sunlit), DIMMEST_SUN))


def make_chip(bands: np.ndarray, radiometry: Radiometry, cell: float, shadow_direction: np.ndarray | None) -> Chip:
    """The chip of one grey band, or of red, green and blue, with NaN for no data."""
    void = ~np.isfinite(bands).all(axis=0)
    filled = np.array([without_gaps(np.where(void, np.nan, band)) for band in bands])
    scaled = np.maximum(filled - radiometry.black[:, None, None], 0) / radiometry.span[:, None, None]
    brightness = scaled.mean(axis=0)
    channels = [np.log(brightness + GLOW)]
    shade = ramp(brightness / radiometry.sunlit, *SHADE)
    if len(scaled) == 3:
        red, green, blue = scaled * (HUE_GAIN / 3 / (brightness + GLOW))
        redness = (red - green) * OPPONENT_AXES[0]
        yellowness = (red + green - 2 * blue) * OPPONENT_AXES[1]
        channels += [redness, yellowness]
        shade = shade * ramp(redness, *RED)
    vegetation = np.maximum(ndimage.uniform_filter(_vegetation(scaled), 3), void)
    return Chip(scaled, np.array(channels), vegetation, shade, void, cell, shadow_direction)
