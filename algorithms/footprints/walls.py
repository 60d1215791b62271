"""Cutting a ragged ring into the fewest walls that explain it.

Every stretch of the ring is priced as a wall along a main direction, as a wall in a direction of its own, and as an
arc: its squared misfit, plus a charge for each number that it takes to describe. Dynamic programming finds the
cheapest chain. So a diagonal or round wall survives exactly when the points pay for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint

# Charges, in squared tolerances; the ring is sampled once a tolerance.
SQUARE_WALL = 2.0
FREE_WALL = 5.0
ROUND_WALL = 9.0
TIGHTEST_ARC = 5.0  # tolerances of radius; a tighter one is a corner that the sampling has worn round
LEAST_BULGE = 2.0  # tolerances between an arc and its chord
LONGEST = 200  # samples in one stretch, which keeps the time linear; longer walls are joined afterwards
_ROWS = 256  # stretch ends priced at once
_ARC_VARIANCE = 4 / 45  # of a shallow arc about its line, in squares of its bulge
_TINY = 1e-9  # keeps the circle through points in a row finite


@dataclass(frozen=True, eq=False)
class Wall:
    """A straight wall through `centre` along `direction`, or, with a `radius`, an arc about `centre`."""

    points: np.ndarray
    centre: np.ndarray
    direction: np.ndarray
    radius: float = 0.0
    is_square: bool = False

    @property
    def angle(self) -> float:
        """Of `direction`, in radians from the x axis."""
        return float(np.arctan2(self.direction[1], self.direction[0]))

    def nearest(self, point: np.ndarray) -> np.ndarray:
        """The place on the wall, or on its continuation, that is nearest to a point."""
        offset = point - self.centre
        if self.radius:
            return self.centre + offset * self.radius / np.hypot(*offset)
        return self.centre + (offset @ self.direction) * self.direction

    def tangent(self, point: np.ndarray) -> np.ndarray:
        """The wall's unit direction beside a point."""
        dx, dy = point - self.centre
        return np.array([-dy, dx]) / np.hypot(dx, dy) if self.radius else self.direction


def _powers(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    r = x * x + y * y
    return np.array([np.ones_like(x), x, y, r, x * x, x * y, y * y, x * r, y * r, r * r])


class _StretchSums:
    """The means and the centred sums of products of x, y and r = x² + y², from sums of `_powers`."""

    def __init__(self, sums: np.ndarray) -> None:
        self.count = n = sums[0]
        self.x, self.y, self.r = x, y, r = sums[1:4] / n
        self.xx, self.xy, self.yy = sums[4] - n * x * x, sums[5] - n * x * y, sums[6] - n * y * y
        self.xr, self.yr, self.rr = sums[7] - n * x * r, sums[8] - n * y * r, sums[9] - n * r * r

    def misfit_along(self, angle: float) -> np.ndarray:
        """The sum of squared residuals from the best line in a given direction."""
        cos, sin = np.cos(angle), np.sin(angle)
        return sin * sin * self.xx - 2 * sin * cos * self.xy + cos * cos * self.yy

    def line_misfit(self) -> np.ndarray:
        """The sum of squared residuals from the best line."""
        return (self.xx + self.yy - np.sqrt((self.xx - self.yy) ** 2 + 4 * self.xy**2)) / 2

    def line_angle(self) -> float:
        """The direction of the best line."""
        return float(np.arctan2(2 * self.xy, self.xx - self.yy) / 2)

    def circle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Kåsa's fit: the centre's x and y, the radius and the misfit."""
        determinant = np.maximum(self.xx * self.yy - self.xy**2, _TINY)
        x = (self.xr * self.yy - self.yr * self.xy) / determinant / 2
        y = (self.yr * self.xx - self.xr * self.xy) / determinant / 2
        squared = np.maximum(self.r - 2 * (x * self.x + y * self.y) + x * x + y * y, _TINY)
        return x, y, np.sqrt(squared), np.abs(self.rr - 2 * (x * self.xr + y * self.yr)) / (4 * squared)


def _prices(moments: _StretchSums, angles: Sequence[float]) -> np.ndarray:
    """Along the first axis: as a free wall, as an arc, and as a wall along each of `angles`."""
    _, _, radius, misfit = moments.circle()
    straight = moments.line_misfit()
    bulges = straight > moments.count * LEAST_BULGE**2 * _ARC_VARIANCE
    arc = np.where(bulges & (radius >= TIGHTEST_ARC), misfit + ROUND_WALL, np.inf)
    return np.array([straight + FREE_WALL, arc, *(moments.misfit_along(angle) + SQUARE_WALL for angle in angles)])


def price(points: np.ndarray, angles: Sequence[float]) -> float:
    """What it costs to call these points one wall."""
    return float(_prices(_StretchSums(_powers(points - points[0]).sum(axis=1)), angles).min())


def fit_wall(points: np.ndarray, angles: Sequence[float]) -> Wall:
    """The cheapest wall through (n, 2) samples."""
    moments = _StretchSums(_powers(points - points[0]).sum(axis=1))
    kind = int(_prices(moments, angles).argmin())
    angle = angles[kind - 2] if kind >= 2 else moments.line_angle()
    direction = np.array([np.cos(angle), np.sin(angle)])
    if kind == 1:
        x, y, radius, _ = moments.circle()
        return Wall(points, points[0] + [x, y], direction, float(radius))
    forwards = 1 if (points[-1] - points[0]) @ direction >= 0 else -1
    return Wall(points, points.mean(axis=0), forwards * direction, is_square=kind >= 2)


def _cheapest_cuts(chain: np.ndarray, angles: Sequence[float]) -> list[int]:
    total, before = np.zeros(len(chain)), np.zeros(len(chain), int)
    for first in range(1, len(chain), _ROWS):
        checkpoint()
        base, ends = max(first - LONGEST, 0), np.arange(first, min(first + _ROWS, len(chain)))
        sums = np.pad(_powers(chain[base : ends[-1] + 1] - chain[first]).cumsum(axis=1), ((0, 0), (1, 0)))
        starts = np.maximum(ends[:, None] - np.arange(1, min(LONGEST, len(chain)) + 1), 0)
        prices = _prices(_StretchSums(sums[:, ends - base + 1, None] - sums[:, starts - base]), angles).min(axis=0)
        for end, options, row in zip(ends.tolist(), starts, prices):
            row += total[options]
            best = row.argmin()
            total[end], before[end] = row[best], options[best]
    cuts = [len(chain) - 1]
    while cuts[-1]:
        cuts.append(int(before[cuts[-1]]))
    return cuts[::-1]


def find_walls(ring: np.ndarray, angles: Sequence[float]) -> list[Wall]:
    """The walls of a ring of (n, 2) samples, in units of the tolerance. `angles` are the directions that cost less."""
    ring = np.roll(ring, -np.hypot(*(ring - ring.mean(axis=0)).T).argmax(), axis=0)  # most likely a corner
    chain = np.vstack([ring, ring[:1]])
    cuts = _cheapest_cuts(chain, angles)
    stretches = [chain[start : end + 1] for start, end in zip(cuts, cuts[1:])]
    index = 0
    while index < len(stretches) > 1:  # join what the ring's start, or LONGEST, has cut
        first, second = stretches[index - 1], stretches[index]
        both = np.vstack([first, second[1:]])
        if price(both, angles) < price(first, angles) + price(second, angles):
            stretches[index - 1] = both
            del stretches[index]
        else:
            index += 1
    return [fit_wall(points, angles) for points in stretches]
