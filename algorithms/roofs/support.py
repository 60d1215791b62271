"""Planes with the points that bear them out, and stand-ins for the points that a gap in the survey lacks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.components import members
from ..geometry.planes import gradients, heights
from .clustering import UNASSIGNED
from .outline import GroundPlan
from .points import RoofPoints

_UNASSIGNED_WEIGHT = 0.5  # of a point on no plane: a chimney is no reason to move a ridge
_STAND_IN_WEIGHT = 0.2  # a guess counts for less than a measurement
_MOST_STAND_INS = 20_000
_OVERRUN = 1.0  # m; the most that a plane may rise or fall beyond its points
_SAME_HEIGHT = 1e-6  # m


@dataclass(frozen=True, eq=False)
class PlaneSupport:
    """A roof's candidate planes, and the points that support each."""

    planes: np.ndarray  # (plane, 3)
    points: np.ndarray  # (n, 3)
    labels: np.ndarray  # each point's plane, or UNASSIGNED
    areas: np.ndarray  # m² that each point speaks for
    covered: float = 1.0  # the share of the outline that has a plane in reach
    capped: tuple[int, ...] = ()  # planes that must keep to their height limits, whatever it costs

    @cached_property
    def boxes(self) -> np.ndarray:
        """The least and greatest x, y and z of each plane's points, (plane, 2, 3)."""
        groups = [self.points[group] for group in members(self.labels, len(self.planes))]
        return np.array([(group.min(0), group.max(0)) for group in groups])

    def height_limits(self, reach: float) -> np.ndarray:
        """The lowest and highest that each plane may go, (plane, 2)."""
        return self.boxes[:, :, 2] + np.minimum(gradients(self.planes) * reach, _OVERRUN)[:, None] * (-1, 1)

    def with_caps(self, limits: list[tuple[int, float]]) -> PlaneSupport:
        """With a level plane on offer, over the same ground, for each plane and the height at which it must stop."""
        planes, z = np.array([plane for plane, _ in limits]), np.array([height for _, height in limits])
        corners = np.column_stack([self.boxes[planes, :, :2].reshape(-1, 2), np.repeat(z, 2)])
        return replace(
            self,
            planes=np.vstack([self.planes, z[:, None] * (0, 0, 1)]),
            points=np.vstack([self.points, corners]),
            labels=np.concatenate([self.labels, len(self.planes) + np.repeat(np.arange(len(z)), 2)]),
            areas=np.concatenate([self.areas, np.zeros(len(corners))]),
            capped=(*self.capped, *planes.tolist()),
        )


def plane_support(
    cloud: RoofPoints, planes: np.ndarray, labels: np.ndarray, outline: GroundPlan, lowest: float
) -> PlaneSupport:
    """Across a gap the nearest plane goes on, but it levels off where it would leave the heights of its points."""
    weights = np.where(labels == UNASSIGNED, _UNASSIGNED_WEIGHT, 1)
    measured = PlaneSupport(planes, cloud.points, labels, weights * cloud.spacing**2)
    step = max(cloud.reach / 2, np.sqrt(outline.box_area / _MOST_STAND_INS))
    places = outline.grid(step)
    known = np.flatnonzero(labels != UNASSIGNED)
    gaps, nearest = cKDTree(cloud.points[known, :2], balanced_tree=False).query(places)
    in_gap = gaps > cloud.reach
    if not in_gap.any():
        return measured

    places = places[in_gap]
    owners = labels[known[nearest[in_gap]]]
    limits = np.maximum(measured.height_limits(cloud.reach)[owners], lowest)
    limits[:, 1] = np.clip(measured.boxes[owners, 1, 2], lowest, limits[:, 1])  # what was not seen is no higher
    extrapolated = heights(planes[owners], places)
    z = np.clip(extrapolated, *limits.T)
    is_levelled = np.abs(z - extrapolated) > _SAME_HEIGHT
    levels, level_of = np.unique(z[is_levelled], return_inverse=True)
    owners[is_levelled] = len(planes) + level_of
    return PlaneSupport(
        planes=np.vstack([planes, levels[:, None] * (0, 0, 1)]),
        points=np.vstack([cloud.points, np.column_stack([places, z])]),
        labels=np.concatenate([labels, owners]),
        areas=np.concatenate([measured.areas, np.full(len(z), _STAND_IN_WEIGHT * step**2)]),
        covered=1 - float(in_gap.mean()),
    )
