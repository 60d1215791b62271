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
_ROUGH = 0.65  # the share of its points' neighbours in space that lie on it, under which it is a slice of a crown
_SMOOTH = 0.75  # the same, from which it may be glass
_SMALLEST_GLASS = 8.0  # m²
_MOSTLY = 0.5  # of a plane's points; with so many under glass, all are
_GLASS_REACH = 2.5  # spacings of the points on the glass
_SAMPLES = 40  # points of each plane that are looked at
_TINY = 1e-9  # m
_OVERTOPPED = 0.08  # the share of a plane's neighbours in plan that lie well above it, from which it is inside a crown
_CROWN_HEADROOM = 2.0  # m over the roof; chimneys and railings are lower
_SMALLEST_CROWN = 4.0  # m² that the points so high stand for


def _is_surrounded(points: np.ndarray, around: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Whether those of each point's (n, k, 3) neighbours that are `counted` lie on all sides of it."""
    rows = np.flatnonzero(counted.sum(1) >= _FEWEST_AROUND)
    steps = around[rows, :, :2] - points[rows, None, :2]
    bearings = steps * (counted[rows] / (np.hypot(steps[..., 0], steps[..., 1]) + _TINY))[..., None]
    is_surrounded = np.zeros(len(points), bool)
    is_surrounded[rows] = np.hypot(*bearings.sum(1).T) <= _ONE_SIDED * counted[rows].sum(1)
    return is_surrounded


def _under_and_over(
    cloud: RoofPoints, labels: np.ndarray, known: np.ndarray, reach: float, clearance: float = _HEADROOM
) -> tuple[np.ndarray, ...]:
    """Which points lie under the planes of the points `known`, and which over them."""
    points = cloud.points
    ranks = range(1, min(_NEIGHBOURS, len(known)) + 1)
    gaps, near = cKDTree(points[known, :2]).query(points[:, :2], ranks)
    near = known[near]
    planes = Moments.of(points, labels).fit()
    headroom = np.where(gaps < reach, heights(planes[labels[near]], points[:, None]) - points[:, 2:], 0)
    return tuple(_is_surrounded(points, points[near], sign * headroom > clearance) for sign in (1, -1))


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
    if not is_clear.any():
        return is_clear, is_clear
    in_space = nearest(points, _NEIGHBOURS, sample)
    on_itself = share((labels[in_space] == own[:, None]).mean(1))
    is_overtopped = share((depths < -_HEADROOM).mean(1)) > _OVERTOPPED
    areas = 12 * np.sqrt(np.abs(np.linalg.det(moments.covariances[:, :2, :2])))  # of the rectangle of equal spread
    is_crown = is_clear & ((on_itself < _ROUGH) | is_overtopped)
    is_glass = is_clear & ~is_crown & (areas > _SMALLEST_GLASS) & (on_itself > _SMOOTH)
    has_tree = is_crown.any() and _is_under_a_tree(cloud, np.where(is_crown[labels], UNASSIGNED, labels))
    is_underside = is_overtopped & (on_itself < _SMOOTH)
    return ((is_clear & ~is_glass) | is_underside) & has_tree, is_glass


def _is_under_a_tree(cloud: RoofPoints, labels: np.ndarray) -> bool:
    """Whether more hangs high over the planes than chimneys, gutters and railings could account for."""
    known = np.flatnonzero(labels != UNASSIGNED)
    if not len(known):
        return True
    _, is_over = _under_and_over(cloud, labels, known, cloud.reach, _CROWN_HEADROOM)
    hanging = (is_over & (labels == UNASSIGNED)).sum()
    return bool(hanging * cloud.spacing**2 > _SMALLEST_CROWN)


def under_glass(cloud: RoofPoints, labels: np.ndarray, is_glass: np.ndarray) -> np.ndarray:
    """Which points lie under the planes that are glass."""
    glass = np.flatnonzero(np.append(is_glass, False)[labels])
    reach = max(cloud.reach, _GLASS_REACH * spacing_of(cloud.points[glass]))
    is_under, _ = _under_and_over(cloud, labels, glass, reach)
    shares = np.bincount(labels + 1, is_under)[1:] / np.bincount(labels + 1)[1:]
    return is_under | np.append((shares > _MOSTLY) & ~is_glass, False)[labels]


def top_layer(cloud: RoofPoints, labels: np.ndarray) -> tuple[RoofPoints, np.ndarray, np.ndarray]:
    """The cloud and labels without the points under the roof, and which of the rest hang over it on no plane."""
    known = np.flatnonzero(labels != UNASSIGNED)
    if not len(known):
        return cloud, labels, np.zeros(len(labels), bool)
    is_under, is_over = _under_and_over(cloud, labels, known, cloud.reach)
    labels = renumbered(labels[~is_under], cloud.fewest)
    return replace(cloud, points=cloud.points[~is_under]), labels, is_over[~is_under] & (labels == UNASSIGNED)
