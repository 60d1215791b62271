"""Choosing among candidates: all the roofs of a view, or the one under a point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..execution.threads import checkpoint
from .adjusting import adjust_all
from .boxes import find_boxes, main_direction
from .evidence import weigh
from .rings import area, centroid, contains, filled, stacked, window_of
from .view import View, ramp

PART_BELOW = 0.2  # a region this far below the least score may still be part of a roof
WORTH_POLISH = 0.7  # a score
FACE_BELOW = 0.1  # a ring this far below the least score may still be the face of a better one
BOXES_A_REGION = 20
BOXES_A_SEED = 100  # at each of three reaches; there are few seeds, so more can be weighed
HOUSE_REACH = 18.0  # metres from a point on a house to its far side
MOST_SHARED = 0.2  # of a ring's area, with better rings
OFF_CENTRE = 0.35  # the score lost when a seed lies one size from the ring's centre: people click near the middle
SPECK = 0.15  # the score lost by a ring too few pixels across to be aimed at, such as a lift house
CLICKABLE = (32, 10)  # pixels across
RIM_DOUBT = 0.3  # the score lost by an outline that has its seed at the rim
AT_THE_RIM = (0.2, 0.5)  # sizes from the centre
SPOT = 1.0  # metres round a seed
OTHER_SEED = 0.2  # the score lost by a ring that holds a second seed


def _best_first(rings: list[np.ndarray], scores: np.ndarray, least: float) -> list[np.ndarray]:
    return [rings[index] for index in np.argsort(-scores)[: np.count_nonzero(scores > least)]]


def _ranked(view: View, rings: list[np.ndarray], least: float) -> list[np.ndarray]:
    """The rings that score more than `least`, in the order in which they claim their ground."""
    evidence = weigh(view, rings)
    scores = evidence.unprompted
    ranks = scores + evidence.wholeness if len(view.channels) == 1 else scores
    return [rings[index] for index in np.argsort(-ranks) if scores[index] > least]


def _boxes_round(view: View, rings: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Rectangles round each region, except one that lies where an earlier one did."""
    if not rings:
        return
    stack = stacked(rings)
    centres, sizes, is_tried = centroid(stack), np.sqrt(area(stack)), np.zeros(len(rings), bool)
    for index, centre in enumerate(centres.tolist()):
        if not is_tried[index]:
            checkpoint()
            is_tried |= (np.abs(centres - centre) < sizes / 2) & (sizes < 2 * sizes[index])
            reach = max(HOUSE_REACH / view.cell, 2 * float(np.abs(rings[index] - centre).max()))
            yield from find_boxes(view, centre, main_direction(view, centre, reach / 2), reach, BOXES_A_REGION)


def best_rings(view: View, regions: list[np.ndarray], longest: float, least: float) -> Iterator[np.ndarray]:
    """The likeliest rings that do not cover each other, best first."""
    regions, scores = _polished(view, regions)
    boxes = _boxes_round(view, _best_first(regions, scores, least - PART_BELOW))
    short = [box for box in boxes if abs(box[2] - box[0]) <= longest]
    rings = _ranked(view, _best_first(regions, scores, least - FACE_BELOW) + short, least - FACE_BELOW)
    middles = view.index(np.array([sum(ring.tolist()) / len(ring) for ring in rings]))
    owners, areas = np.zeros(view.void.shape, np.int32), [np.inf]
    for ring, middle in zip(rings, middles.tolist()):
        if owners.item(middle):
            continue
        window = window_of(ring).clipped(view.window)
        mask, there = filled(ring - complex(window.col, window.row), window.shape), owners[window.within(view.window)]
        covered = np.bincount(there[mask], minlength=len(areas))
        if covered[1:].sum() < MOST_SHARED * covered.sum() and (covered / areas).max() < 0.5:
            there[mask] = len(areas)
            areas.append(covered.sum())
            yield ring


def _polished(view: View, regions: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The rings and their scores. Rectangles lie on edges from the start, so likely regions are put on them too."""
    evidence, rings = weigh(view, regions), list(regions)
    scores, worth = evidence.unprompted, np.flatnonzero((evidence.score > WORTH_POLISH) & (evidence.corners > 0))
    for index, ring in zip(worth, adjust_all(view, [rings[index] for index in worth])):
        rings[index] = ring
    scores[worth] = weigh(view, [rings[index] for index in worth]).unprompted
    return rings, scores


def _holding(rings: list[np.ndarray], point: complex) -> list[np.ndarray]:
    holds = contains(stacked(rings), np.array([point]))[:, 0] if rings else []
    return [ring for ring, is_held in zip(rings, holds) if is_held]


def seed_doubt(view: View, ring: np.ndarray, seed: complex) -> float:
    """The score lost where a ring may only reach out to a seed beside the roof: at its rim, or on plants."""
    off_centre = abs(centroid(ring) - seed) / np.sqrt(max(area(ring), 1))
    spot = seed + SPOT / view.cell * np.array([0, 1, 1j, -1, -1j])
    return float(RIM_DOUBT * ramp(off_centre, *AT_THE_RIM) + view.nearest(view.plants, spot).min())


def ring_under(
    view: View, regions: list[np.ndarray], seed: complex, others: np.ndarray, longest: float
) -> np.ndarray | None:
    """The likeliest ring round a seed, given the other seeds near it."""
    rings, _ = _polished(view, _holding(regions, seed))
    for reach in np.geomspace(min(HOUSE_REACH / view.cell, longest / 2), longest / 2, 3):
        rings += list(find_boxes(view, seed, main_direction(view, seed, reach / 2), reach, BOXES_A_SEED))
    if not rings:
        return None
    stack = stacked(rings)
    size = np.sqrt(np.maximum(area(stack), 1))
    off_centre = np.abs(centroid(stack) - seed) / size
    shared = contains(stack, others[np.abs(others - seed) < longest / 2]).any(axis=1)
    prior = OFF_CENTRE * off_centre + OTHER_SEED * shared + SPECK * ramp(size, *CLICKABLE)
    return rings[int((weigh(view, rings).score - prior).argmax())]
