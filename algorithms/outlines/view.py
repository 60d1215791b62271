"""A piece of the image as the method sees it: brightness, hue, vegetation and shade, on square pixels.

Points are complex numbers, column + row·i, so that a product turns them. A ring is an array of its corners, in the
order that makes its signed area positive; then a side's direction times −i points out of it.
"""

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


@dataclass(frozen=True, eq=False)
class Tones:
    """What the image's values mean. They are measured once, so that every tile is judged alike."""

    black: np.ndarray  # for each band
    span: np.ndarray
    sunlit: float  # from 0 (black) to 1 (white)


@dataclass(frozen=True, eq=False)
class View:
    """Arrays are (row, column) or (channel, row, column)."""

    bands: np.ndarray  # unsmoothed, from 0 (black) to 1 (white)
    channels: np.ndarray  # log brightness and, with colour, two axes of hue
    gradient: np.ndarray  # of each channel, as a point
    plants: np.ndarray  # from 0 to 1; swimming pools and no data count too, being no roofs either
    shade: np.ndarray  # from 0 to 1
    void: np.ndarray  # no data
    cell: float  # metres
    shadows: complex = 0j  # the direction in which they fall; 0 if unknown

    @property
    def window(self) -> Window:
        return Window(0, 0, *self.void.shape[::-1])

    @cached_property
    def tensor(self) -> np.ndarray:
        """Di Zenzo's, as (pixel, 4): the channels' sums of the gradient's x², 2xy, y² and x² + y²."""
        x, y = (part.reshape(len(part), -1) for part in (self.gradient.real, self.gradient.imag))
        xx, xy, yy = (x * x).sum(axis=0), 2 * (x * y).sum(axis=0), (y * y).sum(axis=0)
        return np.column_stack([xx, xy, yy, xx + yy])

    def tensor_at(self, points: np.ndarray) -> np.ndarray:
        return self.tensor.take(self.index(points), axis=0).transpose(-1, *range(points.ndim))

    def part(self, window: Window, step: int = 1) -> View:
        """The view of a window inside this one, with every step × step pixels averaged."""

        def cut(layer: np.ndarray) -> np.ndarray:
            piece = layer[window.within(self.window)]
            return reduce(piece.astype(np.float32), step) if step > 1 else piece

        bands, channels = (np.array([cut(layer) for layer in layers]) for layers in (self.bands, self.channels))
        gradient, void = np.array([_gradient(layer) for layer in channels]), cut(self.void) > 0
        return View(bands, channels, gradient, cut(self.plants), cut(self.shade), void, self.cell * step, self.shadows)

    def index(self, points: np.ndarray) -> np.ndarray:
        """Where the pixels nearest to the points lie in a flattened layer."""
        rows, cols = self.void.shape
        row = np.minimum(np.maximum(points.imag + 0.5, 0), rows - 1).astype(np.int32)
        return row * cols + np.minimum(np.maximum(points.real + 0.5, 0), cols - 1).astype(np.int32)

    def nearest(self, layers: np.ndarray, points: np.ndarray) -> np.ndarray:
        return layers.reshape(*layers.shape[:-2], -1).take(self.index(points), axis=-1)

    def between(self, points: np.ndarray) -> np.ndarray:
        """The bands at sub-pixel positions."""
        (rows, cols), flat = self.void.shape, self.bands.reshape(len(self.bands), -1)
        x, y = points.real.clip(0, cols - 1), points.imag.clip(0, rows - 1)
        col, row = x.astype(int), y.astype(int)
        right, down = (x - col).astype(np.float32), (y - row).astype(np.float32)
        upper, lower = (  # past the last column or row a pixel has no weight, so any will do
            flat.take(left, 1, mode="clip") * (1 - right) + flat.take(left + 1, 1, mode="clip") * right
            for left in (row * cols + col, (row + 1) * cols + col)
        )
        return upper + down * (lower - upper)


def ramp(values: np.ndarray | float, zero: float, one: float) -> np.ndarray:
    """0 at `zero` and beyond, 1 at `one` and beyond, and straight between."""
    return np.minimum(np.maximum((values - zero) / (one - zero), 0), 1)


def edge_strength(tensor: np.ndarray, normal: np.ndarray | complex) -> np.ndarray:
    """How clearly the channels' gradients show an edge: up to 1 across `normal`, and down to −1 along it."""
    xx, xy, yy, power = tensor
    across = xx * normal.real**2 + xy * (normal.real * normal.imag) + yy * normal.imag**2
    step = np.sqrt(np.abs(across)) - np.sqrt(np.abs(power - across))  # rounding can take either below zero
    return step / (np.abs(step) + CLEAR_EDGE)


def _plants(bands: np.ndarray) -> np.ndarray:
    if len(bands) < 3:
        return np.zeros_like(bands[0])
    red, green, blue = bands
    total = red + green + blue + GLOW
    pool = np.minimum(green - red, 3 * green - 2 * blue - red) / total  # turquoise, where a roof would be blue
    return ramp(np.maximum((2 * green - red - blue) / total, pool), *GREEN)


def measure_tones(pixels: np.ndarray, is_balanced: bool) -> Tones:
    """From a (band, pixel) sample. Bands that were not balanced for display are each stretched on their own."""
    black, white = np.percentile(pixels, [0.3, 99.7], axis=1).astype(np.float32)
    if is_balanced:
        black[:], white[:] = black.min(), white.max()
    span = np.maximum(np.maximum(white - black, LEAST_SPAN * np.abs(white)), np.float32(1e-12))
    scaled = np.maximum(pixels - black[:, None], 0) / span[:, None]
    bare = _plants(scaled) < 0.5
    brightness = scaled.mean(axis=0)[bare if bare.any() else slice(None)]
    return Tones(black, span, max(float(np.percentile(brightness, 75)), DIMMEST_SUN))


def _gradient(layer: np.ndarray) -> np.ndarray:
    """Scharr's, whose direction is true at any angle, scaled to the height of a sharp step."""
    padded = np.pad(layer, 1, "edge")
    across, down = padded[:, 2:] - padded[:, :-2], padded[2:] - padded[:-2]
    gradient = np.empty(layer.shape, np.complex64)
    gradient.real = 0.1875 * (across[:-2] + across[2:]) + 0.625 * across[1:-1]
    gradient.imag = 0.1875 * (down[:, :-2] + down[:, 2:]) + 0.625 * down[:, 1:-1]
    return gradient


def see(bands: np.ndarray, tones: Tones, cell: float, shadows: complex = 0j) -> View:
    """The view of one grey band, or of red, green and blue, with NaN for no data."""
    void = ~np.isfinite(bands).all(axis=0)
    filled = np.array([without_gaps(np.where(void, np.nan, band)) for band in bands])
    scaled = np.maximum(filled - tones.black[:, None, None], 0) / tones.span[:, None, None]
    brightness = scaled.mean(axis=0)
    channels = [np.log(brightness + GLOW)]
    if len(scaled) == 3:
        red, green, blue = scaled * (HUE_GAIN / 3 / (brightness + GLOW))
        channels += [(red - green) * np.float32(0.71), (red + green - 2 * blue) * np.float32(0.41)]
    shade = ramp(brightness / tones.sunlit, *SHADE)
    return View(
        bands=scaled,
        channels=np.array(channels),
        gradient=np.array([_gradient(layer) for layer in channels]),
        plants=np.maximum(ndimage.uniform_filter(_plants(scaled), 3), void),
        shade=shade * ramp(channels[1], *RED) if len(scaled) == 3 else shade,
        void=void,
        cell=cell,
        shadows=shadows,
    )
