"""Candidates by variance: patches grown from where the 3×3 variance is low, then merged step by step.

No one threshold suits every roof, so each region that holds together for a while on the way is a candidate. Merging
is done twice: by brightness, which parts neighbours, and by hue, which joins the faces of one pitched roof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..execution.threads import checkpoint
from .evidence import CAR, HOUSE
from .view import CLEAR_EDGE, View

SMOOTH = 0.02**2  # a 3×3 variance, in log brightness, below which neighbours are one surface
TOLERANCES = np.geomspace(0.08, 1.0, 14)  # the differences that are bridged, round by round
BY_HUE = 0.3  # the weight left to brightness when merging by hue
SPECK = 10  # pixels; the paper's smallest region. Smaller ones merge more readily
LEAP = 1.2  # a region that grows by this factor in one round was a thing of its own until then
ALIKE = 1.1  # regions at one place whose sizes differ by less than this factor are one candidate
LEAST_FILL = 0.68  # of the rectangle with the same moments; an L fills about 0.8
SLIMMEST = 8.0  # length over width; a slimmer region is a road or a wall
SQUARE_BORDER = 0.2  # the mean of a border's fourfold vectors, from which it counts as square,
BY_CHANCE = 2.0  # or this over the root of its length, which a short border can reach by chance
CLEAR_BORDER = 0.68  # a border this clear may have any shape,
ANY_SHAPE = 60  # if it is this many pixels long
HOPELESS = 0.1  # a region of less promise is not traced: it hardly ever reaches the score of a roof's face
MOSTLY = 0.6  # the share of plants or shade that rules a region out

# The columns of a region's sums over its pixels. The channels follow.
_COUNT, _X, _Y, _XX, _XY, _YY, _PLANTS, _SHADE, _CHANNELS = range(9)
# The columns of a border's sums: its gradients, how clear it is, and that as a vector at four times its direction.
_LENGTH, _BRIGHTNESS, _HUE, _CLEAR, _FOURFOLD_X, _FOURFOLD_Y = range(6)


@dataclass(frozen=True, eq=False)
class Region:
    """A candidate's pixels, as a mask whose first pixel lies at `corner`."""

    mask: np.ndarray
    corner: complex


@dataclass(frozen=True, eq=False)
class _Graph:
    """Regions, and the borders between pairs of them."""

    sums: np.ndarray  # (column, region)
    first: np.ndarray
    second: np.ndarray
    along: np.ndarray  # (column, border)

    def merged(self, labels: np.ndarray) -> _Graph:
        count = int(labels.max()) + 1
        sums = np.array([np.bincount(labels, column, count) for column in self.sums])
        return _graph(sums, labels[self.first], labels[self.second], self.along)


