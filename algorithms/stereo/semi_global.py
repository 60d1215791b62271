"""Semi-global matching (Hirschmüller, 2008) on a census cost, with penalties that yield at the image's edges.

Volumes are (row, disparity, column), so that each step of a path is a few operations on one contiguous slab.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint
from ..imaging.filters import extended, median3

_RINGS = [[(y, x) for y in range(-r, r + 1) for x in range(-r, r + 1) if x or y] for r in (2, 1)]
CENSUS = np.array(_RINGS[0] + _RINGS[1])  # 5×5, with the nearest neighbours twice: a wider window fattens roofs
JUMP_ON_FLAT = 84  # P2, the price of a jump, where the image is even; three must fit in a byte
# A pixel's own cost counts twice in the total, not once for each of the eight paths (Drory and others, 2014).
OWN_WEIGHT = 1
# No-data gets codes that differ from each other, and from a typical code, in half their bits: no match is preferred.
_BLANK_LEFT, _BLANK_RIGHT = 0x55555555, 0x33333333
CENSUS_RIM = 3  # pixels of padding: the furthest that a census window may reach
_ROWS_BETWEEN_CHECKPOINTS = 64
_LEAST_CONTRAST = np.float32(1e-20)  # keeps a blank image from dividing by zero


class Penalties(NamedTuple):
    """How readily the disparity changes from one pixel to the next."""

    small_step: int = 11  # P1, in differing census bits: the price of a slope
    jump_on_edge: int = 10  # P2 at the strongest edges
    edge_contrast: float = 2.0  # of an edge at which P2 is halfway there, in the image's typical contrasts


USUAL_PENALTIES = Penalties()


@tuned
def census(image: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One bit for each neighbour that is darker than the pixel."""
    rows, cols = image.shape
    padded = np.pad(image, CENSUS_RIM, "edge")
    codes = np.zeros((rows, cols, 4), np.uint8)
    for byte in range(4):
        bits = np.zeros(image.shape, np.uint8)
        neighbours = offsets[8 * byte : 8 * byte + 8] + CENSUS_RIM
        for y, x in neighbours[::-1]:
            bits += bits  # a shift to the left, which numpy does more slowly
            bits += padded[y : y + rows, x : x + cols] < image
        codes[..., byte] = bits
    return codes.view("<u4")[..., 0]


def _count_bits(codes: np.ndarray) -> np.ndarray:
    """Before numpy 2, by summing bits in pairs, nibbles and bytes. It overwrites `codes`."""
    if hasattr(np, "bitwise_count"):
        return np.bitwise_count(codes)
    codes -= (codes >> 1) & 0x55555555
    codes = (codes & 0x33333333) + ((codes >> 2) & 0x33333333)
    codes += codes >> 4
    codes &= 0x0F0F0F0F
    codes *= 0x01010101
    codes >>= 24
    return codes


def _cost_volume(left: np.ndarray, right: np.ndarray, count: int) -> np.ndarray:
    """The Hamming distance of each left code from each of its `count` candidates."""
    candidates = np.lib.stride_tricks.sliding_window_view(right, left.shape[1], axis=1)[:, ::-1]
    volume = np.empty((left.shape[0], count, left.shape[1]), np.uint8)
    for row in range(len(left)):
        volume[row] = _count_bits(candidates[row] ^ left[row])
    return volume


def jump_penalties(guide: np.ndarray, penalties: Penalties) -> np.ndarray:
    """P2 between each pixel and its neighbour up-left, up, up-right and left, as (4, row, column)."""
    padded = np.pad(guide, 1, "edge")
    neighbours = padded[:-2, :-2], padded[:-2, 1:-1], padded[:-2, 2:], padded[1:-1, :-2]
    edge = np.float32(penalties.edge_contrast) * np.abs(guide - neighbours[3]).mean() + _LEAST_CONTRAST
    jumps = np.empty((len(neighbours), *guide.shape), np.uint8)
    for layer, neighbour in zip(jumps, neighbours):
        contrast = (guide - neighbour) / edge
        layer[:] = (JUMP_ON_FLAT - penalties.jump_on_edge) / (1 + contrast * contrast)
    return jumps + np.uint8(penalties.jump_on_edge)


