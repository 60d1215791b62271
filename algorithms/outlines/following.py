"""Choi and Lee's edge following: from a base line on the shadow side, round the corners, and closed from both ends.

The candidate only guides the search. Every side is a least-squares line through steps in the unsmoothed image.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .rings import area, dot, filled, meeting, sides, window_of
from .view import View

# Lengths are in pixels.
HALF_WINDOW = 2  # of the 1-D window that crosses the edge
BESIDE = 2.5  # how far to each side of an edge the candidate is looked for
OVERRUN = 4  # how far a clear edge is followed once the candidate has left it
WEAK = 0.3  # of a side's step at its start; a smaller one is noise
FAINTEST = 0.012  # of white; a smaller step is no edge
SHORTEST_BASE = 5  # a shorter edge gives no direction to start from
SHORTEST_SIDE = 2  # edge points
FROM_CORNER = 4  # where the next side is started: at the corner itself both edges blur
TRUSTED_RUN = 6.0  # a line is fitted as if points this far along its predicted direction were known
HOUGH_HALF = 7  # the window is 15 × 15
HOUGH_SHIFT = 2  # towards the candidate
HOUGH_REACH = 6  # from a side's end to the next side's line
HOUGH_DIRECTIONS = np.exp(1j * np.arange(0, 2 * np.pi, 0.1)).astype(np.complex64)
LEAST_TURN = 0.35  # radians; directions nearer the current one are excluded
ON_BORDER = 0.02  # the slope of the blurred candidate from which a pixel is near its border, and votes
MOST_SIDES = 16  # a longer chain is lost in clutter
FARTHEST_CORNER = 8  # from the ends of its two sides
MARGIN = 14  # round the candidate; holds every window

_BLUR = ndimage.gaussian_filter1d(np.eye(11)[5], 1.5, truncate=2.7, mode="constant")
_SLOPE = np.convolve(_BLUR, [-0.5, 0, 0.5], "same")
_INNER_LESS_OUTER = np.array([1, 1, 1, -1, -1, -1], np.float32)
_HOUGH_ROWS, _HOUGH_COLS = np.indices((2 * HOUGH_HALF + 1,) * 2).reshape(2, -1) - HOUGH_HALF
_HOUGH_WINDOW = (_HOUGH_COLS + 1j * _HOUGH_ROWS).astype(np.complex64)
_HOUGH_WIDTH = 2 * HOUGH_REACH + 1


@dataclass(frozen=True)
class Side:
    """With the roof on the side to which `direction` times i points."""

    start: complex
    end: complex
    direction: complex

    def holds(self, other: Side) -> bool:
        """Whether the other is this same side, found again."""
        middle = ((other.start + other.end) / 2 - self.start) / self.direction
        is_along = -1 < middle.real < abs(self.end - self.start) + 1 and abs(middle.imag) < HALF_WINDOW
        return is_along and abs(cmath.phase(other.direction / self.direction)) < LEAST_TURN


class _Line:
    """The least-squares line through the points so far."""

    def __init__(self, origin: complex, direction: complex) -> None:
        self.origin, self.centre, self.direction = origin, origin, direction
        self.count, self.total, self.squares = 0, 0j, (TRUSTED_RUN * direction) ** 2

    def add(self, point: complex) -> None:
        offset = point - self.origin
        self.count, self.total, self.squares = self.count + 1, self.total + offset, self.squares + offset * offset
        self.centre = self.origin + self.total / self.count
        if self.count >= 3:
            fitted = cmath.exp(0.5j * cmath.phase(self.squares - self.total**2 / self.count))
            self.direction = fitted if (fitted / self.direction).real > 0 else -fitted

    def nearest(self, point: complex) -> complex:
        return self.centre + self.direction * ((point - self.centre) / self.direction).real


def _blurred(mask: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(ndimage.correlate1d(mask, down, 0, np.float32), across, 1)


def _components(directions: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(..., direction, vector) dot products, as a product of matrices: far quicker than of complex numbers."""
    return directions.view(np.float32).reshape(-1, 2) @ vectors[..., None].view(np.float32).swapaxes(-1, -2)


