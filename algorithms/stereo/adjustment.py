"""Adjusting all the cameras together, so that the rays of each tie point meet.

Each camera gets an affine correction in its image (Grodecki and Dial, 2003). Without ground control only the
cameras' disagreement can be seen, so weak priors keep the block where they put it on average.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..geometry.views import View
from .ties import Ties

Pair = tuple[int, int]

ROUNDS = 6
TIE_SIGMA = 0.3  # pixels
SHIFT_SIGMA = 10.0  # pixels
DRIFT_SIGMA = {"satellite": 1e-4, "frame": 5e-4}  # pixels for each pixel from the image's middle
OUTLIER = 1.5  # pixels of residual


@dataclass(frozen=True, eq=False)
class Adjustment:
    views: list[View]
    ground: dict[Pair, np.ndarray]  # each pair's sound tie points, (n, 3)
    shifts: np.ndarray  # (view, 2): the correction in each image's middle, in pixels
    before: float  # the ties' median miss, in pixels
    after: float


def _tracks(ties: Mapping[Pair, Ties]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[Pair, np.ndarray]]:
    """Join ties that share a left pixel: the points, each sighting's point, view and pixel, and each pair's rows."""
    index: dict[tuple[float, ...], int] = {}
    points, sightings, rows = [], [], {}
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
    return np.array(points), table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], rows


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


def adjust(views: Sequence[View], ties: Mapping[Pair, Ties]) -> Adjustment:
    """With only two views the first is held still, so that the result lies where that image says."""
    points, point, view, pixels, rows = _tracks(ties)
    middles = np.array([(each.image.grid.width / 2, each.image.grid.height / 2) for each in views])
    terms = np.c_[pixels - middles[view], np.ones(len(view))]
    by_camera = np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(-1, 2, 6)
    drift = [DRIFT_SIGMA["satellite" if each.camera.centre is None else "frame"] for each in views]
    prior = np.array([[sigma, sigma, SHIFT_SIGMA] * 2 for sigma in drift])
    if len(views) == 2:
        prior[0] *= 1e-6
    weights, before = np.ones(len(view)), 0.0
    misses, by_point = np.empty((len(view), 2)), np.empty((len(view), 2, 3))
    for round_ in range(-2, ROUNDS):  # the first two only intersect the points, to measure the cameras as given
        for number in np.unique(view):
            own, camera = view == number, views[number].camera
            misses[own] = pixels[own] - np.transpose(camera.project(*points[point[own]].T))
            by_point[own] = camera.jacobian(*points[point[own]].T)
        root = np.sqrt(weights)[:, None, None]
        cameras, moves = _solve(
            by_point * root, by_camera * root, misses * root[:, 0], point, view, prior * (1 if round_ >= 0 else 1e-9)
        )
        points = points + moves
        left_over = (
            misses - np.einsum("nij,nj->ni", by_point, moves[point]) - np.einsum("nij,nj->ni", cameras[view], terms)
        )
        residual = 2 * np.hypot(*left_over.T)  # a miss between two rays is shared by both
        if round_ < 0:
            before = float(np.median(residual))
        else:
            weights = 1 / (1 + (residual / max(2 * np.median(residual), 0.05)) ** 2)
    corrections = cameras.copy()
    corrections[..., 2] -= np.einsum("nij,nj->ni", cameras[..., :2], middles)
    adjusted = [
        replace(each, camera=replace(each.camera, correction=change)) for each, change in zip(views, corrections)
    ]
    sound = residual <= max(OUTLIER, 3 * np.median(residual))
    ground = {pair: points[point[own[sound[own]]]] for pair, own in rows.items()}
    return Adjustment(adjusted, ground, cameras[..., 2], before, float(np.median(residual)))
