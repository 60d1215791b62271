"""The rings of regions, at two scales."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from shapely.geometry import LineString

from ..geometry.grid import Window
from .regions import Region, find_regions
from .rings import CIRCLE_CORNERS, area, circle, fit_circle
from .view import View

# Lengths are in pixels.
SMALL = 110  # the longest region that is sought at full resolution
COARSE = 3  # the reduction at which longer ones are, where a roof's clutter averages out
RAGGED = 1.5  # how far a region's border strays from a straight wall,
RAGGED_SHARE = 0.06  # or this share of its size
ROUND = 0.035  # the RMS misfit, over the radius, of a border that is a circle; a square's is 0.11
SMALLEST_RADIUS = 5  # smaller squares are worn round by blur

_LEFT_HAND = np.array([-0.5j, 0.5, 0.5j, -0.5])


def border_of(region: Region) -> np.ndarray:
    """The closed outer border, through the middles of its pixels' sides, from its farthest point: likely a corner.

    scikit-image's contours are the same, and take ten times as long.
    """
    rows, width = region.mask.shape[0] + 2, region.mask.shape[1] + 2
    padded = np.zeros((rows, width), bool)
    padded[1:-1, 1:-1] = region.mask
    inside, steps = padded.tobytes(), (1, width, -1, -width)
    pixel = start = inside.index(1)
    walk: list[int] = []
    heading = 0
    while pixel != start or heading or not walk:  # with the outside on the left hand
        walk.append(4 * pixel + heading)
        ahead = pixel + steps[heading]
        if not inside[ahead]:
            heading = (heading + 1) % 4
        elif inside[ahead + steps[heading - 1]]:
            pixel, heading = ahead + steps[heading - 1], (heading - 1) % 4
        else:
            pixel = ahead
    pixels, headings = np.divmod(np.array(walk, np.int32), 4)
    border = pixels % width + 1j * (pixels // width) + _LEFT_HAND[headings] + (region.corner - (1 + 1j))
    first = np.abs(border - border.sum() / len(border)).argmax()
    return np.concatenate([border[first:], border[: first + 1]])


def simplified(border: np.ndarray) -> np.ndarray:
    """A circle, or the few corners of a closed border."""
    radii = np.abs(border - border.sum() / len(border))
    if radii.min() > 0.7 * radii.max():  # rounder than a square
        centre, radius, misfit = fit_circle(border)
        if radius >= SMALLEST_RADIUS and misfit < ROUND * radius + 0.1:
            return circle(centre, radius)
    size = abs(np.vdot(border[:-1], border[1:]).imag / 2) ** 0.5  # the root of its area
    tolerance = max(RAGGED, RAGGED_SHARE * size)
    line = LineString(border.view(float).reshape(-1, 2)).simplify(tolerance, preserve_topology=False)
    return np.array([complex(x, y) for x, y in line.coords][:-1])


def region_rings(view: View, focus: Window, smallest: float, longest: float) -> Iterator[np.ndarray]:
    """The rings of regions that reach into `focus`, of at least `smallest` pixels and at most `longest` long."""
    for step, least, most in ((1, smallest, min(longest, SMALL)), (COARSE, max(smallest, SMALL**2 / 12), longest)):
        window = focus.grown(int(0.6 * most)).clipped(view.window)
        if min(window.shape) < 4 * step:
            continue
        origin = complex(window.col, window.row) + (step - 1) / 2 * (1 + 1j)
        for region in find_regions(view.part(window, step), least / step**2, most / step):
            corner, (rows, cols) = origin + step * region.corner, region.mask.shape
            if not Window(int(corner.real), int(corner.imag), step * cols, step * rows).clipped(focus).is_empty:
                ring = origin + step * simplified(border_of(region))
                if 3 <= len(ring) <= CIRCLE_CORNERS and area(ring) > least / 2:
                    yield ring
