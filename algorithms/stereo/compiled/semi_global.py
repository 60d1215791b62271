"""Every inner loop runs along one contiguous line of bytes, so that LLVM turns it into vector instructions.

Offsets are unsigned, which spares the loops numba's handling of negative indices. Disparities run from the
highest down, since LLVM falls back to scalar code when an outer loop walks backwards through memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import uint8, uint16, uint32, uint64
from numba.extending import intrinsic

from ...execution.jit import kernel
from ..semi_global import CENSUS_RIM, reversed_jumps

STRIP = 128  # rows whose horizontal paths are followed side by side
_BARRIER = 200  # the cost beyond the lowest and the highest disparity: above any real one, yet safe to add to


@intrinsic
def _count_bits(_: Any, _value: Any) -> Any:
    return uint8(uint8), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@kernel
def _add_bit(codes: np.ndarray, padded: np.ndarray, y: int, x: int, bit: int) -> None:
    for row in range(codes.shape[0]):
        line = codes[row]
        centre = padded[row + CENSUS_RIM, CENSUS_RIM:]
        other = padded[row + CENSUS_RIM + y, CENSUS_RIM + x :]
        for col in range(len(line)):
            line[col] |= uint32(bit) if other[col] < centre[col] else uint32(0)


def census(image: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The twin of `semi_global.census`."""
    codes = np.zeros(image.shape, np.uint32)
    padded = np.pad(image, CENSUS_RIM, "edge")
    for index, (y, x) in enumerate(offsets.tolist()):
        _add_bit(codes, padded, y, x, 1 << index)
    return codes


@kernel
def _line_costs(left: np.ndarray, first: int, right: np.ndarray, highest: int, stride: int, costs: np.ndarray) -> None:
    """The costs of the line of pixels that starts at `first`. Codes are (byte, pixel).

    Their partners at the highest disparity start at `highest`, and those at each lower one `stride` later.
    """
    count, size = costs.shape
    own = uint64(first)
    for index in range(count):
        other = uint64(highest + index * stride)
        for at in range(uint64(size)):
            costs[index, at] = (
                _count_bits(uint8(left[0, own + at] ^ right[0, other + at]))
                + _count_bits(uint8(left[1, own + at] ^ right[1, other + at]))
                + _count_bits(uint8(left[2, own + at] ^ right[2, other + at]))
                + _count_bits(uint8(left[3, own + at] ^ right[3, other + at]))
            )


def _bytes(codes: np.ndarray) -> np.ndarray:
    return np.array([(codes >> shift).astype(np.uint8).ravel() for shift in (0, 8, 16, 24)])


@kernel
def _advance(
    old: np.ndarray, new: np.ndarray, costs: np.ndarray, jumps: np.ndarray, slant: int, small: int, passed: np.ndarray
) -> None:
    """Move a line of paths one pixel on, and add what they bring to `passed`.

    `old` and `new` are (disparity + 3, pixel + 2): a barrier, each disparity's cost, a barrier, and their minimum.
    """
    count, size = costs.shape
    one, source, step = uint64(1), uint64(1 + slant), uint8(small)
    last = count + 2  # the line that holds the minimum
    for at in range(uint64(size)):
        new[last, at + one] = 255
    for index in range(count):
        for at in range(uint64(size)):
            beside = uint8(min(old[index, at + source], old[index + 2, at + source]) + step)
            without_jump = uint8(min(old[index + 1, at + source], beside) - old[last, at + source])
            brought = min(without_jump, jumps[at])
            cost = uint8(brought + costs[index, at])
            passed[index, at] += brought
            new[index + 1, at + one] = cost
            new[last, at + one] = min(new[last, at + one], cost)


def _fresh_paths(paths: int, count: int, size: int) -> np.ndarray:
    state = np.zeros((paths, 2, count + 3, size + 2), np.uint8)
    state[:, :, [0, count + 1]] = _BARRIER
    return state


