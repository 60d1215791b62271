"""Tidying the lines in space: collinear pieces are merged, duplicates are suppressed, and ends meet at corners."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.polygons import cross
from ..surface.line_kinds import STEP
from .line import Line3D, LineLimits

PARALLEL = np.cos(np.radians(12))  # lines that differ by more are not of one edge
IN_LINE = 1.0  # pixels from the joint line to any end of two pieces
SAME_HEIGHT = 2.0  # tolerances between two heights of one edge: each may be off by one
BRIDGE = 14.0  # cells between two pieces
BRIDGE_SHARE = 0.5  # of the two pieces' joint length, so that no line is mostly gap
DUPLICATE = 5.0  # cells; a wall has one edge, so of parallel lines this close only the best is kept
CORNER_CELLS = 5.0  # the furthest that an end moves to a corner, near which the image's edges bend and fade
WORN = 10.0  # or, if further, this many times the wandering of the DEM's walls: matching wears corners away
LONG_CELLS, LONG_METRES = 14.0, 5.0  # from which on a line needs no other to vouch for it
CORNER_SINE = np.sin(np.radians(25))  # lines that meet at less have no sure crossing
SEARCH_SLACK = 1.25  # of a reach: lines are indexed by points, which lie further apart than the lines do
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # these two stand for all of a piece in a least-squares fit


def _neighbours(lines: Sequence[Line3D], reach: float) -> list[list[int]]:
    """For each line, the others that come within about `reach` pixels."""
    found: list[list[int]] = [[] for _ in lines]
    if not lines:
        return found
    points = [line.at(np.linspace(0, line.length, int(line.length / reach) + 2))[:, :2] for line in lines]
    owner = np.repeat(np.arange(len(lines)), [len(each) for each in points])
    tree = cKDTree(np.concatenate(points))
    pairs = owner[tree.query_pairs(SEARCH_SLACK * reach, output_type="ndarray")]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    for first, second in np.unique(pairs, axis=0).tolist():
        found[first].append(second)
        found[second].append(first)
    return found


def _are_alike(one: Line3D, other: Line3D) -> bool:
    """Of one kind and parallel. Steps must have their roofs on the same side."""
    cosine = one.direction @ other.direction
    return one.kind == other.kind and (cosine if one.kind == STEP else abs(cosine)) > PARALLEL


def _merged(one: Line3D, other: Line3D, limits: LineLimits) -> Line3D | None:
    """The least-squares line through two pieces, if it lies close to both."""
    if not _are_alike(one, other):
        return None
    old_ends = np.vstack([one.ends, other.ends])
    lengths = np.array([one.length, other.length])
    along = one.along(old_ends)
    gap = np.ptp(along) - lengths.sum()
    if gap > min(BRIDGE * limits.stride, BRIDGE_SHARE * lengths.sum()):
        return None

    nodes = np.vstack([line.at(line.length * _GAUSS_POINTS) for line in (one, other)])
    slope, start = np.polyfit(one.along(nodes), nodes, 1, w=np.sqrt(np.repeat(lengths, 2)))
    ends = start + np.outer([along.min(), along.max()], slope)
    measures = [(line.rmse, line.reliable, line.drop) for line in (one, other)]
    rmse, reliable, drop = np.average(measures, axis=0, weights=lengths)
    whole = replace(one, ends=ends, rmse=rmse, reliable=reliable, drop=drop, merit=max(one.merit, other.merit))
    is_in_line = whole.beside(old_ends).max() < IN_LINE
    return whole if is_in_line and whole.above(old_ends).max() < SAME_HEIGHT * limits.tolerance else None


def merge_collinear(lines: Sequence[Line3D], limits: LineLimits) -> list[Line3D]:
    """Lines that continue or overlap each other in space, made one."""
    near = _neighbours(lines, BRIDGE * limits.stride)
    free = set(range(len(lines)))
    merged = []
    for index in sorted(free, key=lambda index: -lines[index].length):
        if index not in free:
            continue
        free.remove(index)
        line = lines[index]
        waiting = list(near[index])
        for other in waiting:
            if other in free and (whole := _merged(line, lines[other], limits)):
                line = whole
                free.remove(other)
                waiting += near[other]
        merged.append(line)
    return merged


def _uncovered(line: Line3D, better: Line3D, limits: LineLimits) -> Line3D | None:
    """What is left of a line where a better one runs beside it."""
    if not _are_alike(line, better):
        return line
    start, stop = np.sort(line.along(better.ends)).clip(0, line.length)
    shared = line.at(np.array([start, stop]))
    if start == stop or better.beside(shared).min() > DUPLICATE * limits.stride:
        return line
    if better.above(shared).min() > limits.step + SAME_HEIGHT * limits.tolerance:
        return line
    rest = max(np.array([[0, start], [stop, line.length]]), key=np.ptp)
    return replace(line, ends=line.at(rest)) if np.ptp(rest) >= limits.shortest * limits.stride else None


def suppress_duplicates(lines: Sequence[Line3D], limits: LineLimits) -> list[Line3D]:
    """Non-maximum suppression: where lines claim the same edge, only the one of most merit stays."""
    near = _neighbours(lines, DUPLICATE * limits.stride)
    kept: dict[int, Line3D] = {}
    for index in sorted(range(len(lines)), key=lambda index: -lines[index].merit):
        line: Line3D | None = lines[index]
        for other in near[index]:
            if line and other in kept:
                line = _uncovered(line, kept[other], limits)
        if line:
            kept[index] = line
    return list(kept.values())


def _corner_reach(limits: LineLimits) -> float:
    """In pixels."""
    return limits.stride * max(CORNER_CELLS, WORN * limits.errors.wandering / limits.cell)


def _crossing(line: Line3D, other: Line3D, limits: LineLimits) -> float | None:
    """The distance along a line at which it meets another in space, within reach of both."""
    sine = cross(line.direction, other.direction)
    if abs(sine) < CORNER_SINE:
        return None
    distance = float(cross(other.ends[0, :2] - line.ends[0, :2], other.direction) / sine)
    reach = _corner_reach(limits)
    if not -reach < distance < line.length + reach:
        return None
    point = line.at(np.array([distance]))
    is_near = -reach < other.along(point)[0] < other.length + reach
    return distance if is_near and other.above(point)[0] < limits.cell + limits.tolerance else None


def _extended(line: Line3D, crossings: Sequence[float], limits: LineLimits) -> Line3D:
    """The line with each end at its nearest crossing. An end may draw back by a cell at most."""
    ends = np.array([0, line.length])
    for end, outward in enumerate((-1, 1)):
        moves = [(distance - ends[end]) * outward for distance in crossings]
        moves = [move for move in moves if -limits.stride < move < _corner_reach(limits)]
        ends[end] += outward * min(moves, key=abs, default=0.0)
    return replace(line, ends=line.at(ends))


def _is_sure(line: Line3D, limits: LineLimits) -> bool:
    """Crowns give lines too, but short ones. Matching makes them so smooth that only their length gives them away."""
    is_long = line.length / limits.stride >= max(LONG_CELLS, LONG_METRES / limits.cell)
    walls_wander = limits.errors.wandering > limits.cell / 2
    return is_long or (line.merit > 1 and not walls_wander)


def close_corners(lines: Sequence[Line3D], limits: LineLimits) -> list[Line3D]:
    """Each end moved along its line to where another line meets it. A doubtful line must meet a sure one, or go."""
    is_sure = [_is_sure(line, limits) for line in lines]
    closed = []
    for index, near in enumerate(_neighbours(lines, 2 * _corner_reach(limits))):
        crossings = {other: _crossing(lines[index], lines[other], limits) for other in near}
        met = {other: distance for other, distance in crossings.items() if distance is not None}
        if is_sure[index] or any(is_sure[other] for other in met):
            closed.append(_extended(lines[index], list(met.values()), limits))
    return closed
