"""Bundle adjustment: robust least squares on cameras and points together, so that the rays of each point meet.

It is Gauss-Newton with Cauchy's weights, and eliminates the points by the Schur complement (Triggs and others,
"Bundle Adjustment: A Modern Synthesis", 2000). Each unknown is counted in its prior standard deviation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..execution.threads import checkpoint
from .corrections import PER_VIEW, Unknowns
from .observations import Tracks

MOST_STEPS = 30
LEAST_STEPS = 3  # the weights need these to settle
CONVERGED = 0.002  # pixels: the median change of the residuals at which the steps end
TIE_POINT_SIGMA = 0.3  # pixels
CONTROL_SIGMA = 0.5  # pixels at least: how well a person marks a point
CAUCHY_SCALE = 2.0  # median residuals, at which a tie point's weight is halved
CONTROL_CAUCHY_SCALE = 3.0  # the same, in its own standard deviations, for the few points of the ground control
LEAST_RESIDUAL = 0.025  # pixels; about what matching itself leaves in each image
POINT_DAMPING = 1e-6  # per square metre; keeps the normal matrix of a point with parallel rays invertible
LONGEST_MOVE = 0.3  # of a point's distance from a frame camera, in one step: it must not land behind it
ERROR_SAMPLES = 200  # points at which the error on the ground is worked out


@dataclass(frozen=True, eq=False)
class Solution:
    """The state of an adjustment."""

    corrections: np.ndarray  # as `Unknowns` lays them out
    points: np.ndarray  # (point, 3)
    residuals: np.ndarray  # (observation,): in pixels


@dataclass(frozen=True, eq=False)
class _NormalEquations:
    """The equations of the cameras' unknowns, with what it takes to get the points' moves from their solution."""

    matrix: np.ndarray
    gradient: np.ndarray
    point_moves: np.ndarray  # (3 × point,): if the cameras stay as they are
    point_response: sparse.csr_matrix  # (3 × point, unknown): what each unknown takes off those moves


def _linearised(
    unknowns: Unknowns, tracks: Tracks, corrections: np.ndarray, points: np.ndarray, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each observation's residual, and its derivatives by its point (2, 3) and its view's unknowns (2, PER_VIEW)."""
    count = len(tracks.view)
    residuals, by_point, by_camera = np.empty((count, 2)), np.empty((count, 2, 3)), np.zeros((count, 2, PER_VIEW))
    for number in np.unique(tracks.view):
        checkpoint()
        rows = np.flatnonzero(tracks.view == number)
        seen = points[tracks.point[rows]].T
        columns = unknowns.columns[number]
        camera = unknowns.camera(number, corrections[columns])
        projected = np.transpose(camera.project(*seen))
        residuals[rows] = tracks.pixels[rows] - projected
        by_point[rows] = camera.jacobian(*seen)
        steps = np.diag(unknowns.derivative_steps(number))
        for index in np.flatnonzero(priors[columns]):
            nudged = unknowns.camera(number, corrections[columns] + steps[index])
            change = np.transpose(nudged.project(*seen)) - projected
            by_camera[rows, :, index] = change * (priors[columns[index]] / steps[index, index])
    by_point *= ~tracks.surveyed[tracks.point, None, :]
    return residuals, by_point, by_camera


def _weights(residuals: np.ndarray, tracks: Tracks, least_scale: float) -> np.ndarray:
    """The inverse variance of each observation, from the lengths of the residuals.

    A tie point's observations share one weight. Else the point would settle on one ray, and hide the gap to the others.
    """
    is_control = tracks.is_control
    of_tracks = np.sqrt(np.bincount(tracks.point, residuals**2) / np.bincount(tracks.point))
    ties, control = of_tracks[tracks.point[~is_control]], residuals[is_control]
    weights = np.empty(len(residuals))
    if ties.size:
        scale = max(CAUCHY_SCALE * np.median(ties), least_scale)
        weights[~is_control] = 1 / (1 + (ties / scale) ** 2) / TIE_POINT_SIGMA**2
    if control.size:
        sigma = max(float(np.median(control)), CONTROL_SIGMA)
        weights[is_control] = 1 / (1 + (control / (CONTROL_CAUCHY_SCALE * sigma)) ** 2) / CONTROL_SIGMA**2
    return weights


