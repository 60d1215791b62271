"""A plane for each cell, chosen to trade fit against simplicity by α-expansion (Boykov, Veksler and Zabih, 2001).

Every cost is a volume in m³. That of the fit is the space between the points and the roof.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint
from .directions import HELD
from .evidence import Evidence
from .min_cut import cheapest_set
from .outline import Outline
from .partition import OUTSIDE, Partition
from .planes import components, distances, heights, members
from .survey import Survey

_STRAY = 2.0  # m; a point further than this from the roof counts no more
_EDGE_COST = 0.02  # m³ for a metre of any edge between faces
_STEP_COST = 0.25  # m³ for a metre of step, for each metre of point spacing
_FULL_STEP = 0.3  # m; a step this high has the full cost
_FACE_COST = 0.6  # m³
_UNDERGROUND = 1e4  # m³; more than any fit can make up for
_SWEEPS = 2


@dataclass(frozen=True, eq=False)
class _Energy:
    planes: np.ndarray
    fit: np.ndarray  # (cell, plane)
    near: np.ndarray  # (cell, plane): the plane's points are in reach of the cell
    sides: np.ndarray  # (edge, 2): the cells that each inner edge parts
    ends: np.ndarray  # (edge, 2, x y)
    lengths: np.ndarray
    step_cost: float

    def borders(self, edges: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """What edges cost with these planes on their two sides. It is a metric, as α-expansion needs."""
        gaps = np.abs(heights((self.planes[first] - self.planes[second])[..., None, :], self.ends[edges]))
        steps = np.minimum((gaps[..., 0] + gaps[..., 1]) / (2 * _FULL_STEP), 1)
        return self.lengths[edges] * (_EDGE_COST * (first != second) + self.step_cost * steps)


def label_cells(
    survey: Survey, evidence: Evidence, partition: Partition, outline: Outline, lowest: float
) -> np.ndarray:
    """Each cell's plane. None goes below `lowest` if another can stay above."""
    sides = partition.cells.reshape(-1, 2)
    inner = (sides != OUTSIDE).all(1) & (sides[:, 0] != sides[:, 1])
    ends = partition.nodes[partition.origins.reshape(-1, 2)[inner]]
    lengths = np.hypot(*(ends[:, 0] - ends[:, 1]).T)
    fit, near = _fit_costs(survey, evidence, partition, outline, lowest)
    energy = _Energy(evidence.planes, fit, near, sides[inner], ends, lengths, _STEP_COST * survey.spacing)
    labels = fit.argmin(1)
    stale = np.ones(len(evidence.planes), bool)
    for plane in np.tile(np.arange(len(stale)), _SWEEPS):
        if stale[plane]:
            checkpoint()
            won = _expand(energy, labels, plane)
            labels[won] = plane
            stale |= near[won].any(0)
            stale[plane] = False
    return _without_petty_faces(energy, labels, partition.areas, survey.smallest_face)


def _fit_costs(
    survey: Survey, evidence: Evidence, partition: Partition, outline: Outline, lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    cell_of = partition.locate(evidence.points)
    inside = cell_of != OUTSIDE
    points, areas, cell_of = evidence.points[inside], evidence.areas[inside], cell_of[inside]
    count, loose = len(partition.areas), evidence.labels[inside] == HELD
    from_wall = np.full(len(points), _STRAY)
    from_wall[loose] = np.minimum(outline.distances(points[loose]), _STRAY)
    corners = np.flatnonzero(partition.cells != OUTSIDE)
    corners = corners[np.argsort(partition.cells[corners], kind="stable")]
    firsts = np.searchsorted(partition.cells[corners], np.arange(count))
    places = partition.nodes[partition.origins[corners]]
    low, high = np.minimum.reduceat(places, firsts), np.maximum.reduceat(places, firsts)
    boxes = evidence.boxes[:, :, :2] + survey.reach * np.array([[-1], [1]])
    near = ((low[:, None] <= boxes[:, 1]) & (high[:, None] >= boxes[:, 0])).all(2)
    fit = np.empty(near.shape)
    worst = np.bincount(cell_of, areas, count) * _STRAY + _EDGE_COST * partition.areas
    for number, (plane, (floor, ceiling)) in enumerate(zip(evidence.planes, evidence.height_limits(survey.reach))):
        own = np.flatnonzero(near[:, number][cell_of])
        below = points[own, 2] < heights(plane, points[own])  # such a point may be on a wall
        gaps = np.minimum(distances(plane, points[own]), np.where(below, from_wall[own], _STRAY))
        z = heights(plane, places)
        bottom, top = np.minimum.reduceat(z, firsts), np.maximum.reduceat(z, firsts)
        overrun = np.clip(np.maximum(floor - bottom, top - ceiling), 0, None) * np.minimum(partition.areas, 2) / 4
        measured = np.where(near[:, number], np.bincount(cell_of[own], gaps * areas[own], count), worst)
        fit[:, number] = measured + overrun + _UNDERGROUND * (bottom < lowest)
    return fit, near


def _expand(energy: _Energy, labels: np.ndarray, plane: int) -> np.ndarray:
    """The cells that had best change to a plane, all together."""
    cells = np.flatnonzero(energy.near[:, plane] & (labels != plane))
    slot = np.full(len(labels), len(cells))  # the last slot stands for every cell that cannot change
    slot[cells] = np.arange(len(cells))
    edges = np.flatnonzero((slot[energy.sides] < len(cells)).any(1))
    (left, right), (first, second) = slot[energy.sides[edges]].T, labels[energy.sides[edges]].T
    new = np.full(len(edges), plane)
    now, left_only, right_only = energy.borders(edges, np.array([first, new, first]), np.array([second, second, new]))
    both = (left < len(cells)) & (right < len(cells))
    ties = np.maximum(left_only + right_only - now, 0) / 2 * both
    price = np.bincount(left, left_only - now - ties, len(cells) + 1) + np.bincount(
        right, right_only - now - ties, len(cells) + 1
    )
    price = price[:-1] + energy.fit[cells, plane] - energy.fit[cells, labels[cells]] + 1e-6
    return cells[cheapest_set(price, left[both], right[both], ties[both])]


def _without_petty_faces(energy: _Energy, labels: np.ndarray, areas: np.ndarray, smallest: float) -> np.ndarray:
    """Give to a neighbour each face that is too small, or that does not earn the cost of a face."""
    while True:
        same = labels[energy.sides[:, 0]] == labels[energy.sides[:, 1]]
        face_of = components(len(labels), *energy.sides[same].T)
        sizes, edges = np.bincount(face_of, areas), np.flatnonzero(~same)
        faces, rims = members(face_of, len(sizes)), members(face_of[energy.sides[edges]].ravel(), len(sizes))
        settled = np.zeros(len(sizes), bool)  # a neighbour has changed, so the face waits for the next round
        for face in np.argsort(sizes):
            if settled[face] or not len(rims[face]):
                continue
            rim = edges[rims[face] // 2]
            beyond = energy.sides[rim, 1 - rims[face] % 2]
            options = np.append(labels[faces[face][0]], np.unique(labels[beyond]))
            costs = energy.fit[faces[face][:, None], options].sum(0)
            costs += energy.borders(rim, options[:, None], labels[beyond]).sum(1)
            if costs[1:].min() - costs[0] < (_UNDERGROUND / 2 if sizes[face] < smallest / 2 else _FACE_COST):
                labels[faces[face]] = options[1 + costs[1:].argmin()]
                settled[face_of[beyond]] = True
        if not settled.any():
            return labels
