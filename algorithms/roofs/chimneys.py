"""Tall chimneys and pylons, which a laser meets on their sides far more often than on top. Each becomes a prism."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.directions import rotation
from ..geometry.thinning import highest
from .lines import RoofLine

_WIDEST = 1.5  # m from the axis; a wider thing shows a roof of its own
_THINNEST = 0.2  # m from the axis; a thinner thing is an aerial or a flagpole
_CLEARING = 1.5  # m around it in which little else may stand, or it is part of a tree or a wall
_MOST_AROUND = 0.25  # points in the clearing for each of its own
_LOWEST = 3.0  # m above the roof
_FEWEST_POINTS = 12
_LONGEST_BREAK = 2.5  # m of height without a point
_FOOT = 1.0  # m above the roof from which points are the chimney's
_SIDE_QUANTILE = 0.8  # of the points' distances from the axis, where its sides go
_TURNS = np.radians(np.arange(0, 90, 7.5))
_CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
_ROOF_CELL = 0.5  # m; the highest point in each such square is roof, and the rest may be wall
_FLATTEST = 0.3  # its width over its length in plan; a flatter thing is a piece of wall
_CAP = 1.0  # m at the top, which may be wider than the shaft


@dataclass(frozen=True, eq=False)
class Chimney:
    """A square prism, in metres. It answers to the same questions as a Spire."""

    apex: np.ndarray  # the middle of its top
    radius: float  # from the axis to the middle of a side
    azimuth: float  # of a side, in radians from the x axis

    @property
    def planes(self) -> np.ndarray:
        """That of its top, (1, 3)."""
        return np.array([(0, 0, self.apex[2])])

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The face that each place would lie under, and how far out from the axis it is, square to a side."""
        offsets = (places[:, :2] - self.apex[:2]) @ rotation(self.azimuth)
        return np.zeros(len(places), int), np.abs(offsets).max(1)

    def lines(self) -> list[RoofLine]:
        """Its sides, in plan."""
        corners = self.apex[:2] + self.radius * _CORNERS @ rotation(self.azimuth).T
        return list(map(RoofLine.between, corners, np.roll(corners, 1, 0)))


def chimney_under(tip: np.ndarray, points: np.ndarray) -> Chimney | None:
    """The chimney at a summit, if a slender, unbroken column of points rises there from the roof."""
    is_near_tip = (np.hypot(*(points[:, :2] - tip[:2]).T) < 2 * _WIDEST) & (points[:, 2] > tip[2] - _LOWEST)
    distances = np.hypot(*(points[:, :2] - points[is_near_tip, :2].mean(0)).T)
    around = points[(distances > _WIDEST) & (distances < _WIDEST + _CLEARING)]
    if not len(around):
        return None
    roof = np.median(highest(around, _ROOF_CELL)[:, 2])
    column = points[(distances < _WIDEST) & (points[:, 2] > roof + _FOOT)]
    column = column[np.argsort(column[:, 2])]
    column = column[np.cumsum(np.diff(column[:, 2], prepend=roof) > _LONGEST_BREAK) == 0]
    if len(column) < _FEWEST_POINTS or column[-1, 2] - roof < _LOWEST:
        return None
    halfway = (column[-1, 2] + roof) / 2
    upper = column[column[:, 2] > halfway, :2]
    if len(upper) < _FEWEST_POINTS / 2 or (around[:, 2] > halfway).sum() > _MOST_AROUND * len(upper):
        return None

    low, high = np.quantile(upper, [1 - _SIDE_QUANTILE, _SIDE_QUANTILE], axis=0)
    apex = np.append((low + high) / 2, column[-1, 2])
    cap = column[column[:, 2] > apex[2] - _CAP, :2]
    radii = [
        max(np.quantile(Chimney(apex, 0, turn).locate(part)[1], _SIDE_QUANTILE) for part in (upper, cap))
        for turn in _TURNS
    ]
    length, width = np.linalg.svd(upper - upper.mean(0), compute_uv=False)
    if min(radii) < _THINNEST or width < _FLATTEST * length:
        return None
    return Chimney(apex, float(min(radii)), float(_TURNS[np.argmin(radii)]))
