"""The rings of regions, at two scales."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from shapely.geometry import LineString
from skimage.measure import find_contours

from ..geometry.grid import Window
from .regions import Region, find_regions
from .rings import area, circle, fit_circle
from .view import View

# Lengths are in pixels.
SMALL = 110  # the longest region that is sought at full resolution
COARSE = 3  # the reduction at which longer ones are, where a roof's clutter averages out
RAGGED = 1.5  # how far a region's border strays from a straight wall,
RAGGED_SHARE = 0.06  # or this share of its size
ROUND = 0.035  # the RMS misfit, over the radius, of a border that is a circle; a square's is 0.11
SMALLEST_RADIUS = 5  # smaller squares are worn round by blur


def border_of(region: Region) -> np.ndarray:
    """The closed outer border, from its farthest point, which is likely a corner."""
    padded = np.zeros(np.add(region.mask.shape, 2))
    padded[1:-1, 1:-1] = region.mask
    border = max(find_contours(padded, 0.5), key=len)[:-1] @ [1j, 1] + region.corner - (1 + 1j)
    border = border if area(border) > 0 else border[::-1]
    first = np.abs(border - border.mean()).argmax()
    return np.concatenate([border[first:], border[: first + 1]])


def simplified(border: np.ndarray) -> np.ndarray:
    """A circle, or the few corners of a closed border."""
    radii = np.abs(border - border.mean())
    if radii.std() < 2 * ROUND * radii.mean():
        centre, radius, misfit = fit_circle(border)
        if radius >= SMALLEST_RADIUS and misfit < ROUND * radius + 0.1:
            return circle(centre, radius)
    tolerance = max(RAGGED, RAGGED_SHARE * np.sqrt(area(border)))
    line = LineString(np.column_stack([border.real, border.imag]).tolist())
    return np.array(line.simplify(tolerance, preserve_topology=False).coords[:-1]) @ [1, 1j]


def region_rings(view: View, focus: Window, smallest: float, longest: float) -> Iterator[np.ndarray]:
    """The rings of regions that reach into `focus`, of at least `smallest` pixels and at most `longest` long."""
    for step, least, most in ((1, smallest, min(longest, SMALL)), (COARSE, max(smallest, SMALL**2 / 12), longest)):
        window = focus.grown(int(0.6 * most)).clipped(view.window)
        if min(window.shape) < 4 * step:
            continue
        origin = complex(window.col, window.row) + (step - 1) / 2 * (1 + 1j)
        for region in find_regions(view.part(window, step), least / step**2, most / step):
            rows, cols = np.nonzero(region.mask)
            corner = origin + step * region.corner
            reach = Window.around(corner.real + step * cols, corner.imag + step * rows)
            if not reach.clipped(focus).is_empty:
                ring = origin + step * simplified(border_of(region))
                if len(ring) >= 3 and area(ring) > 0:
                    yield ring
