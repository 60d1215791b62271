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
CALMING = (7, 4, 2, 1)  # cells: the spreads of the medians that take out the streaks which eight directions leave
MARGIN = REACH + RIM + sum(CALMING)  # cells that a block needs around it
DIRECTIONS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))  # opposite ones mirror


def _steps_to_rim(hole: np.ndarray, down: int, across: int) -> np.ndarray:
    """How many steps in one direction lead from each cell to one that is no hole, or off the array."""
    if not down:
        return _steps_to_rim(np.ascontiguousarray(hole.T), across, 0).T
    rows, cols = hole.shape
    steps = np.zeros((rows + 2, cols + 2), np.int32)
    for row in range(rows) if down < 0 else reversed(range(rows)):
        np.multiply(steps[row + 1 + down, 1 + across : 1 + across + cols] + 1, hole[row], out=steps[row + 1, 1:-1])
    return steps[1:-1, 1:-1]


@tuned
def rims(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """For the given hole cells, (3, direction, cell): the rim's value, the steps to it, and the value behind it."""
    hole, padded = np.isnan(values), np.pad(values, RIM + 1, constant_values=np.nan)
    found = np.empty((3, 8, len(rows)), np.float32)
    for index, (down, across) in enumerate(DIRECTIONS):
        steps = _steps_to_rim(hole, down, across)[rows, cols]
        rim, behind = (
            padded[rows + RIM + 1 + down * far, cols + RIM + 1 + across * far] for far in (steps, steps + RIM)
        )
        found[:, index] = (
            np.where(steps <= REACH, rim, np.nan),
            np.minimum(steps, REACH + 1),
            np.where(steps <= REACH, behind, np.nan),
        )
    return found


def _estimate(value: np.ndarray, steps: np.ndarray, behind: np.ndarray, step: float, by_rows: bool) -> np.ndarray:
    chord = (value[::-1] - value) / (steps + steps[::-1])
    slope = np.nan_to_num(np.clip((value - behind) / RIM, np.minimum(chord, 0), np.maximum(chord, 0)))
    carried = value + slope * steps
    distance = steps * np.hypot(*np.array(DIRECTIONS, np.float32).T)[:, None]
    weight = np.isfinite(carried) / np.sqrt(distance)
    below = sum(share * (other <= carried) for other, share in zip(carried, weight))
    surface = np.where(
        below >= (LOW_SHARE_IN_IMAGE if by_rows else LOW_SHARE) * weight.sum(axis=0), carried, np.inf
    ).min(axis=0)
    if by_rows:
        west, east = carried[3], carried[4]
        hidden = (east - west > step / 2) & (steps[3] + steps[4] < 2 * (east - west) + 4)
        surface = np.where(hidden & np.isfinite(east), np.fmin(west, east), surface)
    weight = (np.abs(carried - surface) <= step) / distance
    return (weight * np.nan_to_num(carried)).sum(axis=0) / weight.sum(axis=0)


def fill_holes(values: np.ndarray, step: float, wanted: tuple[slice, slice], disparities: bool = False) -> np.ndarray:
    """The `wanted` part of `values`, filled. Rims within `step` of each other are one surface.

    Heights are filled only between rims on opposite sides, so that the data's outer edge does not grow. A left
    image's `disparities` are filled to its edge, and a gap that a nearer thing to its right can have hidden takes
    the surface on its left.
    """
    near = tuple(slice(max(part.start - sum(CALMING), 0), part.stop + sum(CALMING)) for part in wanted)
    filled = values[near].copy()
    rows, cols = np.nonzero(np.isnan(filled))
    value, steps, behind = rims(values, rows + near[0].start, cols + near[1].start)
    seen = np.isfinite(value)
    able = seen.any(axis=0) if disparities else (seen & seen[::-1]).sum(axis=0) >= 4
    rows, cols, steps = rows[able], cols[able], steps[:, able]
    filled[rows, cols] = _estimate(value[:, able], steps, behind[:, able], step, disparities)
    for spread in CALMING:
        calm = median3(filled, spread)[rows, cols]
        deep = (steps.min(axis=0) >= spread) & np.isfinite(calm)
        filled[rows[deep], cols[deep]] = calm[deep]
    return filled[tuple(slice(part.start - cut.start, part.stop - cut.start) for part, cut in zip(wanted, near))]
