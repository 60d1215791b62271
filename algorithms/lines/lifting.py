"""From a segment in the image to lines in space: the suitability test, the crease test and the fit.

On an edge a DEM mixes roof and ground, and on a ridge it is rounded. So heights come from planes that are fitted
clear of that blur, and carried to the segment.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..execution.threads import checkpoint
from ..surface.elevation import Heights
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from .grouping import Tokens
from .line import Line3D, LineLimits
from .strips import OFFSETS, REACH, Strip, StripPlane, fit_plane, runs, sample, strip_along

FACE = np.arange(3, REACH + 1)  # offsets, in cells, of the heights that speak for one side
NEAR = np.arange(2, 6)  # those that the suitability test takes for the roof
BESIDE = np.arange(-9, -3)  # and for the ground: further off, since matching widens roofs
GAP = 3  # cells of a line that may fail a test without breaking it
ON_PLANE = 0.45  # the least share of a face's cells; a tree's crown has fewer
LEAST_RELIABLE = 0.3  # share of a face's cells
STEEPEST = 2.0  # rise over run (63°); more is a blurred wall
LEAST_PITCH = 0.1  # rise over run, away from a crease on each side
CREASE_OFFSET = 2.5  # cells between an edge and the line where the two faces meet
WALL_RANGE = (-6.0, 1.5)  # offsets between which the DEM's own wall must stand
SCREEN_STATIONS = np.linspace(0.1, 0.9, 5)  # the shares of a segment's length at which it is screened
SCREEN_OFFSET = 6  # cells to each side at which the screening reads the DEM
SCREEN_RISE = 0.25  # of a step: the DEM on the segment must have risen so far towards the roof
NEAREST = 3  # columns of a face, whose mean may vouch for a row that has few inliers
FEWEST_INLIERS = 2  # in a row that lies on the plane
SIGNIFICANT = 2.0  # tolerances; two heights that differ by less may each be off by one


def least_pitch(limits: LineLimits) -> float:
    """The slope that tells a face from level, in metres a cell."""
    return max(LEAST_PITCH * limits.cell, SIGNIFICANT * limits.tolerance / len(FACE))


def _screen(segments: Tokens, heights: Heights, limits: LineLimits) -> np.ndarray:
    """A quick look at all segments together: (roof on the left, roof on the right, ridge, valley) for each."""
    vectors = segments.ends[:, 1] - segments.ends[:, 0]
    points = segments.ends[:, 0] + SCREEN_STATIONS[:, None, None] * vectors
    to_the_left = segments.direction[:, ::-1] * (1, -1) * limits.stride * SCREEN_OFFSET
    left = sample(heights.filled, points + to_the_left)
    middle = sample(heights.filled, points)
    right = sample(heights.filled, points - to_the_left)
    step = limits.step + limits.tolerance
    rise = SCREEN_OFFSET * least_pitch(limits) / 2
    tests = [
        (left - right > step) & (middle - right > SCREEN_RISE * step),
        (right - left > step) & (middle - left > SCREEN_RISE * step),
        middle - np.maximum(left, right) > rise,
        np.minimum(left, right) - middle > rise,
    ]
    passed = np.sum(tests, axis=1)
    passed_length = (passed + 0.5) / len(SCREEN_STATIONS) * segments.length
    return ((passed > 0) & (passed_length >= (limits.shortest - 1) * limits.stride)).T


def _mean(values: np.ndarray) -> np.ndarray:
    """Of each row's known cells; NaN where there are none."""
    known = np.isfinite(values)
    count = known.sum(axis=1)
    return np.where(known, values, 0).sum(axis=1) / np.where(count, count, np.nan)


def _face(strip: Strip, side: int, limits: LineLimits) -> np.ndarray:
    """The reliable heights on one side, as far as the next wall."""
    columns = REACH + side * FACE
    heights = strip.measured[:, columns]
    is_wall = np.abs(np.diff(strip.filled[:, columns], axis=1)) > STEEPEST * limits.cell + limits.tolerance
    heights[:, 1:][np.logical_or.accumulate(is_wall, axis=1)] = np.nan
    return heights


def _planar_runs(face: np.ndarray, first: int, stop: int, limits: LineLimits) -> Iterator[tuple[int, int, StripPlane]]:
    """The runs of rows beside which one plane lies, such as the two rakes of a gable."""
    plane = fit_plane(face[first:stop], FACE, limits.tolerance)
    if plane is None:
        return
    fitted = plane.at(np.arange(stop - first)[:, None], FACE[:NEAREST])
    residual = np.abs(_mean(face[first:stop, :NEAREST] - fitted))
    is_on_plane = (plane.inliers.sum(axis=1) >= FEWEST_INLIERS) | (residual < SIGNIFICANT * limits.tolerance)
    held = runs(is_on_plane, 2 * GAP, limits.shortest - GAP)
    if not held:
        return
    start, end = (first + row for row in max(held, key=lambda run: run[1] - run[0]))
    if start - first > limits.shortest:
        yield from _planar_runs(face, first, start, limits)
    else:
        start = first  # near a corner the cells beside the line belong to the next face, or to the ground
    if stop - end > limits.shortest:
        yield from _planar_runs(face, end, stop, limits)
    else:
        end = stop
    if end - start >= limits.shortest:
        yield start, end, plane.over(start - first, end - first)


def _reliable(strip: Strip, start: int, stop: int, offsets: np.ndarray) -> float:
    return float(np.isfinite(strip.measured[start:stop, REACH + offsets]).mean())


