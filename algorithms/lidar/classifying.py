"""Finding the ground and the roofs where the files' classes do not give them, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..detection.points import find_roofs
from ..geometry.crs import Bounds
from ..geometry.interpolation import bilinear
from ..geometry.thinning import lowest
from ..terrain.ground import CELL, find_terrain, margin, tolerance
from ..terrain.membrane import ALIGNMENT, membrane_fill
from .store import SQUARE, Kind, Parcel, PointStore, grown, parcels, within

BLOCK = 4 * SQUARE
TERRAIN_MARGIN = margin(CELL) * CELL
PIECE = 2 * SQUARE  # metres; roofs are sought in squares of this side, to bound the memory
ROOF_MARGIN = 8.0  # metres; a patch that reaches this far out of a piece is large enough on what is seen
LOWEST_ROOF = 2.0  # metres above the ground: over cars and most hedges


@dataclass(frozen=True)
class GroundGrid:
    """The terrain's heights in cells of CELL metres, from a south-western corner."""

    corner: np.ndarray
    heights: np.ndarray  # rows run north

    def _sample(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        cols, rows = ((points[:, :2] - self.corner) / CELL - 0.5).T
        return bilinear(values, cols, rows)

    def above(self, points: np.ndarray) -> np.ndarray:
        """The height of each of the (n, 3) points over the terrain."""
        return points[:, 2] - self._sample(self.heights, points)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of the (n, 3) points lie on the terrain."""
        return np.abs(self.above(points)) <= self._sample(tolerance(self.heights, CELL), points)


def terrain_under(points: np.ndarray, is_ground: bool = False) -> GroundGrid:
    """The terrain under (n, 3) last echoes. Points that are known to be ground need no filter."""
    low = lowest(points, CELL)
    corner = np.floor(low[:, :2].min(axis=0) / (ALIGNMENT * CELL)) * ALIGNMENT * CELL
    cols, rows = ((low[:, :2] - corner) // CELL).astype(int).T
    surface = np.full((rows.max() + 1, cols.max() + 1), np.nan, np.float32)
    surface[rows, cols] = low[:, 2]
    return GroundGrid(corner, membrane_fill(surface) if is_ground else find_terrain(surface, CELL, blur=0))


def _pieces(block: Bounds) -> Iterator[Bounds]:
    for x, y in product(np.arange(block[0], block[2], PIECE), np.arange(block[1], block[3], PIECE)):
        yield x, y, x + PIECE, y + PIECE


def classify_block(task: tuple[Bounds, PointStore]) -> list[Parcel]:
    """The block's new GROUND, BUILDING and RAISED points."""
    block, store = task
    ground, low = (store.read(kind, grown(block, TERRAIN_MARGIN)) for kind in (Kind.GROUND, Kind.LOWEST))
    if not len(ground) and not len(low):
        return []
    terrain = terrain_under(np.vstack([ground, low]), is_ground=not len(low))
    low = low[within(low, block)]
    found = list(parcels(Kind.GROUND, low[terrain.holds(low)]))
    for piece in _pieces(block):
        other, passed = (store.read(kind, grown(piece, ROOF_MARGIN)) for kind in (Kind.OTHER, Kind.PASSED))
        raised = other[terrain.above(other) > LOWEST_ROOF]
        own = within(raised, piece)
        found += [*parcels(Kind.BUILDING, raised[own & find_roofs(raised, passed)]), *parcels(Kind.RAISED, raised[own])]
    return found
