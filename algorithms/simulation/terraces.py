"""The dense town: on each lot two rows of houses that share party walls, with yards between and a lane behind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from shapely.geometry import Polygon, box

from ..execution.job import Job
from .buildings import Tree, TrueBuilding, prism, tree
from .materials import BLOCK
from .streets import BORDER, DECKS, FADING, LOT, TILES, WALLS

LANE = 4.0  # metres between the houses of two lots

# What is drawn at random, as the least and the most. Lengths are in metres.
FRONTAGE, DEPTH = (5.0, 7.5), (8.0, 10.0)
EAVE, PITCH = (5.5, 7.5), (32, 48)  # the second in degrees
EAVE_STEPS = (0.0, 0.8, 1.6, 2.7)  # above the row's lowest; neighbours never draw the same
ANNEX_DEPTH, ANNEX_HEIGHT = (2.5, 4.0), (2.8, 3.4)
SHED_SIDE, SHED_HEIGHT = (3.0, 4.0), (2.4, 2.9)
CROWN_RADIUS, TREE_HEIGHT = (1.8, 2.8), (6.0, 10.0)
GABLE_FRONTED, FLAT, DORMERS, ANNEXES, SHEDS, TREES = 0.35, 0.15, 0.5, 0.55, 0.15, 0.25  # shares of rows or houses
DORMER_WIDTH = 0.45  # of the frontage
DORMER_SPAN = (0.2, 0.75)  # of the way from the eave to the ridge
TOUCHING = 0.9  # of a crown's radius: from a tree against a wall to that wall

_Ring = list[tuple[float, float, float]]


@dataclass(frozen=True)
class _Row:
    """Within a row, u runs along the street and v away from it."""

    origin: np.ndarray
    axes: np.ndarray  # the map's x and y for a metre of u, and for a metre of v

    def on_map(self, points: np.ndarray | _Ring) -> np.ndarray:
        placed = np.array(points, float)
        u, v = placed[:, :1], placed[:, 1:2]
        placed[:, :2] = self.origin + u * self.axes[0] + v * self.axes[1]  # equal corners stay exactly equal
        return placed


def _slope(left: float, right: float, near: tuple[float, float], far: tuple[float, float]) -> _Ring:
    """A rectangular face from one (v, height) to another."""
    return [(left, *near), (right, *near), (right, *far), (left, *far)]


def _side_gabled(left: float, right: float, depth: float, eave: float, pitch: float, dormer: bool) -> list[list[_Ring]]:
    """The ridge runs along the street. A dormer's flat roof runs back into the front slope."""
    ridge = (depth / 2, eave + pitch * depth / 2)
    front = [_slope(left, right, (0, eave), ridge)]
    back = [_slope(left, right, ridge, (depth, eave))]
    if not dormer:
        return [front, back]
    margin = (right - left) * (1 - DORMER_WIDTH) / 2
    foot, head = ((share * depth / 2, eave + pitch * share * depth / 2) for share in DORMER_SPAN)
    opening = _slope(left + margin, right - margin, foot, head)
    top = _slope(left + margin, right - margin, (foot[0], head[1]), head)
    return [[*front, opening[::-1]], back, [top]]


def _front_gabled(left: float, right: float, depth: float, eave: float, pitch: float) -> list[list[_Ring]]:
    middle = (left + right) / 2
    ridge = eave + pitch * (right - left) / 2
    return [
        [[(left, 0, eave), (middle, 0, ridge), (middle, depth, ridge), (left, depth, eave)]],
        [[(middle, 0, ridge), (right, 0, eave), (right, depth, eave), (middle, depth, ridge)]],
    ]


