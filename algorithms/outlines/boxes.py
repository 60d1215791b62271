"""Candidates by straight edges: the rectangles round a point whose four sides the image supports best.

They find the roofs that no region matches: those of several tones, cluttered ones, and those that merge with a yard.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .view import View, edge_strength

LINES = 7  # tried on each side of the point
NARROWEST = 3.0  # metres
LONGER = 0.15  # the power of its length by which a side is preferred: a short one fits by chance
VOTERS = 32  # each way, on the main direction
SAMPLES = 48  # from the point outwards; a wider reach is sampled more sparsely


@cache
def _voters(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A square of points from −1 to 1, and their weights."""
    stations = np.linspace(-1, 1, count, dtype=np.float32)
    offsets = (stations + 1j * stations[:, None]).ravel()
    return offsets, np.exp(-2 * np.abs(offsets) ** 2)


def main_direction(view: View, centre: complex, radius: float) -> complex:
    """The direction, up to right angles, of most edges near a point."""
    offsets, nearness = _voters(min(int(2 * radius) + 1, VOTERS))
    xx, xy, yy, _ = view.tensor_at(centre + radius * offsets)
    doubled = xx - yy + 1j * xy
    weights = np.minimum(np.sqrt(np.abs(doubled)), 0.5) * nearness
    fourfold = 2 * np.angle(doubled)
    votes = np.bincount(np.rint(fourfold * 18 / np.pi).astype(int) % 36, weights, 36)
    peak = np.convolve(votes[np.arange(-1, 37) % 36], [1, 2, 1], "valid").argmax() * np.pi / 18
    near = np.cos(fourfold - peak) > 0.7
    return complex(np.exp(0.25j * np.angle((weights * near) @ (np.cos(fourfold) + 1j * np.sin(fourfold)))))


def _lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best columns before and after the middle, given each column's running sum of edge strength."""
    middle = sums.shape[1] // 2
    spans = np.array([middle // 6, middle // 3, 2 * middle // 3])
    support = ((sums[middle + spans + 1] - sums[middle - spans]) / (2 * spans[:, None] + 1)).sum(axis=0)
    peaks = 1 + np.flatnonzero((support[1:-1] >= support[:-2]) & (support[1:-1] > support[2:]))
    peaks = peaks[np.argsort(-support[peaks])]
    return peaks[peaks < middle][:LINES], peaks[peaks > middle][:LINES]


def _opposite_sides(
    sums: np.ndarray, before: np.ndarray, after: np.ndarray, starts: np.ndarray, ends: np.ndarray, shortest: float
) -> np.ndarray:
    """The support for each (column before, column after, start, end): the geometric mean of the two sides' edges."""
    lengths, columns = ends - starts[:, None], sums.T[np.concatenate([before, after])]
    shares = np.sqrt((columns[:, None, ends] - columns[:, starts, None]) / lengths)
    return shares[: len(before), None] * (shares[len(before) :] * (lengths**LONGER * (lengths >= shortest)))


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where up to `count` of the largest positive values are, in falling order."""
    best = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    best = best[values[best] > 0]
    return best[np.argsort(-values[best])]


def find_boxes(view: View, centre: complex, direction: complex, reach: float, count: int) -> np.ndarray:
    """Up to `count` rectangles, as (n, 4) rings, that hold `centre` and lie within `reach` pixels of it."""
    spacing = max(1.0, reach / SAMPLES)
    stations = np.arange(-int(reach / spacing), int(reach / spacing) + 1) * spacing
    across = (direction * stations).astype(np.complex64)
    edges = edge_strength(view.tensor_at(across + (centre + 1j * across)[:, None]), direction)
    upright, level = sums = np.zeros((2, len(stations) + 1, len(stations)), np.float32)
    np.maximum([edges, -edges.T], 0).cumsum(axis=1, out=sums[:, 1:])
    lefts, rights, tops, bottoms = *_lines(upright), *_lines(level)
    narrowest = NARROWEST / (spacing * view.cell)
    support = _opposite_sides(upright, lefts, rights, tops, bottoms, narrowest)
    support *= _opposite_sides(level, tops, bottoms, lefts, rights, narrowest).transpose(2, 3, 0, 1)
    left, right, top, bottom = np.unravel_index(_largest(support.ravel(), count), support.shape)
    x0, x1, y0, y1 = stations[np.array([lefts[left], rights[right], tops[top], bottoms[bottom]])]
    return centre + direction * (np.array([x0, x1, x1, x0]) + 1j * np.array([y0, y0, y1, y1])).T
