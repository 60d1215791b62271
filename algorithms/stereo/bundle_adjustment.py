"""Bundle adjustment: correcting all the cameras together, so that the rays of each tie point meet.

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

PARAMETERS = 6  # of a camera: the column's correction by column, by row and constant, and then the row's
INTERSECTION_STEPS = 2  # of Gauss-Newton, for the points alone
ADJUSTMENT_STEPS = 8  # of reweighted Gauss-Newton, for points and cameras
TIE_POINT_SIGMA = 0.3  # pixels
LEAST_POINTING_ERROR = 0.05  # pixels; about what matching itself leaves
SATELLITE_DRIFT = 1e-4  # pixels for each pixel from the image's middle
FIXED = 1e-5  # a prior scaled by this does not give
CAUCHY_SCALE = 2.0  # median residuals, at which an observation's weight is halved
OUTLIER_PIXELS = 1.5  # an outlier's residual passes both this
OUTLIER_MEDIANS = 3.0  # and this many times the median
POINT_DAMPING = 1e-9  # keeps the normal matrix of a point with parallel rays invertible


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The corrected views, and how well their rays meet."""

    views: list[View]
    ground: dict[Pair, np.ndarray]  # each pair's sound tie points, (n, 3)
    shifts: np.ndarray  # (view, 2): the correction in each image's middle, in pixels
    before: float  # the tie points' median residual in the worst pair, in pixels
    after: float


@dataclass(frozen=True, eq=False)
class _Tracks:
    """Ground points, and one row for each observation of one: which point, in which view, at which pixel."""

    points: np.ndarray
    point: np.ndarray
    view: np.ndarray
    pixels: np.ndarray
    rows: dict[Pair, np.ndarray]  # each pair's observations in its right view

    def worst_median(self, residuals: np.ndarray) -> float:
        return max(float(np.median(residuals[own])) for own in self.rows.values())


def _tracks(tie_points: Mapping[Pair, TiePoints]) -> _Tracks:
    """Tie points that share a left pixel are one point, which is what makes different pairs' heights agree."""
    numbers: dict[tuple[float, ...], int] = {}
    points: list[np.ndarray] = []
    observations, rows = [], {}
    for (left, right), found in tie_points.items():
        own_rows = []
        for left_pixel, right_pixel, ground in zip(found.left, found.right, found.ground):
            point = numbers.setdefault((left, *left_pixel), len(points))
            if point == len(points):
                points.append(ground)
                observations.append((point, left, *left_pixel))
            own_rows.append(len(observations))
            observations.append((point, right, *right_pixel))
        rows[left, right] = np.array(own_rows)
    table = np.array(observations)
    return _Tracks(np.array(points), table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], rows)


def _block_rows(blocks: np.ndarray, columns: np.ndarray, count: int) -> sparse.csr_matrix:
    """A matrix with one block in each block row, in the given one of `count` block columns."""
    shape = (blocks.shape[0] * blocks.shape[1], count * blocks.shape[2])
    return sparse.bsr_matrix((blocks, columns, np.arange(len(blocks) + 1)), shape).tocsr()


