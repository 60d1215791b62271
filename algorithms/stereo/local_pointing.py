"""Correcting the y-parallax that the cameras leave within one tile: a satellite's jitter, or a lens's distortion.

Patches are matched around the coarse match's answer, and a smooth field is laid through their y-parallaxes by
Gaussian process regression (kriging). A scanner takes each line at its own moment, so its jitter changes quickly from
line to line and hardly along one. The covariance says so.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from ..formats.views import View
from ..geometry.robust import NORMAL_MAD
from .epipolar import knots, rectify
from .height_search import CoarseGround
from .patch_matching import RADIUS, best_shifts, normalised_patches
from .tile import SearchSpace, Tile

REACH = 5  # pixels searched each way around the coarse match
LEAST_NCC = 0.7  # higher than a tie point's, since nothing else checks these matches
PROBES = 80  # patches that show whether a tile needs correcting; most tiles do not
SAMPLES = 700  # patches that a field is fitted to; the fit's time grows with their cube
FEWEST_SAMPLES = 20  # fewer say nothing of a field
STEADY_SPREAD = 0.35  # pixels: a standard deviation of y-parallax that the noise of matching explains
STEADY_OFFSET = 0.75  # pixels: a constant y-parallax that the dense matcher removes itself
LEAST_GAIN = 0.8  # a field must predict left-out patches with less than this share of the error that no field leaves
PASSES = 2  # the second reaches what lay beyond the first's search
JITTER_SCALES = (500.0, 35.0)  # pixels along and across an image's lines over which jitter stays alike
DRIFT_SCALE = 150.0  # pixels in any direction, for every other error
JITTER_SIGMA, DRIFT_SIGMA, NOISE_SIGMA = 1.0, 0.5, 0.35  # pixels
REWEIGHTINGS = 3  # of the samples by their residuals, so that mismatches do not bend the field
AMPLITUDE_PERCENTILE = 95


@dataclass(frozen=True)
class LocalPointing:
    """The y-parallax in a tile, in its pixels."""

    corrected: float = 0.0  # the amplitude of the field that was removed
    remaining: float = 0.0  # the robust root mean square of what is left


def _robust_rms(values: np.ndarray) -> float:
    return NORMAL_MAD * float(np.median(np.abs(values)))


def _y_parallaxes(
    left: np.ndarray, right: np.ndarray, in_left: np.ndarray, in_right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows from each place in the right image down to the match of its left patch, and which patches matched."""

    def squares(image: np.ndarray, centres: np.ndarray, radius: int) -> np.ndarray:
        return sliding_window_view(image, (2 * radius + 1,) * 2)[centres[:, 1] - radius, centres[:, 0] - radius]

    templates = normalised_patches(squares(left, in_left, RADIUS))
    shifts, ncc = best_shifts(templates, squares(right, in_right, RADIUS + REACH))
    return shifts[:, 1], ncc >= LEAST_NCC


def _sample_places(tile: Tile, space: SearchSpace, ground: CoarseGround) -> tuple[np.ndarray, np.ndarray]:
    """Whole pixels, (n, 2), of the window where each image shows the same ground; in random order, on one row each."""
    points = ground.points[:, np.isfinite(ground.points[2])]
    chosen = np.random.default_rng(0).permutation(points.shape[1])[:SAMPLES]
    in_left, in_right = (
        np.rint(space.plane.seen_at(view.camera, points[:, chosen]).T - space.window.corner).astype(int)
        for view in (tile.left, tile.right)
    )
    in_right[:, 1] = in_left[:, 1]
    rim = RADIUS + REACH
    last = np.array([space.window.width, space.window.height]) - 1 - rim
    inside = ((in_left >= rim) & (in_left <= last) & (in_right >= rim) & (in_right <= last)).all(axis=1)
    return in_left[inside], in_right[inside]


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the y-parallax at two sets of places, (n, 2) and (m, 2), in the image's own columns and lines."""
    along = np.subtract.outer(first[:, 0], second[:, 0]) ** 2
    across = np.subtract.outer(first[:, 1], second[:, 1]) ** 2
    jitter = np.exp(-0.5 * (along / JITTER_SCALES[0] ** 2 + across / JITTER_SCALES[1] ** 2))
    drift = np.exp(-0.5 * (along + across) / DRIFT_SCALE**2)
    return JITTER_SIGMA**2 * jitter + DRIFT_SIGMA**2 * drift


def _kriging_weights(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights whose product with `_covariance` is the field, and each value's residual when it is left out."""
    covariance = _covariance(places, places).astype(float)
    noise = np.full(len(values), NOISE_SIGMA**2)
    for _ in range(REWEIGHTINGS):
        precision = linalg.inv(covariance + np.diag(noise))
        weights = precision @ values
        left_out = weights / np.diag(precision)  # Rasmussen and Williams (2006), equation 5.12
        noise = NOISE_SIGMA**2 + left_out**2  # Cauchy's weights
    return weights, left_out


def _image_places(view: View, space: SearchSpace, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The columns and lines of the view at points of the plane, as (n, 2), counted in the plane's pixels."""
    plane = space.plane
    pixels = np.transpose(view.camera.project(*plane.to_ground(u.ravel(), v.ravel())))
    pixels -= np.transpose(view.camera.project(*plane.origin))
    return (pixels * view.camera.pixel_size(*plane.origin) / plane.step).astype(np.float32)


def correct_locally(
    tile: Tile, space: SearchSpace, ground: CoarseGround, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, LocalPointing]:
    """The tile's right image with its rows brought level with the left's, if they were not, and what was found."""
    in_left, in_right = _sample_places(tile, space, ground)
    if len(in_left) < FEWEST_SAMPLES:
        return right, LocalPointing()
    parallax, matched = _y_parallaxes(left, right, in_left[:PROBES], in_right[:PROBES])
    if matched.sum() >= FEWEST_SAMPLES:
        offset = float(np.median(parallax[matched]))
        spread = _robust_rms(parallax[matched] - offset)
        if abs(offset) < STEADY_OFFSET and spread < STEADY_SPREAD:
            return right, LocalPointing(0.0, spread)

    knot_u, knot_v = knots(space.window)
    knot_places = _image_places(tile.right, space, knot_u, knot_v)
    places = _image_places(tile.right, space, *(in_right + space.window.corner).T)
    field, at_samples, remaining = np.zeros(knot_u.shape), np.zeros(len(places)), 0.0
    for _ in range(PASSES):
        parallax, matched = _y_parallaxes(left, right, in_left, in_right)
        if matched.sum() < FEWEST_SAMPLES:
            break
        remaining = _robust_rms(parallax[matched])
        total = (at_samples + parallax)[matched]
        weights, left_out = _kriging_weights(places[matched], total)
        if _robust_rms(left_out) > LEAST_GAIN * remaining:
            break
        remaining = _robust_rms(left_out)
        at_samples = _covariance(places, places[matched]) @ weights
        field = (_covariance(knot_places, places[matched]) @ weights).reshape(field.shape)
        right = rectify(tile.right, space.plane, space.window, field)
    return right, LocalPointing(float(np.percentile(np.abs(at_samples), AMPLITUDE_PERCENTILE)), remaining)
