"""Where points lie over one another: which layer is the roof.

A roof is opaque, so what lies under it is a balcony or a wall, and is left out. Where a laser does see through the
upper layer, that is either rough, and a tree's crown, or wide and smooth, and glass.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.planes import Moments, heights
from ..geometry.thinning import spacing_of
from .clustering import UNASSIGNED
from .points import RoofPoints, nearest
from .segmentation import renumbered

_HEADROOM = 0.7  # m between two layers
_NEIGHBOURS = 10  # in plan, that are searched for another layer
_FEWEST_AROUND = 3  # points of another layer that it takes to surround a point
_ONE_SIDED = 2 / np.pi  # the mean of unit vectors that fill a half circle: a layer beside the point, not around it
_SEEN_THROUGH = 0.35  # the share of a plane's points with lower ones all around, from which it is not opaque
_SMOOTH = 0.75  # the share of its points' neighbours in space that lie on it, under which it is a slice of a crown
_SMALLEST_GLASS = 8.0  # m²
_MOSTLY = 0.5  # of a plane's points; what holds for so many is taken to hold for all
_GLASS_REACH = 2.5  # spacings of the points on the glass
_SAMPLES = 40  # points of each plane that are looked at
_TINY = 1e-9  # m
_OVERTOPPED = 0.08  # the share of a plane's neighbours in plan that lie well above it, from which it is inside a crown
_CROWN_HEADROOM = 2.0  # m over the roof; chimneys and railings are lower
_SMALLEST_CROWN = 2.0  # m² that the points so high stand for
_CROWN_RADIUS = 4.0  # m within which they are counted
_ALL_ROUND = 0.4  # as _ONE_SIDED, but so strict that no point on a turret's wall passes


def _is_surrounded(points: np.ndarray, around: np.ndarray, counted: np.ndarray, bias: float = _ONE_SIDED) -> np.ndarray:
    """Whether those of each point's (n, k, 3) neighbours that are `counted` lie on all sides of it."""
    rows = np.flatnonzero(counted.sum(1) >= _FEWEST_AROUND)
    steps = around[rows, :, :2] - points[rows, None, :2]
    bearings = steps * (counted[rows] / (np.hypot(steps[..., 0], steps[..., 1]) + _TINY))[..., None]
    is_surrounded = np.zeros(len(points), bool)
    is_surrounded[rows] = np.hypot(*bearings.sum(1).T) <= bias * counted[rows].sum(1)
    return is_surrounded


def _headroom(cloud: RoofPoints, labels: np.ndarray, known: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest of the points `known`, (n, k, 3), and how far above it their planes pass; 0 out of reach."""
    points = cloud.points
    ranks = range(1, min(_NEIGHBOURS, len(known)) + 1)
    gaps, near = cKDTree(points[known, :2], balanced_tree=False).query(points[:, :2], ranks)
    near = known[near]
    planes = Moments.of(points, labels).fit()
    return points[near], np.where(gaps < reach, heights(planes[labels[near]], points[:, None]) - points[:, 2:], 0)


def see_through_planes(cloud: RoofPoints, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each plane, whether it is a slice of a tree's crown, and whether it is glass."""
    points, count = cloud.points, labels.max() + 1
    moments = Moments.of(points, labels)
    strides = 1 + moments.counts.astype(int) // _SAMPLES
    known = np.flatnonzero(labels != UNASSIGNED)
    known = known[np.argsort(labels[known], kind="stable")]
    sample = known[np.arange(len(known)) % strides[labels[known]] == 0]
    own = labels[sample]

    def share(values: np.ndarray) -> np.ndarray:
        return np.bincount(own, values, count) / np.bincount(own, minlength=count)

    around = points[nearest(points[:, :2], _NEIGHBOURS + 1, sample)]
    depths = heights(moments.fit()[own, None], around) - around[..., 2]
    is_clear = share(_is_surrounded(points[sample], around, depths > _HEADROOM)) > _SEEN_THROUGH
    is_overtopped = share((depths < -_HEADROOM).mean(1)) > _OVERTOPPED
    if not is_clear.any():
        return is_clear, is_clear
    in_space = nearest(points, _NEIGHBOURS, sample)
    on_itself = share((labels[in_space] == own[:, None]).mean(1))
    areas = 12 * np.sqrt(np.abs(np.linalg.det(moments.covariances[:, :2, :2])))  # of the rectangle of equal spread
    is_glass = is_clear & ~is_overtopped & (areas > _SMALLEST_GLASS) & (on_itself > _SMOOTH)
    is_suspect = (is_clear & ~is_glass) | (is_overtopped & (on_itself < _SMOOTH))  # the latter as a crown's underside
    if not is_suspect.any():
        return is_suspect, is_glass
    is_hanging = _hanging(cloud, np.where(is_suspect[labels], UNASSIGNED, labels))
    if not is_hanging.any():
        return np.zeros(count, bool), is_glass
    near = cKDTree(points[is_hanging, :2]).query_ball_point(moments.centres[:, :2], _CROWN_RADIUS, return_length=True)
    is_in_a_tree = near * cloud.spacing**2 > _SMALLEST_CROWN
    return is_suspect & is_in_a_tree & (is_clear | (share(is_hanging[sample]) > _MOSTLY)), is_glass


def _hanging(cloud: RoofPoints, labels: np.ndarray) -> np.ndarray:
    """Which points on no plane are high over planes that show all around them."""
    known = np.flatnonzero(labels != UNASSIGNED)
    if not len(known):
        return np.ones(len(labels), bool)
    around, headroom = _headroom(cloud, labels, known, cloud.reach)
    return _is_surrounded(cloud.points, around, headroom < -_CROWN_HEADROOM, _ALL_ROUND) & (labels == UNASSIGNED)


def under_glass(cloud: RoofPoints, labels: np.ndarray, is_glass: np.ndarray) -> np.ndarray:
    """Which points lie under the planes that are glass."""
    glass = np.flatnonzero(np.append(is_glass, False)[labels])
    reach = max(cloud.reach, _GLASS_REACH * spacing_of(cloud.points[glass]))
    around, headroom = _headroom(cloud, labels, glass, reach)
    is_under = _is_surrounded(cloud.points, around, headroom > _HEADROOM)
    shares = np.bincount(labels + 1, is_under)[1:] / np.bincount(labels + 1)[1:]
    return is_under | np.append((shares > _MOSTLY) & ~is_glass, False)[labels]


def top_layer(cloud: RoofPoints, labels: np.ndarray) -> tuple[RoofPoints, np.ndarray, np.ndarray]:
    """The cloud and labels without the points under the roof, and which of the rest hang over it on no plane."""
    known = np.flatnonzero(labels != UNASSIGNED)
    if not len(known):
        return cloud, labels, np.zeros(len(labels), bool)
    around, headroom = _headroom(cloud, labels, known, cloud.reach)
    is_under = _is_surrounded(cloud.points, around, headroom > _HEADROOM)
    is_over = _is_surrounded(cloud.points, around, headroom < -_HEADROOM)
    labels = renumbered(labels[~is_under], cloud.fewest)
    return replace(cloud, points=cloud.points[~is_under]), labels, is_over[~is_under] & (labels == UNASSIGNED)
