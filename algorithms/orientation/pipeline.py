"""Orienting a block of views: how far its cameras are off, how far they may move, and which control is wrong.

Without ground control only the cameras' disagreement can be seen, so the priors keep the block where they put it on
average. With it, the block moves freely as a whole, and bends only as far as the control shows a need.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..formats.views import View
from .bundle_adjustment import CONTROL_SIGMA, Solution, adjust_bundle, ground_error
from .corrections import ALTITUDE_FACTOR, OWN, SHIFT, Unknowns, frame_of, has_rough_pose
from .observations import ControlPoint, Pair, TiePoints, Tracks, join_tracks
from .residuals import ground_residual, pixel_residuals

LEAST_POINTING_ERROR = 0.05  # pixels; about what matching itself leaves
OUTLIER_PIXELS = 1.5  # between the rays of a wrong tie point: it passes both this
OUTLIER_MEDIANS = 3.0  # and this many times the median
INDEPENDENT_TIE_POINTS = 12  # of a pair count towards the error estimate; more repeat the same errors of the lens
FREE_SHIFT = 1000.0  # metres: a prior that does not hold the block back from its control
MISFIT_FACTOR = 3.0  # a camera's error is up to this many times the misfit that a shift leaves of it
DRIFT_FLOOR = 1.5  # pixels of misfit that are put down to the marking before a satellite's image may be stretched
DRIFT_POINTS = 4  # of control, at least, for that
BLUNDER_PIXELS = 3.0  # a wrong control point, when it is left out, misses by more than this
BLUNDER_MEDIANS = 4.0  # and by this many times what the others do
SUSPECTS = 4  # the points with the largest residuals, each of which is left out in turn
POINTS_TO_FIX_SATELLITES, POINTS_TO_FIX_FRAMES = 1, 3  # only with more than these can the rest judge a point


@dataclass(frozen=True, eq=False)
class Orientation:
    """The corrected views, and how well they fit."""

    views: list[View]
    corrections: np.ndarray  # to start another adjustment of the same views from
    ground: dict[Pair, np.ndarray]  # each pair's sound tie points, (n, 3)
    before: float  # the median gap between a tie point's rays in the worst pair, in pixels
    after: float
    blunders: list[ControlPoint]  # that were left out
    error: tuple[float, float] | None  # of rough poses: the surface's σ in plan and in height, in metres


def _gaps(tracks: Tracks, solution: Solution) -> dict[Pair, np.ndarray]:
    """Pixels between the rays of each pair's tie points. Each ray's residual is half of that."""
    return {pair: 2 * solution.residuals[rows] for pair, rows in tracks.pair_rows.items()}


def _worst_gap(tracks: Tracks, solution: Solution) -> float:
    return max((float(np.median(gaps)) for gaps in _gaps(tracks, solution).values()), default=0.0)


def _sound_ground(tracks: Tracks, solution: Solution) -> dict[Pair, np.ndarray]:
    gaps = _gaps(tracks, solution)
    if not gaps:
        return {}
    limit = max(OUTLIER_PIXELS, OUTLIER_MEDIANS * float(np.median(np.concatenate(list(gaps.values())))))
    return {pair: solution.points[tracks.point[rows[gaps[pair] <= limit]]] for pair, rows in tracks.pair_rows.items()}


def _intersected(tie_points: Mapping[Pair, TiePoints], tracks: Tracks, solution: Solution) -> dict[Pair, TiePoints]:
    """The tie points with the ground points of a solution."""
    ground = {pair: solution.points[tracks.point[rows]] for pair, rows in tracks.pair_rows.items()}
    return {pair: replace(found, ground=ground[pair]) for pair, found in tie_points.items()}


def _spread_sample(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, INDEPENDENT_TIE_POINTS)).astype(int)


def _free_priors(unknowns: Unknowns, pointing_error: float) -> np.ndarray:
    """For a block with no control. Of two trusted views the first is held, so that the result lies where it says."""
    priors = unknowns.priors(pointing_error)
    accuracies = [frame.accuracy for frame in map(frame_of, unknowns.views) if frame and frame.accuracy]
    if accuracies:
        bias = max(accuracy.position for accuracy in accuracies)  # nothing sees it, but it counts in the error
        priors[unknowns.columns[0, SHIFT]] = bias, bias, ALTITUDE_FACTOR * bias
    elif len(unknowns.views) == 2:
        priors[unknowns.columns[0, OWN]] = 0
    return priors


def controls_height(views: Sequence[View], control: Sequence[ControlPoint]) -> bool:
    """Whether the points fix the block's height: that takes rays that converge on surveyed heights."""
    marked = [view for point in control if point.has_height for view in point.views.tolist()]
    return len(marked if frame_of(views[0]) else set(marked)) >= 2


