"""Cutting a city into tiles. Each holds the largest buildings that are left, so a far view needs few tiles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

BUILDINGS_A_TILE = 500  # about a megabyte of LoD2, which a viewer loads without a stutter


@dataclass(frozen=True, eq=False)
class QuadNode:
    """A tile, whose children add to it."""

    name: str  # its path from the root
    buildings: np.ndarray
    box: np.ndarray  # the least and greatest x, y and z of its own buildings and all its descendants'
    error: float  # metres across the largest building that it leaves to its descendants
    children: tuple[QuadNode, ...]

    def walk(self) -> Iterator[QuadNode]:
        """This tile and all below it."""
        yield self
        for child in self.children:
            yield from child.walk()


def quadtree(boxes: np.ndarray) -> QuadNode:
    """The tree over buildings whose least and greatest corners are (building, 2, 3)."""
    sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
    return _node("0", np.argsort(-sizes, kind="stable"), boxes, sizes)


def _node(name: str, by_size: np.ndarray, boxes: np.ndarray, sizes: np.ndarray) -> QuadNode:
    own, rest = by_size[:BUILDINGS_A_TILE], by_size[BUILDINGS_A_TILE:]
    box = np.array([boxes[by_size, 0].min(0), boxes[by_size, 1].max(0)])
    quarters = [quarter for half in _halves(rest, boxes) for quarter in _halves(half, boxes)]
    children = tuple(_node(f"{name}{index}", quarter, boxes, sizes) for index, quarter in enumerate(quarters))
    return QuadNode(name, own, box, float(sizes[rest].max(initial=0)), children)


def _halves(buildings: np.ndarray, boxes: np.ndarray) -> list[np.ndarray]:
    """Two equal halves across the longer side, each in its old order; or one list, if that fits in a tile."""
    if len(buildings) <= BUILDINGS_A_TILE:
        return [buildings] if len(buildings) else []
    centres = boxes[buildings, :, :2].mean(axis=1)
    along = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    return [buildings[np.sort(half)] for half in np.array_split(along, 2)]
