"""Candidates by variance: patches grown from where the 3×3 variance is low, then merged step by step.

No one threshold suits every roof, so each region that holds together for a while on the way is a candidate. Merging
is done twice: by brightness, which parts neighbours, and by hue, which joins the faces of one pitched roof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from ..geometry.components import connected_components
from .chip import CLEAR_EDGE, Chip

SMOOTH = 0.02**2  # a 3×3 variance, in log brightness, below which neighbours are one surface
HOPELESS = -0.13  # pixels of less interest are taken as smooth: leaves would make thousands of patches, and no roof
TOLERANCES = np.geomspace(0.08, 1.0, 12)  # the differences that are bridged, round by round
BY_HUE = 0.3  # the weight left to brightness when merging by hue
SPECK = 10  # pixels; the paper's smallest region. Smaller ones merge more readily
LEAP = 1.2  # a region that grows by this factor in one round was a thing of its own until then
ALIKE = 1.2  # regions at one place whose sizes differ by less than this factor are one candidate
SAME_PLACE = 4  # pixels
LEAST_FILL = 0.62  # of the rectangle with the same moments; an L fills about 0.8
SLIMMEST = 8.0  # length over width; a slimmer region is a road or a wall
SQUARE_BORDER = 0.15  # the mean of a border's fourfold vectors, from which it counts as square,
BY_CHANCE = 1.5  # or this over the root of its length, which a short border can reach by chance
SMALL_BY_CHANCE = 4.0  # over the root of its area: the clarity that a small region owes to chance
CLEAR_BORDER = 0.6  # a border this clear may have any shape,
ANY_SHAPE = 60  # if it is this many pixels long
EXTENT = 3  # standard deviations from a region's centre to its farthest pixel; a triangle reaches 2.8
PIXEL_VARIANCE = 1 / 12  # of the positions within one pixel

# The columns of a region's sums over its pixels. The channels follow.
_COUNT, _X, _Y, _XX, _XY, _YY, _INTEREST, _CHANNELS = range(8)
# The columns of a border's sums: its gradients, how clear it is, and that as a vector at four times its direction.
_LENGTH, _BRIGHTNESS, _HUE, _CLEAR, _FOURFOLD_X, _FOURFOLD_Y = range(6)


@dataclass(frozen=True, eq=False)
class RegionMask:
    """A candidate's pixels, as a mask whose first pixel lies at the point `origin`."""

    mask: np.ndarray
    origin: np.ndarray