def _aggregate_paths(
    costs: np.ndarray, total: np.ndarray, jumps: np.ndarray, slants: tuple[int, ...], small_step: int
) -> None:
    """Add the paths that run down the first axis, one for each slant, to `total`. `jumps` is (path, row, column).

    This is the paper's L(p, d) = C(p, d) + min(L(q, d), L(q, d ± 1) + P1, min L(q) + P2) − min L(q), for the pixel q
    before p, with C left out of the total.
    """
    rows, count, cols = costs.shape
    passed = np.zeros((len(slants), count, cols + 2), np.uint8)  # what a path hands on; zero where it enters
    arrived = np.empty((len(slants), count, cols), np.uint8)
    inner = passed[..., 1:-1]
    for row in range(rows):
        if row % _ROWS_BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        for path, slant in enumerate(slants):
            np.minimum(passed[path, :, 1 + slant : 1 + slant + cols], jumps[path, row], out=arrived[path])
        total[row] += arrived[0] + arrived[1] + arrived[2] if len(slants) == 3 else arrived[0]
        arrived += costs[row]
        arrived -= arrived.min(axis=1, keepdims=True)
        stepped = arrived + np.uint8(small_step)
        np.minimum(arrived[:, 1:], stepped[:, :-1], out=arrived[:, 1:])
        np.minimum(arrived[:, :-1], stepped[:, 1:], out=inner[:, :-1])
        inner[:, -1] = arrived[:, -1]


def _transposed(volume: np.ndarray) -> np.ndarray:
    result = np.empty(volume.shape[::-1], volume.dtype)
    for index in range(volume.shape[1]):
        result[:, index] = np.ascontiguousarray(volume[:, index]).T
    return result


def reversed_jumps(jumps: np.ndarray) -> np.ndarray:
    """The penalties towards the neighbours down-right, down, down-left and right."""
    shifts = ((-1, -1), (-1, 0), (-1, 1), (0, -1))
    return np.array([np.roll(layer, shift, (0, 1)) for layer, shift in zip(jumps, shifts)])


def _horizontal_paths(costs: np.ndarray, rightwards: np.ndarray, leftwards: np.ndarray, small_step: int) -> np.ndarray:
    """What the two paths along each row bring to each pixel, given their jump penalties."""
    turned = _transposed(costs)
    total = np.zeros_like(turned)
    _aggregate_paths(turned, total, np.ascontiguousarray(rightwards.T)[None], (0,), small_step)
    _aggregate_paths(turned[::-1], total[::-1], np.ascontiguousarray(leftwards.T)[None, ::-1], (0,), small_step)
    del turned
    return _transposed(total)


def _winner_takes_all(total: np.ndarray) -> np.ndarray:
    """The index of each pixel's least total, with a fraction from a V through it and its two neighbours."""
    rows, count, cols = total.shape
    indices = np.arange(count, dtype=np.uint32)[:, None]
    best = np.empty((rows, cols), np.intp)
    for row in range(rows):
        keyed = (total[row].astype(np.uint32) << 16) | indices  # so that a minimum is an argmin, without a transpose
        best[row] = keyed.min(axis=0) & 0xFFFF

    at_first = np.arange(rows)[:, None] * (count * cols) + np.arange(cols)

    def total_at(step: int) -> np.ndarray:
        return total.ravel().take(at_first + cols * np.clip(best + step, 0, count - 1)).astype(np.float32)

    before, least, after = total_at(-1), total_at(0), total_at(1)
    steeper_side = np.maximum(before, after) - least
    return best.astype(np.float32) + (before - after) / np.maximum(2 * steeper_side, 1)


@tuned
def best_disparities(left: np.ndarray, right: np.ndarray, jumps: np.ndarray, small_step: int, own: int) -> np.ndarray:
    """Each pixel's cheapest disparity over eight paths, counted from the lowest, with a first sub-pixel guess.

    `right` is wider than `left` by the number of disparities less one: disparity i compares left[x] with
    right[x + count − 1 − i].
    """
    count = right.shape[1] - left.shape[1] + 1
    costs = _cost_volume(left, right, count)
    back = reversed_jumps(jumps)
    total = _horizontal_paths(costs, jumps[3], back[3], small_step).astype(np.uint16)
    _aggregate_paths(costs, total, jumps[:3], (-1, 0, 1), small_step)
    _aggregate_paths(costs[::-1], total[::-1], back[:3, ::-1], (1, 0, -1), small_step)
    costs *= np.uint8(own)
    total += costs
    return _winner_takes_all(total)


def match(
    left: np.ndarray, right: np.ndarray, lowest: int, highest: int, penalties: Penalties = USUAL_PENALTIES
) -> np.ndarray:
    """The disparity x_left − x_right of every left pixel, between the bounds, unchecked."""
    guide = extended(left)
    left_codes = census(guide, CENSUS)
    left_codes[np.isnan(left)] = _BLANK_LEFT
    right_codes = census(extended(right), CENSUS)
    right_codes[np.isnan(right)] = _BLANK_RIGHT

    right_cols = np.arange(-highest, left.shape[1] - lowest)
    candidates = right_codes.take(right_cols, axis=1, mode="clip")
    candidates[:, (right_cols < 0) | (right_cols >= right.shape[1])] = _BLANK_RIGHT
    jumps = jump_penalties(guide, penalties)
    found = best_disparities(left_codes, candidates, jumps, penalties.small_step, OWN_WEIGHT)
    return median3(found) + np.float32(lowest)