def _held_priors(
    unknowns: Unknowns, control: Sequence[ControlPoint], pointing_error: float, misfit: float
) -> np.ndarray:
    """For a block with control, which a shift alone leaves `misfit` pixels off."""

    def beyond(noise: float) -> float:
        return math.sqrt(max(misfit**2 - noise**2, 0))

    drift_error = beyond(DRIFT_FLOOR) if len(control) >= DRIFT_POINTS else 0.0
    priors = unknowns.priors(max(pointing_error, MISFIT_FACTOR * beyond(CONTROL_SIGMA)), drift_error)
    priors[unknowns.columns[0, SHIFT]] = FREE_SHIFT, FREE_SHIFT, FREE_SHIFT * controls_height(unknowns.views, control)
    return priors


@dataclass(frozen=True, eq=False)
class _ControlledFit:
    control: Sequence[ControlPoint]
    tracks: Tracks
    priors: np.ndarray
    solution: Solution

    @property
    def residuals(self) -> np.ndarray:
        """Each control point's largest, in pixels."""
        return np.array([self.solution.residuals[rows].max() for rows in self.tracks.control_rows])


def _fit_control(
    unknowns: Unknowns,
    tie_points: Mapping[Pair, TiePoints],
    pointing_error: float,
    start: np.ndarray,
    control: Sequence[ControlPoint],
) -> _ControlledFit:
    """Shift the block onto the control, and then let it bend as far as the misfit calls for."""
    views = unknowns.corrected(start)
    if frame_of(views[0]) and len(control) > POINTS_TO_FIX_FRAMES:
        # A shift takes up nearly all of a frame's tilt, and would hide it. So all that it misses by may be tilt.
        misses = [pixel_residuals(point, views, unknowns.height).max() for point in control]
        pointing_error = max(pointing_error, float(np.median(misses)))
    offsets = np.array([ground_residual(point, views, unknowns.height) for point in control])
    shift = -np.array([np.median(axis[np.isfinite(axis)]) if np.isfinite(axis).any() else 0.0 for axis in offsets.T])
    start = start.copy()
    start[unknowns.columns[0, SHIFT]] += shift
    moved = {pair: replace(found, ground=found.ground + shift) for pair, found in tie_points.items()}
    tracks = join_tracks(moved, control, unknowns.height + shift[2])

    priors = _held_priors(unknowns, control, pointing_error, 0.0)
    fit = _ControlledFit(control, tracks, priors, adjust_bundle(unknowns, tracks, priors, start))
    priors = _held_priors(unknowns, control, pointing_error, float(np.median(fit.residuals)))
    if np.array_equal(priors, fit.priors):
        return fit
    tracks = replace(tracks, points=fit.solution.points)
    return _ControlledFit(control, tracks, priors, adjust_bundle(unknowns, tracks, priors, fit.solution.corrections))


