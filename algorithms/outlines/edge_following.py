"""Choi and Lee's edge following: from a base line on the shadow side, round the corners, and closed from both ends.

The candidate only guides the search. Every side is a least-squares line through steps in the unsmoothed image. The
walk along an edge goes pixel by pixel, so it holds x and y as plain numbers, which are far quicker than small arrays.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..footprints.squaring import line_intersections
from ..geometry.polygons import signed_area
from .chip import Chip
from .hough import LEAST_TURN, hough_line
from .rings import (
    PARALLEL,
    ROUNDING,
    distance_to_rim,
    nearest_on_sides,
    norm,
    origin_of,
    perpendicular,
    rasterised,
    sides,
    window_of,
)

# Lengths are in pixels.
HALF_WINDOW = 2  # of the 1-D window that crosses the edge
OFF_LINE = 1.5  # a step further from the predicted line belongs to another edge
BESIDE = 2.5  # how far to each side of an edge the candidate is looked for
OVERRUN = 4  # how far a clear edge is followed once the candidate has left it
WEAK = 0.3  # of a side's step at its start; a smaller one is noise
FAINTEST = 0.012  # of white; a smaller step is no edge
SHORTEST_BASE = 5  # a shorter edge gives no direction to start from
SHORTEST_SIDE = 2  # edge points
REFIT_FROM = 3  # edge points, as in the paper
FROM_CORNER = 4  # where the next side is started: at the corner itself both edges blur
TRUSTED_RUN = 6.0  # a line is fitted as if points this far along its predicted direction were known
MOST_SIDES = 8  # a longer chain is lost in clutter
FARTHEST_CORNER = 8  # from the ends of its two sides
OFF_CANDIDATE = 4.0  # an edge further from the candidate belongs to something else
SHORTEST_WALL = 9.0  # a shorter edge may be straight by chance
STRAIGHT = 0.45  # the scatter of a wall's edge points, at most,
BOWED = 0.018  # or this share of its length: a stretch of a tree's crown has more
HIDDEN = 0.7  # of the candidate's size: how far a wall may go on unseen
MARGIN = 14  # round the candidate; holds every window
UP = np.array([0.0, -1.0])  # where shadows fall in most images, for want of better

_BLUR = ndimage.gaussian_filter1d(np.eye(11)[5], 1.5, truncate=2.7, mode="constant")
_SLOPE = np.convolve(_BLUR, [-0.5, 0, 0.5], "same")
_CONTRAST_SAMPLES = [(along, depth) for depth in (2, -2) for along in (-1, 0, 1)]
_INNER_LESS_OUTER = np.sign(np.array(_CONTRAST_SAMPLES, np.float32)[:, 1])


@dataclass(frozen=True, eq=False)
class FollowedSide:
    """A straight edge, with the roof on the side to which the perpendicular of `direction` points."""

    start: np.ndarray
    end: np.ndarray
    direction: np.ndarray
    scatter: float  # the RMS distance of its edge points from it

    @property
    def middle(self) -> np.ndarray:
        """Halfway from its start to its end."""
        return (self.start + self.end) / 2

    @property
    def length(self) -> float:
        """In pixels."""
        return math.dist(self.start, self.end)

    def holds(self, other: FollowedSide) -> bool:
        """Whether the other is this same side, found again."""
        if self.direction @ other.direction <= math.cos(LEAST_TURN):
            return False
        middle = other.middle - self.start
        is_beside = -1 < middle @ self.direction < self.length + 1
        return bool(is_beside and abs(middle @ perpendicular(self.direction)) < HALF_WINDOW)


class _RunningLine:
    """The total-least-squares line through the points so far: through (x, y), along (dx, dy)."""

    def __init__(self, x: float, y: float, dx: float, dy: float) -> None:
        self.x, self.y, self.dx, self.dy = x, y, dx, dy
        self.points: list[tuple[float, float]] = []
        self._spread = TRUSTED_RUN**2 * (dx * dx - dy * dy)  # the scatter matrix's xx − yy
        self._shear = TRUSTED_RUN**2 * 2 * dx * dy  # and its 2xy

    def add(self, x: float, y: float) -> None:
        """Welford's update of the mean and the scatter."""
        self.points.append((x, y))
        count = len(self.points)
        off_x, off_y = x - self.x, y - self.y
        self.x += off_x / count
        self.y += off_y / count
        share = 1 - 1 / count
        self._spread += share * (off_x * off_x - off_y * off_y)
        self._shear += share * 2 * off_x * off_y
        if count >= REFIT_FROM:
            angle = math.atan2(self._shear, self._spread) / 2
            dx, dy = math.cos(angle), math.sin(angle)
            self.dx, self.dy = (dx, dy) if dx * self.dx + dy * self.dy > 0 else (-dx, -dy)

    def nearest(self, x: float, y: float) -> tuple[float, float]:
        along = (x - self.x) * self.dx + (y - self.y) * self.dy
        return self.x + along * self.dx, self.y + along * self.dy

    def distance(self, x: float, y: float) -> float:
        return abs((y - self.y) * self.dx - (x - self.x) * self.dy)


