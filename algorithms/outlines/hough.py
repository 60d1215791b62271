"""The Hough transform that predicts an outline's next side from the grey values round the end of the last."""

from __future__ import annotations

import math

import numpy as np

from .rings import norm, perpendicular, unit_vectors

# Lengths are in pixels.
HALF_WINDOW = 7  # the paper's window is 15 × 15
SHIFT = 2  # of the window, towards the candidate
REACH = 6  # from a side's end to the next side's line
DIRECTIONS = unit_vectors(np.arange(0, 2 * np.pi, 0.1)).astype(np.float32)  # the paper's step, in radians
LEAST_TURN = 0.35  # radians; directions nearer the current one are excluded
ON_BORDER = 0.02  # the slope of the blurred candidate from which a pixel is near its border, and votes
SAME_SIDE = 0.95  # the cosine within which a stretch of the border belongs to the side just followed
SMOOTHING = (0.5, 1, 0.5)  # of the accumulator, over distance

_ROWS, _COLS = np.indices((2 * HALF_WINDOW + 1,) * 2).reshape(2, -1) - HALF_WINDOW
_WINDOW = np.column_stack([_COLS, _ROWS]).astype(np.float32)
_DISTANCES = 2 * REACH + 1


def hough_accumulator(
    gradient: np.ndarray, guide: np.ndarray, end: np.ndarray, tangent: np.ndarray, directions: np.ndarray, way: int
) -> np.ndarray:
    """The votes for each (direction, distance from `end`), by the pixels on a new stretch of the candidate's border."""
    inwards = perpendicular(tangent)
    centre = np.rint(end + SHIFT * inwards)
    rows = (int(centre[1]) + _ROWS) % guide.shape[0]
    cols = (int(centre[0]) + _COLS) % guide.shape[1]
    slopes = guide[rows, cols]
    voters = np.flatnonzero(SAME_SIDE * norm(slopes) - slopes @ inwards > ON_BORDER)
    offsets = (_WINDOW[voters] + (centre - end).astype(np.float32)).T

    normals = perpendicular(directions)
    steps = np.abs(normals @ gradient[:, :, rows[voters], cols[voters]].swapaxes(0, 1)).sum(axis=0)
    votes = np.sqrt(steps) * np.maximum(normals @ slopes[voters].T, 0)
    distances = np.rint(normals @ offsets)
    is_within = (way * directions @ offsets > -1) & (np.abs(distances) <= REACH)
    cells = distances + REACH + _DISTANCES * np.arange(len(directions), dtype=np.float32)[:, None]
    tally = np.bincount(cells[is_within].astype(int), votes[is_within], _DISTANCES * len(directions))
    return tally.reshape(len(directions), _DISTANCES)


def hough_line(
    gradient: np.ndarray, guide: np.ndarray, end: np.ndarray, tangent: np.ndarray, way: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The line after (`way` 1) or before (−1) a side that ends at `end`: its point nearest to there, and its direction.

    `gradient` is the image's, as (x or y, channel, row, column). `guide` is that of the blurred candidate, as
    (row, column, 2). None if no pixel votes.
    """
    directions = DIRECTIONS[np.abs(DIRECTIONS @ tangent) < math.cos(LEAST_TURN)]
    accumulator = hough_accumulator(gradient, guide, end, tangent, directions, way)
    if not accumulator.any():
        return None
    smoothed = np.correlate(accumulator.ravel(), SMOOTHING, "same")
    best, distance = divmod(int(smoothed.argmax()), _DISTANCES)
    direction = directions[best].astype(float)
    return end + (distance - REACH) * perpendicular(direction), direction
