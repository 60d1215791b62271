"""The town plan: blocks of four lots between the streets, each lot with a building or a grove."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from shapely.geometry import Point

from ..execution.job import Job
from .buildings import Building, Tree, house, tree
from .materials import BLOCK, PAVEMENT

LOT = BLOCK / 2 - PAVEMENT  # metres
GAP = 2.0  # metres between a building and its lot's edge
BORDER = 6.0  # metres kept clear inside the scene's edge
TRIES = 12  # at fitting a building on a lot that the scene's edge cuts
GROVES = 0.08  # the share of lots with no building

# The lots take these in turn, so that even a small town has every kind: the roof, and whether it has a wing.
_KINDS = (
    ("gabled", False),
    ("flat", False),
    ("hipped", False),
    ("gabled", True),
    ("flat", False),
    ("gabled", False),
    ("hipped", True),
    ("flat", True),
    ("hipped", False),
)
_TILES = ((176, 92, 68), (152, 78, 62), (190, 122, 88), (112, 116, 128), (150, 148, 146), (86, 112, 152))
_DECKS = ((196, 194, 188), (168, 168, 170), (214, 212, 206), (142, 146, 154), (186, 172, 152))
_WALLS = ((204, 194, 174), (186, 186, 184), (172, 128, 104), (210, 204, 192))


def lay_out(seed: int, size: float, turn: float, job: Job) -> Iterator[Building | Tree]:
    """The bodies within a square of `size` metres about the origin, whose streets are turned by `turn` radians."""
    to_map = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    reach, limit, count = int(size / BLOCK * 1.5) + 2, size / 2 - BORDER, seed
    for i, j in product(range(-reach, reach), repeat=2):
        lot = np.array([i, j])
        middle = BLOCK * (lot // 2 + 0.5) + LOT * (lot % 2 - 0.5)
        if np.abs(to_map @ middle).max() > size / 2:
            continue
        job.check()
        rng = np.random.default_rng([seed, i % 2**32, j % 2**32])
        kind, tries = _KINDS[count % len(_KINDS)], 0 if rng.random() < GROVES else TRIES
        drafts = (_building(rng, middle, to_map, *kind) for _ in range(tries))
        building = next((draft for draft in drafts if np.abs(draft.box[:, :2]).max() < limit), None)
        if building:
            count += 1
            yield building
        plants = _trees(rng, middle, to_map, building)
        yield from (plant for plant in plants if np.abs(plant.box[:, :2]).max() < limit)


def _building(rng: np.random.Generator, middle: np.ndarray, to_map: np.ndarray, roof: str, winged: bool) -> Building:
    flat = roof == "flat"
    width = rng.uniform(12, 18) if flat and not winged else rng.uniform(9, 12)
    length, wing = width + rng.uniform(6, 11), rng.uniform(6, 9) * winged
    eave = rng.uniform(7, 16) + rng.uniform(6, 14) * (rng.random() < 0.3) if flat else rng.uniform(5, 9)
    skew = rng.uniform(-np.pi, np.pi) if rng.random() < 0.4 else np.pi / 2 * rng.integers(4)
    cos, sin = abs(np.cos(skew)), abs(np.sin(skew))
    taken = np.array([[cos, sin], [sin, cos]]) @ (length, width + wing)
    scale = min(1.0, (LOT - 2 * GAP) / taken.max())
    x, y = to_map @ (middle + rng.uniform(-1, 1, 2) * (LOT - 2 * GAP - scale * taken) / 2)
    azimuth = float(np.degrees(np.arctan2(*to_map @ (np.cos(skew), np.sin(skew)))))
    red, green, blue = rng.choice(_DECKS if flat else _TILES) * rng.uniform(0.92, 1.06)
    return house(
        x,
        y,
        length * scale,
        width * scale,
        eave,
        roof,
        azimuth=azimuth,
        pitch=rng.uniform(24, 42),
        wing=wing * scale,
        colour=(red, green, blue),
        wall_colour=_WALLS[rng.integers(len(_WALLS))],
    )


def _trees(
    rng: np.random.Generator, middle: np.ndarray, to_map: np.ndarray, building: Building | None
) -> Iterator[Tree]:
    for _ in range(4 if building else 5):
        radius = rng.uniform(2.2, 4.2)
        x, y = to_map @ (middle + rng.uniform(-1, 1, 2) * (LOT / 2 - radius))
        if building is None or building.footprint.distance(Point(x, y)) > radius + 1:
            yield tree(x, y, radius * rng.uniform(2.2, 3.0), radius, int(rng.integers(2**31)))