def _house(
    rng: np.random.Generator, row: _Row, left: float, right: float, depth: float, eave: float, gable_fronted: bool
) -> tuple[TrueBuilding, float]:
    """A house, and how far it reaches back from the street."""
    pitch = np.tan(np.radians(rng.uniform(*PITCH)))
    is_flat = rng.random() < FLAT
    if is_flat:
        faces = [[_slope(left, right, (0, eave), (depth, eave))]]
    elif gable_fronted:
        faces = _front_gabled(left, right, depth, eave, pitch)
    else:
        faces = _side_gabled(left, right, depth, eave, pitch, rng.random() < DORMERS)
    back = depth
    if rng.random() < ANNEXES:
        back += rng.uniform(*ANNEX_DEPTH)
        height = rng.uniform(*ANNEX_HEIGHT)
        annex = _slope(left, right, (depth, height), (back, height))
        if gable_fronted and not is_flat:
            annex.insert(1, ((left + right) / 2, depth, height))  # under the ridge's end
        faces.append([annex])
    placed = [[row.on_map(ring) for ring in face] for face in faces]
    footprint = Polygon(row.on_map(_slope(left, right, (0, 0), (back, 0)))[:, :2])
    roofs = tuple(Polygon(rings[0], rings[1:]) for rings in placed)
    corners = np.unique(np.vstack([ring for rings in placed for ring in rings]), axis=0)
    red, green, blue = rng.choice(DECKS if is_flat else TILES) * rng.uniform(*FADING)
    walls = WALLS[rng.integers(len(WALLS))]
    return TrueBuilding(footprint, roofs, corners, "flat" if is_flat else "gabled", (red, green, blue), walls), back


def _yard(rng: np.random.Generator, row: _Row, middle: float, back: float, end: float) -> Iterator[TrueBuilding | Tree]:
    """A tree against the back wall, or a shed at the far end, or neither."""
    draw = rng.random()
    side = rng.uniform(*SHED_SIDE)
    if draw < TREES:
        radius = rng.uniform(*CROWN_RADIUS)
        x, y, _ = row.on_map([(middle, back + TOUCHING * radius, 0)])[0]
        yield tree(x, y, rng.uniform(*TREE_HEIGHT), radius, int(rng.integers(2**31)))
    elif draw < TREES + SHEDS and end - side > back + 1:
        plan = np.array(box(middle - side / 2, end - side, middle + side / 2, end).exterior.coords)
        yield prism(Polygon(row.on_map(plan)), rng.uniform(*SHED_HEIGHT))


def _terrace(rng: np.random.Generator, row: _Row, length: float) -> Iterator[TrueBuilding | Tree]:
    frontages = rng.uniform(*FRONTAGE, round(length / np.mean(FRONTAGE)))
    walls = np.r_[0, frontages.cumsum()] * length / frontages.sum()
    depth = rng.uniform(*DEPTH)
    lowest = rng.uniform(*EAVE)
    gable_fronted = rng.random() < GABLE_FRONTED
    step = 0
    for left, right in zip(walls, walls[1:]):
        step = (step + rng.integers(1, len(EAVE_STEPS))) % len(EAVE_STEPS)
        house, back = _house(rng, row, left, right, depth, lowest + EAVE_STEPS[step], gable_fronted)
        yield house
        yield from _yard(rng, row, (left + right) / 2, back, length / 2)


def lay_out_terraces(seed: int, size: float, turn: float, job: Job) -> Iterator[TrueBuilding | Tree]:
    """The bodies within a square of `size` metres about the origin, whose streets are turned by `turn` radians."""
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    reach = int(size / BLOCK * 1.5) + 2  # lots each way that cover the square however it is turned
    length = LOT - LANE
    for i, j in product(range(-reach, reach), repeat=2):
        lot = np.array([i, j])
        middle = (BLOCK * (lot // 2 + 0.5) + LOT * (lot % 2 - 0.5)) @ axes
        if np.abs(middle).max() > size / 2 + LOT / 2:
            continue
        job.check()
        rng = np.random.default_rng([seed, i % 2**32, j % 2**32, 1])
        along = axes[rng.integers(2)]
        for u in (along, -along):
            v = np.array([-u[1], u[0]])
            row = _Row(middle - (u + v) * length / 2, np.array([u, v]))
            yield from (
                body for body in _terrace(rng, row, length) if np.abs(body.box[:, :2]).max() < size / 2 - BORDER
            )
