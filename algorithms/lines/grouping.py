"""Boldt's grouping (Boldt, Weiss and Riseman, 1989): link tokens, replace the best links, and look further.

A token is a straight piece of edge. It carries the sums of its edge points, so that the least-squares line of two
tokens together costs nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.components import greedy_matching
from ..imaging.canny import Edgels

# For each round, the widest gap that is bridged and the fewest points that a token needs to go on, in pixels.
ROUNDS = ((0.9, 1), (1.2, 2), (1.5, 2), (2.0, 3), (2.5, 3), (3.0, 4), (4.0, 4), (6.0, 4), (8.0, 4), (8.0, 4), (8.0, 4))
TURN = np.radians(8)  # between two long tokens
TURN_OF_A_PIXEL = np.radians(22)  # more is allowed to short ones, whose direction is unsure
SIDEWAYS = 0.7  # pixels from the joint line to any end of the two tokens
GAP_SHARE = 0.5  # of the two tokens' joint length
GAP_COST = SIDEWAYS / 2  # pixels of crookedness that the widest gap is as bad as
OVERLAP = 2.0  # pixels; tokens that overlap by more lie side by side
LIKENESS = 0.4  # of contrast: 1 for the same, 0.8 for half as strong, and below 0 for the opposite
WELL_DIRECTED = 4  # points; fewer take their direction from the gradient and not from their positions


@dataclass(frozen=True)
class Tokens:
    """Straight pieces of edge. A token's normal is its direction turned from (x, y) to (y, −x)."""

    ends: np.ndarray  # (n, 2, 2) as column, row
    direction: np.ndarray  # (n, 2), of unit length
    sums: np.ndarray  # (n, 6): 1, x, y, xx, xy, yy over the edge points
    contrast: np.ndarray  # (n, band): the mean change along the normal, in typical gradients

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: np.ndarray) -> Tokens:
        return Tokens(self.ends[which], self.direction[which], self.sums[which], self.contrast[which])

    def __add__(self, other: Tokens) -> Tokens:
        return Tokens(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))

    @property
    def counts(self) -> np.ndarray:
        """Of each token's edge points."""
        return self.sums[:, 0]

    @property
    def length(self) -> np.ndarray:
        """In pixels."""
        return _dot(self.ends[:, 1] - self.ends[:, 0], self.direction)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def _unit_tokens(edgels: Edgels) -> Tokens:
    """One token for each edge point, which reaches to the sides of its pixel."""
    x, y = edgels.position.T
    direction = edgels.normal[:, ::-1] * (-1, 1)
    half = direction / (2 * np.abs(direction).max(axis=1, keepdims=True))
    ends = np.stack([edgels.position - half, edgels.position + half], axis=1)
    sums = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    return Tokens(ends, direction, sums, edgels.contrast)


def _links(tokens: Tokens, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of tokens that continue each other and are alike, and the distance between their ends."""
    ends = tokens.ends.reshape(-1, 2)
    tree = cKDTree(ends, balanced_tree=False, compact_nodes=False)
    near = tree.query_pairs(gap, output_type="ndarray")
    first, second = near.T // 2
    is_head = near % 2 == 1

    cosine = _dot(tokens.direction[first], tokens.direction[second])
    are_facing = (cosine > 0) == (is_head[:, 0] != is_head[:, 1])
    least_cosine = np.cos(TURN + TURN_OF_A_PIXEL / np.sqrt(tokens.counts))
    are_parallel = np.abs(cosine) > np.minimum(least_cosine[first], least_cosine[second])
    kept = np.flatnonzero((first != second) & are_facing & are_parallel)
    near, first, second = near[kept], first[kept], second[kept]

    step = ends[near[:, 1]] - ends[near[:, 0]]
    onward = _dot(step, tokens.direction[first]) * np.where(is_head[kept, 0], 1, -1)
    length = tokens.length
    are_end_to_end = (onward > -OVERLAP) & (onward < GAP_SHARE * (length[first] + length[second]))

    one, other = tokens.contrast[first], tokens.contrast[second]
    agreement = 2 * np.sign(cosine[kept]) * _dot(one, other)
    are_alike = agreement > LIKENESS * (_dot(one, one) + _dot(other, other))
    linked = are_alike & are_end_to_end
    return first[linked], second[linked], np.sqrt(_dot(step, step))[linked]


def _least_squares_lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the principal axis of each set of points, both (n, 2)."""
    x, y, xx, xy, yy = (sums[:, 1:] / sums[:, :1]).T
    angle = np.arctan2(2 * (xy - x * y), (xx - x * x) - (yy - y * y)) / 2
    return np.column_stack([x, y]), np.column_stack([np.cos(angle), np.sin(angle)])


def _merged(first: Tokens, second: Tokens) -> tuple[Tokens, np.ndarray]:
    """The token that would replace each pair, and how far the pair's ends lie from it."""
    sums = first.sums + second.sums
    counts = sums[:, :1]
    first_share = first.sums[:, :1] / counts
    second_share = second.sums[:, :1] / counts * np.sign(_dot(first.direction, second.direction))[:, None]
    contrast = first_share * first.contrast + second_share * second.contrast
    mean_direction = first_share * first.direction + second_share * second.direction
    mean_direction /= np.sqrt(_dot(mean_direction, mean_direction))[:, None]

    centre, axis = _least_squares_lines(sums)
    axis *= np.where(_dot(axis, mean_direction) < 0, -1, 1)[:, None]
    direction = np.where(counts < WELL_DIRECTED, mean_direction, axis)

    old_ends = np.concatenate([first.ends, second.ends], axis=1)
    x = old_ends[..., 0].T - centre[:, 0]
    y = old_ends[..., 1].T - centre[:, 1]
    along = x * direction[:, 0] + y * direction[:, 1]
    sideways = np.abs(x * direction[:, 1] - y * direction[:, 0]).max(axis=0)
    reach = np.column_stack([along.min(axis=0), along.max(axis=0)])
    ends = centre[:, None] + reach[..., None] * direction[:, None]
    return Tokens(ends, direction, sums, contrast), sideways


def _link_and_replace(tokens: Tokens, gap: float) -> Tokens:
    first, second, distance = _links(tokens, gap)
    longer, sideways = _merged(tokens[first], tokens[second])
    straight = np.flatnonzero(sideways < SIDEWAYS)
    cost = sideways + distance / gap * GAP_COST
    best_first = straight[np.argsort(cost[straight], kind="stable")]
    pairs = np.column_stack([first, second])
    chosen = best_first[greedy_matching(pairs[best_first], len(tokens))]
    is_used = np.zeros(len(tokens), bool)
    is_used[pairs[chosen]] = True
    return tokens[~is_used] + longer[chosen]


def group(edgels: Edgels, shortest: float) -> Tokens:
    """The straight segments, of at least `shortest` pixels, that the edge points form."""
    tokens = _unit_tokens(edgels)
    for gap, fewest in ROUNDS:
        checkpoint()
        if len(tokens) > 1:
            tokens = _link_and_replace(tokens, gap)
        tokens = tokens[tokens.counts >= fewest]
    return tokens[tokens.length >= shortest]
