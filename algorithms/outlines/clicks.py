"""Choosing the roof under a seed among its candidates. A seed says that there is a roof, so one is always chosen."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..geometry.polygons import points_in_own_rings
from .consensus import RIVALS, as_circle, find_consensus
from .cues import Candidates
from .rings import area, centroid, distance_to_rim, norm, stacked
from .scores import Cues, FittedScore, OutlineScores

AIM = 0.08  # of a roof's size: how near its middle a careful click falls
# A slice of a road or a terrace: its edges run on past its corners, and one end lies on no edge.
SLICE_OVERSHOOT, SLICE_END = 0.35, 0.05
EVEN = 0.5  # the most confidence in such a slice; too few seeds on roads were fitted on to teach it
NEIGHBOURS = 8  # the nearest other seeds, which a roof should not hold
# The candidate's own cues that the confidence weighs again.
KEPT_CUES = (
    "grey",
    "edge",
    "aligned",
    "size",
    "no_roof",
    "centred",
    "depth",
    "slender",
    "shade_outside",
    "roof_beyond",
    "overshoot",
    "least_apart_beyond",
)


def click_cues(candidates: Candidates, seed: np.ndarray, others: np.ndarray) -> Cues:
    """The candidates' cues, and how each lies round the seed and the (n, 2) other seeds."""
    stack = stacked(candidates.rings).astype(np.float32)
    sizes = np.sqrt(np.maximum(area(stack), 1))
    off_centre = norm(centroid(stack) - seed) / sizes
    nearest = others[np.argsort(norm(others - seed))[:NEIGHBOURS]]
    return {
        **candidates.cues,
        "off_centre": np.minimum(off_centre, 1),
        "centred": np.exp(-off_centre / AIM),
        "depth": distance_to_rim(stack, seed) / sizes,
        "other_seed": points_in_own_rings(stack, nearest).any(axis=1),
    }


def pick_clicked(candidates: Candidates, cues: Cues, odds: np.ndarray, search: FittedScore) -> tuple[int, Cues]:
    """The chosen candidate's index, given their `click_cues` and log odds, and what its confidence is made of."""
    rivals = np.argsort(-odds)[:RIVALS]
    consensus = find_consensus(candidates, rivals, odds[rivals])
    own = {name: values[rivals] for name, values in cues.items()}
    unprompted = search(own)["odds"]
    best = [consensus.best]
    return as_circle(candidates, int(rivals[consensus.best])), {
        "agreement": np.array([consensus.agreement]),
        "own_odds": unprompted[best],
        "votes": np.log1p([expit(unprompted) @ consensus.overlaps**2]),
        **{name: own[name][best] for name in KEPT_CUES},
    }


def roof_under(
    candidates: Candidates, seed: np.ndarray, others: np.ndarray, scores: OutlineScores
) -> tuple[np.ndarray, float]:
    """The ring of the roof under a seed, and the chance that it is right."""
    cues = click_cues(candidates, seed, others)
    index, evidence = pick_clicked(candidates, cues, scores.click(cues)["odds"], scores.search)
    confidence = float(expit(scores.click_confidence(evidence)["odds"][0]))
    is_slice = cues["overshoot"][index] > SLICE_OVERSHOOT and cues["weakest_edge"][index] < SLICE_END
    return candidates.rings[index], min(confidence, EVEN) if is_slice else confidence
