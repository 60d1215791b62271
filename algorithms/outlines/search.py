"""Choosing among candidates: all the roofs of a chip, or the one under a point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.polygons import points_in_own_rings
from .adjustment import adjust_all
from .chip import Chip, ramp
from .cues import weigh
from .rectangles import edge_direction, find_rectangles
from .rings import area, centroid, norm, origin_of, rasterised, stacked, window_of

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


def _ranked(chip: Chip, rings: list[np.ndarray], least: float) -> list[np.ndarray]:
    """The rings that score more than `least`, in the order in which they claim their ground."""
    evidence = weigh(chip, rings)
    scores = evidence.unprompted
    ranks = scores + evidence.wholeness if len(chip.channels) == 1 else scores
    return [rings[index] for index in np.argsort(-ranks) if scores[index] > least]


def _boxes_round(chip: Chip, rings: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Rectangles round each region, except one that lies where an earlier one did."""
    if not rings:
        return
    stack = stacked(rings)
    centres, sizes, is_tried = centroid(stack), np.sqrt(area(stack)), np.zeros(len(rings), bool)
    for index, centre in enumerate(centres):
        if not is_tried[index]:
            checkpoint()
            is_tried |= (norm(centres - centre) < sizes / 2) & (sizes < 2 * sizes[index])
            reach = max(HOUSE_REACH / chip.cell, 2 * float(norm(rings[index] - centre).max()))
            yield from find_rectangles(chip, centre, edge_direction(chip, centre, reach / 2), reach, BOXES_A_REGION)


def best_rings(chip: Chip, regions: list[np.ndarray], longest: float, least: float) -> Iterator[np.ndarray]:
    """The likeliest rings that do not cover each other, best first."""
    regions, scores = _polished(chip, regions)
    boxes = _boxes_round(chip, _best_first(regions, scores, least - PART_BELOW))
    short = [box for box in boxes if math.dist(box[2], box[0]) <= longest]
    rings = _ranked(chip, _best_first(regions, scores, least - FACE_BELOW) + short, least - FACE_BELOW)
    middles = chip.index(np.array([ring.sum(axis=0) / len(ring) for ring in rings]).reshape(-1, 2))
    owners, areas = np.zeros(chip.void.shape, np.int32), [np.inf]
    for ring, middle in zip(rings, middles.tolist()):
        if owners.item(middle):
            continue
        window = window_of(ring).clipped(chip.window)
        mask, there = rasterised(ring - origin_of(window), window.shape), owners[window.within(chip.window)]
        covered = np.bincount(there[mask], minlength=len(areas))
        if covered[1:].sum() < MOST_SHARED * covered.sum() and (covered / areas).max() < 0.5:
            there[mask] = len(areas)
            areas.append(covered.sum())
            yield ring


def _polished(chip: Chip, regions: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The rings and their scores. Rectangles lie on edges from the start, so likely regions are put on them too."""
    evidence, rings = weigh(chip, regions), list(regions)
    scores, worth = evidence.unprompted, np.flatnonzero((evidence.score > WORTH_POLISH) & (evidence.corners > 0))
    for index, ring in zip(worth, adjust_all(chip, [rings[index] for index in worth])):
        rings[index] = ring
    scores[worth] = weigh(chip, [rings[index] for index in worth]).unprompted
    return rings, scores


def _holding(rings: list[np.ndarray], point: np.ndarray) -> list[np.ndarray]:
    holds = points_in_own_rings(stacked(rings), point[None])[:, 0] if rings else []
    return [ring for ring, is_held in zip(rings, holds) if is_held]


def seed_doubt(chip: Chip, ring: np.ndarray, seed: np.ndarray) -> float:
    """The score lost where a ring may only reach out to a seed beside the roof: at its rim, or on plants."""
    off_centre = norm(centroid(ring) - seed) / np.sqrt(max(area(ring), 1))
    spot = seed + SPOT / chip.cell * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    return float(RIM_DOUBT * ramp(off_centre, *AT_THE_RIM) + chip.nearest(chip.vegetation, spot).min())


def ring_under(
    chip: Chip, regions: list[np.ndarray], seed: np.ndarray, others: np.ndarray, longest: float
) -> np.ndarray | None:
    """The likeliest ring round a seed, given the other seeds near it."""
    rings, _ = _polished(chip, _holding(regions, seed))
    for reach in np.geomspace(min(HOUSE_REACH / chip.cell, longest / 2), longest / 2, 3):
        rings += list(find_rectangles(chip, seed, edge_direction(chip, seed, reach / 2), reach, BOXES_A_SEED))
    if not rings:
        return None
    stack = stacked(rings)
    size = np.sqrt(np.maximum(area(stack), 1))
    off_centre = norm(centroid(stack) - seed) / size
    shared = points_in_own_rings(stack, others[norm(others - seed) < longest / 2]).any(axis=1)
    prior = OFF_CENTRE * off_centre + OTHER_SEED * shared + SPECK * ramp(size, *CLICKABLE)
    return rings[int((weigh(chip, rings).score - prior).argmax())]
