"""The ground plan cut by the roof's lines into cells, with no gaps or overlaps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .lines import Line
from .outline import Outline, cross, edge_above
from .planes import components, members

OUTSIDE = -1

_TOUCH = 1e-8  # m; crossings this close are one node


@dataclass(frozen=True, eq=False)
class Partition:
    """Half-edges: numbers 2i and 2i + 1 are the two ways along one edge."""

    nodes: np.ndarray  # (node, 2)
    origins: np.ndarray  # the node that each half-edge leaves
    cells: np.ndarray  # the cell on each half-edge's left, or OUTSIDE
    lines: np.ndarray  # the line that each half-edge lies on; the outline's walls come first

    @cached_property
    def targets(self) -> np.ndarray:
        return self.origins[np.arange(len(self.origins)) ^ 1]

    @cached_property
    def areas(self) -> np.ndarray:
        return np.bincount(self.cells + 1, cross(self.nodes[self.origins], self.nodes[self.targets]))[1:] / 2

    def locate(self, points: np.ndarray) -> np.ndarray:
        return np.append(self.cells, OUTSIDE)[edge_above(points, self.nodes[self.origins], self.nodes[self.targets])]


def cut(outline: Outline, lines: list[Line], reach: float) -> Partition:
    """Each line runs on by `reach`, and then to the next that it meets; so cells grow only linearly with the lines."""
    walls = len(outline.corners)
    lines = [*map(Line.between, outline.corners, outline.next_corners), *lines]
    tangents = np.array([line.tangent for line in lines])
    nodes, pairs, owners = _edges(*_crossings(lines, tangents, outline, reach))
    origins, owners = pairs.ravel(), np.repeat(owners, 2)
    ways = tangents[owners] * np.resize([1, -1], len(owners))[:, None]
    cells = _faces(nodes, origins, np.arctan2(ways[:, 1], ways[:, 0]))
    on_wall = owners[::2] < walls
    sides = components(cells.max() + 1, cells[::2][~on_wall], cells[1::2][~on_wall])
    inside = np.isin(sides, sides[cells[::2][on_wall]])
    return Partition(nodes, origins, np.where(inside, np.cumsum(inside) - 1, OUTSIDE)[cells], owners)


def _crossings(lines: list[Line], tangents: np.ndarray, outline: Outline, reach: float) -> tuple[np.ndarray, ...]:
    """Every place where a line is met: the line, how far along it, and x, y."""
    walls = len(outline.corners)
    offsets, starts, ends = np.array([(line.offset, line.start, line.end) for line in lines]).T[:, :, None]
    sines = cross(tangents[:, None], tangents)
    along = (offsets * (tangents @ tangents.T) - offsets.T) / np.where(np.abs(sines) < 1e-9, np.nan, sines)
    starts[walls:] -= reach
    ends[walls:] += reach
    stops = ((along >= starts - _TOUCH) & (along <= ends + _TOUCH)).T
    before = np.where(stops & (along <= starts), along, -np.inf).max(1, keepdims=True)
    after = np.where(stops & (along >= ends), along, np.inf).min(1, keepdims=True)
    starts[walls:], ends[walls:] = (
        np.where(np.isinf(new), old, new)[walls:] for new, old in ((before, starts), (after, ends))
    )
    met = (along >= starts - _TOUCH) & (along <= ends + _TOUCH)
    met[:walls, :walls] = False
    line, other = np.nonzero(met & met.T)
    places = along[line, other, None] * tangents[line] + offsets[line] * tangents[line, ::-1] * (-1, 1)
    line = np.concatenate([np.tile(np.arange(walls), 2), line])
    places = np.vstack([outline.corners, outline.next_corners, places])
    return line, (places * tangents[line]).sum(1), places


def _edges(line: np.ndarray, along: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """The nodes, the pairs of them that follow each other on a line, and that line. Overlaps count once."""
    node_of = components(len(places), *cKDTree(places).query_pairs(2 * _TOUCH, output_type="ndarray").T)
    nodes = places[np.unique(node_of, return_index=True)[1]]
    order = np.lexsort((along, line))
    line, node_of = line[order], node_of[order]
    real = (line[1:] == line[:-1]) & (node_of[1:] != node_of[:-1])
    pairs = np.column_stack([node_of[:-1], node_of[1:]])[real]
    first = np.unique(np.sort(pairs, axis=1) @ (len(nodes), 1), return_index=True)[1]
    return nodes, pairs[first], line[1:][real][first]


def _faces(nodes: np.ndarray, origins: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The face on the left of each half-edge."""
    count = len(origins)
    twins, order = np.arange(count) ^ 1, np.lexsort((angles, origins))
    firsts, lasts = (
        np.searchsorted(origins[order], origins[order]),
        np.searchsorted(origins[order], origins[order], "right"),
    )
    clockwise = np.empty(count, int)
    clockwise[order] = order[np.where(np.arange(count) == firsts, lasts, np.arange(count)) - 1]
    cycles = components(count, np.arange(count), clockwise[twins])
    starts, ends = nodes[origins], nodes[origins[twins]]
    # Each piece of the graph has one cycle around its outside, which belongs to the face that the piece lies in.
    pieces = components(cycles.max() + 1, cycles[::2], cycles[1::2])
    if pieces.max() == 0:
        return cycles
    areas = np.bincount(cycles, cross(starts, ends))
    rims = np.array([own[areas[own].argmin()] for own in members(pieces, pieces.max() + 1)])
    tops = np.array([starts[own[starts[own, 1].argmax()]] for own in members(pieces[cycles], len(rims))])
    above = edge_above(tops + np.array([0, _TOUCH]), starts, ends)
    return components(len(areas), rims[above >= 0], cycles[above[above >= 0]])[cycles]