@kernel
def _along_strip(
    left: np.ndarray,
    right: np.ndarray,
    jumps: np.ndarray,
    small: int,
    state: np.ndarray,
    passed: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Both horizontal paths of a strip, whose arrays are turned to (column, row)."""
    cols = len(costs)
    for col in range(cols):
        _line_costs(left, col * STRIP, right, col * STRIP, STRIP, costs[col])
        _advance(state[0, col % 2], state[0, 1 - col % 2], costs[col], jumps[0, col], 0, small, passed[col])
    for col in range(cols - 1, -1, -1):
        _advance(state[1, col % 2], state[1, 1 - col % 2], costs[col], jumps[1, col], 0, small, passed[col])


@kernel
def _swap(first: int, second: int, bits: int, mask: int) -> tuple[int, int]:
    """Exchange the masked bits of `second` with those `bits` higher in `first`: one step of a transpose."""
    differing = ((first >> uint64(bits)) ^ second) & uint64(mask)
    return first ^ (differing << uint64(bits)), second ^ differing


@kernel
def _turn_back(passed: np.ndarray, along: np.ndarray) -> None:
    """From (column, disparity, row) to (row, disparity, column), eight bytes by eight, held in 64-bit words."""
    ones, twos, fours = 0x00FF00FF00FF00FF, 0x0000FFFF0000FFFF, 0x00000000FFFFFFFF
    for index in range(along.shape[1]):
        for word in range(along.shape[2]):
            col = 8 * word
            for eighth in range(STRIP // 8):
                a, b = _swap(passed[col, index, eighth], passed[col + 1, index, eighth], 8, ones)
                c, d = _swap(passed[col + 2, index, eighth], passed[col + 3, index, eighth], 8, ones)
                e, f = _swap(passed[col + 4, index, eighth], passed[col + 5, index, eighth], 8, ones)
                g, h = _swap(passed[col + 6, index, eighth], passed[col + 7, index, eighth], 8, ones)
                (a, c), (b, d) = _swap(a, c, 16, twos), _swap(b, d, 16, twos)
                (e, g), (f, h) = _swap(e, g, 16, twos), _swap(f, h, 16, twos)
                row = 8 * eighth
                along[row, index, word], along[row + 4, index, word] = _swap(a, e, 32, fours)
                along[row + 1, index, word], along[row + 5, index, word] = _swap(b, f, 32, fours)
                along[row + 2, index, word], along[row + 6, index, word] = _swap(c, g, 32, fours)
                along[row + 3, index, word], along[row + 7, index, word] = _swap(d, h, 32, fours)


def _horizontal_paths(left: np.ndarray, right: np.ndarray, jumps: np.ndarray, small: int) -> np.ndarray:
    """What both bring to each pixel, as (row, disparity, column), padded to whole strips and words."""
    rows, cols = left.shape
    count = right.shape[1] - cols + 1
    along = np.empty((rows + -rows % STRIP, count, cols + -cols % 8), np.uint8)
    passed = np.empty((along.shape[2], count, STRIP), np.uint8)
    costs = np.empty((cols, count, STRIP), np.uint8)
    for start in range(0, rows, STRIP):
        lines = np.arange(start, start + STRIP)
        own, other, penalties = (
            np.ascontiguousarray(layer.take(lines, -2, mode="clip").swapaxes(-1, -2)) for layer in (left, right, jumps)
        )
        passed.fill(0)
        _along_strip(_bytes(own), _bytes(other), penalties, small, _fresh_paths(2, count, STRIP), passed, costs)
        _turn_back(passed.view(np.uint64), along[start : start + STRIP].view(np.uint64))
    return along


@kernel
def _winner_takes_all(
    up: np.ndarray, down: np.ndarray, along: np.ndarray, costs: np.ndarray, own: int, result: np.ndarray
) -> None:
    count, cols = costs.shape
    totals = np.empty((count, cols), np.uint16)
    least, best = np.empty(cols, np.uint16), np.empty(cols, np.uint16)
    least.fill(0xFFFF)
    for index in range(count):
        for col in range(uint64(cols)):
            total = uint16(up[index, col] + down[index, col] + along[index, col] + uint16(own) * costs[index, col])
            totals[index, col], so_far = total, best[col]
            best[col] = uint16(index) if total <= least[col] else so_far
            least[col] = min(least[col], total)
    for col in range(cols):
        index = np.int64(best[col])
        after = np.float32(totals[max(index - 1, 0), col])
        before = np.float32(totals[min(index + 1, count - 1), col])
        steeper_side = max(before, after) - np.float32(least[col])
        fraction = (before - after) / max(np.float32(2) * steeper_side, np.float32(1))
        result[col] = np.float32(count - 1 - index) + fraction


@kernel
def _vertical_paths(
    left: np.ndarray,
    right: np.ndarray,
    jumps: np.ndarray,
    back: np.ndarray,
    small: int,
    own: int,
    state: np.ndarray,
    along: np.ndarray,
    down: np.ndarray,
    result: np.ndarray,
) -> None:
    """The three paths down and the three up. On the way up a row's total is complete, and its disparities chosen."""
    rows, count, cols = down.shape
    costs, up = np.empty((count, cols), np.uint8), np.empty((count, cols), np.uint8)
    for row in range(rows):
        _line_costs(left, row * cols, right, row * (cols + count - 1), 1, costs)
        for path in range(3):
            _advance(
                state[path, row % 2], state[path, 1 - row % 2], costs, jumps[path, row], path - 1, small, down[row]
            )
    for row in range(rows - 1, -1, -1):
        _line_costs(left, row * cols, right, row * (cols + count - 1), 1, costs)
        up.fill(0)
        for path in range(3):
            _advance(
                state[3 + path, row % 2], state[3 + path, 1 - row % 2], costs, back[path, row], 1 - path, small, up
            )
        _winner_takes_all(up, down[row], along[row], costs, own, result[row])


def best_disparities(left: np.ndarray, right: np.ndarray, jumps: np.ndarray, small_step: int, own: int) -> np.ndarray:
    """The twin of `semi_global.best_disparities`."""
    back = reversed_jumps(jumps)
    along = _horizontal_paths(left, right, np.array([jumps[3], back[3]]), small_step)
    rows, cols = left.shape
    count = along.shape[1]
    down = np.zeros((rows, count, cols), np.uint8)
    result = np.empty(left.shape, np.float32)
    state = _fresh_paths(6, count, cols)
    _vertical_paths(_bytes(left), _bytes(right), jumps, back, small_step, own, state, along, down, result)
    return result
