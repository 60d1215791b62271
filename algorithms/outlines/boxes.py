"""Candidates by straight edges: the rectangles round a point whose four sides the image supports best.

They find the roofs that no region matches: those of several tones, cluttered ones, and those that merge with a yard.
"""

from __future__ import annotations

import numpy as np

from .view import View, edge_strength

LINES = 7  # tried on each side of the point
NARROWEST = 3.0  # metres
VOTERS = 32  # each way, on the main direction
SAMPLES = 48  # from the point outwards; a wider reach is sampled more sparsely


def main_direction(view: View, centre: complex, radius: float) -> complex:
    """The direction, up to right angles, of most edges near a point."""
    stations = np.linspace(-radius, radius, min(int(2 * radius) + 1, VOTERS), dtype=np.float32)
    offsets = (stations + 1j * stations[:, None]).ravel()
    gradient = view.nearest(view.gradient, centre + offsets)
    doubled = (gradient * gradient).sum(axis=0)
    weights = np.minimum(np.sqrt(np.abs(doubled)), 0.5) * np.exp(-2 * np.abs(offsets / radius) ** 2)
    fourfold = 2 * np.angle(doubled)
    votes = np.bincount(np.rint(fourfold * 18 / np.pi).astype(int) % 36, weights, 36)
    peak = np.convolve(votes[np.arange(-1, 37) % 36], [1, 2, 1], "valid").argmax() * np.pi / 18
    near = np.cos(fourfold - peak) > 0.7
    return complex(np.exp(0.25j * np.angle(weights[near] @ np.exp(1j * fourfold[near]))))


def _lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best columns before and after the middle, given each column's running sum of edge strength."""
    middle = sums.shape[1] // 2
    spans = np.array([middle // 6, middle // 3, 2 * middle // 3])
    support = ((sums[middle + spans + 1] - sums[middle - spans]) / (2 * spans[:, None] + 1)).sum(axis=0)
    peaks = 1 + np.flatnonzero((support[1:-1] >= support[:-2]) & (support[1:-1] > support[2:]))
    peaks = peaks[np.argsort(-support[peaks])]
    return peaks[peaks < middle][:LINES], peaks[peaks > middle][:LINES]


def find_boxes(view: View, centre: complex, direction: complex, reach: float, count: int) -> np.ndarray:
    """Up to `count` rectangles, as (n, 4) rings, that hold `centre` and lie within `reach` pixels of it."""
    spacing = max(1.0, reach / SAMPLES)
    stations = np.arange(-int(reach / spacing), int(reach / spacing) + 1) * spacing
    across = (direction * stations).astype(np.complex64)
    edges = edge_strength(view.nearest(view.gradient, across + (centre + 1j * across)[:, None]), direction)
    upright, level = sums = np.zeros((2, len(stations) + 1, len(stations)), np.float32)
    np.maximum([edges, -edges.T], 0).cumsum(axis=1, out=sums[:, 1:])
    left, right, top, bottom = np.ix_(*_lines(upright), *_lines(level))
    width, height = right - left, bottom - top
    shares = [(upright[bottom, side] - upright[top, side]) / height for side in (left, right)]
    shares += [(level[right, side] - level[left, side]) / width for side in (top, bottom)]
    support = np.sqrt(shares[0] * shares[1] * shares[2] * shares[3]) * (width * height) ** 0.15
    support[np.minimum(width, height) * spacing * view.cell < NARROWEST] = 0
    best = np.argsort(-support, axis=None)[: min(count, np.count_nonzero(support))]
    where = np.unravel_index(best, support.shape)
    x0, x1, y0, y1 = (stations[lines.ravel()[at]] for lines, at in zip((left, right, top, bottom), where))
    return centre + direction * np.column_stack([x0 + 1j * y0, x1 + 1j * y0, x1 + 1j * y1, x0 + 1j * y1])
