"""What a bundle adjustment is given: tie points and control points, joined into tracks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Pair = tuple[int, int]  # the numbers of two views


@dataclass(frozen=True, eq=False)
class TiePoints:
    """The same spots of ground in two images."""

    left: np.ndarray  # (n, 2): column and row, on a lattice that every pair with this left image shares
    right: np.ndarray  # (n, 2)
    ground: np.ndarray  # (n, 3)

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, keep: np.ndarray) -> TiePoints:
        return TiePoints(self.left[keep], self.right[keep], self.ground[keep])


@dataclass(frozen=True, eq=False)
class ControlPoint:
    """A surveyed point, and where it was marked in the views."""

    name: str
    ground: np.ndarray  # x, y and z in the cameras' metres and datum; z is NaN if it was not surveyed
    views: np.ndarray  # (n,): the numbers of the views
    pixels: np.ndarray  # (n, 2)
    is_check: bool = False  # a check point takes no part in the adjustment

    @property
    def has_height(self) -> bool:
        """Whether z was surveyed."""
        return bool(np.isfinite(self.ground[2]))


@dataclass(frozen=True, eq=False)
class Tracks:
    """Ground points, and one row for each observation of one: which point, in which view, at which pixel."""

    points: np.ndarray  # (point, 3): first guesses
    surveyed: np.ndarray  # (point, 3): which coordinates are known, and stay as they are
    point: np.ndarray  # (observation,)
    view: np.ndarray  # (observation,)
    pixels: np.ndarray  # (observation, 2)
    pair_rows: dict[Pair, np.ndarray]  # each pair's observations in its right view
    control_rows: list[np.ndarray]  # each control point's observations

    @property
    def is_control(self) -> np.ndarray:
        """For each observation, whether it is of a control point."""
        return self.surveyed[self.point, 0]


def join_tracks(
    tie_points: Mapping[Pair, TiePoints], control: Sequence[ControlPoint] = (), guessed_height: float = 0.0
) -> Tracks:
    """Tie points that share a left pixel become one point, which is what makes different pairs' heights agree.

    A control point with no height starts at `guessed_height`.
    """
    numbers: dict[tuple[float, ...], int] = {}
    points: list[np.ndarray] = []
    observations: list[tuple[float, ...]] = []
    pair_rows, control_rows = {}, []
    for (left, right), found in tie_points.items():
        rows = []
        for left_pixel, right_pixel, ground in zip(found.left, found.right, found.ground):
            point = numbers.setdefault((left, *left_pixel), len(points))
            if point == len(points):
                points.append(ground)
                observations.append((point, left, *left_pixel))
            rows.append(len(observations))
            observations.append((point, right, *right_pixel))
        pair_rows[left, right] = np.array(rows)

    surveyed = [np.zeros(3, bool)] * len(points)
    for mark in control:
        control_rows.append(len(observations) + np.arange(len(mark.views)))
        observations += [(len(points), view, *pixel) for view, pixel in zip(mark.views, mark.pixels)]
        points.append(np.nan_to_num(mark.ground, nan=guessed_height))
        surveyed.append(np.isfinite(mark.ground))
    table = np.array(observations)
    point, view = table[:, :2].T.astype(int)
    return Tracks(np.array(points), np.array(surveyed), point, view, table[:, 2:], pair_rows, control_rows)
