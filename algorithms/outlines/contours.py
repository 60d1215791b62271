"""The rings of regions, at two scales."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from shapely import wkb

from ..execution.threads import checkpoint
from ..geometry.grid import Window
from ..geometry.polygons import signed_area
from ..imaging.filters import reduce
from .chip import Chip
from .regions import RegionMask, find_regions
from .rings import CIRCLE_CORNERS, circle, fit_circle, norm, origin_of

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
REGIONS_A_MEGAPIXEL = 1200  # that are traced
FEWEST_REGIONS = 250  # however small the window

_LINE_HEADER = struct.Struct("<BII")  # little-endian, a line, and its number of points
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
    first = norm(contour - contour.sum(axis=0) / len(contour)).argmax()
    return np.concatenate([contour[first:], contour[: first + 1]])


def simplified(contour: np.ndarray) -> np.ndarray:
    """A circle, or the few corners that Douglas and Peucker's method leaves of a closed contour."""
    radii = norm(contour - contour.sum(axis=0) / len(contour))
    if radii.min() > SQUARE_ROUNDNESS * radii.max():
        centre, radius, misfit = fit_circle(contour)
        if radius >= SMALLEST_RADIUS and misfit < ROUND * radius + PIXEL_MISFIT:
            return circle(centre, radius)
    size = abs(signed_area(contour)) ** 0.5
    tolerance = max(RAGGED, RAGGED_SHARE * size)
    # As well-known binary, since shapely 1 reads and writes coordinates one by one.
    line = wkb.loads(_LINE_HEADER.pack(1, 2, len(contour)) + contour.astype("<f8").tobytes())
    corners = line.simplify(tolerance, preserve_topology=False).wkb
    return np.frombuffer(corners, float, offset=_LINE_HEADER.size).reshape(-1, 2)[:-1]


def rings_of(regions: Iterable[RegionMask], origin: np.ndarray, step: int) -> Iterator[np.ndarray]:
    """The rings of regions whose cells are `step` pixels wide, counted from the pixel at `origin`."""
    for region in regions:
        checkpoint()
        ring = simplified(origin + (step - 1) / 2 + step * trace_contour(region))
        if 3 <= len(ring) <= CIRCLE_CORNERS and signed_area(ring) > 0:
            yield ring


def _rings_at_scale(
    chip: Chip, interest: np.ndarray, focus: Window, step: int, smallest: float, longest: float
) -> Iterator[np.ndarray]:
    window = focus.grown(int(REACH * longest)).clipped(chip.window)
    if min(window.shape) >= NARROWEST_WINDOW * step:
        wanted = reduce(interest[window.within(chip.window)], step)
        regions = find_regions(chip.part(window, step), wanted, smallest / step**2, longest / step)
        most = chip.allowance(window, REGIONS_A_MEGAPIXEL, FEWEST_REGIONS) // step**2
        yield from rings_of(islice(regions, most), origin_of(window), step)


def region_rings(
    chip: Chip, interest: np.ndarray, focus: Window, smallest: float, longest: float
) -> Iterator[np.ndarray]:
    """The rings of regions round `focus`, of at least `smallest` pixels and at most `longest` long.

    Only those count whose pixels' `interest`, from −1 to 1, is positive in sum.
    """
    yield from _rings_at_scale(chip, interest, focus, 1, smallest, min(longest, SMALL))
    yield from _rings_at_scale(chip, interest, focus, COARSE, max(smallest, LEAST_COARSE_AREA), longest)
