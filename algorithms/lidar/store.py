"""Points on disk, sorted by kind and by square, so that any place is read without the rest.

Files and their edges end here: what comes after sees one cloud. Coordinates are in metres.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..geometry.crs import Bounds

SQUARE = 64.0  # metres
DENSEST = 40.0  # points of one kind a square metre; more show no more of a roof, and are thinned as they are read
_POINT_BYTES = 12
_GOLDEN = (5**0.5 - 1) / 2  # thinning by its multiples is even, and never falls in step with the scan lines
_ROWS = 2**24  # more squares than any CRS has from south to north
_SORTING_AXIS = (_GOLDEN / 1000, 1, _GOLDEN / 100)  # nearly north, and askew so that no two points tie


class Kind(IntEnum):
    """What a stored point is taken for."""

    BUILDING = 0
    GROUND = 1  # one point for each square metre
    LOWEST = 2  # the same, where the ground is still to be found
    OTHER = 3  # last echoes that may be roof
    PASSED = 4  # earlier echoes, as from leaves
    RAISED = 5  # those of OTHER that stand high enough to be roof


Square = tuple[int, int]
Parcel = tuple[int, int, int, np.ndarray]  # kind, column, row, and float32 points from that square's corner


class StoredParcel(NamedTuple):
    """A parcel's place on disk."""

    kind: int
    col: int
    row: int
    path: str
    start: int
    size: int


def grown(bounds: Bounds, margin: float) -> Bounds:
    """The rectangle with a margin on every side."""
    return bounds[0] - margin, bounds[1] - margin, bounds[2] + margin, bounds[3] + margin


def around(rectangles: Sequence[Bounds]) -> Bounds:
    """The smallest rectangle that holds them all."""
    west, south, east, north = zip(*rectangles)
    return min(west), min(south), max(east), max(north)


def intersect(first: Bounds, second: Bounds) -> bool:
    """Whether two rectangles overlap or touch."""
    return first[0] <= second[2] and second[0] <= first[2] and first[1] <= second[3] and second[1] <= first[3]


def within(points: np.ndarray, bounds: Bounds) -> np.ndarray:
    """A point on the edge between two rectangles belongs to one of them."""
    x, y = points[:, 0], points[:, 1]
    return (x >= bounds[0]) & (y >= bounds[1]) & (x < bounds[2]) & (y < bounds[3])


def parcels(kind: Kind, points: np.ndarray) -> Iterator[Parcel]:
    """The (n, 3) points, split by the squares that they lie in."""
    squares = np.floor(points[:, :2] / SQUARE)
    order = np.argsort(squares[:, 0] * _ROWS + squares[:, 1], kind="stable")
    squares, points = squares[order], points[order]
    points[:, :2] -= squares * SQUARE
    cuts = np.flatnonzero(np.diff(squares, axis=0, prepend=np.nan).any(axis=1))
    for (col, row), part in zip(squares[cuts].tolist(), np.split(points.astype(np.float32), cuts[1:])):
        yield int(kind), int(col), int(row), part


def write(folder: Path, contents: Iterable[Parcel]) -> list[StoredParcel]:
    """Each call makes a file of its own, so a task that is run twice does no harm."""
    path, runs, start = str(folder / f"{uuid.uuid4().hex}.points"), [], 0
    with Path(path).open("wb") as file:
        for kind, col, row, points in contents:
            file.write(points.tobytes())
            runs.append(StoredParcel(kind, col, row, path, start, len(points)))
            start += len(points)
    return runs


def _load(run: StoredParcel, share: float) -> np.ndarray:
    points = np.fromfile(run.path, np.float32, 3 * run.size, offset=run.start * _POINT_BYTES).reshape(-1, 3)
    if share < 1:
        points = points[np.arange(run.size) * _GOLDEN % 1 < share]
    return points + np.array([run.col * SQUARE, run.row * SQUARE, 0.0])


def _in_order(points: np.ndarray) -> np.ndarray:
    """Sorted and without repeats, so that neither the tiles' order nor their overlap leaves a trace."""
    points = points[np.argsort(points @ _SORTING_AXIS)]
    return points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]


@dataclass
class PointStore:
    """Where on disk each square's points are."""

    runs: dict[Square, list[StoredParcel]] = field(default_factory=dict)

    def add(self, runs: Iterable[StoredParcel]) -> None:
        """Take in parcels that were written."""
        for run in runs:
            self.runs.setdefault((run.col, run.row), []).append(run)

    def _squares(self, bounds: Bounds) -> list[Square]:
        west, south, east, north = (int(edge // SQUARE) for edge in bounds)
        if (east - west + 1) * (north - south + 1) > len(self.runs):
            return sorted((col, row) for col, row in self.runs if west <= col <= east and south <= row <= north)
        return [square for square in product(range(west, east + 1), range(south, north + 1)) if square in self.runs]

    def part(self, *areas: Bounds) -> PointStore:
        """As much of the store as a task needs to read these areas."""
        return PointStore({square: list(self.runs[square]) for bounds in areas for square in self._squares(bounds)})

    def count(self, *kinds: Kind) -> int:
        """How many points there are of these kinds."""
        return sum(run.size for runs in self.runs.values() for run in runs if run.kind in kinds)

    def blocks(self, side: float, *kinds: Kind) -> list[Bounds]:
        """The squares of `side`, a multiple of SQUARE, that hold points of these kinds, row by row from the south."""
        held = (square for square, runs in self.runs.items() if any(run.kind in kinds for run in runs))
        corners = sorted({(row * SQUARE // side * side, col * SQUARE // side * side) for col, row in held})
        return [(x, y, x + side, y + side) for y, x in corners]

    def read(self, kind: Kind, bounds: Bounds, most: float = np.inf) -> np.ndarray:
        """The (n, 3) points in a rectangle. Past `most` in the squares that it meets, they are evenly thinned."""
        groups = [[run for run in self.runs[square] if run.kind == kind] for square in self._squares(bounds)]
        sizes, found = [sum(run.size for run in group) for group in groups], [np.empty((0, 3))]
        for group, size in zip(groups, sizes):
            for run in group:
                points = _load(run, min(DENSEST * SQUARE**2 / size, most / sum(sizes)))
                found.append(points[within(points, bounds)])
        return _in_order(np.vstack(found))
