"""The buildings that are measured already, and which of them bear on another."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .scene import Prism

CELL = 200.0  # metres, the side of the index's cells: most buildings and their shadows lie within one or two


@dataclass(frozen=True)
class Neighbours:
    """The buildings around one that is being fitted."""

    blocks: Sequence[Prism] = ()  # they hide shadows and catch them
    casters: Sequence[Prism] = ()  # those of them whose own shadows are taken as known
    measured: Sequence[Prism] = ()  # those of them whose heights are trusted


@dataclass(frozen=True)
class Neighbour:
    """A measured building. Of two that could claim one shadow, the one with more `strength` keeps it."""

    block: Prism
    reach: tuple[float, ...]  # the bounds of `Prism.reach`
    strength: float


def overlap(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two bounds meet."""
    return first[0] <= second[2] and second[0] <= first[2] and first[1] <= second[3] and second[1] <= first[3]


class NeighbourIndex:
    """Measured buildings by key, found by place in a time that does not grow with their number."""

    def __init__(self, members: dict[int, Neighbour] | None = None) -> None:
        self.members: dict[int, Neighbour] = {}
        self._cells: dict[tuple[int, ...], set[int]] = defaultdict(set)
        for key, member in (members or {}).items():
            self.put(key, member)

    def put(self, key: int, member: Neighbour) -> None:
        """Add a building, or replace the one that has its key."""
        self.members[key] = member
        for cell in _cells_over(member.reach):
            self._cells[cell].add(key)

    def within(self, bounds: Sequence[float]) -> dict[int, Neighbour]:
        """The buildings that reach into some bounds, in the order of their keys."""
        keys = {key for cell in _cells_over(bounds) for key in self._cells.get(cell, ())}
        return {key: self.members[key] for key in sorted(keys) if overlap(self.members[key].reach, bounds)}

    def around(self, bounds: Sequence[float], own: int | None = None) -> Neighbours:
        """The neighbours within some bounds, as they stand to the building whose key is `own`."""
        others = [member for key, member in self.within(bounds).items() if key != own]
        own_strength = max(self.members[own].strength, 0) if own in self.members else 0
        casters = [other.block for other in others if other.strength > own_strength]
        measured = [other.block for other in others if other.strength > 0]
        return Neighbours([other.block for other in others], casters, measured)


def _cells_over(bounds: Sequence[float]) -> Iterator[tuple[int, ...]]:
    west, south, east, north = np.floor_divide(bounds, CELL).astype(int).tolist()
    return itertools.product(range(west, east + 1), range(south, north + 1))
