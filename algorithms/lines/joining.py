"""Tidying the lines in space: pieces of one edge are joined, rivals are dropped, and ends meet at corners."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..surface.line_kinds import STEP
from .line import Limits, Line

PARALLEL = np.cos(np.radians(12))
IN_LINE = 1.0  # pixels from the joint line to any end of two pieces
BRIDGE = 14.0  # cells between two pieces
RIVAL = 5.0  # cells; a wall has one edge, so of parallel lines this close only the best is kept
CORNER_CELLS, CORNER_METRES = 14.0, 3.5  # the furthest that an end moves to a corner, which matching wears away
LONG_CELLS, LONG_METRES = 14.0, 5.0  # texture and the sides of crowns are straight for less
SMOOTH, HIGH = 0.3, 6.0  # a roof's rmse and drop, in tolerances, that no tree has together
CORNER_SINE = np.sin(np.radians(25))


def _neighbours(lines: Sequence[Line], reach: float) -> list[list[int]]:
    """For each line, the others that come within about `reach` pixels."""
    found: list[list[int]] = [[] for _ in lines]
    if lines:
        points = [line.at(np.linspace(0, line.length, int(line.length / reach) + 2))[:, :2] for line in lines]
        owner = np.repeat(np.arange(len(lines)), [len(each) for each in points])
        pairs = owner[cKDTree(np.concatenate(points)).query_pairs(1.25 * reach, output_type="ndarray")]
        for first, second in np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0).tolist():
            found[first].append(second)
            found[second].append(first)
    return found


def _placed(line: Line, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far points lie along a line, beside it and above it."""
    (east, south), offset = line.direction, points[:, :2] - line.ends[0, :2]
    along = offset @ (east, south)
    return along, np.abs(offset @ (south, -east)), np.abs(points[:, 2] - line.at(along)[:, 2])


def _are_alike(one: Line, other: Line) -> bool:
    cosine = one.direction @ other.direction
    return one.kind == other.kind and (cosine if one.kind == STEP else abs(cosine)) > PARALLEL


def _united(one: Line, other: Line, limits: Limits) -> Line | None:
    if not _are_alike(one, other):
        return None
    points, lengths = np.vstack([one.ends, other.ends]), np.array([one.length, other.length])
    along = _placed(one, points)[0]
    if np.ptp(along) - lengths.sum() > min(BRIDGE * limits.stride, lengths.sum() / 2):
        return None
    # Two Gauss points stand for all of a piece in a least-squares fit.
    nodes = np.vstack([line.at(line.length * (0.5 + np.array([-1, 1]) / np.sqrt(12))) for line in (one, other)])
    slope, start = np.polyfit(_placed(one, nodes)[0], nodes, 1, w=np.sqrt(np.repeat(lengths, 2)))
    rmse, reliable, drop = np.average([(each.rmse, each.reliable, each.drop) for each in (one, other)], 0, lengths)
    ends = start + np.outer([along.min(), along.max()], slope)
    whole = replace(one, ends=ends, rmse=rmse, reliable=reliable, drop=drop, merit=one.merit + other.merit)
    _, beside, above = _placed(whole, points)
    return whole if beside.max() < IN_LINE and above.max() < 2 * limits.tolerance else None


def join_pieces(lines: Sequence[Line], limits: Limits) -> list[Line]:
    """Lines that continue or overlap each other in space, made one."""
    near, free, joined = _neighbours(lines, BRIDGE * limits.stride), set(range(len(lines))), []
    for index in sorted(free, key=lambda index: -lines[index].length):
        if index not in free:
            continue
        free.remove(index)
        line, waiting = lines[index], list(near[index])
        for other in waiting:
            if other in free and (whole := _united(line, lines[other], limits)):
                line = whole
                free.remove(other)
                waiting += near[other]
        joined.append(line)
    return joined


def _outside(line: Line, better: Line, limits: Limits) -> Line | None:
    """What is left of a line where a better one runs beside it."""
    if not _are_alike(line, better):
        return line
    along = np.sort(_placed(line, better.ends)[0]).clip(0, line.length)
    _, beside, above = _placed(better, line.at(along))
    if along[0] == along[1] or beside.min() > RIVAL * limits.stride or above.min() > limits.step + 2 * limits.tolerance:
        return line
    rest = max(np.array([[0, along[0]], [along[1], line.length]]), key=np.ptp)
    return replace(line, ends=line.at(rest)) if np.ptp(rest) >= limits.shortest * limits.stride else None


def drop_rivals(lines: Sequence[Line], limits: Limits) -> list[Line]:
    near, kept = _neighbours(lines, RIVAL * limits.stride), dict[int, Line]()
    for index in sorted(range(len(lines)), key=lambda index: -lines[index].merit):
        line: Line | None = lines[index]
        for other in near[index]:
            if line and other in kept:
                line = _outside(line, kept[other], limits)
        if line:
            kept[index] = line
    return list(kept.values())


def _corner_reach(limits: Limits) -> float:
    """In pixels."""
    return limits.stride * min(CORNER_CELLS, CORNER_METRES / limits.cell)


def _crossing(line: Line, other: Line, limits: Limits) -> float | None:
    """The distance along a line at which it meets another in space."""
    (east, south), (other_east, other_south) = line.direction, other.direction
    sine = east * other_south - south * other_east
    if abs(sine) < CORNER_SINE:
        return None
    distance = (other.ends[0, :2] - line.ends[0, :2]) @ (other_south, -other_east) / sine
    (along,), _, (above,) = _placed(other, line.at(np.array([distance])))
    reach = _corner_reach(limits)
    return float(distance) if -reach < along < other.length + reach and above < limits.cell + limits.tolerance else None


def _to_corners(line: Line, crossings: Sequence[float], limits: Limits) -> Line:
    ends = np.array([0, line.length])
    for end, outward in enumerate((-1, 1)):
        moves = [(distance - ends[end]) * outward for distance in crossings]
        moves = [move for move in moves if -limits.stride < move < _corner_reach(limits)]
        ends[end] += outward * min(moves, key=abs, default=0.0)
    return replace(line, ends=line.at(ends))


def is_clean(line: Line, limits: Limits) -> bool:
    return line.rmse < SMOOTH * limits.tolerance and line.drop > HIGH * limits.tolerance


def _stands_alone(line: Line, limits: Limits) -> bool:
    fairly, very = sorted(limits.stride * cells for cells in (LONG_CELLS, LONG_METRES / limits.cell))
    return line.length >= (fairly if is_clean(line, limits) else very)


def close_corners(lines: Sequence[Line], limits: Limits) -> list[Line]:
    """Each end moved along its line to where another line meets it. A doubtful line must meet a sure one, or go."""
    closed, reach = [], _corner_reach(limits)
    alone = [_stands_alone(line, limits) for line in lines]
    for line, sure, near in zip(lines, alone, _neighbours(lines, 2 * reach)):
        crossings = {other: _crossing(line, lines[other], limits) for other in near}
        met = {other: at for other, at in crossings.items() if at is not None and -reach < at < line.length + reach}
        if sure or any(alone[other] for other in met):
            closed.append(_to_corners(line, list(met.values()), limits))
    return closed
