"""Adjusting all the cameras together, so that the rays of each tie point meet.

Each camera gets an affine correction in its image (Grodecki and Dial, 2003). Without ground control only the
cameras' disagreement can be seen, so weak priors keep the block where they put it on average.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..formats.views import View
from .tie_points import TiePoints

Pair = tuple[int, int]

ROUNDS = 8
TIE_SIGMA = 0.3  # pixels
LEAST_DISAGREEMENT = 0.05  # pixels
SATELLITE_DRIFT = 1e-4  # pixels for each pixel from the image's middle
HELD = 1e-5  # a prior scaled by this does not give
OUTLIER = 1.5  # pixels of residual


@dataclass(frozen=True, eq=False)
class Adjustment:
    views: list[View]
    ground: dict[Pair, np.ndarray]  # each pair's sound tie points, (n, 3)
    shifts: np.ndarray  # (view, 2): the correction in each image's middle, in pixels
    before: float  # the ties' median miss in the worst pair, in pixels
    after: float


@dataclass(frozen=True, eq=False)
class _Tracks:
    """Ground points, and one row for each sighting of one: which point, in which view, at which pixel."""

    points: np.ndarray
    point: np.ndarray
    view: np.ndarray
    pixels: np.ndarray
    rows: dict[Pair, np.ndarray]  # each pair's sightings in its right view

    def worst(self, misses: np.ndarray) -> float:
        return max(float(np.median(misses[own])) for own in self.rows.values())


def _tracks(ties: Mapping[Pair, TiePoints]) -> _Tracks:
    """TiePoints that share a left pixel are one point, which is what makes different pairs' heights agree."""
    index: dict[tuple[float, ...], int] = {}
    points: list[np.ndarray] = []
    sightings, rows = [], {}
    for (left, right), found in ties.items():
        own = []
        for first, second, ground in zip(found.left, found.right, found.ground):
            point = index.setdefault((left, *first), len(points))
            if point == len(points):
                points.append(ground)
                sightings.append((point, left, *first))
            own.append(len(sightings))
            sightings.append((point, right, *second))
        rows[left, right] = np.array(own)
    table = np.array(sightings)
    return _Tracks(np.array(points), table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], rows)


def _block_rows(blocks: np.ndarray, columns: np.ndarray, count: int) -> sparse.csr_matrix:
    """A matrix with one block in each block row, in the given block column."""
    shape = (blocks.shape[0] * blocks.shape[1], count * blocks.shape[2])
    return sparse.bsr_matrix((blocks, columns, np.arange(len(blocks) + 1)), shape).tocsr()


def _solve(
    by_point: np.ndarray,
    by_camera: np.ndarray,
    misses: np.ndarray,
    point: np.ndarray,
    view: np.ndarray,
    prior: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One weighted least-squares step, with the points eliminated: the cameras' parameters and the points' moves."""
    count = point.max() + 1
    a, b = _block_rows(by_point, point, count), _block_rows(by_camera, view, len(prior))
    normal = np.tile(1e-9 * np.eye(3), (count, 1, 1))
    np.add.at(normal, point, by_point.transpose(0, 2, 1) @ by_point)
    inverse = _block_rows(np.linalg.inv(normal), np.arange(count), count)
    cross, wanted = a.T @ b, misses.ravel()
    reduced = (b.T @ b - cross.T @ inverse @ cross).toarray() + np.diag((TIE_SIGMA / prior.ravel()) ** 2)
    cameras = np.linalg.solve(reduced, b.T @ wanted - cross.T @ (inverse @ (a.T @ wanted)))
    return cameras.reshape(-1, 2, 3), (inverse @ (a.T @ wanted - cross @ cameras)).reshape(-1, 3)


def _priors(views: Sequence[View], disagreement: float) -> np.ndarray:
    """Standard deviations of each view's six parameters.

    Cameras that already agree are trusted: a looser prior would let noise move them along the base, where ties
    cannot check them, and that shifts every height.
    """
    priors = []
    for view in views:
        drift = SATELLITE_DRIFT if view.camera.centre is None else 2 * disagreement / max(view.image.grid.shape)
        priors.append([drift, drift, disagreement] * 2)
    return np.array(priors) * ([[HELD], [1]] if len(views) == 2 else 1)


def _step(
    views: Sequence[View], tracks: _Tracks, points: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One Gauss-Newton step: the points, the cameras' parameters, and each sighting's miss in pixels."""
    point, view = tracks.point, tracks.view
    misses, by_point = np.empty((len(view), 2)), np.empty((len(view), 2, 3))
    for number in np.unique(view):
        own, camera = view == number, views[number].camera
        misses[own] = tracks.pixels[own] - np.transpose(camera.project(*points[point[own]].T))
        by_point[own] = camera.jacobian(*points[point[own]].T)
    terms = np.c_[tracks.pixels - _middles(views)[view], np.ones(len(view))]
    by_camera, root = np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(-1, 2, 6), np.sqrt(weights)[:, None, None]
    cameras, moves = _solve(by_point * root, by_camera * root, misses * root[:, 0], point, view, prior)
    misses -= np.einsum("nij,nj->ni", by_point, moves[point]) + np.einsum("nij,nj->ni", cameras[view], terms)
    return points + moves, cameras, 2 * np.hypot(*misses.T)  # a miss between two rays is shared by both


def _middles(views: Sequence[View]) -> np.ndarray:
    return np.array([(view.image.grid.width / 2, view.image.grid.height / 2) for view in views])


def adjust_bundle(views: Sequence[View], ties: Mapping[Pair, TiePoints]) -> Adjustment:
    """With only two views the first is held still, so that the result lies where that image says."""
    tracks = _tracks(ties)
    points, weights = tracks.points, np.ones(len(tracks.view))
    for _ in range(2):  # only intersect the rays, to measure the cameras as they were given
        points, cameras, misses = _step(views, tracks, points, weights, np.full((len(views), 6), HELD**2))
    before = tracks.worst(misses)
    prior = _priors(views, max(before, LEAST_DISAGREEMENT))
    for _ in range(ROUNDS):
        points, cameras, misses = _step(views, tracks, points, weights, prior)
        weights = 1 / (1 + (misses / max(2 * np.median(misses), LEAST_DISAGREEMENT)) ** 2)
    corrections = cameras.copy()
    corrections[..., 2] -= np.einsum("nij,nj->ni", cameras[..., :2], _middles(views))
    adjusted = [replace(view, camera=replace(view.camera, correction=own)) for view, own in zip(views, corrections)]
    sound = misses <= max(OUTLIER, 3 * np.median(misses))
    ground = {pair: points[tracks.point[own[sound[own]]]] for pair, own in tracks.rows.items()}
    return Adjustment(adjusted, ground, cameras[..., 2], before, tracks.worst(misses))
