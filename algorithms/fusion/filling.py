"""Filling holes in heights or disparities without smearing roofs onto the ground.

A hole beside a building is ground that the roof hid, so it is filled from its low rim. A hole on a slope is not,
so each rim's height is first carried into the hole along the slope that the rim itself shows.
"""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned
from ..imaging.filters import median3

REACH = 128  # cells; nothing is filled from further away
RIM = 4  # cells behind a rim over which its slope is taken
# The weighted quantile of the rims that is taken for the hole's surface. On the ground nearly every hole is low, even
# a street with towers on most sides; in an image, what is hidden is found along the row instead.
LOW_SHARE, LOW_SHARE_IN_IMAGE = 0.15, 0.4
MEDIAN_SPREADS = (7, 4, 2, 1)  # cells: the medians that take out the streaks which eight directions leave
FEWEST_OPPOSITE_RIMS = 4  # directions: two lines through a hole must end on a rim both ways, or it is an outer edge
OCCLUSION_SLACK = 4  # pixels by which an occlusion may be wider than twice the step in disparity that causes it
MARGIN = REACH + RIM + sum(MEDIAN_SPREADS)  # cells that a block needs around it
DIRECTIONS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))  # opposite ones mirror
_WEST, _EAST = DIRECTIONS.index((0, -1)), DIRECTIONS.index((0, 1))
_STEP_LENGTHS = np.hypot(*np.array(DIRECTIONS, np.float32).T)[:, None]


def _steps_to_rim(hole: np.ndarray, down: int, across: int) -> np.ndarray:
    """How many steps in one direction lead from each cell to one that is no hole, or off the array."""
    if not down:
        return _steps_to_rim(np.ascontiguousarray(hole.T), across, 0).T
    rows, cols = hole.shape
    steps = np.zeros((rows + 2, cols + 2), np.int32)
    for row in range(rows) if down < 0 else reversed(range(rows)):
        ahead = steps[row + 1 + down, 1 + across : 1 + across + cols]
        np.multiply(ahead + 1, hole[row], out=steps[row + 1, 1:-1])
    return steps[1:-1, 1:-1]


@tuned
def rims(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """For the given hole cells, (3, direction, cell): the rim's value, the steps to it, and the value behind it."""
    hole = np.isnan(values)
    border = RIM + 1
    padded = np.pad(values, border, constant_values=np.nan)
    found = np.empty((3, len(DIRECTIONS), len(rows)), np.float32)
    for index, (down, across) in enumerate(DIRECTIONS):
        steps = _steps_to_rim(hole, down, across)[rows, cols]
        rim_rows, rim_cols = rows + border + down * steps, cols + border + across * steps
        reached = steps <= REACH
        found[0, index] = np.where(reached, padded[rim_rows, rim_cols], np.nan)
        found[1, index] = np.minimum(steps, REACH + 1)
        found[2, index] = np.where(reached, padded[rim_rows + down * RIM, rim_cols + across * RIM], np.nan)
    return found


def _extrapolate(rim: np.ndarray, steps: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """Each rim's value carried to the cell along its own slope, but no more steeply than to the opposite rim."""
    chord = (rim[::-1] - rim) / (steps + steps[::-1])
    slope = np.clip((rim - behind) / RIM, np.minimum(chord, 0), np.maximum(chord, 0))
    return rim + np.nan_to_num(slope) * steps


def _weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis, which is so short that comparing every two values is quicker than sorting."""
    weight_below = sum(weight * (other <= values) for other, weight in zip(values, weights))
    return np.where(weight_below >= share * weights.sum(axis=0), values, np.inf).min(axis=0)


def _estimate(rim: np.ndarray, steps: np.ndarray, behind: np.ndarray, step: float, by_rows: bool) -> np.ndarray:
    """Choose each cell's surface among its rims, and average those on it by inverse distance."""
    carried = _extrapolate(rim, steps, behind)
    distance = steps * _STEP_LENGTHS
    votes = np.isfinite(carried) / np.sqrt(distance)
    surface = _weighted_quantile(carried, votes, LOW_SHARE_IN_IMAGE if by_rows else LOW_SHARE)
    if by_rows:
        west, east = carried[_WEST], carried[_EAST]
        width = steps[_WEST] + steps[_EAST]
        occluded = (east - west > step / 2) & (width < 2 * (east - west) + OCCLUSION_SLACK)
        surface = np.where(occluded, west, surface)
    weights = (np.abs(carried - surface) <= step) / distance
    return (weights * np.nan_to_num(carried)).sum(axis=0) / weights.sum(axis=0)


def fill_holes(values: np.ndarray, step: float, wanted: tuple[slice, slice], disparities: bool = False) -> np.ndarray:
    """The `wanted` part of `values`, filled. Rims within `step` of each other are one surface.

    Heights are filled only between rims on opposite sides, so that the data's outer edge does not grow. A left
    image's `disparities` are filled to its edge, and a gap that a nearer thing to its right can have hidden takes
    the surface on its left.
    """
    reach = sum(MEDIAN_SPREADS)
    near = tuple(slice(max(part.start - reach, 0), part.stop + reach) for part in wanted)
    filled = values[near].copy()
    rows, cols = np.nonzero(np.isnan(filled))
    rim, steps, behind = rims(values, rows + near[0].start, cols + near[1].start)

    seen = np.isfinite(rim)
    enclosed = (seen & seen[::-1]).sum(axis=0) >= FEWEST_OPPOSITE_RIMS
    fillable = seen.any(axis=0) if disparities else enclosed
    rows, cols, steps = rows[fillable], cols[fillable], steps[:, fillable]
    filled[rows, cols] = _estimate(rim[:, fillable], steps, behind[:, fillable], step, disparities)

    depth = steps.min(axis=0)
    for spread in MEDIAN_SPREADS:
        median = median3(filled, spread)[rows, cols]
        deep = (depth >= spread) & np.isfinite(median)
        filled[rows[deep], cols[deep]] = median[deep]
    inner = tuple(slice(part.start - cut.start, part.stop - cut.start) for part, cut in zip(wanted, near))
    return filled[inner]
