"""A roof's points sorted into planes, after Lee, Ga, Kim and Kim (2012), with further passes for small faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..execution.threads import checkpoint
from ..geometry.components import connected_components, members
from ..geometry.planes import Moments, distances, gradients, heights
from .clustering import UNASSIGNED, cluster_normals
from .points import RoofPoints, nearest, normals_of

_STEEPEST = np.radians(75)  # anything steeper is a wall
_PARALLEL = np.radians(15)  # planes that differ by more are never merged
_NARROWEST = 0.7  # of the side of the smallest face, in plan
_REDUNDANT = 0.75  # a plane is dropped if its neighbours fit this share of its points
_HEADROOM = 0.7  # m between a point and a roof that hides it
_COVER_NEIGHBOURS = 10
_ONE_SIDED = 2 / np.pi  # the mean of unit vectors that fill a half circle: a roof beside the point, not around it
_SAME_PLANE = 0.6  # of the tolerance: the RMS distance by which merging may move a plane
_SMALL_NEIGHBOURHOOD = 0.65  # of the usual one, for the normals of small faces


def segment(cloud: RoofPoints) -> np.ndarray:
    """For each point the number of its plane, or UNASSIGNED."""
    points = cloud.points
    near = nearest(points, cloud.neighbours + 1)
    labels = _settle(cloud, _by_direction(cloud, points, near), near)
    for find in (_small_faces, _level_patches):
        checkpoint()
        rest = np.flatnonzero(labels == UNASSIGNED)
        if len(rest) >= cloud.fewest and (found := find(cloud, points[rest])).max() != UNASSIGNED:
            labels[rest] = np.where(found == UNASSIGNED, UNASSIGNED, found + labels.max() + 1)
            labels = _settle(cloud, labels, near)
    return labels


def from_above(cloud: RoofPoints, labels: np.ndarray) -> tuple[RoofPoints, np.ndarray]:
    """Without the points that lie under another part of the roof, as a balcony does under the eaves."""
    points, known = cloud.points, np.flatnonzero(labels != UNASSIGNED)
    if not len(known):
        return cloud, labels
    gaps, near = cKDTree(points[known, :2]).query(points[:, :2], range(1, min(_COVER_NEIGHBOURS, len(known)) + 1))
    near, planes = known[near], Moments.of(points, labels).fit()
    over = (heights(planes[labels[near]], points[:, None]) > points[:, 2:] + _HEADROOM) & (gaps < cloud.reach)
    rows = np.flatnonzero(over.sum(1) >= 3)
    ways = (points[near[rows], :2] - points[rows, None, :2]) * (over[rows] / (gaps[rows] + 1e-9))[..., None]
    seen = np.ones(len(points), bool)
    seen[rows] = np.hypot(*ways.sum(1).T) > _ONE_SIDED * over[rows].sum(1)
    return replace(cloud, points=points[seen]), _renumbered(labels[seen], cloud.fewest)


def _by_direction(cloud: RoofPoints, points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Cluster the normals, then split each cluster by d = n·x and by connectivity.

    Comparing d between neighbours does both at once, and a small error in n cannot add up across a wide roof.
    """
    normals, misfit = normals_of(points, near)
    usable = (normals[:, 2] > np.cos(_STEEPEST)) & (misfit < 0.75 * cloud.tolerance)
    labels = np.full(len(points), UNASSIGNED)
    if usable.sum() < cloud.fewest:
        return labels
    directions, labels[usable] = cluster_normals(normals[usable])
    d = (points * directions[labels]).sum(1)
    linked = (labels[near] == labels[:, None]) & (np.abs(d[near] - d[:, None]) < cloud.tolerance)
    return _connected(near, linked & (labels != UNASSIGNED)[:, None], max(3, cloud.fewest // 2))


def _small_faces(cloud: RoofPoints, points: np.ndarray) -> np.ndarray:
    """With the large faces out of the way, a dormer's points have only each other as neighbours."""
    return _by_direction(cloud, points, nearest(points, round(cloud.neighbours * _SMALL_NEIGHBOURHOOD) + 1))


def _level_patches(cloud: RoofPoints, points: np.ndarray) -> np.ndarray:
    """Points too few or too rough for a normal can still show a flat roof, by lying at one height."""
    near = nearest(points, 6)
    steps = points[near] - points[:, None]
    linked = (np.abs(steps[..., 2]) < cloud.tolerance) & (np.hypot(steps[..., 0], steps[..., 1]) < cloud.reach)
    return _connected(near, linked, cloud.fewest)


def _connected(near: np.ndarray, linked: np.ndarray, fewest: int) -> np.ndarray:
    return _renumbered(connected_components(len(near), np.nonzero(linked)[0], near[linked]), fewest)


def _renumbered(labels: np.ndarray, fewest: int) -> np.ndarray:
    """Labels from 0 without gaps; the points of groups that are too small are held."""
    kept = np.bincount(labels + 1)[1:] >= fewest
    return np.append(np.where(kept, np.cumsum(kept) - 1, UNASSIGNED), UNASSIGNED)[labels]


def _settle(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    for step in (_grow, _merge, _drop_redundant, _grow):
        if labels.max() == UNASSIGNED:
            break
        checkpoint()
        labels = step(cloud, labels, near)
    return _renumbered(_drop_narrow(cloud, labels), cloud.fewest)


def _drop_narrow(cloud: RoofPoints, labels: np.ndarray) -> np.ndarray:
    """A strip is a gutter, a parapet, or a wall that image matching has blurred into a ramp."""
    if labels.max() == UNASSIGNED:
        return labels
    widths = np.sqrt(12 * np.abs(np.linalg.eigvalsh(Moments.of(cloud.points, labels).covariances[:, :2, :2])[:, 0]))
    return np.where(widths[labels] < _NARROWEST * np.sqrt(cloud.smallest_face), UNASSIGNED, labels)


def _grow(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Give every point to the nearest of the planes around it, and spread the planes over the held points."""
    planes = Moments.of(cloud.points, labels).fit()
    far_away = (0, 0, 1e9)
    planes = np.vstack([np.where(gradients(planes)[:, None] > np.tan(_STEEPEST), far_away, planes), far_away])
    labels, active = labels.copy(), np.arange(len(labels))
    while len(active):
        offers = labels[near[active]]
        gaps = distances(planes[offers], cloud.points[active, None])
        best = np.arange(len(active)), gaps.argmin(1)
        chosen = np.where(gaps[best] < cloud.tolerance, offers[best], UNASSIGNED)
        changed = np.zeros(len(labels), bool)
        changed[active] = (chosen != labels[active]) & (chosen != UNASSIGNED)
        labels[active] = chosen
        held = np.flatnonzero(labels == UNASSIGNED)
        active = held[changed[near[held]].any(1)]
    return _renumbered(labels, 3)


def _touching(labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The pairs of planes that have neighbouring points, (pair, 2), the lower number first."""
    theirs, count = labels[near], labels.max() + 1
    rows, columns = np.nonzero((theirs != labels[:, None]) & (theirs != UNASSIGNED) & (labels != UNASSIGNED)[:, None])
    first, second = labels[rows], theirs[rows, columns]
    return np.column_stack(np.divmod(np.unique(np.minimum(first, second) * count + np.maximum(first, second)), count))


def _merge(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Join connected, near-parallel planes where one plane fits both."""
    sums, pairs = Moments.of(cloud.points, labels).sums, _touching(labels, near)
    target = np.arange(len(sums))
    while len(pairs):
        losses = _merging_losses(sums, pairs)
        busy: set[int] = set()
        for first, second in pairs[
            np.argsort(losses)[: (losses < (_SAME_PLANE * cloud.tolerance) ** 2).sum()]
        ].tolist():
            if first not in busy and second not in busy:
                busy |= {first, second}
                sums[first] += sums[second]
                target[target == second] = first
        if not busy:
            break
        pairs = target[pairs]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.append(target, UNASSIGNED)[labels]


def _merging_losses(sums: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """How much the mean squared distance rises, for whichever of the two planes suffers more."""
    apart = Moments(sums[pairs.ravel()])
    own, joint = apart.fit(), np.repeat(Moments(sums[pairs].sum(1)).fit(), 2, axis=0)
    losses = (apart.mean_squares(joint) - apart.mean_squares(own)).reshape(-1, 2).max(1)
    normals = np.column_stack([own[:, :2], np.ones(len(own))]) / np.hypot(1, gradients(own))[:, None]
    return np.where((normals[::2] * normals[1::2]).sum(1) > np.cos(_PARALLEL), losses, np.inf)


def _drop_redundant(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Release the points of planes that only bridge others, as a strip along a ridge does."""
    moments, pairs = Moments.of(cloud.points, labels), _touching(labels, near)
    planes, labels = moments.fit(), labels.copy()
    groups, alive = members(labels, len(planes)), np.ones(len(planes), bool)
    for plane in np.argsort(moments.counts):
        others = pairs[:, ::-1][pairs == plane]
        if len(others := others[alive[others]]):
            sample = cloud.points[groups[plane][:: 1 + len(groups[plane]) // 200], None]
            if (distances(planes[others], sample).min(1) < 0.75 * cloud.tolerance).mean() >= _REDUNDANT:
                alive[plane], labels[groups[plane]] = False, UNASSIGNED
    return labels
