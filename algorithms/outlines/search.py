"""Choosing among candidates: all the roofs of a view, or the one under a point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..execution.threads import checkpoint
from .boxes import find_boxes, main_direction
from .evidence import weigh
from .rings import area, centroid, contains, filled, stacked, window_of
from .view import View

WORTH_BOXES = 0.25  # the score from which a region is taken for part of a roof
WORTH_KEEPING = 0.4  # the score from which a ring may still turn out to be a roof's face
BOXES_A_REGION = 12
BOXES_A_SEED = 100
HOUSE_REACH = 18.0  # metres from a point on a house to its far side
MOST_SHARED = 0.2  # of a ring's area, with better rings
OFF_CENTRE = 0.25  # the score lost when a seed lies one size from the ring's centre: people click near the middle
OTHER_SEED = 0.2  # the score lost by a ring that holds a second seed


def _boxes_round(view: View, rings: list[np.ndarray], scores: np.ndarray) -> Iterator[np.ndarray]:
    """Rectangles round each likely region, except one that lies where a better one did."""
    centres, sizes = np.empty(0, complex), np.empty(0)
    for index in np.argsort(-scores)[: np.count_nonzero(scores > WORTH_BOXES)]:
        checkpoint()
        centre, size = complex(centroid(rings[index])), np.sqrt(area(rings[index]))
        if not ((np.abs(centres - centre) < size / 2) & (size < 2 * sizes)).any():
            centres, sizes = np.append(centres, centre), np.append(sizes, size)
            reach = max(HOUSE_REACH / view.cell, 2 * np.abs(rings[index] - centre).max())
            yield from find_boxes(view, centre, main_direction(view, centre, reach / 2), reach, BOXES_A_REGION)


def best_rings(view: View, regions: list[np.ndarray], longest: float) -> Iterator[np.ndarray]:
    """The likeliest rings that do not cover each other, best first."""
    scores = weigh(view, regions).score
    boxes = [box for box in _boxes_round(view, regions, scores) if abs(box[2] - box[0]) <= longest]
    rings, scores = regions + boxes, np.r_[scores, weigh(view, boxes).score]
    taken = np.zeros(view.void.shape, bool)
    for index in np.argsort(-scores)[: np.count_nonzero(scores > WORTH_KEEPING)]:
        ring = rings[index]
        if taken.take(view.index(ring.sum(keepdims=True) / len(ring))):
            continue
        window = window_of(ring).clipped(view.window)
        mask, there = filled(ring - complex(window.col, window.row), window.shape), taken[window.within(view.window)]
        if np.count_nonzero(there & mask) < MOST_SHARED * np.count_nonzero(mask):
            there |= mask
            yield ring


def holding(rings: list[np.ndarray], point: complex) -> list[np.ndarray]:
    holds = contains(stacked(rings), np.array([point]))[:, 0] if rings else []
    return [ring for ring, is_held in zip(rings, holds) if is_held]


def ring_under(
    view: View, regions: list[np.ndarray], seed: complex, others: np.ndarray, longest: float
) -> np.ndarray | None:
    """The likeliest ring round a seed, given the other seeds near it."""
    rings = holding(regions, seed)
    for reach in np.geomspace(min(HOUSE_REACH / view.cell, longest / 2), longest / 2, 3):
        rings += list(find_boxes(view, seed, main_direction(view, seed, reach / 2), reach, BOXES_A_SEED))
    if not rings:
        return None
    stack = stacked(rings)
    off_centre = np.abs(centroid(stack) - seed) / np.sqrt(area(stack))
    shared = contains(stack, others[np.abs(others - seed) < longest / 2]).any(axis=1)
    return rings[int((weigh(view, rings).score - OFF_CENTRE * off_centre - OTHER_SEED * shared).argmax())]