def _solve_normal_equations(
    by_point: np.ndarray, by_camera: np.ndarray, residuals: np.ndarray, tracks: _Tracks, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cameras' parameters and the points' moves, with the points eliminated by the Schur complement."""
    count = len(tracks.points)
    point_design = _block_rows(by_point, tracks.point, count)
    camera_design = _block_rows(by_camera, tracks.view, len(priors))
    point_normals = np.tile(POINT_DAMPING * np.eye(3), (count, 1, 1))
    np.add.at(point_normals, tracks.point, by_point.transpose(0, 2, 1) @ by_point)
    point_inverse = _block_rows(np.linalg.inv(point_normals), np.arange(count), count)
    coupling = point_design.T @ camera_design
    point_gradient = point_design.T @ residuals.ravel()
    camera_gradient = camera_design.T @ residuals.ravel()

    schur = (camera_design.T @ camera_design - coupling.T @ point_inverse @ coupling).toarray()
    schur += np.diag((TIE_POINT_SIGMA / priors.ravel()) ** 2)
    cameras = np.linalg.solve(schur, camera_gradient - coupling.T @ (point_inverse @ point_gradient))
    moves = point_inverse @ (point_gradient - coupling @ cameras)
    return cameras.reshape(-1, 2, 3), moves.reshape(-1, 3)


def _priors(views: Sequence[View], pointing_error: float) -> np.ndarray:
    """Standard deviations of each view's six parameters.

    Cameras that already agree are trusted: a looser prior would let noise move them along the base, where tie points
    cannot check them, and that shifts every height.
    """
    priors = np.empty((len(views), PARAMETERS))
    for prior, view in zip(priors, views):
        half_image = max(view.image.grid.shape) / 2
        drift = SATELLITE_DRIFT if view.camera.centre is None else pointing_error / half_image
        prior[:] = [drift, drift, pointing_error] * 2
    if len(views) == 2:
        priors[0] *= FIXED
    return priors


def _middles(views: Sequence[View]) -> np.ndarray:
    return np.array([(view.image.grid.width / 2, view.image.grid.height / 2) for view in views])


def _gauss_newton_step(
    views: Sequence[View], tracks: _Tracks, points: np.ndarray, weights: np.ndarray, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The moved points, the cameras' parameters, and each observation's residual in pixels."""
    residuals = np.empty((len(tracks.view), 2))
    by_point = np.empty((len(tracks.view), 2, 3))
    for number in np.unique(tracks.view):
        own = tracks.view == number
        camera, seen = views[number].camera, points[tracks.point[own]].T
        residuals[own] = tracks.pixels[own] - np.transpose(camera.project(*seen))
        by_point[own] = camera.jacobian(*seen)
    affine_terms = np.column_stack([tracks.pixels - _middles(views)[tracks.view], np.ones(len(tracks.view))])
    by_camera = np.einsum("ij,nk->nijk", np.eye(2), affine_terms).reshape(-1, 2, PARAMETERS)

    scale = np.sqrt(weights)[:, None, None]
    cameras, moves = _solve_normal_equations(
        by_point * scale, by_camera * scale, residuals * scale[:, 0], tracks, priors
    )
    residuals -= np.einsum("nij,nj->ni", by_point, moves[tracks.point])
    residuals -= np.einsum("nij,nj->ni", cameras[tracks.view], affine_terms)
    gaps = 2 * np.hypot(*residuals.T)  # the gap between two rays is shared by both
    return points + moves, cameras, gaps


def adjust_bundle(views: Sequence[View], tie_points: Mapping[Pair, TiePoints]) -> Adjustment:
    """Correct the views' cameras by robust least squares on their tie points, which are keyed by two views' numbers.

    With only two views the first is held still, so that the result lies where that image says.
    """
    tracks = _tracks(tie_points)
    points = tracks.points
    weights = np.ones(len(tracks.view))
    fixed = np.full((len(views), PARAMETERS), FIXED**2)
    for _ in range(INTERSECTION_STEPS):
        points, cameras, residuals = _gauss_newton_step(views, tracks, points, weights, fixed)
    before = tracks.worst_median(residuals)

    priors = _priors(views, max(before, LEAST_POINTING_ERROR))
    for _ in range(ADJUSTMENT_STEPS):
        points, cameras, residuals = _gauss_newton_step(views, tracks, points, weights, priors)
        scale = max(CAUCHY_SCALE * np.median(residuals), LEAST_POINTING_ERROR)
        weights = 1 / (1 + (residuals / scale) ** 2)

    corrections = cameras.copy()
    corrections[..., 2] -= np.einsum("nij,nj->ni", cameras[..., :2], _middles(views))
    adjusted = [replace(view, camera=replace(view.camera, correction=own)) for view, own in zip(views, corrections)]
    inliers = residuals <= max(OUTLIER_PIXELS, OUTLIER_MEDIANS * np.median(residuals))
    ground = {pair: points[tracks.point[rows[inliers[rows]]]] for pair, rows in tracks.rows.items()}
    return Adjustment(adjusted, ground, cameras[..., 2], before, tracks.worst_median(residuals))
