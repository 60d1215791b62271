"""Candidates by the circle Hough transform: tanks and domes, whose shading breaks them into many regions."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from ..geometry.grid import Window
from .adjustment import adjust
from .chip import CLEAR_EDGE, Chip
from .rings import circle, origin_of

SMALLEST_RADIUS = 8.0  # pixels; a smaller square is as round
SMALLEST_TANK = 4.0  # metres of radius; the regions find smaller ones
LARGEST_TANK = 100.0  # metres across
VOTERS = 80  # on one circle, at least; a large one needs only some of its edge points
RADIUS_STEP = 1.1  # from one radius to the next
BIN = 0.1  # of the radius: the accumulator's cell, which allows for that step and for an edge's uncertain direction
LEAST_STEP = 0.12  # in log brightness; a fainter edge has no vote
CLUTTER_BINS = 5  # the votes that clutter gives by chance are the mean of so many cells each way
LEAST_SUPPORT = 0.19  # of the circumference, on clear edges that face the centre
SAME_CIRCLE = 0.2  # of the radius; nearer circles are adjusted to one
ADJUSTMENTS = 3  # each moves the circle by up to two pixels
CIRCLES_A_MEGAPIXEL = 30  # that are adjusted, beside
FEWEST_CIRCLES = 3  # in any window


def _edge_points(chip: Chip, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The crests of the edges in a window: their (2, n) places in it, their (2, n) normals, and how clear they are."""
    tensor = chip.structure_tensor.reshape(*chip.void.shape, 4)[window.within(chip.window)]
    power = tensor[..., 3]
    middle = power[1:-1, 1:-1]
    is_upright = tensor[1:-1, 1:-1, 0] > tensor[1:-1, 1:-1, 2]
    is_crest_across = (middle >= power[1:-1, :-2]) & (middle > power[1:-1, 2:])
    is_crest_down = (middle >= power[:-2, 1:-1]) & (middle > power[2:, 1:-1])
    rows, cols = np.nonzero(np.where(is_upright, is_crest_across, is_crest_down) & (middle > LEAST_STEP**2))
    xx, xy, yy, power = tensor[rows + 1, cols + 1].T
    angles = np.arctan2(xy, xx - yy) / 2
    steps = np.sqrt(power)
    return (
        np.array([cols + 1, rows + 1], np.float32),
        np.array([np.cos(angles), np.sin(angles)]),
        steps / (steps + CLEAR_EDGE / 2),
    )


def _centres(
    points: np.ndarray, normals: np.ndarray, clarity: np.ndarray, radius: float, shape: tuple[int, int]
) -> Iterator[tuple[float, np.ndarray]]:
    """The support and the place of each centre of a circle of one radius."""
    size = BIN * radius
    stride = max(int(2 * np.pi * radius / VOTERS), 1)
    points, normals, clarity = points[:, ::stride], normals[:, ::stride], stride * clarity[::stride]
    height, width = (int(length / size) + 3 for length in shape)
    votes = np.zeros(height * width)
    for way in (radius, -radius):
        cols, rows = ((points + way * normals) / size + 1).astype(np.int32)
        votes += np.bincount(rows.clip(0, height - 1) * width + cols.clip(0, width - 1), clarity, height * width)
    inner = votes.reshape(height, width)[1:-1, 1:-1].astype(np.float32)
    pairs = inner[1:] + inner[:-1]
    support = (pairs[:, 1:] + pairs[:, :-1]) / (2 * np.pi * radius)
    if support.max(initial=0) <= LEAST_SUPPORT:
        return
    support -= ndimage.uniform_filter(support, CLUTTER_BINS)
    labels, count = ndimage.label(support > LEAST_SUPPORT)
    for rows, cols in ndimage.find_objects(labels, count):
        peak = support[rows, cols]
        row, col = np.unravel_index(peak.argmax(), peak.shape)
        yield float(peak.max()), size * np.array([cols.start + col + 1, rows.start + row + 1])


def circle_rings(chip: Chip, window: Window, longest: float) -> Iterator[np.ndarray]:
    """The best supported circles centred in a window, at most `longest` pixels across."""
    largest = min(longest, LARGEST_TANK / chip.cell, *window.shape) / 2
    smallest = max(SMALLEST_RADIUS, SMALLEST_TANK / chip.cell)
    if largest < smallest:
        return
    points, normals, clarity = _edge_points(chip, window)
    found = []
    for radius in np.exp(np.arange(np.log(smallest), np.log(largest), np.log(RADIUS_STEP))).tolist():
        checkpoint()
        found += [(*centre, radius) for centre in _centres(points, normals, clarity, radius, window.shape)]
    most = FEWEST_CIRCLES + int(CIRCLES_A_MEGAPIXEL * window.width * window.height / 1e6)
    distinct: list[tuple[np.ndarray, float]] = []
    for _, centre, radius in sorted(found, key=lambda item: -item[0]):
        if len(distinct) == most:
            break
        if any(math.dist(centre, other) + abs(radius - size) < SAME_CIRCLE * size for other, size in distinct):
            continue
        distinct.append((centre, radius))
        ring = circle(centre + origin_of(window), radius)
        for _ in range(ADJUSTMENTS):
            ring = adjust(chip, ring)
        yield ring
