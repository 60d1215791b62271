"""A plane for each cell, chosen to trade fit against simplicity by α-expansion (Boykov, Veksler and Zabih, 2001).

Every cost is a volume in m³.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.components import connected_components, members
from ..geometry.planes import heights
from .data_term import FORBIDDEN, DataTerm
from .min_cut import cheapest_set
from .outline import GroundPlan
from .partition import OUTSIDE, Partition
from .points import RoofPoints
from .support import PlaneSupport

_EDGE_COST = 0.02  # m³ for a metre of any edge between faces
_STEP_COST = 0.15  # m³ for a metre of step, for each metre of point spacing
_FULL_STEP = 0.3  # m; a step this high has the full cost
_LEAST_EARNED = 0.028  # m by which a face must lower the mean residual over the whole roof
_FACE_COSTS = (0.3, 2.5)  # m³; the least and most that this comes to
_BIG_FACE = 20  # times the smallest; such a face stays without question
_UNFOUNDED = 1.5  # times the cost, for an edge on a line that has run on past the points that gave it
_ORPHANS = 0.2  # the say that a dropped face's points have in who gets it; neatness has the rest
_SWEEPS = 2
_LEAST_GAIN = 1e-6  # m³; a cell changes only for a real gain


@dataclass(frozen=True, eq=False)
class _SmoothnessTerm:
    """The cost of the edges between cells."""

    planes: np.ndarray
    sides: np.ndarray  # (edge, 2): the cells that each parts
    ends: np.ndarray  # (edge, 2, x y)
    lengths: np.ndarray
    step_cost: float

    def costs(self, edges: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """With these planes on their two sides. It is a metric, as α-expansion needs."""
        gaps = np.abs(heights((self.planes[first] - self.planes[second])[..., None, :], self.ends[edges]))
        steps = np.minimum((gaps[..., 0] + gaps[..., 1]) / (2 * _FULL_STEP), 1)
        return self.lengths[edges] * (_EDGE_COST * (first != second) + self.step_cost * steps)


def label_cells(
    cloud: RoofPoints, support: PlaneSupport, partition: Partition, outline: GroundPlan, lowest: float
) -> np.ndarray:
    """Each cell's plane. None goes below `lowest` if another can stay above."""
    sides = partition.cells.reshape(-1, 2)
    inner = (sides != OUTSIDE).all(1) & (sides[:, 0] != sides[:, 1])
    ends = partition.nodes[partition.origins.reshape(-1, 2)[inner]]
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T) * np.where(partition.borne_out[inner], 1, _UNFOUNDED)
    smoothness = _SmoothnessTerm(support.planes, sides[inner], ends, lengths, _STEP_COST * cloud.spacing)
    fit = DataTerm(cloud, support, partition, outline, lowest)
    offers = [
        (cells, fit.costs(cells, np.full(len(cells), plane))) for plane, cells in enumerate(fit.cells_near(cloud.reach))
    ]
    labels = _alpha_expansion(smoothness, offers, len(partition.areas))
    face_cost = float(np.clip(_LEAST_EARNED * outline.area, *_FACE_COSTS))
    return _without_small_faces(fit, smoothness, labels, cloud.smallest_face, face_cost)


def _alpha_expansion(
    smoothness: _SmoothnessTerm, offers: list[tuple[np.ndarray, np.ndarray]], count: int
) -> np.ndarray:
    """Start from the best fit, then let each plane in turn take the cells that it should have."""
    labels, paid = np.zeros(count, int), np.full(count, np.inf)
    for plane, (cells, costs) in enumerate(offers):
        better = costs < paid[cells]
        labels[cells[better]], paid[cells[better]] = plane, costs[better]
    changed = np.zeros(count, int)  # the turn in which each cell last changed
    for turn in range(_SWEEPS * len(offers)):
        checkpoint()
        plane = turn % len(offers)
        cells, costs = offers[plane]
        others = labels[cells] != plane
        if others.any() and changed[cells].max() > turn - len(offers):
            cells, costs = cells[others], costs[others]
            won = _expansion_move(smoothness, labels, plane, cells, costs - paid[cells])
            labels[cells[won]] = plane
            paid[cells[won]] = costs[won]
            changed[cells[won]] = turn
    return labels


def _expansion_move(
    smoothness: _SmoothnessTerm, labels: np.ndarray, plane: int, cells: np.ndarray, prices: np.ndarray
) -> list[int]:
    """Which of the cells had best change to a plane, all together."""
    slot = np.full(len(labels), len(cells))  # the last slot stands for every cell that cannot change
    slot[cells] = np.arange(len(cells))
    left, right = slot[smoothness.sides.T]
    edges = np.flatnonzero(np.minimum(left, right) < len(cells))
    left, right = left[edges], right[edges]
    first, second = labels[smoothness.sides[edges]].T
    new = np.full(len(edges), plane)
    now, left_only, right_only = smoothness.costs(edges, np.array([first, new, first]), np.array([second, second, new]))
    both = np.maximum(left, right) < len(cells)
    ties = np.maximum(left_only + right_only - now, 0) / 2 * both
    for side, alone in ((left, left_only), (right, right_only)):
        prices = prices + np.bincount(side, alone - now - ties, len(cells) + 1)[:-1]
    return cheapest_set(prices + _LEAST_GAIN, left[both], right[both], ties[both])


def _without_small_faces(
    fit: DataTerm, smoothness: _SmoothnessTerm, labels: np.ndarray, smallest: float, face_cost: float
) -> np.ndarray:
    """Give to a neighbour each face that is too small, or that does not earn the cost of a face."""
    while True:
        same = labels[smoothness.sides[:, 0]] == labels[smoothness.sides[:, 1]]
        face_of = connected_components(len(labels), *smoothness.sides[same].T)
        sizes = np.bincount(face_of, fit.areas)
        faces = members(face_of, len(sizes))
        edges = np.flatnonzero(~same)
        rims = members(face_of[smoothness.sides[edges]].ravel(), len(sizes))
        settled = np.zeros(len(sizes), bool)  # a neighbour has changed, so the face waits for the next round
        checkpoint()
        for face in np.argsort(sizes)[: (sizes < _BIG_FACE * smallest).sum()]:
            if settled[face] or not len(rims[face]):
                continue
            rim = edges[rims[face] // 2]
            beyond = smoothness.sides[rim, 1 - rims[face] % 2]
            options = np.append(labels[faces[face][0]], np.unique(labels[beyond]))
            costs = fit.costs(np.tile(faces[face], len(options)), np.repeat(options, len(faces[face])))
            misfits = costs.reshape(len(options), -1).sum(1)
            borders = smoothness.costs(rim, options[:, None], labels[beyond]).sum(1)
            costs = misfits + borders
            must_earn = FORBIDDEN / 2 if sizes[face] < smallest / 2 else face_cost
            if costs[1:].min() - costs[0] < must_earn:
                labels[faces[face]] = options[1 + (borders + _ORPHANS * misfits)[1:].argmin()]
                settled[face_of[beyond]] = True
        if not settled.any():
            return labels
