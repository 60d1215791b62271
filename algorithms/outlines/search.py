"""Choosing among candidates, for a whole piece of the image or for one point, and making the chosen exact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..execution.threads import checkpoint
from ..footprints.regular import regularise
from ..geometry.grid import Window
from .adjusting import adjust
from .boxes import find_boxes, main_direction
from .evidence import weigh
from .following import follow_edges
from .rings import area, centroid, contains, filled, is_round, overlap, polygon_of, ring_of, stacked
from .view import View

BATCH = 128
WORTH_BOXES = 0.2
WORTH_TRACING = 0.45
MOST_SHARED = 0.2
AGREEMENT = 0.75
OFF_CENTRE = 0.25


def scores(view: View, rings: Sequence[np.ndarray]) -> np.ndarray:
    order, result = np.argsort([len(ring) for ring in rings]), np.empty(len(rings))
    for first in range(0, len(rings), BATCH):
        checkpoint()
        batch = order[first : first + BATCH]
        result[batch] = weigh(view, stacked([rings[index] for index in batch])).score
    return result


def shadow_direction(view, rings):
    e = weigh(view, stacked(rings))
    w = np.maximum(e.score - 0.5, 0) * e.size
    return (w * e.shaded_side).sum(), (w * np.abs(e.shaded_side)).sum(), w.sum()


def exact(view: View, candidate: np.ndarray) -> np.ndarray:
    if is_round(candidate):
        return adjust(view, candidate)
    rough = polygon_of(candidate).buffer(0)
    options = [(adjust(view, candidate), 0.0)]
    for ring in follow_edges(view, candidate):
        polygon = polygon_of(ring)
        if polygon.is_valid and overlap(polygon, rough) > AGREEMENT:
            options.append((adjust(view, ring), 0.02))
            break
    STATS[len(options)] += 1
    options = [(ring, bonus) for ring, bonus in options if polygon_of(ring).is_valid] or [(candidate, 0)]
    best = (scores(view, [ring for ring, _ in options]) + [bonus for _, bonus in options]).argmax()
    STATS[3] += best
    return options[best][0]


STATS = [0, 0, 0, 0]


def boxes_round(view, rings, values):
    done = []
    for index in np.argsort(-values)[: np.count_nonzero(values > WORTH_BOXES)]:
        checkpoint()
        centre, size = complex(centroid(rings[index])), np.sqrt(area(rings[index]))
        if not any(abs(centre - other) < size / 2 and size < 2 * other_size for other, other_size in done):
            done.append((centre, size))
            reach = max(16 / view.cell, 2 * np.abs(rings[index] - centre).max())
            yield from find_boxes(view, centre, main_direction(view, centre, reach / 2), reach, 12)


def best_rings(view: View, rings: list[np.ndarray]) -> Iterator[np.ndarray]:
    values = scores(view, rings)
    boxes = list(boxes_round(view, rings, values))
    rings, values = rings + boxes, np.r_[values, scores(view, boxes)]
    taken = np.zeros(view.void.shape, bool)
    for index in np.argsort(-values)[: np.count_nonzero(values > WORTH_TRACING)]:
        ring = rings[index]
        if view.nearest(taken, np.array([ring.mean()]))[0]:
            continue
        window = Window.around(ring.real, ring.imag).clipped(view.window)
        mask, there = filled(ring - complex(window.col, window.row), window.shape), taken[window.within(view.window)]
        if np.count_nonzero(there & mask) < MOST_SHARED * np.count_nonzero(mask):
            there |= mask
            yield ring


def ring_under(view: View, rings: list[np.ndarray], seed: complex, longest: float) -> np.ndarray | None:
    rings = [ring for ring in rings if contains(ring, np.array([seed]))[0]]
    for reach in (20 / view.cell, 0.5 * longest):
        rings += list(find_boxes(view, seed, main_direction(view, seed, reach / 2.5), reach, 100))
    if not rings:
        return None
    stack = stacked(rings)
    off = np.abs(centroid(stack) - seed) / np.sqrt(area(stack))
    return rings[(scores(view, rings) - OFF_CENTRE * off).argmax()]
