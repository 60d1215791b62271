"""The DEM beside a segment, and robust planes through it. Distances along and across are in the DEM's cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..geometry.interpolation import bilinear
from ..geometry.planes import Moments
from ..surface.elevation import Heights

REACH = 12  # cells on each side
OFFSETS = np.arange(-REACH, REACH + 1)
REFITS = 2  # on the inliers of the fit before; more change nothing
PATCH_DEPTH = 0.6  # of a strip's width: the near patches and the far ones overlap
FEWEST_CELLS = 20  # on a plane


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
        """A place in the strip as (column, row) of the image."""
        return self.origin + row * self.along + offset * self.across


@dataclass(frozen=True)
class StripPlane:
    """height = level + along · row + across · offset, and which of the given cells lie on it."""

    level: float
    along: float
    across: float
    inliers: np.ndarray
    rmse: float

    def at(self, row: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        """The plane's heights."""
        return self.level + self.along * row + self.across * offset

    def over(self, start: int, stop: int) -> StripPlane:
        """The same plane on some of its rows, which count from `start`."""
        return replace(self, level=self.level + self.along * start, inliers=self.inliers[start:stop])


def sample(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bilinear values at (..., 2) positions given as column, row; NaN outside, and next to a NaN."""
    return bilinear(values, points[..., 0], points[..., 1], outside=np.nan)


def strip_along(ends: np.ndarray, heights: Heights, stride: float) -> Strip:
    """`stride` is a DEM's cell in the image's pixels. The first and last rows lie on the segment's ends."""
    vector = ends[1] - ends[0]
    length = float(np.hypot(*vector))
    steps = max(round(length / stride), 1)
    along = vector / steps
    across = np.array([vector[1], -vector[0]]) * stride / length
    points = ends[0] + np.arange(steps + 1)[:, None, None] * along + OFFSETS[:, None] * across
    return Strip(ends[0], along, across, sample(heights.measured, points), sample(heights.filled, points))


@lru_cache(maxsize=512)
def _patches(rows: int, cols: int) -> np.ndarray:
    """(patch, row, column): parts of the strip, large and small, one of which lies on a single face."""
    along = (np.arange(rows)[:, None] + 0.5) / rows
    depth = (np.arange(cols) + 0.5) / cols
    whole_and_thirds = [(0, 1), *((start / 6, (start + 2) / 6) for start in range(5))]
    near_and_far = (depth < PATCH_DEPTH, depth > 1 - PATCH_DEPTH)
    spans = [(along >= low) & (along <= high) for low, high in whole_and_thirds]
    return np.array([span & side for span in spans for side in near_and_far])


def fit_plane(heights: np.ndarray, offsets: np.ndarray, tolerance: float) -> StripPlane | None:
    """The plane that most of the (row, offset) cells lie on, within `tolerance` metres.

    This is a sample consensus whose samples are fixed patches, so that the same cells always give the same plane.
    """
    rows, cols = np.nonzero(np.isfinite(heights))
    if rows.size < FEWEST_CELLS:
        return None
    terms = np.array([rows, offsets[cols], heights[rows, cols], np.ones(rows.size)])
    products = (terms[:, None] * terms).reshape(-1, rows.size).T
    design = terms[[0, 1, 3]]

    def fit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A plane through each row's chosen cells, and every cell's residual from it."""
        planes = Moments((chosen @ products).reshape(-1, 4, 4)).fit()
        return planes, np.abs(planes @ design - terms[2])

    planes, residuals = fit(_patches(*heights.shape)[:, rows, cols])
    best = np.argmin(np.minimum(residuals, tolerance).sum(axis=1))
    is_inlier = residuals[best] < tolerance
    for _ in range(REFITS):
        planes, residuals = fit(is_inlier)
        is_inlier = residuals[0] < tolerance
    if np.count_nonzero(is_inlier) < FEWEST_CELLS:
        return None
    inliers = np.zeros(heights.shape, bool)
    inliers[rows, cols] = is_inlier
    along, across, level = planes[0].tolist()
    rmse = float(np.sqrt(np.mean(residuals[0, is_inlier] ** 2)))
    return StripPlane(level, along, across, inliers, rmse)


def runs(passed: np.ndarray, gap: int, shortest: int) -> list[tuple[int, int]]:
    """(first, past the last) of each run of rows that pass a test, bridging up to `gap` that do not."""
    found: list[list[int]] = []
    for row in passed.nonzero()[0].tolist():
        if found and row - found[-1][1] <= gap:
            found[-1][1] = row + 1
        else:
            found.append([row, row + 1])
    return [(start, stop) for start, stop in found if stop - start >= shortest]
