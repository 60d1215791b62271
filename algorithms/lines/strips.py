"""The DEM beside a segment, and robust planes through it. Distances along and across are in the DEM's cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..surface.sources import Heights

REACH = 12  # cells on each side
OFFSETS = np.arange(-REACH, REACH + 1)
REFITS = 2
FEWEST_CELLS = 20  # on a plane
_DAMPING = np.diag([1e-9, 1e-3, 1e-3])


@dataclass(frozen=True)
class Strip:
    """Heights as (along, across), a cell apart. The segment runs down the middle column."""

    origin: np.ndarray  # the first row's point on the segment, as (column, row) of the image
    along: np.ndarray  # the step, in the image, from one row to the next
    across: np.ndarray  # the same from one column to the next
    measured: np.ndarray
    filled: np.ndarray

    def __len__(self) -> int:
        return len(self.measured)

    def mirrored(self) -> Strip:
        """The same strip, walked from the other end, so that its sides change places."""
        last = self.origin + (len(self) - 1) * self.along
        return Strip(last, -self.along, -self.across, self.measured[::-1, ::-1], self.filled[::-1, ::-1])

    def point(self, row: float, offset: float = 0.0) -> np.ndarray:
        return self.origin + row * self.along + offset * self.across


@dataclass(frozen=True)
class Plane:
    """height = level + along · row + across · offset, and which of the given cells lie on it."""

    level: float
    along: float
    across: float
    inliers: np.ndarray
    rmse: float

    def at(self, row: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        return self.level + self.along * row + self.across * offset

    def over(self, start: int, stop: int) -> Plane:
        """The same plane on a stretch of its rows, which count from `start`."""
        return replace(self, level=self.level + self.along * start, inliers=self.inliers[start:stop])


def sample(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bilinear values at (..., 2) positions given as column, row; NaN outside, and next to a NaN."""
    return ndimage.map_coordinates(values, [points[..., 1], points[..., 0]], order=1, cval=np.nan)


def strip_along(ends: np.ndarray, heights: Heights, stride: float) -> Strip:
    """`stride` is a DEM's cell in the image's pixels. The first and last rows lie on the segment's ends."""
    vector = ends[1] - ends[0]
    length = float(np.hypot(*vector))
    steps = max(round(length / stride), 1)
    along, across = vector / steps, np.array([vector[1], -vector[0]]) * stride / length
    points = ends[0] + np.arange(steps + 1)[:, None, None] * along + OFFSETS[:, None] * across
    return Strip(ends[0], along, across, sample(heights.measured, points), sample(heights.filled, points))


@lru_cache(maxsize=512)
def _trials(rows: int, cols: int) -> np.ndarray:
    """(trial, row, column): patches of the strip, large and small, one of which lies on a single face."""
    share, depth = (np.arange(rows)[:, None] + 0.5) / rows, (np.arange(cols) + 0.5) / cols
    spans = [(start / parts / 2, (start + 2) / parts / 2) for parts in (1, 3) for start in range(2 * parts - 1)]
    return np.array(
        [(share >= low) & (share <= high) & half for low, high in spans for half in (depth < 0.6, depth > 0.4)]
    )


def _solve(moments: np.ndarray) -> np.ndarray:
    """Least squares from (..., 3, 4) normal equations. A trace of damping levels a direction that no cells span."""
    return np.linalg.solve(moments[..., :3] + _DAMPING, moments[..., 3:])[..., 0]


def fit_plane(heights: np.ndarray, offsets: np.ndarray, tolerance: float) -> Plane | None:
    """The plane that most of the (row, offset) cells lie on, within `tolerance` metres."""
    rows, cols = known = np.nonzero(np.isfinite(heights))
    if rows.size < FEWEST_CELLS:
        return None
    terms = np.ones((4, rows.size))
    terms[1], terms[2], terms[3] = rows, offsets[cols], heights[known]
    design, values = terms[:3], terms[3]
    products = (design[:, None] * terms).reshape(12, -1).T
    trials = _solve((_trials(*heights.shape)[:, rows, cols] @ products).reshape(-1, 3, 4))
    misses = np.abs(trials @ design - values)
    near = misses[np.argmin(np.minimum(misses, tolerance).sum(axis=1))] < tolerance
    for _ in range(REFITS):
        solution = _solve((near @ products).reshape(3, 4))
        miss = solution @ design - values
        near = np.abs(miss) < tolerance
    if (count := np.count_nonzero(near)) < FEWEST_CELLS:
        return None
    inliers = np.zeros(heights.shape, bool)
    inliers[known] = near
    level, along, across = solution.tolist()
    return Plane(level, along, across, inliers, float(np.sqrt(near @ miss**2 / count)))


def runs(passed: np.ndarray, gap: int, shortest: int) -> list[tuple[int, int]]:
    """(first, past the last) of each stretch of rows that pass a test, bridging up to `gap` that do not."""
    found: list[list[int]] = []
    for row in passed.nonzero()[0].tolist():
        if found and row - found[-1][1] <= gap:
            found[-1][1] = row + 1
        else:
            found.append([row, row + 1])
    return [(start, stop) for start, stop in found if stop - start >= shortest]