class Follower:
    """The image round one candidate, in coordinates of its own."""

    def __init__(self, view: View, ring: np.ndarray) -> None:
        window = window_of(ring, MARGIN).clipped(view.window)
        rows, cols = window.within(view.window)
        self.corner = complex(window.col, window.row)
        self.ring, (self.rows, self.cols) = ring - self.corner, window.shape
        self.bands, self.gradient = view.bands[:, rows, cols].reshape(len(view.bands), -1), view.gradient[:, rows, cols]
        self.mask = filled(self.ring, window.shape)
        self.inwards = _blurred(self.mask, _BLUR, _SLOPE) + 1j * _blurred(self.mask, _SLOPE, _BLUR)

    def _pixel(self, point: complex) -> tuple[int, int]:
        """Past the window's edge this wraps round, to pixels that are as far from the candidate."""
        return int(point.imag + 0.5) % self.rows, int(point.real + 0.5) % self.cols

    def _is_beside(self, point: complex, direction: complex) -> bool:
        inwards = BESIDE * 1j * direction
        return self.mask.item(self._pixel(point + inwards)) and not self.mask.item(self._pixel(point - inwards))

    def _largest_step(self, signal: np.ndarray, point: complex, direction: complex) -> tuple[complex, float]:
        """In a window along x or y, whichever crosses the edge better: where the signal rises most into the roof."""
        inwards, (row, col) = 1j * direction, self._pixel(point)
        along_x = abs(inwards.real) > abs(inwards.imag)
        line, middle = (signal[row], col) if along_x else (signal[:, col], row)
        first = max(middle - HALF_WINDOW - 1, 0)
        values = line[first : middle + HALF_WINDOW + 2].tolist()
        sign = 1 if (inwards.real if along_x else inwards.imag) > 0 else -1
        steps = [sign * (after - before) for before, after in zip(values, values[2:])]
        step = max(steps)
        at = steps.index(step)
        place = first + 1.0 + at
        if 0 < at < len(steps) - 1:
            place += (steps[at + 1] - steps[at - 1]) / (2 * (2 * step - steps[at - 1] - steps[at + 1]) + 1e-9)
        return (complex(place, row) if along_x else complex(col, place)), step

    def _run(self, signal: np.ndarray, line: _Line, start: complex, way: int, contrast: float) -> complex:
        """Follow an edge one way from `start`, adding its points to `line`. Returns where it ends."""
        point, overrun = start, 0
        for _ in range(self.rows + self.cols):
            direction = line.direction
            ahead = line.nearest(point + way * direction / max(abs(direction.real), abs(direction.imag)))
            found, step = self._largest_step(signal, ahead, direction)
            is_clear = step > WEAK * contrast and abs(found - line.nearest(found)) < HALF_WINDOW - 0.5
            if not self._is_beside(ahead, direction):
                overrun += 1
                if not is_clear or overrun > OVERRUN or self._is_crossed(signal, ahead, direction, contrast):
                    break
            elif is_clear:
                line.add(found)
            point = ahead
        return point

    def _is_crossed(self, signal: np.ndarray, point: complex, direction: complex, contrast: float) -> bool:
        inner = point + HALF_WINDOW * 1j * direction
        change = signal.item(self._pixel(inner + direction)) - signal.item(self._pixel(inner - direction))
        return abs(change) > WEAK * contrast

    def side(self, start: complex, direction: complex) -> Side | None:
        """Follow the edge near `start` both ways. The sign of its step, or the mix of bands, is fixed here."""
        near = [self._pixel(start + direction * (along + depth)) for depth in (2j, -2j) for along in (-1, 0, 1)]
        rise = self.bands.take([row * self.cols + col for row, col in near], axis=1) @ _INNER_LESS_OUTER
        signal = (rise / (math.sqrt(len(rise) * (rise @ rise)) + 1e-9) @ self.bands).reshape(self.rows, self.cols)
        start, contrast = self._largest_step(signal, start, direction)
        if contrast < FAINTEST:
            return None
        line = _Line(start, direction)
        line.add(start)
        end, start = (self._run(signal, line, start, way, contrast) for way in (1, -1))
        return Side(line.nearest(start), line.nearest(end), line.direction) if line.count >= SHORTEST_SIDE else None

    def base_line(self, towards: complex) -> Side | None:
        """The side met by walking from the candidate's middle in one direction."""
        steps = sides(self.ring)
        facing = int((dot(-1j * steps, towards)).argmax())  # the walk ends on the side that most squarely faces it
        side = self.side(complex(self.ring[facing] + steps[facing] / 2), complex(steps[facing] / abs(steps[facing])))
        return side if side and abs(side.end - side.start) >= SHORTEST_BASE else None

    def _tally(self, side: Side, way: int, end: complex, directions: np.ndarray) -> np.ndarray:
        """The votes for each direction and distance from `end`, by the pixels on a new stretch of the border."""
        centre = end + HOUGH_SHIFT * 1j * side.direction
        col, row = round(centre.real), round(centre.imag)
        rows, cols = (row + _HOUGH_ROWS) % self.rows, (col + _HOUGH_COLS) % self.cols
        guide = self.inwards[rows, cols]
        new = (np.abs(guide) * 0.95 - dot(guide, 1j * side.direction) > ON_BORDER).nonzero()[0]
        normals, offsets = 1j * directions, _HOUGH_WINDOW[new] + (complex(col, row) - end)
        steps = np.abs(_components(normals, self.gradient[:, rows[new], cols[new]])).sum(axis=0)
        cells = np.rint(_components(normals, offsets))
        is_within = (_components(way * directions, offsets) > -1) & (np.abs(cells) <= HOUGH_REACH)
        votes = np.sqrt(steps) * np.maximum(_components(normals, guide[new]), 0)
        cells += HOUGH_REACH + _HOUGH_WIDTH * np.arange(len(directions), dtype=np.float32)[:, None]
        return np.bincount(cells[is_within].astype(int), votes[is_within], _HOUGH_WIDTH * len(directions))

    def next_side(self, side: Side, way: int) -> Side | None:
        """Predict the side after (1) or before (−1) this one by a Hough transform, and follow it."""
        end = side.end if way > 0 else side.start
        directions = HOUGH_DIRECTIONS[np.abs(dot(HOUGH_DIRECTIONS, side.direction)) < math.cos(LEAST_TURN)]
        tally = self._tally(side, way, end, directions)
        if not tally.any():
            return None
        best, distance = divmod(int(np.correlate(tally, [0.5, 1, 0.5], "same").argmax()), _HOUGH_WIDTH)
        direction = complex(directions[best])
        return self.side(end + direction * complex(way * FROM_CORNER, distance - HOUGH_REACH), direction)

    def go_round(self, base: Side) -> list[Side]:
        """The sides from the base line onwards. Where that way is lost, the rest are sought from its other end."""
        chain = [base]
        for way in (1, -1):
            while len(chain) < MOST_SIDES:
                side = self.next_side(chain[-1 if way > 0 else 0], way)
                known = [index for index, other in enumerate(chain) if side and other.holds(side)]
                if known and len(loop := chain[known[0] :] if way > 0 else chain[: known[-1] + 1]) >= 3:
                    return loop
                if side is None or known:
                    break
                chain = [*chain, side] if way > 0 else [side, *chain]
        return chain


def _corners(chain: list[Side]) -> np.ndarray:
    """Sides that would meet far from their ends are joined by a short one, too short to have been followed."""
    corners = []
    for before, side in zip([chain[-1], *chain], chain):
        corner = meeting(before.end, before.direction, side.start, side.direction)
        if corner is not None and max(abs(corner - before.end), abs(corner - side.start)) < FARTHEST_CORNER:
            corners.append(corner)
        else:
            corners += [before.end, side.start]
    return np.array(corners)


def follow_edges(view: View, candidate: np.ndarray) -> Iterator[np.ndarray]:
    """The rings that base lines from four directions lead to, starting with the shadow's, where edges are clearest."""
    if min(view.void.shape) <= 2 * HALF_WINDOW:
        return
    follower, tried = Follower(view, candidate), list[Side]()
    for turn in (1, 1j, -1j, -1):
        base = follower.base_line((view.shadows or -1j) * turn)
        if base and not any(side.holds(base) for side in tried):
            chain = follower.go_round(base)
            tried += [base, *chain]  # from any of these, the same sides would be found again
            if len(chain) >= 3 and area(ring := _corners(chain)) > 0:
                yield ring + follower.corner
