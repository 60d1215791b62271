"""The rings of regions, at two scales."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from shapely.geometry import LineString

from ..geometry.grid import Window
from .chip import Chip
from .regions import RegionMask, find_regions
from .rings import CIRCLE_CORNERS, area, circle, fit_circle, norm, origin_of

# Lengths are in pixels.
SMALL = 110  # the longest region that is sought at full resolution
COARSE = 3  # the reduction at which longer ones are, where a roof's clutter averages out
LEAST_COARSE_AREA = SMALL**2 / 12  # of a slim region that is too long for the full resolution
REACH = 0.6  # of the longest region: how far one may stretch beyond the focus
NARROWEST_WINDOW = 4  # a narrower one has no room for a 3×3 variance
RAGGED = 1.5  # how far a region's contour strays from a straight wall,
RAGGED_SHARE = 0.06  # or this share of its size
SQUARE_ROUNDNESS = 0.7  # a square's least radius over its greatest
ROUND = 0.035  # the RMS misfit, over the radius, of a contour that is a circle; a square's is 0.11
PIXEL_MISFIT = 0.1  # what the pixels' steps add to that
SMALLEST_RADIUS = 5  # smaller squares are worn round by blur

_LEFT_HAND = np.array([[0, -0.5], [0.5, 0], [0, 0.5], [-0.5, 0]])  # heading east, south, west and north


def trace_contour(region: RegionMask) -> np.ndarray:
    """The closed outer contour, through the middles of its pixels' sides, from its farthest point: likely a corner.

    scikit-image's contours are the same, and take ten times as long.
    """
    height, width = region.mask.shape[0] + 2, region.mask.shape[1] + 2
    padded = np.zeros((height, width), bool)
    padded[1:-1, 1:-1] = region.mask
    inside = padded.tobytes()
    steps = (1, width, -1, -width)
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
    rows, cols = np.divmod(pixels, width)
    contour = np.column_stack([cols, rows]) + _LEFT_HAND[headings] + (region.origin - 1)
    first = norm(contour - contour.mean(axis=0)).argmax()
    return np.concatenate([contour[first:], contour[: first + 1]])


def simplified(contour: np.ndarray) -> np.ndarray:
    """A circle, or the few corners that Douglas and Peucker's method leaves of a closed contour."""
    radii = norm(contour - contour.mean(axis=0))
    if radii.min() > SQUARE_ROUNDNESS * radii.max():
        centre, radius, misfit = fit_circle(contour)
        if radius >= SMALLEST_RADIUS and misfit < ROUND * radius + PIXEL_MISFIT:
            return circle(centre, radius)
    size = abs(float(area(contour))) ** 0.5
    tolerance = max(RAGGED, RAGGED_SHARE * size)
    line = LineString(contour).simplify(tolerance, preserve_topology=False)
    return np.array(line.coords)[:-1]


def _rings_at_scale(chip: Chip, focus: Window, step: int, smallest: float, longest: float) -> Iterator[np.ndarray]:
    window = focus.grown(int(REACH * longest)).clipped(chip.window)
    if min(window.shape) < NARROWEST_WINDOW * step:
        return
    origin = origin_of(window) + (step - 1) / 2
    for region in find_regions(chip.part(window, step), smallest / step**2, longest / step):
        col, row = origin + step * region.origin
        height, width = region.mask.shape
        if Window(int(col), int(row), step * width, step * height).clipped(focus).is_empty:
            continue
        ring = origin + step * simplified(trace_contour(region))
        if 3 <= len(ring) <= CIRCLE_CORNERS and area(ring) > smallest / 2:
            yield ring


def region_rings(chip: Chip, focus: Window, smallest: float, longest: float) -> Iterator[np.ndarray]:
    """The rings of regions that reach into `focus`, of at least `smallest` pixels and at most `longest` long."""
    yield from _rings_at_scale(chip, focus, 1, smallest, min(longest, SMALL))
    yield from _rings_at_scale(chip, focus, COARSE, max(smallest, LEAST_COARSE_AREA), longest)
