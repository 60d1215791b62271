"""What an image's values mean: its black, its white and its colour cast, measured from the image itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

BLACK_AND_WHITE = (0.3, 99.7)  # percentiles; dead pixels and glints lie beyond
SUNLIT = 75  # the percentile of brightness that is surely in the sun
BARE = 85  # the percentile of red from which a pixel is no plant
BRIGHTEST = 3.0  # times the sunlit level; a few gleaming roofs must not leave the rest in the dark
DIMMEST_SUN = 0.35  # of white; an image that is mostly darker is mostly in shadow
LEAST_SPAN = 0.4  # of white; a flatter image is not stretched further, or its noise would pass for edges
EDGE_NORM = 2  # Minkowski's; it favours the strong edges of shadows and paint over those of leaves
EDGE_LAG = 2  # pixels across which a step is measured
TINY = np.float32(1e-12)


@dataclass(frozen=True, eq=False)
class Radiometry:
    """It is measured once for an image, so that every tile is judged alike."""

    black: np.ndarray  # for each band
    span: np.ndarray  # from black to white
    sunlit: float  # the brightness of sunlit ground and roofs, from 0 (black) to 1 (white)

    def balanced(self, bands: np.ndarray) -> np.ndarray:
        """(band, row, column) values from 0 (black) to about 1 (white), equal in all bands on a grey surface."""
        return np.maximum(bands - self.black[:, None, None], 0) / self.span[:, None, None]


def _with_data(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return flat[:, np.isfinite(flat).all(axis=0)]


def _grey_edge_gains(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each band's share of the light, by the grey-edge hypothesis: on average, a step in a scene has no colour.

    Van de Weijer, Gevers and Gijsenij, "Edge-Based Color Constancy" (2007). Unlike the mean colour, the mean step is
    little moved by wide lawns or red soil.
    """
    steps = np.hstack([_with_data(bands[:, ::2, EDGE_LAG:] - bands[:, ::2, :-EDGE_LAG]) for bands in samples])
    strengths = (np.abs(steps, dtype=float) ** EDGE_NORM).sum(axis=1) ** (1 / EDGE_NORM)
    return strengths / strengths[:3].mean() if strengths.all() else np.ones(len(strengths))


def _soil_line(red: np.ndarray, infrared: np.ndarray) -> float:
    """Infrared over red on bare surfaces, which are the brightest in red. Balanced by it, their NDVI is 0."""
    is_bare = (red >= np.percentile(red, BARE)) & (red > 0) & (infrared > 0)
    return float(np.median(infrared[is_bare] / red[is_bare])) if is_bare.any() else 1.0


def measure_radiometry(samples: Sequence[np.ndarray]) -> Radiometry:
    """From some (band, row, column) pieces of an image, with NaN for no data. Infrared, if any, is the fourth band."""
    pixels = np.hstack([_with_data(bands[:, ::2, ::2]) for bands in samples])
    black = np.percentile(pixels, BLACK_AND_WHITE[0], axis=1)
    gains = _grey_edge_gains(samples)
    if len(gains) == 4:
        gains[3] = gains[0] * _soil_line(pixels[0] - black[0], pixels[3] - black[3])
    brightness = ((pixels - black[:, None]) / gains[:, None])[:3].mean(axis=0)
    sunlit, white = np.percentile(brightness, [SUNLIT, BLACK_AND_WHITE[1]])
    least = LEAST_SPAN * abs(white + black[:3].mean())
    span = max(min(white, BRIGHTEST * sunlit), least, TINY)
    return Radiometry(black.astype(np.float32), (span * gains).astype(np.float32), max(sunlit / span, DIMMEST_SUN))
