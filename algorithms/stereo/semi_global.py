"""Semi-global matching (Hirschmüller, 2008) on a census cost, with penalties that yield at the image's edges.

Volumes are (row, disparity, column), so that each step of a path is a few operations on one contiguous slab.
"""

from __future__ import annotations

import numpy as np

from ..execution.kernels import tuned
from ..execution.threads import checkpoint
from ..imaging.filters import extended, median3

CENSUS = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if x or y])  # a larger window fattens roofs
SMALL_STEP = 11  # P1, in differing census bits: the price of a slope
JUMP_ON_EDGE, JUMP_ON_FLAT = 10, 84  # P2, at a strong edge and where the image is even; three must fit in a byte
# A pixel's own cost counts twice in the total, not once for each of the eight paths (Drory and others, 2014).
OWN_WEIGHT = 1
# No-data gets codes that differ from each other, and from a typical code, in half their bits: no match is preferred.
_BLANK_LEFT, _BLANK_RIGHT = 0x555555, 0x333333


@tuned
def census(image: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One bit for each neighbour that is darker than the pixel."""
    rows, cols = image.shape
    padded = np.pad(image, 3, "edge")
    codes = np.zeros((rows, cols, 4), np.uint8)
    for byte in range(4):
        bits = np.zeros(image.shape, np.uint8)
        for y, x in offsets[8 * byte : 8 * byte + 8][::-1] + 3:
            bits += bits
            bits += padded[y : y + rows, x : x + cols] < image
        codes[..., byte] = bits
    return codes.view("<u4")[..., 0]


def _count_bits(codes: np.ndarray) -> np.ndarray:
    if hasattr(np, "bitwise_count"):
        return np.bitwise_count(codes)
    codes -= (codes >> 1) & 0x55555555
    codes = (codes & 0x33333333) + ((codes >> 2) & 0x33333333)
    codes += codes >> 4
    codes &= 0x0F0F0F0F
    codes *= 0x01010101
    codes >>= 24
    return codes


def _costs(left: np.ndarray, right: np.ndarray, count: int) -> np.ndarray:
    candidates = np.lib.stride_tricks.sliding_window_view(right, left.shape[1], axis=1)[:, ::-1]
    volume = np.empty((left.shape[0], count, left.shape[1]), np.uint8)
    for row in range(len(left)):
        volume[row] = _count_bits(candidates[row] ^ left[row])
    return volume


def jump_penalties(guide: np.ndarray) -> np.ndarray:
    """P2 between each pixel and its neighbour up-left, up, up-right and left, as (4, row, column)."""
    padded = np.pad(guide, 1, "edge")
    contrast = np.abs(guide - np.array([padded[:-2, :-2], padded[:-2, 1:-1], padded[:-2, 2:], padded[1:-1, :-2]]))
    typical = contrast[3].mean() + np.float32(1e-20)
    return (JUMP_ON_EDGE + (JUMP_ON_FLAT - JUMP_ON_EDGE) * typical / (typical + contrast)).astype(np.uint8)


def _sweep(costs: np.ndarray, total: np.ndarray, jumps: np.ndarray, slants: tuple[int, ...], small_step: int) -> None:
    """Add the paths that run down the first axis, one for each slant, to `total`. `jumps` is (path, row, column)."""
    rows, count, cols = costs.shape
    passed = np.zeros((len(slants), count, cols + 2), np.uint8)  # what a path hands on; zero where it enters
    arrived = np.empty((len(slants), count, cols), np.uint8)
    inner = passed[..., 1:-1]
    for row in range(rows):
        if row % 64 == 0:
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
    return np.array(
        [np.roll(layer, shift, (0, 1)) for layer, shift in zip(jumps, ((-1, -1), (-1, 0), (-1, 1), (0, -1)))]
    )


@tuned
def best_disparities(left: np.ndarray, right: np.ndarray, jumps: np.ndarray, small_step: int, own: int) -> np.ndarray:
    """Each pixel's cheapest disparity over eight paths, counted from the lowest, with a first sub-pixel guess.

    `right` is wider than `left` by the number of disparities less one: disparity i compares left[x] with
    right[x + count − 1 − i].
    """
    count = right.shape[1] - left.shape[1] + 1
    costs, back = _costs(left, right, count), reversed_jumps(jumps)
    turned = _transposed(costs)
    along = np.zeros_like(turned)
    _sweep(turned, along, np.ascontiguousarray(jumps[3].T)[None], (0,), small_step)
    _sweep(turned[::-1], along[::-1], np.ascontiguousarray(back[3].T)[None, ::-1], (0,), small_step)
    del turned
    total = _transposed(along).astype(np.uint16)
    del along
    _sweep(costs, total, jumps[:3], (-1, 0, 1), small_step)
    _sweep(costs[::-1], total[::-1], back[:3, ::-1], (1, 0, -1), small_step)
    ranks = np.arange(count, dtype=np.uint32)[:, None]
    best = np.empty(left.shape, np.intp)
    for row in range(len(left)):
        total[row] += costs[row] * np.uint8(own)
        best[row] = ((total[row].astype(np.uint32) << 16) | ranks).min(axis=0) & 0xFFFF  # argmin, without a transpose
    before, at, after = (
        np.take_along_axis(total, np.clip(best + step, 0, count - 1)[:, None], 1)[:, 0].astype(np.float32)
        for step in (-1, 0, 1)
    )
    return best.astype(np.float32) + (before - after) / np.maximum(2 * (np.maximum(before, after) - at), 1)


def match(left: np.ndarray, right: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """The disparity x_left − x_right of every left pixel, between the bounds, unchecked."""
    guide = extended(left)
    left_codes, right_codes = census(guide, CENSUS), census(extended(right), CENSUS)
    left_codes[np.isnan(left)], right_codes[np.isnan(right)] = _BLANK_LEFT, _BLANK_RIGHT
    source = np.arange(-highest, left.shape[1] - lowest)
    candidates = right_codes.take(source, axis=1, mode="clip")
    candidates[:, (source < 0) | (source >= right.shape[1])] = _BLANK_RIGHT
    found = best_disparities(left_codes, candidates, jump_penalties(guide), SMALL_STEP, OWN_WEIGHT)
    return median3(found) + np.float32(lowest)
