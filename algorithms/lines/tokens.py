"""Boldt's grouping (Boldt, Weiss and Riseman, 1989): link tokens, replace the best links, and look further.

A token carries the sums of its edge points, so that the least-squares line of two tokens together costs nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..imaging.canny import Edgels

# For each round, the widest gap that is bridged and the fewest points that a token needs to go on, in pixels.
ROUNDS = ((0.9, 1), (1.2, 2), (1.5, 2), (2.0, 3), (2.5, 3), (3.0, 4), (4.0, 4), (6.0, 4), (8.0, 4), (8.0, 4), (8.0, 4))
TURN = np.radians(8)  # between two long tokens
TURN_OF_A_PIXEL = np.radians(22)  # more is allowed to short ones, whose direction is unsure
SIDEWAYS = 0.7  # pixels from the joint line to any end of the two tokens
GAP_SHARE = 0.5  # of the two tokens' joint length
OVERLAP = 2.0  # pixels
LIKENESS = 0.4  # of contrast: 1 for the same, 0.8 for half as strong, and below 0 for the opposite
WELL_DIRECTED = 4  # points; fewer take their direction from the gradient and not from their positions


@dataclass(frozen=True)
class Tokens:
    """Straight pieces of edge. A token's normal is its direction turned from (x, y) to (y, −x)."""

    ends: np.ndarray  # (n, 2, 2) as column, row
    direction: np.ndarray  # (n, 2), of unit length
    sums: np.ndarray  # (n, 6): 1, x, y, xx, xy, yy over the edge points
    contrast: np.ndarray  # (n, band): the mean change along the normal, in grains

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: np.ndarray) -> Tokens:
        return Tokens(self.ends[which], self.direction[which], self.sums[which], self.contrast[which])

    @property
    def length(self) -> np.ndarray:
        return _dot(self.ends[:, 1] - self.ends[:, 0], self.direction)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def _unit_tokens(edgels: Edgels) -> Tokens:
    (x, y), direction = edgels.position.T, edgels.normal[:, ::-1] * (-1, 1)
    half = direction / (2 * np.abs(direction).max(axis=1, keepdims=True))  # to the sides of its pixel
    ends = np.stack([edgels.position - half, edgels.position + half], axis=1)
    return Tokens(ends, direction, np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y]), edgels.contrast)


def _links(tokens: Tokens, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of tokens that continue each other and are alike, and the distance between their ends."""
    ends, counts, length = tokens.ends.reshape(-1, 2), tokens.sums[:, 0], tokens.length
    tree = cKDTree(ends, balanced_tree=False, compact_nodes=False)
    near = tree.query_pairs(gap, output_type="ndarray")
    first, second = near.T // 2
    cosine = _dot(tokens.direction[first], tokens.direction[second])
    facing = (cosine > 0) == (near[:, 0] % 2 != near[:, 1] % 2)
    limit = np.cos(TURN + TURN_OF_A_PIXEL / np.sqrt(counts))
    keep = np.flatnonzero((first != second) & facing & (np.abs(cosine) > np.minimum(limit[first], limit[second])))
    near, first, second, sign = near[keep], first[keep], second[keep], np.sign(cosine[keep])
    step = ends[near[:, 1]] - ends[near[:, 0]]
    onward = _dot(step, tokens.direction[first]) * (2 * (near[:, 0] % 2) - 1)
    one, other = tokens.contrast[first], tokens.contrast[second]
    alike = 2 * sign * _dot(one, other) > LIKENESS * (_dot(one, one) + _dot(other, other))
    keep = alike & (onward > -OVERLAP) & (onward < GAP_SHARE * (length[first] + length[second]))
    return first[keep], second[keep], np.sqrt(_dot(step, step))[keep]


def _joined(first: Tokens, second: Tokens) -> tuple[Tokens, np.ndarray]:
    """The token that would replace each pair, and how far the pair's ends lie from it."""
    sums = first.sums + second.sums
    x, y, xx, xy, yy = (sums[:, 1:] / sums[:, :1]).T
    angle = np.arctan2(2 * (xy - x * y), (xx - x * x) - (yy - y * y)) / 2
    fitted = np.column_stack([np.cos(angle), np.sin(angle)])
    shares = [token.sums[:, :1] / sums[:, :1] for token in (first, second)]
    shares[1] = shares[1] * np.sign(_dot(first.direction, second.direction))[:, None]
    mean = shares[0] * first.direction + shares[1] * second.direction
    mean /= np.sqrt(_dot(mean, mean))[:, None]
    direction = np.where(sums[:, :1] < WELL_DIRECTED, mean, fitted * np.where(_dot(fitted, mean) < 0, -1, 1)[:, None])
    ends = np.concatenate([first.ends, second.ends], axis=1)
    across, down, (east, south) = ends[..., 0].T - x, ends[..., 1].T - y, direction.T
    along, sideways = across * east + down * south, np.abs(across * south - down * east).max(axis=0)
    centre, reach = np.column_stack([x, y]), np.column_stack([along.min(axis=0), along.max(axis=0)])
    contrast = shares[0] * first.contrast + shares[1] * second.contrast
    return Tokens(centre[:, None] + reach[..., None] * direction[:, None], direction, sums, contrast), sideways


def _best_links(first: np.ndarray, second: np.ndarray, cost: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest links that share no token, and which tokens they use."""
    waiting, used, chosen = np.argsort(cost, kind="stable"), np.zeros(count, bool), [np.zeros(0, int)]
    while waiting.size:
        members = np.column_stack([first[waiting], second[waiting]])
        best = np.zeros(count, int)
        present, earliest = np.unique(members.ravel(), return_index=True)
        best[present] = waiting[earliest // 2]
        mutual = (best[members] == waiting[:, None]).all(axis=1)
        chosen.append(waiting[mutual])
        used[members[mutual]] = True
        waiting = waiting[~used[members].any(axis=1)]
    return np.concatenate(chosen), used


def _replace(tokens: Tokens, gap: float) -> Tokens:
    first, second, distance = _links(tokens, gap)
    longer, sideways = _joined(tokens[first], tokens[second])
    straight = np.flatnonzero(sideways < SIDEWAYS)
    cost = (sideways + distance / gap * SIDEWAYS / 2)[straight]
    chosen, used = _best_links(first[straight], second[straight], cost, len(tokens))
    parts = (vars(tokens[~used]).values(), vars(longer[straight[chosen]]).values())
    return Tokens(*map(np.concatenate, zip(*parts)))


def group(edgels: Edgels, shortest: float) -> Tokens:
    """The straight segments, of at least `shortest` pixels, that the edge points form."""
    tokens = _unit_tokens(edgels)
    for gap, fewest in ROUNDS:
        checkpoint()
        if len(tokens) > 1:
            tokens = _replace(tokens, gap)
        tokens = tokens[tokens.sums[:, 0] >= fewest]
    return tokens[tokens.length >= shortest]