def _fit_without_blunders(
    unknowns: Unknowns, control: Sequence[ControlPoint], fit_to: Callable[[Sequence[ControlPoint]], _ControlledFit]
) -> _ControlledFit:
    """Drop wrong points one by one. Each pulls the fit towards itself, so it is judged from a fit without it."""
    needed = POINTS_TO_FIX_FRAMES if frame_of(unknowns.views[0]) else POINTS_TO_FIX_SATELLITES
    fit = fit_to(control)
    most_dropped = (len(control) - 1) // 2
    for _ in range(min(most_dropped, len(control) - needed - 1)):
        if fit.residuals.max() < BLUNDER_PIXELS / (needed + 1):  # the more freedom a fit has, the more it hides
            break
        trials = {}
        for suspect in np.argsort(-fit.residuals)[:SUSPECTS]:
            others = [point for index, point in enumerate(fit.control) if index != suspect]
            trials[fit.control[suspect]] = fit_to(others)
        point, trial = min(trials.items(), key=lambda item: np.log1p(item[1].residuals ** 2).sum())
        views = unknowns.corrected(trial.solution.corrections)
        miss = pixel_residuals(point, views, unknowns.height).max()
        redundancy = 1 - needed / len(trial.control)  # a fit absorbs the rest of its own points' errors
        usual = float(np.median(trial.residuals)) / math.sqrt(redundancy)
        if miss < max(BLUNDER_PIXELS, BLUNDER_MEDIANS * usual):
            break
        fit = trial
    return fit


def intersect(views: Sequence[View], pair: Pair, tie_points: TiePoints) -> np.ndarray:
    """Where the rays of one pair's tie points meet, as (n, 3), with the cameras as they are."""
    unknowns = Unknowns(views, float(np.median(tie_points.ground[:, 2])))
    return adjust_bundle(unknowns, join_tracks({pair: tie_points}), np.zeros(unknowns.size)).points


def orient(
    views: Sequence[View],
    tie_points: Mapping[Pair, TiePoints],
    control: Sequence[ControlPoint],
    height: float,
    start: np.ndarray | None = None,
) -> Orientation:
    """Correct the views' cameras by a bundle adjustment.

    Args:
        views: With their cameras as they were given.
        tie_points: By the numbers of the two views. There may be none.
        control: Surveyed points; check points among them are ignored. There may be none, but not of both.
        height: Of the ground, roughly, in metres.
        start: The `corrections` of an earlier result, if the tie points were found with its cameras.
    """
    control = [point for point in control if not point.is_check]
    unknowns = Unknowns(views, height)
    corrections = np.zeros(unknowns.size) if start is None else start
    before = 0.0
    if tie_points:
        tracks = join_tracks(tie_points)
        before = _worst_gap(tracks, adjust_bundle(unknowns, tracks, np.zeros(unknowns.size)))
        priors = _free_priors(unknowns, max(before, LEAST_POINTING_ERROR))
        solution = adjust_bundle(unknowns, tracks, priors, corrections)
        corrections = solution.corrections
        tie_points = _intersected(tie_points, tracks, solution)
    blunders = []
    if control:
        fit_to = partial(_fit_control, unknowns, tie_points, max(before, LEAST_POINTING_ERROR), corrections)
        fit = _fit_without_blunders(unknowns, control, fit_to)
        tracks, priors, solution = fit.tracks, fit.priors, fit.solution
        blunders = [point for point in control if point not in fit.control]
    error = None
    if tie_points and any(map(has_rough_pose, views)):
        intersected = _intersected(tie_points, tracks, solution)
        independent = {pair: found[_spread_sample(len(found))] for pair, found in intersected.items()}
        thinned = join_tracks(independent, [point for point in control if point not in blunders], height)
        error = ground_error(unknowns, thinned, priors, solution.corrections)
    return Orientation(
        views=unknowns.corrected(solution.corrections),
        corrections=solution.corrections,
        ground=_sound_ground(tracks, solution),
        before=before,
        after=_worst_gap(tracks, solution),
        blunders=blunders,
        error=error,
    )
