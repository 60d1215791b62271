"""A chip of the image as the method sees it: brightness, hue, edges and shade, on square pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.grid import Window
from ..imaging.filters import reduce, without_gaps
from .radiometry import Radiometry

GLOW = 0.12  # of white; added before taking ratios, so that noise in the shadows makes no edges
HUE_GAIN = 4.0  # a change of hue says more than one of brightness, which two faces of one roof also show
SHADE = (0.4, 0.12)  # of the brightness of sunlit ground and roofs, from lit to surely in shadow
CLEAR_EDGE = 0.25  # the step in log brightness that counts as half an edge
LIVING = (0.15, 0.35)  # the NDVI of balanced bands, from no plant to surely one
COARSE_CELL = 0.8  # metres; from here on,
COARSE_EFFORT = 0.55  # this share of the candidates is tried
SCHARR = (0.1875, 0.625)  # the weights of the outer rows and of the middle one
OPPONENT_AXES = np.array([0.71, 0.41], np.float32)  # make red − green and yellow − blue unit vectors


@dataclass(frozen=True, eq=False)
class Chip:
    """Arrays are (row, column) or (channel, row, column)."""

    bands: np.ndarray  # unsmoothed, from 0 (black) to 1 (white)
    channels: np.ndarray  # log brightness and, with colour, two opponent axes of hue
    ruled_out: np.ndarray  # from 0 to 1: no data, or plants that infrared shows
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

    def allowance(self, window: Window, per_megapixel: float, fewest: int) -> int:
        """How many candidates of a kind a window may have. It bounds the time in a dense city.

        In coarse pixels every tile is full of likely specks, and most are too small to be told from cars and trees.
        """
        rate = per_megapixel * (COARSE_EFFORT if self.cell > COARSE_CELL else 1)
        return max(int(rate * window.width * window.height / 1e6), fewest)

    def with_shadows(self, direction: np.ndarray) -> Chip:
        """The same chip, with the gradients worked out so far, now that the shadows' direction is known."""
        chip = replace(self, shadow_direction=direction)
        vars(chip).update(gradient=self.gradient, structure_tensor=self.structure_tensor)
        return chip

    def part(self, window: Window, step: int = 1) -> Chip:
        """The chip of a window inside this one, with every step × step pixels averaged."""

        def cut(layer: np.ndarray) -> np.ndarray:
            piece = layer[window.within(self.window)]
            return reduce(piece.astype(np.float32), step) if step > 1 else piece

        return Chip(
            bands=np.array([cut(band) for band in self.bands]),
            channels=np.array([cut(channel) for channel in self.channels]),
            ruled_out=cut(self.ruled_out),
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

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of the (..., 2) points lie on the chip."""
        height, width = self.void.shape
        cols, rows = points[..., 0], points[..., 1]
        return (cols > -0.5) & (cols < width - 0.5) & (rows > -0.5) & (rows < height - 0.5)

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


def _without_green_paint(visible: np.ndarray, foliage: np.ndarray) -> np.ndarray:
    """What is green and does not live is made grey, so that it is not taken for a lawn."""
    red, green, blue = visible
    excess = np.maximum(green - (red + blue) / 2, 0) * (1 - foliage)
    return visible + excess * np.array([1, -2, 1], np.float32)[:, None, None] / 3


def make_chip(bands: np.ndarray, radiometry: Radiometry, cell: float, shadow_direction: np.ndarray | None) -> Chip:
    """The chip of one grey band, or of red, green, blue and perhaps near infrared, with NaN for no data."""
    void = ~np.isfinite(bands).all(axis=0)
    filled = np.array([without_gaps(np.where(void, np.nan, band)) for band in bands])
    balanced = radiometry.balanced(filled)
    visible = balanced[:3]
    foliage = np.zeros(void.shape, np.float32)
    if len(balanced) == 4:
        red, infrared = balanced[0], balanced[3]
        foliage = ramp((infrared - red) / (infrared + red + GLOW), *LIVING)
        visible = _without_green_paint(visible, foliage)

    brightness = visible.mean(axis=0)
    channels = [np.log((brightness + GLOW) / np.float32(radiometry.sunlit + GLOW))]
    if len(visible) == 3:
        red, green, blue = visible * (HUE_GAIN / 3 / (brightness + GLOW))
        channels += [(red - green) * OPPONENT_AXES[0], (red + green - 2 * blue) * OPPONENT_AXES[1]]
    shade = ramp(brightness / np.float32(radiometry.sunlit), *SHADE)
    return Chip(balanced[:3], np.array(channels), np.maximum(foliage, void), shade, void, cell, shadow_direction)
