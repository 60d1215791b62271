"""The town plan: blocks of four lots between the streets, each lot with a building or a grove."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from shapely.geometry import Point

from ..execution.job import Job
from .buildings import Tree, TrueBuilding, house, tree
from .materials import BLOCK, PAVEMENT

LOT = BLOCK / 2 - PAVEMENT  # metres
GAP = 2.0  # metres between a building and its lot's edge
BORDER = 6.0  # metres kept clear inside the scene's edge
TRIES = 12  # at fitting a building on a lot that the scene's edge cuts
GROVES = 0.08  # the share of lots with no building

# What is drawn at random, as the least and the most. Lengths are in metres.
BLOCK_WIDTH, HOUSE_WIDTH = (12, 18), (9, 12)
EXTRA_LENGTH, WING = (6, 11), (6, 9)
BLOCK_EAVE, TOWER_EXTRA, HOUSE_EAVE = (7, 16), (6, 14), (5, 9)
PITCH = (24, 42)  # degrees
FADING = (0.92, 1.06)  # of a roof's colour
CROWN_RADIUS, TREE_SLENDERNESS = (2.2, 4.2), (2.2, 3.0)  # the second is height over radius
TOWERS, ASKEW = 0.3, 0.4  # the shares of flat roofs that are towers, and of buildings that ignore the street
GARDEN_TREES, GROVE_TREES = 4, 5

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
TILES = ((176, 92, 68), (152, 78, 62), (190, 122, 88), (112, 116, 128), (150, 148, 146), (86, 112, 152))
DECKS = ((196, 194, 188), (168, 168, 170), (214, 212, 206), (142, 146, 154), (186, 172, 152))
WALLS = ((204, 194, 174), (186, 186, 184), (172, 128, 104), (210, 204, 192))


def lay_out(seed: int, size: float, turn: float, job: Job) -> Iterator[TrueBuilding | Tree]:
    """The bodies within a square of `size` metres about the origin, whose streets are turned by `turn` radians."""
    to_map = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    reach = int(size / BLOCK * 1.5) + 2  # lots each way that cover the square however it is turned
    limit = size / 2 - BORDER
    count = seed
    for i, j in product(range(-reach, reach), repeat=2):
        lot = np.array([i, j])
        middle = BLOCK * (lot // 2 + 0.5) + LOT * (lot % 2 - 0.5)
        if np.abs(to_map @ middle).max() > size / 2:
            continue
        job.check()
        rng = np.random.default_rng([seed, i % 2**32, j % 2**32])
        kind = _KINDS[count % len(_KINDS)]
        tries = 0 if rng.random() < GROVES else TRIES
        drafts = (_building(rng, middle, to_map, *kind) for _ in range(tries))
        building = next((draft for draft in drafts if np.abs(draft.box[:, :2]).max() < limit), None)
        if building:
            count += 1
            yield building
        plants = _trees(rng, middle, to_map, building)
        yield from (plant for plant in plants if np.abs(plant.box[:, :2]).max() < limit)


def _building(
    rng: np.random.Generator, middle: np.ndarray, to_map: np.ndarray, roof: str, winged: bool
) -> TrueBuilding:
    flat = roof == "flat"
    width = rng.uniform(*(BLOCK_WIDTH if flat and not winged else HOUSE_WIDTH))
    length = width + rng.uniform(*EXTRA_LENGTH)
    wing = rng.uniform(*WING) * winged
    eave = rng.uniform(*(BLOCK_EAVE if flat else HOUSE_EAVE))
    if flat:
        eave += rng.uniform(*TOWER_EXTRA) * (rng.random() < TOWERS)
    skew = rng.uniform(-np.pi, np.pi) if rng.random() < ASKEW else np.pi / 2 * rng.integers(4)
    cos, sin = abs(np.cos(skew)), abs(np.sin(skew))
    taken = np.array([[cos, sin], [sin, cos]]) @ (length, width + wing)
    scale = min(1.0, (LOT - 2 * GAP) / taken.max())
    room = LOT - 2 * GAP - scale * taken
    x, y = to_map @ (middle + rng.uniform(-1, 1, 2) * room / 2)
    azimuth = float(np.degrees(np.arctan2(*to_map @ (np.cos(skew), np.sin(skew)))))
    red, green, blue = rng.choice(DECKS if flat else TILES) * rng.uniform(*FADING)
    return house(
        x,
        y,
        length * scale,
        width * scale,
        eave,
        roof,
        azimuth=azimuth,
        pitch=rng.uniform(*PITCH),
        wing=wing * scale,
        colour=(red, green, blue),
        wall_colour=WALLS[rng.integers(len(WALLS))],
    )


def _trees(
    rng: np.random.Generator, middle: np.ndarray, to_map: np.ndarray, building: TrueBuilding | None
) -> Iterator[Tree]:
    for _ in range(GARDEN_TREES if building else GROVE_TREES):
        radius = rng.uniform(*CROWN_RADIUS)
        x, y = to_map @ (middle + rng.uniform(-1, 1, 2) * (LOT / 2 - radius))
        if building is None or building.footprint.distance(Point(x, y)) > radius + 1:
            yield tree(x, y, radius * rng.uniform(*TREE_SLENDERNESS), radius, int(rng.integers(2**31)))
