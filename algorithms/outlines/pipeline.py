"""Building outlines from one image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from shapely.geometry import Polygon

from ..formats.outputs import PathLike
from ..formats.rasters import open_raster
from ..geometry.grid import Window
from .borders import region_rings
from .rings import polygon_of
from .search import exact, ring_under, scores
from .source import Source


@dataclass(frozen=True)
class Outline:
    polygon: Polygon
    confidence: float


def outline_at(
    image: PathLike, x: float, y: float, *, sun_azimuth: float | None = None, pixel_size: float | None = None
) -> Outline | None:
    """The building under a point, both in the image's CRS, or None."""
    source = Source.of(open_raster(image), pixel_size)
    col, row = source.grid.to_pixel(x, y)
    if not (0 <= col < source.grid.width and 0 <= row < source.grid.height):
        return None
    longest = 150 / source.cell
    window = Window.around(col, row, int(0.6 * longest)).clipped(source.grid.window)
    tones = source.tones([window])
    if tones is None:
        return None
    view, corner = source.view(window, tones, sun_azimuth), complex(window.col, window.row)
    seed = complex(col, row) - corner
    rings = list(region_rings(view, Window.around(seed.real, seed.imag), 20 / source.cell**2, longest))
    ring = ring_under(view, rings, seed, longest)
    if ring is None:
        return None
    ring = exact(view, ring)
    score = scores(view, [ring])[0]
    return Outline(source.on_map(polygon_of(ring + corner)), float(np.clip(score, 0, 1))) if score > 0.3 else None
