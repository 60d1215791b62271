"""The ground plan cut by the roof's lines into cells, with no gaps or overlaps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.components import connected_components, members
from ..geometry.polygons import cross
from .lines import RoofLine
from .outline import GroundPlan, edge_above

OUTSIDE = -1

_PARALLEL = 1e-9  # the sine under which lines do not cross
_BATCH = 256  # lines crossed with all the others at a time
_TOUCH = 1e-8  # m; crossings this close are one node
_SEEN_BEYOND = 0.25  # of the reach: how far past its ends a line still counts as seen


@dataclass(frozen=True, eq=False)
class Partition:
    """Half-edges: numbers 2i and 2i + 1 are the two ways along one edge."""

    nodes: np.ndarray  # (node, 2)
    origins: np.ndarray  # the node that each half-edge leaves
    cells: np.ndarray  # the cell on each half-edge's left, or OUTSIDE
    lines: np.ndarray  # the line that each half-edge lies on; the outline's walls come first
    borne_out: np.ndarray  # for each edge, whether it lies where its line was seen, and not where that runs on

    @cached_property
    def targets(self) -> np.ndarray:
        """The node that each half-edge reaches."""
        return self.origins[np.arange(len(self.origins)) ^ 1]

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each cell, in m²."""
        return np.bincount(self.cells + 1, cross(self.nodes[self.origins], self.nodes[self.targets]))[1:] / 2

    @property
    def centres(self) -> np.ndarray:
        """The mean of each cell's corners."""
        sums = [np.bincount(self.cells + 1, axis)[1:] for axis in self.nodes[self.origins].T]
        return np.column_stack(sums) / np.bincount(self.cells + 1)[1:, None]

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The cell of each point, or OUTSIDE."""
        return np.append(self.cells, OUTSIDE)[edge_above(points, self.nodes[self.origins], self.nodes[self.targets])]


def cut(outline: GroundPlan, lines: list[RoofLine], reach: float) -> Partition:
    """Each line runs on by `reach`, and then to the next that it meets; so cells grow only linearly with the lines."""
    walls = len(outline.corners)
    lines = [*map(RoofLine.between, outline.corners, outline.next_corners), *lines]
    tangents = np.array([line.tangent for line in lines])
    nodes, pairs, owners = _edges(*_crossings(lines, tangents, outline, reach))
    origins, owners = pairs.ravel(), np.repeat(owners, 2)
    ways = tangents[owners] * np.resize([1, -1], len(owners))[:, None]
    cells = _faces(nodes, origins, np.arctan2(ways[:, 1], ways[:, 0]))
    on_wall = owners[::2] < walls
    sides = connected_components(cells.max() + 1, cells[::2][~on_wall], cells[1::2][~on_wall])
    inside = np.isin(sides, sides[cells[::2][on_wall]])
    starts, ends = np.array([(line.start, line.end) for line in lines])[owners[::2]].T
    middles = (nodes[pairs].mean(1) * tangents[owners[::2]]).sum(1)
    borne_out = (middles > starts - _SEEN_BEYOND * reach) & (middles < ends + _SEEN_BEYOND * reach)
    numbers = np.where(inside, np.cumsum(inside) - 1, OUTSIDE)
    return Partition(nodes, origins, numbers[cells], owners, borne_out)


def _meetings(tangents: np.ndarray, offsets: np.ndarray, spans: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For a batch of lines at a time: each line, one that it would cross if it ran on, and how far along it."""
    for first in range(0, len(tangents), _BATCH):
        checkpoint()
        own, own_offsets = tangents[first : first + _BATCH], offsets[first : first + _BATCH, None]
        sines, cosines = cross(own[:, None], tangents), own @ tangents.T
        sines[np.abs(sines) < _PARALLEL] = np.nan
        on_other = (own_offsets - offsets * cosines) / sines
        line, other = np.nonzero((on_other >= spans[:, 0] - _TOUCH) & (on_other <= spans[:, 1] + _TOUCH))
        yield line + first, (own_offsets[line, 0] * cosines[line, other] - offsets[other]) / sines[line, other], other


def _crossings(
    lines: list[RoofLine], tangents: np.ndarray, outline: GroundPlan, reach: float
) -> tuple[np.ndarray, ...]:
    """Every place where a line is met: the line, how far along it, and x, y."""
    walls, offsets = len(outline.corners), np.array([line.offset for line in lines])
    spans = np.array([(line.start, line.end) for line in lines])
    spans[walls:] += (-reach, reach)
    stops = np.tile([-np.inf, np.inf], (len(lines), 1))
    for line, along, _ in _meetings(tangents, offsets, spans):
        np.maximum.at(stops[:, 0], line, np.where(along <= spans[line, 0], along, -np.inf))
        np.minimum.at(stops[:, 1], line, np.where(along >= spans[line, 1], along, np.inf))
    spans[walls:] = np.where(np.isinf(stops), spans, stops)[walls:]
    owners, places = [np.tile(np.arange(walls), 2)], [outline.corners, outline.next_corners]
    for line, along, other in _meetings(tangents, offsets, spans):
        in_span = (along >= spans[line, 0] - _TOUCH) & (along <= spans[line, 1] + _TOUCH)
        met = in_span & (line > other) & (line >= walls)  # each pair once, and no wall with a wall
        line, along, other = line[met], along[met, None], other[met]
        owners += [line, other]
        normals = tangents[line, ::-1] * (-1, 1)
        places += [along * tangents[line] + offsets[line, None] * normals] * 2
    owner, place = np.concatenate(owners), np.concatenate(places)
    return owner, (place * tangents[owner]).sum(1), place


def _edges(line: np.ndarray, along: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """The nodes, the pairs of them that follow each other on a line, and that line. Overlaps count once."""
    coincident = cKDTree(places).query_pairs(2 * _TOUCH, output_type="ndarray")
    node_of = connected_components(len(places), *coincident.T)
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
    firsts = np.searchsorted(origins[order], origins[order])
    lasts = np.searchsorted(origins[order], origins[order], "right")
    clockwise = np.empty(count, int)
    clockwise[order] = order[np.where(np.arange(count) == firsts, lasts, np.arange(count)) - 1]
    cycles = connected_components(count, np.arange(count), clockwise[twins])
    starts, ends = nodes[origins], nodes[origins[twins]]
    # Each piece of the graph has one cycle around its outside, which belongs to the face that the piece lies in.
    pieces = connected_components(cycles.max() + 1, cycles[::2], cycles[1::2])
    if pieces.max() == 0:
        return cycles
    areas = np.bincount(cycles, cross(starts, ends))
    rims = np.array([own[areas[own].argmin()] for own in members(pieces, pieces.max() + 1)])
    tops = np.array([starts[own[starts[own, 1].argmax()]] for own in members(pieces[cycles], len(rims))])
    above = edge_above(tops + np.array([0, _TOUCH]), starts, ends)
    return connected_components(len(areas), rims[above >= 0], cycles[above[above >= 0]])[cycles]
