"""Choosing among rivals by minimum Bayes risk: the ring that overlaps best, on average, with all the likely ones.

The single best score is often a lucky one. Where many candidates nearly agree, their middle is the safer answer, and
their agreement says how sure it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..geometry.polygons import points_in_own_rings
from .cues import Candidates
from .rings import area, centroid, norm, scattered_points, stacked

RIVALS = 28  # the likeliest; the rest have next to no weight
TEMPERATURE = 0.8  # of the odds; rivals are near copies of each other, so their weights are sharpened
SAME_ROOF = 0.7  # intersection over union
GAP = 0.5  # the alignment of its weakest stretch, under which a ring cuts across a roof or its yard,
CLOSED = 0.6  # and from which one lies on edges all round
BETTER_CLOSED = 0.3  # a rival with this much more takes the place of a ring with a gap,
AS_LIKELY = 0.5  # unless its log odds are lower by this
NEARLY = 0.8  # of a polygon's exactness; one of many corners can hug a dome more closely than its circle does
TRUE_CIRCLE = 0.35  # the share of a circle's rim that runs exactly along edges; a tree's crown has less
SAME_SIZE = 0.3  # in log size
SAME_CENTRE = 0.25  # of a ring's size

_SCATTER = scattered_points(300)  # they measure an overlap to about 2%


@dataclass(frozen=True, eq=False)
class Consensus:
    """The choice among some rivals. Arrays have a value for each of them."""

    best: int
    agreement: float  # its expected intersection over union with the true roof, if that is among the rivals
    overlaps: np.ndarray  # the intersection over union with it
    covers: np.ndarray  # the share of it that the rival covers


def _shared_areas(rings: list[np.ndarray]) -> np.ndarray:
    """For each pair of rings, the number of scattered points in both."""
    stack = stacked(rings).astype(np.float32)
    low, high = stack.min(axis=(0, 1)), stack.max(axis=(0, 1))
    masks = points_in_own_rings(stack, low + (high - low) * _SCATTER).astype(np.float32)
    return masks @ masks.T + np.eye(len(rings), dtype=np.float32) / 2  # so that no ring is empty


def as_circle(candidates: Candidates, index: int) -> int:
    """The circle at a candidate's place whose rim lies as exactly along edges, or else the candidate.

    Few tanks have been labelled, and many rectangles fit round each, so they would outvote it.
    """
    cues, ring = candidates.cues, candidates.rings[index]
    exactness = cues["exactly_aligned"]
    is_alike = np.abs(cues["size"] - cues["size"][index]) < SAME_SIZE
    circles = np.flatnonzero((cues["round"] > 0) & is_alike & (exactness > max(NEARLY * exactness[index], TRUE_CIRCLE)))
    if not len(circles):
        return index
    centres = np.array([candidates.rings[circle].mean(axis=0) for circle in circles])
    circles = circles[norm(centres - centroid(ring)) < SAME_CENTRE * np.sqrt(area(ring))]
    return int(circles[exactness[circles].argmax()]) if len(circles) else index


def find_consensus(
    candidates: Candidates, rivals: np.ndarray, odds: np.ndarray, is_anchored: bool = False
) -> Consensus:
    """Among the candidates at the indices `rivals`, given their log odds.

    If `is_anchored`, only those have a say that share their ground with the first: the rest are other roofs.
    """
    shared = _shared_areas([candidates.rings[index] for index in rivals])
    areas = shared.diagonal()
    overlaps = shared / (areas + areas[:, None] - shared)
    weights = softmax(odds / TEMPERATURE)
    if is_anchored:
        weights *= shared[0] > np.minimum(areas, areas[0]) / 2
        weights /= weights.sum()
    expected = overlaps @ weights
    best = int(expected.argmax())

    closure = candidates.cues["least_aligned"][rivals]
    is_closed = (
        (overlaps[best] > SAME_ROOF) & (closure > closure[best] + BETTER_CLOSED) & (odds > odds[best] - AS_LIKELY)
    )
    if closure[best] < GAP and is_closed.any():  # such as an L, among many rectangles round it
        best = int(np.where(is_closed, odds, -np.inf).argmax())
    return Consensus(best, float(expected[best]), overlaps[best], shared[best] / areas[best])
