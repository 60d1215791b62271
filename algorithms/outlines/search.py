"""Choosing all the roofs of a chip among its candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..execution.threads import checkpoint
from .chip import Chip
from .consensus import RIVALS, SAME_ROOF, as_circle, find_consensus
from .cues import Candidates
from .lesson import lesson_cues, shadow_vote
from .rings import area, centroid, norm, origin_of, rasterised, stacked, window_of
from .scores import Cues

LEAST_CHANCE = 0.18  # by the first score; no lesson lifts a worse candidate far enough
LEAST_RIVAL = 0.02  # the chance from which a candidate has a say on its neighbour
MOST_SHARED = 0.25  # of a ring's area, with better rings
SAME_PLACE = 0.6  # of the larger ring's size, between the centres of rivals
OTHER_ROOF = 0.5  # intersection over union, under which a rival that covers a ring is a larger whole
# The candidate's own cues that the confidence weighs again.
KEPT_CUES = (
    "grey",
    "edge",
    "aligned",
    "few_pixels",
    "round",
    "slanting",
    "no_roof",
    "overshoot",
    "least_aligned",
    "least_apart_beyond",
    "size",
    "slender",
    "shade_outside",
    "shadow",
)


@dataclass(frozen=True, eq=False)
class Picks:
    """The roofs chosen in a chip, the likeliest first."""

    indices: np.ndarray  # among the candidates
    cues: Cues  # what their confidence is made of
    shadow_vote: np.ndarray  # towards their shadows; its length, up to 1, is how well they agree


def _claims(chip: Chip, candidates: Candidates, order: np.ndarray) -> list[int]:
    """Non-maximum suppression: in this order, each candidate claims its ground, unless that is taken."""
    is_taken = np.zeros(chip.void.shape, bool)
    most = MOST_SHARED * candidates.samples.shape[1]
    winners = []
    for index in order.tolist():
        if np.count_nonzero(is_taken.take(candidates.samples[index])) > most:
            continue
        checkpoint()
        ring = candidates.rings[index]
        window = window_of(ring).clipped(chip.window)
        if not window.is_empty:
            is_taken[window.within(chip.window)] |= rasterised(ring - origin_of(window), window.shape)
            winners.append(index)
    return winners


def pick_roofs(chip: Chip, candidates: Candidates, odds: np.ndarray) -> Picks | None:
    """One ring for each place where a candidate has a chance, given their log odds; None if there is no such place."""
    chances = expit(odds)
    order = np.argsort(-odds)[: np.count_nonzero(chances > LEAST_RIVAL)]
    winners = _claims(chip, candidates, order[chances[order] > LEAST_CHANCE])
    if not winners:
        return None
    stack = stacked([candidates.rings[index] for index in order])
    centres, sizes = centroid(stack), np.sqrt(area(stack))
    ranks = np.argsort(np.argsort(-odds))
    is_rectangle = (candidates.cues["corners"] == 0) & (candidates.cues["fill"] > 0.95)

    chosen, rows = [], []
    for rank in ranks[winners].tolist():
        checkpoint()
        is_near = norm(centres[rank:] - centres[rank]) <= SAME_PLACE * np.maximum(sizes[rank:], sizes[rank])
        rivals = order[rank:][is_near][:RIVALS]
        consensus = find_consensus(candidates, rivals, odds[rivals], is_anchored=True)
        is_same = consensus.overlaps > SAME_ROOF
        is_whole = (consensus.overlaps < OTHER_ROOF) & (consensus.covers > SAME_ROOF)
        own = chances[rivals]
        chosen.append(as_circle(candidates, rivals[consensus.best]))
        rows.append(
            {
                "best_odds": odds[rivals[0]],
                "own_odds": odds[rivals[consensus.best]],
                "agreement": consensus.agreement,
                "votes": np.log1p(own @ is_same),
                "as_rectangle": (own * (is_same & is_rectangle[rivals])).max(),
                "larger_whole": (own * is_whole).max(),
            }
        )
    roofs = candidates[np.array(chosen)]
    cues = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    cues.update({name: roofs.cues[name] for name in KEPT_CUES})
    cues.update(lesson_cues(chip, roofs, chances[winners]))
    return Picks(np.array(chosen), cues, shadow_vote(roofs, chances[winners]))
