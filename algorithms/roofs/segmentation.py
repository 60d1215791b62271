"""A roof's points sorted into planes, after Lee, Ga, Kim and Kim (2012), with further passes for small faces."""

from __future__ import annotations

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.components import connected_components, members
from ..geometry.planes import Moments, distances, gradients, unit_normals
from .clustering import UNASSIGNED, cluster_normals
from .points import RoofPoints, nearest, normals_of

_STEEPEST = np.radians(75)  # anything steeper is a wall
_PARALLEL = np.radians(15)  # planes that differ by more are never merged
_NARROWEST = 0.55  # of the side of the smallest face, in plan
_REDUNDANT = 0.75  # a plane is dropped if its neighbours fit this share of its points
_SAME_PLANE = 0.6  # of the tolerance: the RMS distance by which merging may move a plane
_SMALL_NEIGHBOURHOOD = 0.65  # of the usual one, for the normals of small faces
_CLEARLY_ON = 0.75  # of the tolerance: a residual that noise alone explains
_SEED_POINTS = 3  # the fewest that define a plane
_LEVEL_NEIGHBOURS = 6  # of a point in a level patch, itself included
_REDUNDANCY_SAMPLE = 200  # points of a plane that are tried against its neighbours
_NO_PLANE = (0, 0, 1e9)  # a plane so high that no point joins it
_COMPARABLE = 0.25  # of a plane's points; a smaller neighbour cannot stand in for it, though it lie in the same plane


def segment(cloud: RoofPoints) -> np.ndarray:
    """For each point the number of its plane, or UNASSIGNED."""
    points = cloud.points
    near = nearest(points, cloud.neighbours + 1)
    labels = _refine(cloud, _by_direction(cloud, points, near), near)
    for find in (_small_faces, _level_patches):
        checkpoint()
        rest = np.flatnonzero(labels == UNASSIGNED)
        if len(rest) < cloud.fewest:
            break
        found = find(cloud, points[rest])
        if found.max() != UNASSIGNED:
            labels[rest] = np.where(found == UNASSIGNED, UNASSIGNED, found + labels.max() + 1)
            labels = _refine(cloud, labels, near)
    return labels


