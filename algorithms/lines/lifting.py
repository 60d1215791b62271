"""From a segment in the image to lines in space: the suitability test, the crease test and the fit.

On an edge a DEM mixes roof and ground, and on a ridge it is rounded. So heights come from planes that are fitted
clear of that blur, and carried to the segment.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from ..execution.threads import checkpoint
from ..surface.line_kinds import KINDS, RIDGE, STEP, VALLEY
from ..surface.sources import Heights
from .line import IMAGE, Limits, Line
from .strips import OFFSETS, REACH, Plane, Strip, fit_plane, runs, sample, strip_along
from .tokens import Tokens

FACE = np.arange(3, REACH + 1)  # offsets, in cells, of the heights that speak for one side
NEAR = np.arange(2, 6)  # those that the suitability test takes for the roof
BESIDE = np.arange(-9, -3)  # and for the ground: further off, since matching widens roofs
GAP = 3  # cells of a line that may fail a test without breaking it
ON_PLANE = 0.45  # the least share of a face's cells; a tree's crown has fewer
LEAST_RELIABLE = 0.3  # share of a face's cells
STEEPEST = 2.0  # rise over run (63°); more is a blurred wall
LEAST_PITCH = 0.1  # rise over run, away from a crease on each side
CREASE_MISS = 2.5  # cells between an edge and the line where the two faces meet
DEM_TRUST = 0.3  # against the root of an image edge's contrast, which is 1 at the weakest
WALL_RANGE = (-6.0, 1.5)  # offsets between which the DEM's own wall must stand


def least_pitch(limits: Limits) -> float:
    """In metres a cell."""
    return max(LEAST_PITCH * limits.cell, 2 * limits.tolerance / len(FACE))


def _prospects(segments: Tokens, heights: Heights, limits: Limits) -> np.ndarray:
    """A quick look at all segments together: (roof on the left, roof on the right, ridge, valley) for each."""
    shares = np.linspace(0.1, 0.9, 5)[:, None, None]
    points = segments.ends[:, 0] + shares * (segments.ends[:, 1] - segments.ends[:, 0])
    normal, far = segments.direction[:, ::-1] * (1, -1) * limits.stride, 6
    left, middle, right = (sample(heights.filled, points + offset * normal) for offset in (far, 0, -far))
    step, rise = limits.step + limits.tolerance, far * least_pitch(limits) / 2
    tests = [
        (left - right > step) & (middle - right > step / 4),
        (right - left > step) & (middle - left > step / 4),
        middle - np.maximum(left, right) > rise,
        np.minimum(left, right) - middle > rise,
    ]
    passed = np.sum(tests, axis=1)
    return ((passed > 0) & ((passed + 0.5) / len(shares) * segments.length >= (limits.shortest - 1) * limits.stride)).T


def _mean(values: np.ndarray) -> np.ndarray:
    """Of each row's known cells; NaN where there are none."""
    known = np.isfinite(values)
    count = known.sum(axis=1)
    return np.where(known, values, 0).sum(axis=1) / np.where(count, count, np.nan)


def _face(strip: Strip, side: int, limits: Limits) -> np.ndarray:
    """The reliable heights on one side, as far as the next wall."""
    columns = REACH + side * FACE
    heights = strip.measured[:, columns]
    jump = np.abs(np.diff(strip.filled[:, columns], axis=1)) > STEEPEST * limits.cell + limits.tolerance
    heights[:, 1:][np.logical_or.accumulate(jump, axis=1)] = np.nan
    return heights


def _stretches(face: np.ndarray, first: int, stop: int, limits: Limits) -> Iterator[tuple[int, int, Plane]]:
    """The stretches of rows beside which one plane lies, such as the two rakes of a gable."""
    plane = fit_plane(face[first:stop], FACE, limits.tolerance)
    if plane is None:
        return
    miss = np.abs(_mean(face[first:stop, :3] - plane.at(np.arange(stop - first)[:, None], FACE[:3])))
    held = runs((plane.inliers.sum(axis=1) >= 2) | (miss < 2 * limits.tolerance), 2 * GAP, limits.shortest - GAP)
    if not held:
        return
    start, end = (first + row for row in max(held, key=lambda run: run[1] - run[0]))
    if start - first > limits.shortest:
        yield from _stretches(face, first, start, limits)
    else:
        start = first  # near a corner the cells beside the line belong to the next face, or to the ground
    if stop - end > limits.shortest:
        yield from _stretches(face, end, stop, limits)
    else:
        end = stop
    if end - start >= limits.shortest:
        yield start, end, plane.over(start - first, end - first)


def _reliable(strip: Strip, start: int, stop: int, offsets: np.ndarray) -> float:
    return float(np.isfinite(strip.measured[start:stop, REACH + offsets]).mean())


def _is_roof(plane: Plane, face: np.ndarray, limits: Limits) -> bool:
    known, flat_enough = np.isfinite(face).sum(), np.hypot(plane.along, plane.across) < STEEPEST * limits.cell
    return bool(flat_enough and known >= LEAST_RELIABLE * face.size and plane.inliers.sum() >= ON_PLANE * known)


