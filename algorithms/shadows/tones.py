"""A window of the image, and what counts as shadow in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Window
from ..geometry.interpolation import bilinear
from .scene import LocalScene
from .tile_cache import TileCache

LEAST_CONTRAST = 1.25  # sunlit ground is at least this much brighter than shadow, even through winter haze
SKYLIGHT = 0.12  # a shadow's light above the haze, as a share of what the sun adds to it
HALF_LIT = 0.3  # of the way from shadow to typical sunlit ground: about where asphalt lies
SOFTNESS = 0.07  # in the same unit: the doubt about that
FULL_STEP = 0.9  # the logarithm of the brightness ratio across the faintest edge that counts in full


@dataclass(frozen=True, eq=False)
class ShadowChip:
    """Brightness around a building. The scene's pixels are those of the image reduced by the chip's step."""

    values: np.ndarray
    corner: np.ndarray
    scene: LocalScene

    @classmethod
    def read(cls, image: TileCache, scene: LocalScene, step: int, view: np.ndarray, margin: int) -> ShadowChip:
        """The window that holds some points of the view, and `margin` pixels around them."""
        pixels = scene.to_pixels(view)
        part = Window.around(pixels[:, 0], pixels[:, 1], margin).clipped(image.whole(step))
        if part.is_empty:
            return cls(np.full((1, 1), np.nan, np.float32), np.zeros(2), scene)
        return cls(image.read(part, step), np.array([part.col, part.row]), scene)

    def at_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """Bilinear values at (..., 2) columns and rows; NaN off the image and beside no-data."""
        return bilinear(self.values, pixels[..., 0] - self.corner[0], pixels[..., 1] - self.corner[1], np.nan)

    def at(self, view: np.ndarray) -> np.ndarray:
        return self.at_pixels(self.scene.to_pixels(view))


def _quantile(ranked: np.ndarray, share: float) -> float:
    below, rest = divmod(share * (len(ranked) - 1), 1)
    return float(ranked[int(below)] * (1 - rest) + ranked[int(below) + (rest > 0)] * rest)


@dataclass(frozen=True)
class ShadowTones:
    """The brightness of shadow and of sunlit ground. Judged between the two, haze, gain and bit depth drop out."""

    shadow: float
    lit: float

    @classmethod
    def learn(cls, chip: ShadowChip, bands: np.ndarray) -> ShadowTones | None:
        """`bands` holds, for each height, the brightness along the shadow's far edge; the darkest is shadow."""
        counts = np.isfinite(bands).sum(axis=1)
        usable = counts >= max(2, counts.max() / 3)
        if not usable.any():
            return None
        shadow = float(np.sort(bands[usable], axis=1)[np.arange(usable.sum()), counts[usable] // 2].min())
        values = chip.values.ravel()[:: chip.values.size // 4000 + 1]
        if np.nanmin(chip.values) == np.nanmax(chip.values):  # blank: all of it would pass for one great shadow
            return None
        values, lit = np.sort(values[values > shadow]), 0.0
        if values.size:
            lit = _quantile(values[values >= shadow + HALF_LIT * (_quantile(values, 0.75) - shadow)], 0.5)
        return cls(shadow, max(lit, LEAST_CONTRAST * shadow, shadow + 1e-6))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.shadow) / (self.lit - self.shadow)

    def darkness(self, values: np.ndarray) -> np.ndarray:
        """How surely each value is shadow, from 0 to 1."""
        return 0.5 - 0.5 * np.tanh((self.scaled(values) - HALF_LIT) / (2 * SOFTNESS))

    def log(self, values: np.ndarray) -> np.ndarray:
        """Brightness above the haze, as a logarithm: a shadow dims by a ratio, whatever it falls on."""
        return np.log(np.maximum(self.scaled(values), -SKYLIGHT / 3) + SKYLIGHT)

    def step(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """From −1 to 1, how much brighter it is outside."""
        return np.tanh((self.log(outer) - self.log(inner)) / FULL_STEP)