def _by_direction(cloud: RoofPoints, points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Cluster the normals, then split each cluster by d = n·x and by connectivity.

    Comparing d between neighbours does both at once, and a small error in n cannot add up across a wide roof.
    """
    normals, misfit = normals_of(points, near)
    usable = (normals[:, 2] > np.cos(_STEEPEST)) & (misfit < _CLEARLY_ON * cloud.tolerance)
    labels = np.full(len(points), UNASSIGNED)
    if usable.sum() < cloud.fewest:
        return labels
    directions, labels[usable] = cluster_normals(normals[usable])
    d = (points * directions[labels]).sum(1)
    linked = (labels[near] == labels[:, None]) & (np.abs(d[near] - d[:, None]) < cloud.tolerance)
    return _connected(near, linked & (labels != UNASSIGNED)[:, None], max(_SEED_POINTS, cloud.fewest // 2))


def _small_faces(cloud: RoofPoints, points: np.ndarray) -> np.ndarray:
    """With the large faces out of the way, a dormer's points have only each other as neighbours."""
    return _by_direction(cloud, points, nearest(points, round(cloud.neighbours * _SMALL_NEIGHBOURHOOD) + 1))


def _level_patches(cloud: RoofPoints, points: np.ndarray) -> np.ndarray:
    """Points too few or too rough for a normal can still show a flat roof, by lying at one height."""
    near = nearest(points, _LEVEL_NEIGHBOURS)
    steps = points[near] - points[:, None]
    linked = (np.abs(steps[..., 2]) < cloud.tolerance) & (np.hypot(steps[..., 0], steps[..., 1]) < cloud.reach)
    return _connected(near, linked, cloud.fewest)


def _connected(near: np.ndarray, linked: np.ndarray, fewest: int) -> np.ndarray:
    return renumbered(connected_components(len(near), np.nonzero(linked)[0], near[linked]), fewest)


def renumbered(labels: np.ndarray, fewest: int) -> np.ndarray:
    """Labels from 0 without gaps; the points of groups that are too small are held."""
    kept = np.bincount(labels + 1)[1:] >= fewest
    return np.append(np.where(kept, np.cumsum(kept) - 1, UNASSIGNED), UNASSIGNED)[labels]


def _refine(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Region growing and merging."""
    for step in (_grow, _merge, _drop_redundant, _grow):
        if labels.max() == UNASSIGNED:
            break
        checkpoint()
        labels = step(cloud, labels, near)
    return renumbered(_drop_narrow(cloud, labels), cloud.fewest)


def _drop_narrow(cloud: RoofPoints, labels: np.ndarray) -> np.ndarray:
    """A strip is a gutter, a parapet, or a wall that image matching has blurred into a ramp."""
    if labels.max() == UNASSIGNED:
        return labels
    in_plan = Moments.of(cloud.points, labels).covariances[:, :2, :2]
    least_variances = np.abs(np.linalg.eigvalsh(in_plan)[:, 0])
    widths = np.sqrt(12 * least_variances)  # an even strip of width w has the variance w² / 12
    is_narrow = widths < max(_NARROWEST * np.sqrt(cloud.smallest_face), cloud.blur)
    return np.where(is_narrow[labels], UNASSIGNED, labels)


def _grow(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Give every point to the nearest of the planes around it, and spread the planes over the unassigned points."""
    planes = Moments.of(cloud.points, labels).fit()
    planes[gradients(planes) > np.tan(_STEEPEST)] = _NO_PLANE
    planes = np.vstack([planes, _NO_PLANE])  # the last row is that of UNASSIGNED
    labels = labels.copy()
    front = np.arange(len(labels))
    while len(front):
        offers = labels[near[front]]
        residuals = distances(planes[offers], cloud.points[front, None])
        best = np.arange(len(front)), residuals.argmin(1)
        chosen = np.where(residuals[best] < cloud.tolerance, offers[best], UNASSIGNED)
        changed = np.zeros(len(labels), bool)
        changed[front] = (chosen != labels[front]) & (chosen != UNASSIGNED)
        labels[front] = chosen
        unassigned = np.flatnonzero(labels == UNASSIGNED)
        front = unassigned[changed[near[unassigned]].any(1)]
    return renumbered(labels, _SEED_POINTS)


def _touching(labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The pairs of planes that have neighbouring points, (pair, 2), the lower number first."""
    own, theirs = labels[:, None], labels[near]
    rows, columns = np.nonzero((theirs != own) & (theirs != UNASSIGNED) & (own != UNASSIGNED))
    first, second = labels[rows], theirs[rows, columns]
    count = labels.max() + 1
    codes = np.unique(np.minimum(first, second) * count + np.maximum(first, second))
    return np.column_stack(np.divmod(codes, count))


def _merge(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Join connected, near-parallel planes where one plane fits both."""
    sums = Moments.of(cloud.points, labels).sums
    pairs = _touching(labels, near)
    target = np.arange(len(sums))
    while len(pairs):
        losses = _merging_losses(sums, pairs)
        affordable = (losses < (_SAME_PLANE * cloud.tolerance) ** 2).sum()
        if not affordable:
            break
        busy: set[int] = set()
        for first, second in pairs[np.argsort(losses)[:affordable]].tolist():
            if first not in busy and second not in busy:
                busy |= {first, second}
                sums[first] += sums[second]
                target[target == second] = first
        pairs = target[pairs]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.append(target, UNASSIGNED)[labels]


def _merging_losses(sums: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """How much the mean squared distance rises, for whichever of the two planes suffers more."""
    apart = Moments(sums[pairs.ravel()])
    own = apart.fit()
    joint = np.repeat(Moments(sums[pairs].sum(1)).fit(), 2, axis=0)
    losses = (apart.mean_squares(joint) - apart.mean_squares(own)).reshape(-1, 2).max(1)
    normals = unit_normals(own)
    is_parallel = (normals[::2] * normals[1::2]).sum(1) > np.cos(_PARALLEL)
    return np.where(is_parallel, losses, np.inf)


def _drop_redundant(cloud: RoofPoints, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Release the points of planes that only bridge others, as a strip along a ridge does."""
    moments = Moments.of(cloud.points, labels)
    planes = moments.fit()
    pairs = _touching(labels, near)
    groups = members(labels, len(planes))
    is_kept = np.ones(len(planes), bool)
    for plane in np.argsort(moments.counts):
        neighbours = pairs[:, ::-1][pairs == plane]
        neighbours = neighbours[
            is_kept[neighbours] & (moments.counts[neighbours] > _COMPARABLE * moments.counts[plane])
        ]
        if not len(neighbours):
            continue
        sample = groups[plane][:: 1 + len(groups[plane]) // _REDUNDANCY_SAMPLE]
        residuals = distances(planes[neighbours], cloud.points[sample, None]).min(1)
        is_kept[plane] = (residuals < _CLEARLY_ON * cloud.tolerance).mean() < _REDUNDANT
    return np.where(is_kept[labels], labels, UNASSIGNED)