def _blurred(mask: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(ndimage.correlate1d(mask, down, 0, np.float32), across, 1)


class EdgeFollower:
    """The image round one candidate, in coordinates of its own that start at `origin`."""

    def __init__(self, chip: Chip, ring: np.ndarray) -> None:
        window = window_of(ring, MARGIN).clipped(chip.window)
        rows, cols = window.within(chip.window)
        self.origin = origin_of(window)
        self.ring = ring - self.origin
        self.height, self.width = window.shape
        self.bands = chip.bands[:, rows, cols].reshape(len(chip.bands), -1)
        self.gradient = chip.gradient[:, :, rows, cols]
        self.mask = rasterised(self.ring, window.shape)
        self.guide = np.dstack([_blurred(self.mask, _BLUR, _SLOPE), _blurred(self.mask, _SLOPE, _BLUR)])

    def _pixel(self, x: float, y: float) -> tuple[int, int]:
        """Row and column. Past the window's edge this wraps round, to pixels that are as far from the candidate."""
        return int(y + 0.5) % self.height, int(x + 0.5) % self.width

    def _is_beside(self, x: float, y: float, dx: float, dy: float) -> bool:
        inner = self._pixel(x - BESIDE * dy, y + BESIDE * dx)
        outer = self._pixel(x + BESIDE * dy, y - BESIDE * dx)
        return self.mask.item(inner) and not self.mask.item(outer)

    def _largest_step(self, signal: np.ndarray, x: float, y: float, dx: float, dy: float) -> tuple[float, float, float]:
        """In a window along x or y, whichever crosses the edge better: where the signal rises most into the roof.

        The result is that point's x and y, and the rise.
        """
        row, col = self._pixel(x, y)
        along_x = abs(dy) > abs(dx)
        line, middle, inwards = (signal[row], col, -dy) if along_x else (signal[:, col], row, dx)
        first = max(middle - HALF_WINDOW - 1, 0)
        values = line[first : middle + HALF_WINDOW + 2].tolist()
        sign = 1 if inwards > 0 else -1
        steps = [sign * (after - before) for before, after in zip(values, values[2:])]
        step = max(steps)
        peak = steps.index(step)
        place = first + 1.0 + peak
        if 0 < peak < len(steps) - 1:
            before, after = steps[peak - 1], steps[peak + 1]
            place += (after - before) / (2 * (2 * step - before - after) + 1e-9)
        return (place, row, step) if along_x else (col, place, step)

    def _crossing_step(self, signal: np.ndarray, x: float, y: float, dx: float, dy: float) -> float:
        """The step along the edge, just inside it: large where another edge crosses."""
        x, y = x - HALF_WINDOW * dy, y + HALF_WINDOW * dx
        return abs(signal.item(self._pixel(x + dx, y + dy)) - signal.item(self._pixel(x - dx, y - dy)))

    def _walk(self, signal: np.ndarray, line: _RunningLine, x: float, y: float, way: int, weak: float) -> list[float]:
        """Follow an edge one way from (x, y), adding its points to `line`. Returns where it ends."""
        overrun = 0
        for _ in range(self.height + self.width):
            dx, dy = line.dx, line.dy
            stride = way / max(abs(dx), abs(dy))
            next_x, next_y = line.nearest(x + stride * dx, y + stride * dy)
            edge_x, edge_y, step = self._largest_step(signal, next_x, next_y, dx, dy)
            is_clear = step > weak and line.distance(edge_x, edge_y) < OFF_LINE
            if not self._is_beside(next_x, next_y, dx, dy):
                overrun += 1
                if not is_clear or overrun > OVERRUN or self._crossing_step(signal, next_x, next_y, dx, dy) > weak:
                    break
            elif is_clear:
                line.add(edge_x, edge_y)
            x, y = next_x, next_y
        return [x, y]

    def _signal(self, x: float, y: float, dx: float, dy: float) -> np.ndarray:
        """The mix of the bands that rises most into the roof at a point of an edge."""
        near = [
            self._pixel(x + along * dx - depth * dy, y + along * dy + depth * dx) for along, depth in _CONTRAST_SAMPLES
        ]
        rise = self.bands.take([row * self.width + col for row, col in near], axis=1) @ _INNER_LESS_OUTER
        mix = rise / (math.sqrt(len(rise) * (rise @ rise)) + 1e-9)
        return (mix @ self.bands).reshape(self.height, self.width)

    def follow_side(self, point: np.ndarray, direction: np.ndarray) -> FollowedSide | None:
        """Follow the edge near a point both ways. The sign of its step, or the mix of bands, is fixed here."""
        x, y = point.tolist()
        dx, dy = direction.tolist()
        signal = self._signal(x, y, dx, dy)
        x, y, contrast = self._largest_step(signal, x, y, dx, dy)
        if contrast < FAINTEST:
            return None
        line = _RunningLine(x, y, dx, dy)
        line.add(x, y)
        end = self._walk(signal, line, x, y, 1, WEAK * contrast)
        start = self._walk(signal, line, x, y, -1, WEAK * contrast)
        if len(line.points) < SHORTEST_SIDE:
            return None
        scatter = math.sqrt(sum(line.distance(*point) ** 2 for point in line.points) / len(line.points))
        ends = np.array([line.nearest(*start), line.nearest(*end)])
        return FollowedSide(ends[0], ends[1], np.array([line.dx, line.dy]), scatter)

    def base_line(self, towards: np.ndarray) -> FollowedSide | None:
        """The side met by walking from the candidate's middle in one direction."""
        steps = sides(self.ring)
        facing = int((-perpendicular(steps) @ towards).argmax())  # the side that most squarely faces it
        step = steps[facing]
        side = self.follow_side(self.ring[facing] + step / 2, step / norm(step))
        return side if side and side.length >= SHORTEST_BASE else None

    def next_side(self, side: FollowedSide, way: int) -> FollowedSide | None:
        """Predict the side after (1) or before (−1) this one by the Hough transform, and follow it."""
        line = hough_line(self.gradient, self.guide, side.end if way > 0 else side.start, side.direction, way)
        if line is None:
            return None
        corner, direction = line
        return self.follow_side(corner + way * FROM_CORNER * direction, direction)

    def go_round(self, base: FollowedSide) -> list[FollowedSide]:
        """The sides from the base line onwards. Where that way is lost, the rest are sought from its other end."""
        chain = [base]
        for way in (1, -1):
            while len(chain) < MOST_SIDES:
                side = self.next_side(chain[-1] if way > 0 else chain[0], way)
                if side is None:
                    break
                known = [index for index, other in enumerate(chain) if other.holds(side)]
                if known:
                    loop = chain[known[0] :] if way > 0 else chain[: known[-1] + 1]
                    if len(loop) >= 3:
                        return loop
                    break
                chain = [*chain, side] if way > 0 else [side, *chain]
        return chain

    def all_sides(self, shadows: np.ndarray) -> list[FollowedSide]:
        """In order, from a base line on the shadow side if it can be. Where they are lost, the candidate leads on."""
        bases = map(self.base_line, (shadows, perpendicular(shadows), -perpendicular(shadows), -shadows))
        base = next((side for side in bases if side), None)
        if base is None:
            return []
        found = [side for side in self.go_round(base) if distance_to_rim(self.ring, side.middle) < OFF_CANDIDATE]
        steps = sides(self.ring)
        for corner, step, length in zip(self.ring, steps, norm(steps)):
            guess = FollowedSide(corner, corner + step, step / (length + ROUNDING), 0.0)
            if length >= SHORTEST_BASE and not any(side.holds(guess) for side in found):
                side = self.follow_side(guess.middle, guess.direction)
                if side and not any(other.holds(side) for other in found):
                    found.append(side)
        return sorted(found, key=self._station)

    def _station(self, side: FollowedSide) -> float:
        """How far round the candidate a side lies, counted in its corners."""
        shares, distances = nearest_on_sides(self.ring, side.middle)
        nearest = distances.argmin()
        return float(nearest + shares[nearest])


def _joint(before: FollowedSide, side: FollowedSide, reach: float) -> list[np.ndarray]:
    """The corners between two sides, each of which may go on for `reach` pixels past where its edge ends."""
    gap = side.start - before.end
    if before.direction @ side.direction > math.cos(LEAST_TURN):
        if abs(gap @ perpendicular(before.direction)) < OFF_LINE:
            return []  # one side, interrupted
        half = (gap @ before.direction) / 2
        return [before.end + half * before.direction, side.start - half * side.direction]
    corner = line_intersections(before.end, before.direction, side.start, side.direction, PARALLEL)
    onwards, backwards = (corner - before.end) @ before.direction, (side.start - corner) @ side.direction
    if -before.length < onwards < reach and -side.length < backwards < reach:
        return [corner]
    return [before.end, side.start]  # a side too short to have been followed


def _closed(chain: list[FollowedSide], reach: float) -> np.ndarray | None:
    if len(chain) < 3:
        return None
    corners = [corner for pair in zip([chain[-1], *chain], chain) for corner in _joint(*pair, reach)]
    return np.array(corners) if len(corners) >= 3 and signed_area(np.array(corners)) > 0 else None


def follow_edges(chip: Chip, candidate: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The ring of the long straight edges round a candidate, and that of all its edges if it has others; or None.

    In the first, the sides go on under whatever hides them until they meet: a tree's edge is not straight.
    """
    if min(chip.void.shape) <= 2 * HALF_WINDOW:
        return None, None
    follower = EdgeFollower(chip, candidate)
    chain = follower.all_sides(UP if chip.shadow_direction is None else chip.shadow_direction)
    walls = [
        side for side in chain if side.length >= SHORTEST_WALL and side.scatter < min(BOWED * side.length, STRAIGHT)
    ]
    hidden = max(HIDDEN * math.sqrt(abs(signed_area(candidate))), FARTHEST_CORNER)
    rings = _closed(walls, hidden), _closed(chain, FARTHEST_CORNER) if len(walls) < len(chain) else None
    completed, traced = (None if ring is None else ring + follower.origin for ring in rings)
    return completed, traced