def _slope(plane: StripPlane, limits: LineLimits) -> float:
    return float(np.hypot(plane.along, plane.across) / limits.cell)


def _is_roof(plane: StripPlane, face: np.ndarray, limits: LineLimits) -> bool:
    known = np.isfinite(face).sum()
    flat_enough = _slope(plane, limits) < STEEPEST
    return bool(flat_enough and known >= LEAST_RELIABLE * face.size and plane.inliers.sum() >= ON_PLANE * known)


def _edge_heights(plane: StripPlane, limits: LineLimits) -> np.ndarray:
    """The plane's heights at a line's two ends. A slope that noise could have made is not followed."""
    rows = len(plane.inliers)
    inlier_rows, inlier_columns = np.nonzero(plane.inliers)
    middle = inlier_rows.mean()
    inward = FACE[inlier_columns].mean()
    along = plane.along if abs(plane.along) * rows > SIGNIFICANT * limits.tolerance else 0.0
    across = plane.across if abs(plane.across) * len(FACE) > SIGNIFICANT * limits.tolerance else 0.0
    return plane.at(middle, inward) + along * (np.array([0, rows - 1]) - middle) - across * inward


def _wall(filled: np.ndarray, plane: StripPlane) -> tuple[float, float]:
    """How far the DEM falls below the roof's plane, and the offset at which it has fallen halfway."""
    offsets = OFFSETS[(BESIDE[0] <= OFFSETS) & (FACE[0] >= OFFSETS)]
    below = plane.at(np.arange(len(filled))[:, None], np.maximum(offsets, 0)) - filled[:, REACH + offsets]
    depth = np.sort(np.where(np.isnan(below), 0, below), axis=0)[len(below) // 2]
    drop = float(depth[offsets <= 0].max())
    fallen = np.flatnonzero(depth > drop / 2)
    return drop, float(offsets[fallen[-1]] + 0.5 if fallen.size else np.inf)


def _steps(strip: Strip, limits: LineLimits) -> Iterator[Line3D]:
    """Lines with a roof on the side of positive offsets."""
    roof = _mean(strip.filled[:, REACH + NEAR])
    ground = _mean(strip.filled[:, REACH + BESIDE])
    suitable = roof - ground > limits.step
    for first, last in runs(suitable, GAP, limits.shortest):
        face = _face(strip, 1, limits)
        for start, stop, plane in _planar_runs(face, first, last, limits):
            if not _is_roof(plane, face[start:stop], limits):
                continue
            drop, wall = _wall(strip.filled[start:stop], plane)
            explained = max(plane.across, 0.0) * -BESIDE.mean()  # by the roof's own slope, were it to go on
            if drop - explained > limits.step + limits.tolerance and WALL_RANGE[0] <= wall <= WALL_RANGE[1]:
                ends = np.column_stack([[strip.point(start), strip.point(stop - 1)], _edge_heights(plane, limits)])
                yield Line3D(
                    ends,
                    STEP,
                    plane.rmse,
                    _reliable(strip, start, stop, FACE),
                    drop,
                    1.0,
                    face_slope=_slope(plane, limits),
                )


def _crease(strip: Strip, start: int, stop: int, sign: int, limits: LineLimits) -> Line3D | None:
    """A line if planes on both sides fall (`sign` −1) or rise (+1) from it, and meet there."""
    planes = []
    for side in (1, -1):
        face = _face(strip, side, limits)[start:stop]
        plane = fit_plane(face, FACE, limits.tolerance)
        if plane is None or not _is_roof(plane, face, limits) or sign * plane.across < least_pitch(limits):
            return None
        planes.append(plane)
    one, other = planes
    rows = np.array([0, stop - start - 1])
    meeting = (other.at(rows) - one.at(rows)) / (one.across + other.across)
    if np.abs(meeting).max() > CREASE_OFFSET:
        return None
    ends = np.column_stack([[*map(strip.point, start + rows)], one.at(rows, meeting)])
    slope = max(_slope(one, limits), _slope(other, limits))
    rmse = np.hypot(one.rmse, other.rmse) / np.sqrt(2)
    reliable = _reliable(strip, start, stop, np.r_[FACE, -FACE])
    return Line3D(ends, VALLEY if sign > 0 else RIDGE, float(rmse), reliable, 0.0, 1.0, face_slope=slope)


def _creases(strip: Strip, sign: int, limits: LineLimits) -> list[Line3D]:
    rise = (strip.filled[:, [REACH - NEAR[-1], REACH + NEAR[-1]]] - strip.filled[:, [REACH]]) / NEAR[-1]
    bent = runs((sign * rise > least_pitch(limits) / 2).all(axis=1), GAP, limits.shortest)
    return [line for start, stop in bent if (line := _crease(strip, start, stop, sign, limits))]


def lift(segments: Tokens, heights: Heights, limits: LineLimits) -> list[list[Line3D]]:
    """For each segment, its parts that are a roof's edge or crease. Paint and shadows have none."""
    found: list[list[Line3D]] = [[] for _ in range(len(segments))]
    possible = _screen(segments, heights, limits)
    for index in np.flatnonzero(possible.any(axis=1)):
        checkpoint()
        strip = strip_along(segments.ends[index], heights, limits.stride)
        left, right, ridge, valley = possible[index]
        lines = [
            *(_steps(strip, limits) if left else ()),
            *(_steps(strip.mirrored(), limits) if right else ()),
            *(_creases(strip, -1, limits) if ridge else ()),
            *(_creases(strip, 1, limits) if valley else ()),
        ]
        found[index] = lines
    return found
