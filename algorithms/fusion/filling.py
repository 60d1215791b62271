"""Filling holes in heights or disparities without smearing roofs onto the ground.

A hole beside a building is ground that the roof hid, so it is filled from its low rim. A hole on a slope is not,
so each rim's height is first carried into the hole along the slope that the rim itself shows.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..execution.kernels import tuned
from ..imaging.filters import box_mean, median3

REACH = 128  # cells; nothing is filled from further away
RIM = 4  # cells behind a rim over which its slope is taken
# The weighted quantile of the rims that is taken for the hole's surface. On the ground nearly every hole is low, even
# a street with towers on most sides; in an image, the other image tells which rims can be right.
LOW_SHARE, LOW_SHARE_IN_IMAGE = 0.15, 0.5
MEDIAN_SPREADS = (7, 4, 2, 1)  # cells: the medians that take out the streaks which eight directions leave
FEWEST_OPPOSITE_RIMS = 4  # directions: two lines through a hole must end on a rim both ways, or it is an outer edge
STEEPEST_DISPARITY = 0.3  # pixels a pixel; opposite rims that differ by more lie on two surfaces, not on one slope
SEEN_WITHIN = 1.25  # pixels of disparity within which the other image sees the same surface
HIDDEN_VOTES, SEEN_THROUGH_VOTES = 4.0, 0.02  # the weight of a rim that explains the hole, and of one that cannot be
BLUR_RADII = (16, 8)  # cells: the means that take out what is left of them, that deep in a hole
WIDEST_HOLE = 64  # cells: half the side of a square; a hole in the ground that holds one is open water or cloud
_SMOOTHING_REACH = sum(MEDIAN_SPREADS) + sum(BLUR_RADII)
MARGIN = REACH + RIM + _SMOOTHING_REACH  # cells that a block needs around it
DIRECTIONS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))  # opposite ones mirror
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


def _extrapolate(rim: np.ndarray, steps: np.ndarray, behind: np.ndarray, steepest: float) -> np.ndarray:
    """Each rim's value carried to the cell along its own slope, but no more steeply than to the opposite rim."""
    chord = (rim[::-1] - rim) / (steps + steps[::-1])
    chord[np.abs(chord) > steepest] = 0
    slope = np.clip((rim - behind) / RIM, np.minimum(chord, 0), np.maximum(chord, 0))
    return rim + np.nan_to_num(slope) * steps