def _edge_heights(plane: Plane, limits: Limits) -> np.ndarray:
    """The plane's heights at a line's two ends. A slope that noise could have made is not followed."""
    (held, offsets), rows = np.nonzero(plane.inliers), len(plane.inliers)
    middle, inward = held.mean(), FACE[offsets].mean()
    along = plane.along if abs(plane.along) * rows > 2 * limits.tolerance else 0.0
    across = plane.across if abs(plane.across) * len(FACE) > 2 * limits.tolerance else 0.0
    return plane.at(middle, inward) + along * (np.array([0, rows - 1]) - middle) - across * inward


def _wall(filled: np.ndarray, plane: Plane) -> tuple[float, float]:
    """How far the DEM falls below the roof's plane, and the offset at which it has fallen halfway."""
    offsets = OFFSETS[(BESIDE[0] <= OFFSETS) & (FACE[0] >= OFFSETS)]
    below = plane.at(np.arange(len(filled))[:, None], np.maximum(offsets, 0)) - filled[:, REACH + offsets]
    depth = np.sort(np.where(np.isnan(below), 0, below), axis=0)[len(below) // 2]
    drop = float(depth[offsets <= 0].max())
    fallen = np.flatnonzero(depth > drop / 2)
    return drop, float(offsets[fallen[-1]] + 0.5 if fallen.size else np.inf)


def _steps(strip: Strip, limits: Limits) -> Iterator[Line]:
    """Lines with a roof on the side of positive offsets."""
    suitable = _mean(strip.filled[:, REACH + NEAR]) - _mean(strip.filled[:, REACH + BESIDE]) > limits.step
    for first, last in runs(suitable, GAP, limits.shortest):
        face = _face(strip, 1, limits)
        for start, stop, plane in _stretches(face, first, last, limits):
            if not _is_roof(plane, face[start:stop], limits):
                continue
            drop, wall = _wall(strip.filled[start:stop], plane)
            explained = max(plane.across, 0.0) * -BESIDE.mean()  # by the roof's own slope, were it to go on
            if drop - explained > limits.step + limits.tolerance and WALL_RANGE[0] <= wall <= WALL_RANGE[1]:
                ends = np.column_stack([[strip.point(start), strip.point(stop - 1)], _edge_heights(plane, limits)])
                merit = (stop - start) / (1 + abs(wall) / 2)
                yield Line(ends, STEP, plane.rmse, _reliable(strip, start, stop, FACE), drop, float(merit))


def _crease(strip: Strip, start: int, stop: int, sign: int, source: str, limits: Limits) -> Line | None:
    """A line if planes on both sides fall (`sign` −1) or rise (+1) from it, and meet there."""
    planes = []
    for side in (1, -1):
        face = _face(strip, side, limits)[start:stop]
        plane = fit_plane(face, FACE, limits.tolerance)
        if plane is None or not _is_roof(plane, face, limits) or sign * plane.across < least_pitch(limits):
            return None
        planes.append(plane)
    (one, other), rows = planes, np.array([0, stop - start - 1])
    meeting = (other.at(rows) - one.at(rows)) / (one.across + other.across)
    if np.abs(meeting).max() > CREASE_MISS:
        return None
    offsets = meeting * (source != IMAGE)  # an edge in the image is sharper than the planes' meeting
    ends = np.column_stack([[*map(strip.point, start + rows, offsets)], one.at(rows, meeting)])
    merit = (stop - start) / (1 + np.abs(meeting).max())
    rmse, reliable = np.hypot(one.rmse, other.rmse) / np.sqrt(2), _reliable(strip, start, stop, np.r_[FACE, -FACE])
    return Line(ends, VALLEY if sign > 0 else RIDGE, float(rmse), reliable, 0.0, float(merit))


def _creases(strip: Strip, sign: int, source: str, limits: Limits) -> list[Line]:
    rise = (strip.filled[:, [REACH - NEAR[-1], REACH + NEAR[-1]]] - strip.filled[:, [REACH]]) / NEAR[-1]
    bent = runs((sign * rise > least_pitch(limits) / 2).all(axis=1), GAP, limits.shortest)
    return [line for start, stop in bent if (line := _crease(strip, start, stop, sign, source, limits))]


def lift(
    segments: Tokens, heights: Heights, limits: Limits, source: str = IMAGE, kinds: Container[str] = KINDS
) -> list[list[Line]]:
    """For each segment, its parts that are a roof's edge or crease. Paint and shadows have none."""
    found: list[list[Line]] = [[] for _ in range(len(segments))]
    prospects = _prospects(segments, heights, limits) & [kind in kinds for kind in (STEP, STEP, RIDGE, VALLEY)]
    for index in np.flatnonzero(prospects.any(axis=1)):
        checkpoint()
        strip = strip_along(segments.ends[index], heights, limits.stride)
        left, right, ridge, valley = prospects[index]
        lines = [
            *(_steps(strip, limits) if left else ()),
            *(_steps(strip.mirrored(), limits) if right else ()),
            *(_creases(strip, -1, source, limits) if ridge else ()),
            *(_creases(strip, 1, source, limits) if valley else ()),
        ]
        trust = np.sqrt(np.linalg.norm(segments.contrast[index])) if source == IMAGE else DEM_TRUST
        found[index] = [replace(line, merit=float(line.merit * trust), source=source) for line in lines]
    return found