def _graph(sums: np.ndarray, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> _Graph:
    apart, count = np.flatnonzero(first != second), sums.shape[1]
    keys = np.minimum(first, second)[apart].astype(np.int64) * count + np.maximum(first, second)[apart]
    pairs, border = np.unique(keys, return_inverse=True)
    totals = np.array([np.bincount(border, row[apart], len(pairs)) for row in values])
    return _Graph(sums, pairs // count, pairs % count, totals)


def _components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    links = sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def grow_patches(view: View) -> np.ndarray:
    """Label each pixel. It joins the neighbour of least variance, and smooth neighbours join each other."""
    means = ndimage.uniform_filter(view.channels, (1, 3, 3))
    variance = ndimage.uniform_filter((view.channels**2).sum(axis=0), 3) - (means**2).sum(axis=0)
    variance[view.plants > 0.99] = 0  # leaves would make thousands of patches, and no roof
    rows, cols = view.void.shape
    padded = np.pad(variance, 1, constant_values=np.inf)
    least, step = padded[1:-1, 1:-1].copy(), np.zeros((rows, cols), np.int32)
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        beside = padded[1 + down : 1 + down + rows, 1 + across : 1 + across + cols]
        step[beside < least] = down * cols + across
        np.minimum(least, beside, out=least)
    pixels, smooth = np.arange(rows * cols, dtype=np.int32), padded < SMOOTH
    right = np.flatnonzero(smooth[1:-1, 1:-1] & smooth[1:-1, 2:])
    below = np.flatnonzero(smooth[1:-1, 1:-1] & smooth[2:, 1:-1])
    linked = np.r_[pixels + step.ravel(), right + 1, below + cols]
    return _components(rows * cols, np.r_[pixels, right, below], linked).reshape(rows, cols)


def _patch_graph(view: View, patches: np.ndarray) -> _Graph:
    labels, cols = patches.ravel(), patches.shape[1]
    y, x = np.indices(patches.shape, np.int32)
    layers = (np.ones_like(x), x, y, x * x, x * y, y * y, view.plants, view.shade)
    sums = np.array([np.bincount(labels, layer.ravel()) for layer in (*layers, *view.channels)])
    left = np.flatnonzero((patches != np.roll(patches, -1, axis=1)) & (x < cols - 1))
    above = np.flatnonzero(patches[:-1] != patches[1:])
    here, there = np.r_[left, above], np.r_[left + 1, above + cols]
    flat = view.gradient.reshape(len(view.gradient), -1)
    squares = ((flat.take(here, axis=1) + flat.take(there, axis=1)) / 2) ** 2
    powers, doubled = np.abs(squares), squares.sum(axis=0)
    step = np.sqrt(powers.sum(axis=0))
    clear = step / (step + CLEAR_EDGE)
    fourfold = clear * (doubled / (np.abs(doubled) + 1e-9)) ** 2
    hue = np.sqrt(powers[1:].sum(axis=0))
    along = np.array([np.ones_like(step), np.sqrt(powers[0]), hue, clear, fourfold.real, fourfold.imag])
    return _graph(sums, labels[here], labels[there], along)


def _merge_once(graph: _Graph, tolerance: float, brightness: float) -> np.ndarray:
    """New labels, after each region has joined its likest larger neighbour, if that is like enough."""
    size = graph.sums[_COUNT]
    means = graph.sums[_CHANNELS:] / size
    apart = (means.take(graph.first, axis=1) - means.take(graph.second, axis=1)) ** 2
    difference = np.sqrt(brightness**2 * apart[0] + apart[1:].sum(axis=0))
    edge = np.hypot(brightness * graph.along[_BRIGHTNESS], graph.along[_HUE]) / graph.along[_LENGTH]
    smaller = np.where(size[graph.first] < size[graph.second], graph.first, graph.second)
    cost = (difference + edge) / 2 * np.sqrt(size[smaller] / (size[smaller] + SPECK))
    order = np.flatnonzero(cost < tolerance)
    order = order[np.argsort(-cost[order])]
    joins = np.arange(len(size))
    joins[smaller[order]] = (graph.first + graph.second - smaller)[order]  # the last, and so the cheapest, stays
    while (joins != (onwards := joins[joins])).any():  # there is no loop, since each step leads to a larger region
        joins = onwards
    return (np.cumsum(joins == np.arange(len(size))) - 1)[joins]


def _borders(graph: _Graph) -> tuple[np.ndarray, np.ndarray]:
    """How clear each region's border is, and whether it is either square or very clear."""
    count = graph.sums.shape[1]
    length, clear, x, y = (
        np.bincount(graph.first, column, count) + np.bincount(graph.second, column, count)
        for column in graph.along[[_LENGTH, _CLEAR, _FOURFOLD_X, _FOURFOLD_Y]]
    )
    is_square = np.hypot(x, y) > np.maximum(SQUARE_BORDER * length, BY_CHANCE * np.sqrt(length))
    return clear / np.maximum(length, 1), is_square | ((clear > CLEAR_BORDER * length) & (length >= ANY_SHAPE))


def _promise(sums: np.ndarray, clear: np.ndarray, cell: float) -> np.ndarray:
    """The part of the score that is known before a border is traced. The region may be half of a roof."""
    size = sums[_COUNT]
    return 0.7 * clear - sums[_PLANTS] / size - CAR / np.minimum(cell * np.sqrt(2 * size), HOUSE)


def _could_be_roofs(sums: np.ndarray, longest: float) -> np.ndarray:
    size = sums[_COUNT]
    _, x, y, xx, xy, yy, plants, shade = sums[:_CHANNELS] / size
    xx, xy, yy = xx - x * x + 1 / 12, xy - x * y, yy - y * y + 1 / 12
    spread = np.hypot(xx - yy, 2 * xy)
    length, width = np.sqrt(6 * (xx + yy + spread)), np.sqrt(6 * np.abs(xx + yy - spread))
    is_compact = (size > LEAST_FILL * length * width) & (length < SLIMMEST * width)
    return is_compact & (length <= longest) & (plants < MOSTLY) & (shade < MOSTLY)


def _region(patches: np.ndarray, members: np.ndarray, label: int, sums: np.ndarray) -> Region:
    _, x, y, xx, _, yy = (sums[:_PLANTS] / sums[_COUNT]).tolist()
    # A triangle reaches 2.8 deviations.
    half_width, half_height = 3 * abs(xx - x * x) ** 0.5 + 2, 3 * abs(yy - y * y) ** 0.5 + 2
    left, top = max(int(x - half_width), 0), max(int(y - half_height), 0)
    mask = members.take(patches[top : int(y + half_height) + 1, left : int(x + half_width) + 1]) == label
    return Region(mask, complex(left, top))


def find_regions(view: View, smallest: float, longest: float) -> Iterator[Region]:
    """Compact regions of at least `smallest` pixels and at most `longest` long. They overlap and nest."""
    patches = grow_patches(view)
    start, seen = _patch_graph(view, patches), set()
    for brightness in (1.0, BY_HUE)[: len(view.channels)]:
        graph, members = start, np.arange(start.sums.shape[1])
        for tolerance in (*TOLERANCES * np.sqrt(brightness), np.inf):
            checkpoint()
            labels = _merge_once(graph, tolerance, brightness)
            merged = graph.merged(labels)
            ends = merged.sums[_COUNT, labels] > LEAP * graph.sums[_COUNT] if tolerance < np.inf else True
            clear, is_bounded = _borders(graph)
            ending = np.flatnonzero(ends & (graph.sums[_COUNT] >= smallest) & is_bounded)
            sums = graph.sums[:, ending]
            is_hopeful = _could_be_roofs(sums, longest) & (_promise(sums, clear[ending], view.cell) > HOPELESS)
            for label in ending[is_hopeful].tolist():
                size, x, y = graph.sums[:_XX, label].tolist()
                if (key := (int(math.log(size, ALIKE)), int(x / size / 2), int(y / size / 2))) not in seen:
                    seen.add(key)
                    yield _region(patches, members, label, graph.sums[:, label])
            graph, members = merged, labels[members]
