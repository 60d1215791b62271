"""The flat faces that bound a solid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Ring = tuple[int, ...]


@dataclass(frozen=True)
class Face:
    """Rings of vertex numbers, not closed. The first runs anticlockwise seen from outside; the rest are holes."""

    rings: tuple[Ring, ...]
    kind: str


def sides(ring: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Each vertex of a ring with the next."""
    return zip(ring, (*ring[1:], ring[0]))
