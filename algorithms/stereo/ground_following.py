"""Following the ground away from the tie points, up a snowy summit or down a valley that gave none.

Each pair is matched once at a small size. A tile whose range of heights falls short of what its neighbours then show
is matched again, and so the known ground spreads tile by tile. Only ground that joins what is known is reached, so a
cloud far above it is not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..execution.job import Job
from ..geometry.grid import Grid
from ..orientation.observations import Pair
from .block import OrientedBlock
from .height_search import find_ground
from .pairs import TILE, StereoPair
from .tile import HeightRange, Search, Tile, TileGeometryError

REDUCTION = 2  # of the pixels that will be matched, before the coarse match reduces them further
NARROWEST_REDUCED = 240  # pixels across the overlap; a narrower one would vanish, and is not reduced
PATCH = 8  # coarse pixels each way that give one ground point, their median
SOUND_SHARE = 0.75  # of a patch must have matched; mismatches on water and cloud come in smaller islands
MOST_ROUNDS = 12  # each climbs a tile's width
NOTABLE_GROWTH = 0.1  # of a tile's range; for less it is not matched again
SECONDS_PER_TILE = 0.1  # of CPU


def _ground_points(tile: Tile) -> np.ndarray:
    """A sound point for each patch of the tile that matched, as (n, 3)."""
    try:
        points = find_ground(tile).points
    except (TileGeometryError, np.linalg.LinAlgError):
        return np.empty((0, 3))  # the match at full size meets this again, and reports it
    rows, cols = (size // PATCH for size in points.shape[1:])
    patches = points[:, : rows * PATCH, : cols * PATCH].reshape(3, rows, PATCH, cols, PATCH)
    patches = patches.transpose(1, 3, 0, 2, 4).reshape(-1, 3, PATCH**2)
    sound = np.isfinite(patches[:, 2]).mean(axis=1) >= SOUND_SHARE
    return np.nanmedian(patches[sound], axis=2) if sound.any() else np.empty((0, 3))


def _outgrows(wanted: HeightRange, searched: HeightRange) -> bool:
    growth = max(searched[0] - wanted[0], wanted[2] - searched[2])
    return growth > NOTABLE_GROWTH * (searched[2] - searched[0])


def _survey_tiles(pair: StereoPair, grid: Grid, search: Search) -> list[Tile]:
    """None for a pair of one tile, whose own search follows the ground from its tie points."""
    size = pair.matched_size(grid.cell_size)
    if len(list(pair.tiles(grid, search))) < 2:
        return []
    reduction = REDUCTION if pair.width >= NARROWEST_REDUCED * size else 1
    return list(replace(pair, least_pixel=reduction * size).tiles(grid, search))


def follow_ground(block: OrientedBlock, grid: Grid, search: Search, job: Job) -> OrientedBlock:
    """The block with ground points wherever its pairs can be matched within `grid`, which is in metres."""
    pairs = block.pairs()
    tiles: list[tuple[Pair, Tile]] = [
        (key, tile) for key, pair in job.checking(pairs.items()) for tile in _survey_tiles(pair, grid, search)
    ]
    found: dict[int, np.ndarray] = {}
    due = list(range(len(tiles)))
    for turn in range(MOST_ROUNDS):
        if not due:
            break
        part = job.part(1 - 0.5**turn, 1 - 0.5 ** (turn + 1))
        results = part.map(_ground_points, [tiles[number][1] for number in due], seconds=SECONDS_PER_TILE * len(due))
        grown = set()
        for points, number in zip(results, due):
            if len(points) > len(found.get(number, ())):  # a wider search that finds less has lost the ground
                found[number] = points
                grown.add(tiles[number][0])
        for key in grown:
            own = [points for number, points in found.items() if tiles[number][0] == key]
            pairs[key] = replace(pairs[key], ground=np.concatenate([block.ground[key], *own]))

        due = []
        for number, (key, tile) in enumerate(tiles):
            if key not in grown:
                continue
            wanted = pairs[key].search_range(tile.corners.mean(axis=1), TILE * tile.pixel_size, search)
            if _outgrows(wanted, tile.heights):
                tiles[number] = key, replace(tile, heights=wanted)
                due.append(number)
    return replace(block, ground={key: pair.ground for key, pair in pairs.items()})