@dataclass(frozen=True, eq=False)
class _AdjacencyGraph:
    """Regions, and the borders between pairs of them."""

    sums: np.ndarray  # (column, region)
    first: np.ndarray
    second: np.ndarray
    borders: np.ndarray  # (column, border)

    @classmethod
    def of(cls, sums: np.ndarray, first: np.ndarray, second: np.ndarray, borders: np.ndarray) -> _AdjacencyGraph:
        """With the pieces of each border summed, and those within one region dropped."""
        count = sums.shape[1]
        apart = np.flatnonzero(first != second)
        keys = np.minimum(first, second)[apart].astype(np.int64) * count + np.maximum(first, second)[apart]
        pairs, border = np.unique(keys, return_inverse=True)
        totals = np.array([np.bincount(border, column[apart], len(pairs)) for column in borders])
        return cls(sums, pairs // count, pairs % count, totals)

    def merged(self, labels: np.ndarray) -> _AdjacencyGraph:
        count = int(labels.max()) + 1
        sums = np.array([np.bincount(labels, column, count) for column in self.sums])
        return self.of(sums, labels[self.first], labels[self.second], self.borders)


def grow_patches(chip: Chip, interest: np.ndarray) -> np.ndarray:
    """Centroid linkage: each pixel joins its neighbour of least variance, and smooth neighbours join each other."""
    means = ndimage.uniform_filter(chip.channels, (1, 3, 3))
    variance = ndimage.uniform_filter((chip.channels**2).sum(axis=0), 3) - (means**2).sum(axis=0)
    variance[interest < HOPELESS] = 0
    height, width = variance.shape
    padded = np.pad(variance, 1, constant_values=np.inf)
    least = variance.copy()
    step = np.zeros((height, width), np.int32)
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        beside = padded[1 + down : 1 + down + height, 1 + across : 1 + across + width]
        step[beside < least] = down * width + across
        np.minimum(least, beside, out=least)

    pixels = np.arange(height * width, dtype=np.int32)
    is_smooth = padded < SMOOTH
    joins_right = np.flatnonzero(is_smooth[1:-1, 1:-1] & is_smooth[1:-1, 2:])
    joins_below = np.flatnonzero(is_smooth[1:-1, 1:-1] & is_smooth[2:, 1:-1])
    first = np.concatenate([pixels, joins_right, joins_below])
    second = np.concatenate([pixels + step.ravel(), joins_right + 1, joins_below + width])
    return connected_components(height * width, first, second).reshape(height, width)


def _border_values(chip: Chip, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The columns of a border's sums, for each pair of pixels."""
    gradient = chip.gradient.reshape(2, len(chip.channels), -1)
    x, y = (gradient.take(here, axis=2) + gradient.take(there, axis=2)) / 2
    powers = x * x + y * y
    step = np.sqrt(powers.sum(axis=0))
    clarity = step / (step + CLEAR_EDGE)
    fourfold = 2 * np.arctan2(2 * (x * y).sum(axis=0), (x * x - y * y).sum(axis=0))
    brightness = np.sqrt(powers[0])
    hue = np.sqrt(powers[1:].sum(axis=0))
    return np.array(
        [np.ones_like(step), brightness, hue, clarity, clarity * np.cos(fourfold), clarity * np.sin(fourfold)]
    )


def _patch_graph(chip: Chip, patches: np.ndarray, interest: np.ndarray) -> _AdjacencyGraph:
    labels, width = patches.ravel(), patches.shape[1]
    y, x = np.indices(patches.shape, np.int32)
    layers = (np.ones_like(x), x, y, x * x, x * y, y * y, interest, *chip.channels)
    sums = np.array([np.bincount(labels, layer.ravel()) for layer in layers])
    left = np.flatnonzero((patches != np.roll(patches, -1, axis=1)) & (x < width - 1))
    above = np.flatnonzero(patches[:-1] != patches[1:])
    here = np.concatenate([left, above])
    there = np.concatenate([left + 1, above + width])
    return _AdjacencyGraph.of(sums, labels[here], labels[there], _border_values(chip, here, there))


def _merge_once(graph: _AdjacencyGraph, tolerance: float, brightness: float) -> np.ndarray:
    """New labels, after each region has joined its likest larger neighbour, if that is like enough."""
    size = graph.sums[_COUNT]
    means = graph.sums[_CHANNELS:] / size
    apart = (means.take(graph.first, axis=1) - means.take(graph.second, axis=1)) ** 2
    difference = np.sqrt(brightness**2 * apart[0] + apart[1:].sum(axis=0))
    edge = np.hypot(brightness * graph.borders[_BRIGHTNESS], graph.borders[_HUE]) / graph.borders[_LENGTH]
    smaller = np.where(size[graph.first] < size[graph.second], graph.first, graph.second)
    larger = graph.first + graph.second - smaller
    cost = (difference + edge) / 2 * np.sqrt(size[smaller] / (size[smaller] + SPECK))

    order = np.flatnonzero(cost < tolerance)
    order = order[np.argsort(-cost[order])]
    joins = np.arange(len(size))
    joins[smaller[order]] = larger[order]  # the last, and so the cheapest, stays
    return connected_components(len(size), np.arange(len(size)), joins)


def _border_clarity(graph: _AdjacencyGraph) -> tuple[np.ndarray, np.ndarray]:
    """How clear and square each region's border is, and whether it is either square or very clear."""
    count = graph.sums.shape[1]
    length, clarity, x, y = (
        np.bincount(graph.first, column, count) + np.bincount(graph.second, column, count)
        for column in graph.borders[[_LENGTH, _CLEAR, _FOURFOLD_X, _FOURFOLD_Y]]
    )
    is_square = np.hypot(x, y) > np.maximum(SQUARE_BORDER * length, BY_CHANCE * np.sqrt(length))
    is_clear = (clarity > CLEAR_BORDER * length) & (length >= ANY_SHAPE)
    return (clarity + np.hypot(x, y)) / np.maximum(length, 1), is_square | is_clear


def _could_be_roofs(sums: np.ndarray, longest: float) -> np.ndarray:
    size = sums[_COUNT]
    _, x, y, xx, xy, yy, interest = sums[:_CHANNELS] / size
    xx = xx - x * x + PIXEL_VARIANCE
    xy = xy - x * y
    yy = yy - y * y + PIXEL_VARIANCE
    spread = np.hypot(xx - yy, 2 * xy)
    length = np.sqrt(6 * (xx + yy + spread))  # of the rectangle with these moments
    width = np.sqrt(6 * np.abs(xx + yy - spread))
    is_compact = (size > LEAST_FILL * length * width) & (length < SLIMMEST * width)
    return is_compact & (length <= longest) & (interest > 0)


def _region_mask(patches: np.ndarray, members: np.ndarray, label: int, sums: np.ndarray) -> RegionMask:
    _, x, y, xx, _, yy = (sums[:_INTEREST] / sums[_COUNT]).tolist()
    half_width = EXTENT * abs(xx - x * x) ** 0.5 + 2
    half_height = EXTENT * abs(yy - y * y) ** 0.5 + 2
    left = max(int(x - half_width), 0)
    top = max(int(y - half_height), 0)
    around = patches[top : int(y + half_height) + 1, left : int(x + half_width) + 1]
    return RegionMask(members.take(around) == label, np.array([left, top]))


def _lasting_regions(
    start: _AdjacencyGraph, brightness: float, smallest: float, longest: float
) -> Iterator[tuple[float, np.ndarray, int, np.ndarray]]:
    """Each region that ends in a leap: the clarity of its border, the patches' labels then, its own, and its sums."""
    graph = start
    members = np.arange(start.sums.shape[1])
    for tolerance in (*TOLERANCES * np.sqrt(brightness), np.inf):
        checkpoint()
        labels = _merge_once(graph, tolerance, brightness)
        merged = graph.merged(labels)
        is_ending = merged.sums[_COUNT, labels] > LEAP * graph.sums[_COUNT] if tolerance < np.inf else True
        clarity, is_bounded = _border_clarity(graph)
        ending = np.flatnonzero(is_ending & (graph.sums[_COUNT] >= smallest) & is_bounded)
        for label in ending[_could_be_roofs(graph.sums[:, ending], longest)].tolist():
            yield clarity[label], members, label, graph.sums[:, label]
        graph, members = merged, labels[members]


def find_regions(chip: Chip, interest: np.ndarray, smallest: float, longest: float) -> Iterator[RegionMask]:
    """Compact regions of at least `smallest` pixels and at most `longest` long, the likeliest first.

    They overlap and nest. Only those count whose pixels' `interest`, from −1 to 1, is positive in sum.
    """
    patches = grow_patches(chip, interest)
    start = _patch_graph(chip, patches, interest)
    found = []
    for brightness in (1.0, BY_HUE)[: len(chip.channels)]:
        for clarity, members, label, sums in _lasting_regions(start, brightness, smallest, longest):
            size, x, y = sums[:_XX].tolist()
            promise = clarity + sums[_INTEREST] / size - SMALL_BY_CHANCE / math.sqrt(size)
            key = (int(math.log(size, ALIKE)), int(x / size / SAME_PLACE), int(y / size / SAME_PLACE))
            found.append((promise, key, members, label, sums))
    seen = set()
    for _, key, members, label, sums in sorted(found, key=lambda region: -region[0]):
        if key not in seen:
            seen.add(key)
            yield _region_mask(patches, members, label, sums)