def _sparse_rows(blocks: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    """A matrix of `blocks`, (n, rows, k), one under the other, each in its own k of `columns`, (n, k)."""
    indices = np.broadcast_to(columns[:, None, :], blocks.shape).ravel()
    starts = np.arange(0, blocks.size + 1, blocks.shape[2])
    return sparse.csr_matrix((blocks.ravel(), indices, starts), (len(starts) - 1, width))


def _normal_equations(
    unknowns: Unknowns,
    tracks: Tracks,
    corrections: np.ndarray,
    points: np.ndarray,
    priors: np.ndarray,
    least_scale: float = LEAST_RESIDUAL,
) -> tuple[_NormalEquations, np.ndarray]:
    """The reduced normal equations at the given state, and the lengths of its residuals."""
    residuals, by_point, by_camera = _linearised(unknowns, tracks, corrections, points, priors)
    lengths = np.hypot(*residuals.T)
    scale = np.sqrt(_weights(lengths, tracks, least_scale))[:, None, None]
    by_point, by_camera, wanted = by_point * scale, by_camera * scale, (residuals * scale[:, 0]).ravel()

    point_columns = np.arange(points.size).reshape(-1, 3)
    point_design = _sparse_rows(by_point, point_columns[tracks.point], points.size)
    camera_design = _sparse_rows(by_camera, unknowns.columns[tracks.view], unknowns.size)
    point_normals = np.tile(POINT_DAMPING * np.eye(3), (len(points), 1, 1))
    np.add.at(point_normals, tracks.point, by_point.transpose(0, 2, 1) @ by_point)
    point_inverse = _sparse_rows(np.linalg.inv(point_normals), point_columns, points.size)
    coupling = point_design.T @ camera_design
    point_moves = point_inverse @ (point_design.T @ wanted)
    point_response = point_inverse @ coupling

    in_sigmas = np.divide(corrections, priors, out=np.zeros(unknowns.size), where=priors > 0)
    matrix = (camera_design.T @ camera_design - coupling.T @ point_response).toarray() + np.eye(unknowns.size)
    gradient = camera_design.T @ wanted - coupling.T @ point_moves - in_sigmas
    return _NormalEquations(matrix, gradient, point_moves, point_response), lengths


def _restrained(moves: np.ndarray, points: np.ndarray, unknowns: Unknowns) -> np.ndarray:
    altitudes = [view.camera.centre[2] for view in unknowns.views if view.camera.centre is not None]
    if not altitudes:
        return moves
    longest = LONGEST_MOVE * np.abs(max(altitudes) - points[:, 2])
    return moves * (longest / np.maximum(np.linalg.norm(moves, axis=1), longest))[:, None]


def adjust_bundle(unknowns: Unknowns, tracks: Tracks, priors: np.ndarray, start: np.ndarray | None = None) -> Solution:
    """Correct the cameras and intersect the points.

    Args:
        unknowns: The views as they were given, and the layout of their corrections.
        tracks: The observations, with first guesses at their points.
        priors: The standard deviation of each unknown about zero. With all 0, the points are only intersected.
        start: The corrections to begin with, which the first guesses must roughly fit.
    """
    corrections = np.zeros(unknowns.size) if start is None else start
    points = tracks.points
    # The first step trusts every tie point, or the pairs that already agree would outvote one that is off.
    equations, residuals = _normal_equations(unknowns, tracks, corrections, points, priors, np.inf)
    for step in range(1, MOST_STEPS + 1):
        change = np.linalg.solve(equations.matrix, equations.gradient)
        moves = (equations.point_moves - equations.point_response @ change).reshape(-1, 3)
        corrections = corrections + priors * change
        points = points + _restrained(moves, points, unknowns)
        earlier = residuals
        equations, residuals = _normal_equations(unknowns, tracks, corrections, points, priors)
        kinds = (kind for kind in (tracks.is_control, ~tracks.is_control) if kind.any())
        if step >= LEAST_STEPS and all(np.median(np.abs(residuals - earlier)[kind]) < CONVERGED for kind in kinds):
            break
    return Solution(corrections, points, residuals)


def ground_error(
    unknowns: Unknowns, tracks: Tracks, priors: np.ndarray, corrections: np.ndarray
) -> tuple[float, float]:
    """What the cameras' remaining uncertainty does to a typical tie point: its σ in plan and in height, in metres."""
    equations, _ = _normal_equations(unknowns, tracks, corrections, tracks.points, priors)
    ties = np.flatnonzero(~tracks.surveyed[:, 0])
    sample = ties[:: max(1, len(ties) // ERROR_SAMPLES)]
    response = equations.point_response[(3 * sample[:, None] + np.arange(3)).ravel()].toarray()
    variances = (response * linalg.solve(equations.matrix, response.T).T).sum(axis=1).reshape(-1, 3)
    plan, height = np.median([variances[:, :2].sum(axis=1), variances[:, 2]], axis=1)
    return float(np.sqrt(plan)), float(np.sqrt(height))
