"""A window of the image, scaled so that shadow is 0 and sunlit ground is 1. Haze, gain and bit depth then drop out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Window
from ..geometry.interpolation import bilinear
from .tile_cache import TileCache

LEAST_CONTRAST = 0.45  # sunlit ground is brighter than shadow by at least this share, even through winter haze
LEAST_RANGE = 0.01  # of a window's whole range, likewise, for a shadow that is black
SKYLIGHT = 0.12  # a shadow's light above the haze, as a share of what the sun adds to it
HALF_LIT = 0.42  # of the way from shadow to typical sunlit ground: shaded walls lie below it
SOFTNESS = 0.12  # in the same unit: the doubt about that
FULL_STEP = 0.9  # the logarithm of the brightness ratio across the faintest edge that counts in full
DARK_QUANTILE, LIT_QUANTILE = 0.03, 0.8  # of a window's pixels: most likely shadow, and surely sunlit
DIMMEST_LIT = 0.3  # of the way between those two: about where asphalt lies
OWN_SHARE = 0.25  # of a building's own shadow in the tone, where something near is darker: it may be water
TONE_SAMPLES = 3000  # pixels from which the sunlit tone is learnt
LEAST_SEEN = 1 / 3  # of the probes of the best-seen line, for another line's tone to count
COLOUR_WEIGHT = 1.0  # how much a colour unlike the shadow's counts as light


@dataclass(frozen=True, eq=False)
class ImageWindow:
    """The bands around a building, as (band, row, column), and the (column, row) of the first pixel."""

    bands: np.ndarray
    corner: np.ndarray

    @classmethod
    def read(cls, image: TileCache, step: int, pixels: np.ndarray, margin: int) -> ImageWindow:
        """The window that holds some pixels of the image reduced by `step`, and `margin` more around them."""
        part = Window.around(pixels[:, 0], pixels[:, 1], margin).clipped(image.whole(step))
        if part.is_empty:
            return cls(np.full((len(image.image.bands), 1, 1), np.nan, np.float32), np.zeros(2))
        return cls(image.read(part, step), np.array([part.col, part.row]))

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Bilinear values as (band, ...); NaN off the image and beside no-data."""
        return bilinear(self.bands, pixels[..., 0] - self.corner[0], pixels[..., 1] - self.corner[1], np.nan)


@dataclass(frozen=True, eq=False)
class ShadowTones:
    """The value of shadow and of sunlit ground in each band."""

    shadow: np.ndarray
    lit: np.ndarray

    @classmethod
    def learn(cls, window: ImageWindow, lines: np.ndarray | None = None) -> ShadowTones | None:
        """From a window's histogram, and from (line, probe, 2) pixels across the place of a building's shadow.

        None if the window is blank, or shows none of the lines.
        """
        pixels = window.bands.reshape(len(window.bands), -1)
        pixels = pixels[:, :: pixels.shape[1] // TONE_SAMPLES + 1]
        pixels = pixels[:, np.isfinite(pixels).all(axis=0)]
        if not pixels.size or not np.ptp(pixels, axis=1).any():
            return None
        pixels = pixels[:, np.argsort(pixels.mean(axis=0))]
        brightness = pixels.mean(axis=0)
        dark_rank = int(DARK_QUANTILE * len(brightness))
        shadow = pixels[:, dark_rank // 2 : dark_rank * 3 // 2 + 1].mean(axis=1)
        surely_lit = brightness[int(LIT_QUANTILE * len(brightness))]
        if lines is not None:
            own = _darkest_line(window, lines)
            if own is None:
                return None
            shadow = own if own.mean() < shadow.mean() else shadow + OWN_SHARE * (own - shadow)
        dimmest = min(shadow.mean() + DIMMEST_LIT * (surely_lit - shadow.mean()), surely_lit)
        sunlit = pixels[:, np.searchsorted(brightness, dimmest) :]
        lit = np.sort(sunlit, axis=1)[:, sunlit.shape[1] // 2]
        least_range = np.maximum(LEAST_CONTRAST * np.abs(shadow), LEAST_RANGE * np.ptp(pixels))
        return cls(shadow, np.maximum(lit, shadow + least_range))

    def chip(self, window: ImageWindow) -> ShadowChip:
        """A shadow is dark in every band. Woods are bright in the green and the infrared, and water in the blue."""
        shadow, lit = self.shadow[:, None, None], self.lit[:, None, None]
        scaled = (window.bands - shadow) / (lit - shadow)
        lightness = scaled.mean(axis=0)
        if len(scaled) > 1:
            lightness += COLOUR_WEIGHT * np.sqrt(((scaled - lightness) ** 2).mean(axis=0))
        return ShadowChip(lightness.astype(np.float32), window.corner)


def _darkest_line(window: ImageWindow, lines: np.ndarray) -> np.ndarray | None:
    """The bands' values at the median of the line whose median is darkest."""
    samples = window.at(lines)
    grey = samples.mean(axis=0)
    counts = np.isfinite(grey).sum(axis=1)
    usable = np.flatnonzero(counts >= max(2, LEAST_SEEN * counts.max()))
    if not len(usable):
        return None
    medians = np.sort(grey[usable], axis=1)[np.arange(len(usable)), counts[usable] // 2]
    line = usable[medians.argmin()]
    nearest = np.argsort(np.abs(grey[line] - medians.min()))[: counts[line] // 2]
    return samples[:, line, nearest].mean(axis=1)


@dataclass(frozen=True, eq=False)
class ShadowChip:
    """Lightness around a building, and the (column, row) of its first pixel."""

    lightness: np.ndarray
    corner: np.ndarray

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Bilinear values at (..., 2) columns and rows; NaN off the image and beside no-data."""
        cols = (pixels[..., 0] - self.corner[0]).astype(np.float32)
        rows = (pixels[..., 1] - self.corner[1]).astype(np.float32)
        return bilinear(self.lightness, cols, rows, np.nan)

    def profiles(self, pixels: np.ndarray, normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Values at some offsets along the normals through (..., 2) pixels, as (offset, ...)."""
        steps = offsets.astype(np.float32).reshape(-1, *[1] * (pixels.ndim - 1))
        cols, rows = (
            (pixels[..., axis] - self.corner[axis]).astype(np.float32) + steps * normals[..., axis].astype(np.float32)
            for axis in (0, 1)
        )
        return bilinear(self.lightness, cols, rows, np.nan)


def darkness(lightness: np.ndarray) -> np.ndarray:
    """How surely each value is shadow, from 0 to 1."""
    return 0.5 - 0.5 * np.tanh((lightness - HALF_LIT) / (2 * SOFTNESS))


def log_light(lightness: np.ndarray) -> np.ndarray:
    """The logarithm of the brightness above the haze, 0 in shadow: a shadow dims by a ratio, whatever it falls on."""
    return np.log1p(np.maximum(lightness / SKYLIGHT, -1 / 3))


def contrast(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """From −1 to 1, how much brighter the second of two `log_light` values is."""
    return np.tanh((outer - inner) / FULL_STEP)