def _visibility_votes(disparity: np.ndarray, rows: np.ndarray, cols: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """A weight for each candidate disparity of each hole pixel, from what the right image sees where it would lie.

    Something nearer there would hide it, which explains the hole. Something further would be hidden by it.
    """
    known_rows, known_cols = np.nonzero(np.isfinite(disparity))
    known = disparity[known_rows, known_cols]
    partners = np.rint(known_cols - known).astype(np.intp)
    first, last = (partners.min(), partners.max()) if partners.size else (0, 0)
    seen = np.full((len(disparity), last - first + 3), np.nan, np.float32)  # with a spare column on each side
    seen[:, 0] = np.inf  # what lies left of all that it shows is as good as hidden
    seen[known_rows, partners - first + 1] = known  # from left to right, so that the nearest is written last
    places = np.rint(cols - np.nan_to_num(candidates)).astype(np.intp) - first + 1
    nearer_by = seen[rows, np.clip(places, 0, seen.shape[1] - 1)] - candidates
    return np.select([nearer_by > SEEN_WITHIN, nearer_by < -SEEN_WITHIN], [HIDDEN_VOTES, SEEN_THROUGH_VOTES], 1).astype(
        np.float32
    )


def _weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis, which is so short that comparing every two values is quicker than sorting."""
    weight_below = sum(weight * (other <= values) for other, weight in zip(values, weights))
    return np.where(weight_below >= share * weights.sum(axis=0), values, np.inf).min(axis=0)


def _estimate(
    carried: np.ndarray, steps: np.ndarray, votes: np.ndarray | float, share: float, step: float
) -> np.ndarray:
    """Choose each cell's surface as a quantile of its rims, and average those on it by inverse distance."""
    distance = steps * _STEP_LENGTHS
    surface = _weighted_quantile(carried, votes * np.isfinite(carried) / np.sqrt(distance), share)
    weights = (np.abs(carried - surface) <= step) / distance
    return (weights * np.nan_to_num(carried)).sum(axis=0) / weights.sum(axis=0)


def _open_water(hole: np.ndarray) -> np.ndarray:
    """The parts of holes that are too wide to be guessed at: a morphological opening. The outside counts as one."""
    side = 2 * WIDEST_HOLE + 1
    middles = ndimage.minimum_filter(hole, side, mode="constant", cval=True)
    return ndimage.maximum_filter(middles, side) if middles.any() else middles


def _remove_streaks(filled: np.ndarray, rows: np.ndarray, cols: np.ndarray, depth: np.ndarray) -> None:
    """Smooth the given cells in place, each over no more than its `depth` in its hole, so that no rim is blurred."""
    for spread in MEDIAN_SPREADS:
        median = median3(filled, spread)[rows, cols]
        deep = (depth >= spread) & np.isfinite(median)
        filled[rows[deep], cols[deep]] = median[deep]
    for radius in BLUR_RADII:
        share = np.minimum(depth / radius - 1, 1)
        deep = share > 0
        if deep.any():
            cells = rows[deep], cols[deep]
            filled[cells] += share[deep] * np.nan_to_num(box_mean(filled, radius)[cells] - filled[cells])


def fill_holes(
    values: np.ndarray, step: float, wanted: tuple[slice, slice], disparity_tilt: tuple[float, float] | None = None
) -> np.ndarray:
    """The `wanted` part of `values`, filled. Rims within `step` of each other are one surface.

    Heights are filled only between rims on opposite sides, so that the data's outer edge does not grow, and not at
    all in open water. A left image's disparities are filled to its edge, with a surface that the right image cannot
    see there. For those, `disparity_tilt` gives their general rise from one row, and one column, to the next.
    """
    disparities = disparity_tilt is not None
    reach = _SMOOTHING_REACH
    near = tuple(slice(max(part.start - reach, 0), part.stop + reach) for part in wanted)
    filled = values[near].copy()
    hole = np.isnan(filled)
    if not disparities:
        hole &= ~_open_water(np.isnan(values))[near]
    rows, cols = np.nonzero(hole)
    rim, steps, behind = rims(values, rows + near[0].start, cols + near[1].start)

    seen = np.isfinite(rim)
    enclosed = (seen & seen[::-1]).sum(axis=0) >= FEWEST_OPPOSITE_RIMS
    fillable = seen.any(axis=0) if disparities else enclosed
    rows, cols, steps = rows[fillable], cols[fillable], steps[:, fillable]
    rim, behind = rim[:, fillable], behind[:, fillable]
    if disparities:
        # An oblique view tilts every disparity, even where no rim lies opposite to show it.
        tilt = np.dot(DIRECTIONS, np.array(disparity_tilt)).astype(np.float32)[:, None]
        carried = _extrapolate(rim - tilt * steps, steps, behind - tilt * (steps + RIM), STEEPEST_DISPARITY)
        votes = _visibility_votes(values, rows + near[0].start, cols + near[1].start, carried)
        filled[rows, cols] = _estimate(carried, steps, votes, LOW_SHARE_IN_IMAGE, step)
    else:
        filled[rows, cols] = _estimate(_extrapolate(rim, steps, behind, np.inf), steps, 1.0, LOW_SHARE, step)

    _remove_streaks(filled, rows, cols, steps.min(axis=0))
    inner = tuple(slice(part.start - cut.start, part.stop - cut.start) for part, cut in zip(wanted, near))
    return filled[inner]
