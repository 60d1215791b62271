"""Candidates by straight edges: the rectangles round a point whose four sides the image supports best.

They find the roofs that no region matches: those of several tones, cluttered ones, and those that merge with a yard.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..geometry.directions import dominant_direction, mean_direction, turn_between
from .chip import Chip, edge_strength
from .rings import dot, norm, perpendicular, sides, unit_vectors

LINES = 7  # tried on each side of the point
NARROWEST = 3.0  # metres; no building is narrower
LONGER = 0.15  # the power of its length by which a side is preferred: a short one fits by chance
VOTERS = 32  # each way, on the main direction
STRONGEST_VOTE = 0.5  # a step in log brightness; one glaring edge must not outvote the rest
DIRECTIONS = np.radians(np.arange(0, 90, 2.5))  # the bins of the votes
BANDWIDTH = np.radians(2)  # smooths those bins over their neighbours
AGREEING = np.radians(11.4)  # votes this near the peak refine it
SLIMMEST_PLAIN = 3.0  # length over width
SAMPLES = 40  # from the point outwards; a wider reach is sampled more sparsely


@cache
def _voters(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A square of points from −1 to 1, and their weights."""
    stations = np.linspace(-1, 1, count, dtype=np.float32)
    offsets = np.stack(np.meshgrid(stations, stations), axis=-1).reshape(-1, 2)
    return offsets, np.exp(-2 * dot(offsets, offsets))


def edge_direction(chip: Chip, centre: np.ndarray, radius: float) -> np.ndarray:
    """The unit vector, up to right angles, along most edges near a point."""
    offsets, nearness = _voters(min(int(2 * radius) + 1, VOTERS))
    xx, xy, yy, _ = chip.tensor_at(centre + radius * offsets)
    angles = np.arctan2(xy, xx - yy) / 2
    strengths = np.sqrt(np.hypot(xy, xx - yy))
    weights = np.minimum(strengths, STRONGEST_VOTE) * nearness
    bins = np.rint(angles / DIRECTIONS[1]).astype(int) % len(DIRECTIONS)
    votes = np.bincount(bins, weights, len(DIRECTIONS))
    peak, _ = dominant_direction(DIRECTIONS, votes, BANDWIDTH, DIRECTIONS)
    agrees = np.abs(turn_between(angles, peak)) < AGREEING
    direction, _ = mean_direction(angles[agrees], weights[agrees])
    return unit_vectors(direction)


def _best_lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best columns before and after the middle, given each column's running sum of edge strength."""
    middle = sums.shape[1] // 2
    spans = np.array([middle // 6, middle // 3, 2 * middle // 3])
    means = (sums[middle + spans + 1] - sums[middle - spans]) / (2 * spans[:, None] + 1)
    support = means.sum(axis=0)
    is_peak = (support[1:-1] >= support[:-2]) & (support[1:-1] > support[2:])
    peaks = 1 + np.flatnonzero(is_peak)
    peaks = peaks[np.argsort(-support[peaks])]
    return peaks[peaks < middle][:LINES], peaks[peaks > middle][:LINES]


def _opposite_sides(
    sums: np.ndarray, before: np.ndarray, after: np.ndarray, starts: np.ndarray, ends: np.ndarray, shortest: float
) -> np.ndarray:
    """The support for each (column before, column after, start, end): the geometric mean of the two sides' edges."""
    lengths = ends - starts[:, None]
    columns = sums.T[np.concatenate([before, after])]
    roots = np.sqrt((columns[:, None, ends] - columns[:, starts, None]) / lengths)
    preference = lengths**LONGER * (lengths >= shortest)
    return roots[: len(before), None] * (roots[len(before) :] * preference)


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where up to `count` of the largest positive values are, in falling order."""
    best = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    best = best[values[best] > 0]
    return best[np.argsort(-values[best])]


def _centredness(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """For each pair of lines at these stations: 1 if the point lies midway between them, and 0 if on one."""
    return -4 * before[:, None] * after / (after - before[:, None]) ** 2


def _corners(centre: np.ndarray, direction: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The stack of rectangles with these (left, right, top, bottom) distances along and across `direction`."""
    x0, x1, y0, y1 = bounds
    corners = np.array([[x0, x1, x1, x0], [y0, y0, y1, y1]]).T
    return centre + corners @ np.array([direction, perpendicular(direction)])


def plain_rectangles(centre: np.ndarray, direction: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The rectangles centred on a point whose sides have any two of these lengths, for a roof that shows no edges."""
    along, across = (part.ravel() / 2 for part in np.meshgrid(lengths, lengths))
    bounds = np.array([-along, along, -across, across])
    return _corners(centre, direction, bounds[:, np.maximum(along / across, across / along) < SLIMMEST_PLAIN])


def enclosing_rectangle(ring: np.ndarray) -> np.ndarray:
    """The smallest rectangle round a ring that is parallel to one of its sides."""
    steps = sides(ring)
    tangents = steps / norm(steps)[:, None]
    along, across = tangents @ ring.T, perpendicular(tangents) @ ring.T
    bounds = np.array([along.min(axis=1), along.max(axis=1), across.min(axis=1), across.max(axis=1)])
    best = ((bounds[1] - bounds[0]) * (bounds[3] - bounds[2])).argmin()
    return _corners(np.zeros(2), tangents[best], bounds[:, [best]])[0]


def find_rectangles(
    chip: Chip, centre: np.ndarray, direction: np.ndarray, reach: float, count: int, centring: float = 0.0
) -> np.ndarray:
    """A stack of up to `count` rectangles along `direction` that hold `centre`, within `reach` pixels of it.

    The greater `centring` is, the more those are preferred that have the point in their middle.
    """
    spacing = max(1.0, reach / SAMPLES)
    half = int(reach / spacing)
    stations = np.arange(-half, half + 1) * spacing
    axes = np.array([direction, perpendicular(direction)])
    along, across = (stations[:, None] * axes[:, None]).astype(np.float32)
    lattice = along + (centre.astype(np.float32) + across)[:, None]
    edges = edge_strength(chip.tensor_at(lattice), direction)

    sums = np.zeros((2, len(stations) + 1, len(stations)), np.float32)
    np.maximum([edges, -edges.T], 0).cumsum(axis=1, out=sums[:, 1:])
    upright, level = sums
    lefts, rights = _best_lines(upright)
    tops, bottoms = _best_lines(level)
    narrowest = NARROWEST / (spacing * chip.cell)
    support = _opposite_sides(upright, lefts, rights, tops, bottoms, narrowest)
    support *= _opposite_sides(level, tops, bottoms, lefts, rights, narrowest).transpose(2, 3, 0, 1)
    if centring:
        support *= _centredness(stations[lefts], stations[rights])[:, :, None, None] ** centring
        support *= _centredness(stations[tops], stations[bottoms]) ** centring

    left, right, top, bottom = np.unravel_index(_largest(support.ravel(), count), support.shape)
    return _corners(centre, direction, stations[np.array([lefts[left], rights[right], tops[top], bottoms[bottom]])])
