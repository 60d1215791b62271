"""Tie points between two views, found with no hint of the ground's height.

Patches on a lattice of the left image are sought along the whole epipolar line of a reduced pair, with some rows
to spare for pointing error. Those that agree with their neighbours are then followed down to full resolution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..formats.views import View
from ..geometry.grid import Window
from ..orientation.observations import TiePoints
from . import patch_matching
from .epipolar import EpipolarPlane, ray_fields, rectify, triangulate
from .overlap import CommonView
from .patch_matching import LEAST_NCC, RADIUS, SIDE

FEWEST_TIE_POINTS = 8  # fewer may agree by chance
FINEST_LATTICE = 4  # pixels between patches
PARALLAX_DRIFT = 0.004  # rows for each pixel between two points: what a frame turned by a quarter of a degree gives
COARSE_PARALLAX_TOLERANCE = 1.0  # reduced pixels, which are matched to the nearest whole one
FINE_PARALLAX_TOLERANCE = 0.7  # pixels
NEIGHBOURS = 6  # the nearest matches, of which some must share a match's disparity
AGREEING_NEIGHBOURS = 2
CONFIRMING_NEIGHBOURS = 3  # must share its y-parallax too, if that is not the pair's usual one
DISPARITY_TOLERANCE = 1.5  # reduced pixels between neighbours, on level ground
GRADIENT_REACH = 8 * RADIUS  # pixels; neighbours further off get no more tolerance, or anything would pass
ZOOM = 3  # between the pyramid's levels; each searches a little over one pixel of the last
LEVEL_SLACK = 0.2  # of a level: a pyramid is stretched by this much before it gets another


@dataclass(frozen=True)
class TieSearch:
    """How far off the cameras are expected to be, and how steep the ground."""

    attempts: tuple[tuple[int, int], ...]  # each the least number of patches, and the reduced rows searched each way
    parallax_gradient: float  # rows by which the y-parallax may change for each pixel between neighbours
    disparity_gradient: float = 0.15  # and the disparity, in pixels
    stretches: tuple[float, ...] = (1,)  # how many times as wide the ground may be in the right image as in the left
    enough: int = 40  # tie points, after which no further attempt is made
    beyond_chance: int = FEWEST_TIE_POINTS  # a looser search finds more by chance; fewer than this need confirming


# The second attempt is for a small overlap or poor texture, and the third for cameras that are somewhat off.
USUAL = TieSearch(((150, 5), (600, 5), (150, 30)), 0.03)  # that gradient is jitter's
ROUGH_POSES = TieSearch(
    ((100, 60), (400, 60)), 0.12, enough=16, beyond_chance=16
)  # and this one a compass's error of seven degrees
STEEP = TieSearch(((300, 5),), 0.03, 0.5, (1, 1.45, 1 / 1.45), beyond_chance=100)  # 45° under a stereo angle of 20°
FAR_OFF = TieSearch(((150, 160),), 0.12, beyond_chance=40)

NO_TIE_POINTS = TiePoints(np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 3)))


def lattice_pixels(area: Window, spacing: float) -> np.ndarray:
    """Pixels, (n, 2), at most `spacing` apart. They are a power of two apart, so coarse lattices nest in fine ones."""
    step = max(FINEST_LATTICE, 2 ** math.floor(math.log2(spacing)))
    cols = np.arange(math.ceil(area.col / step) * step, area.col + area.width, step)
    rows = np.arange(math.ceil(area.row / step) * step, area.row + area.height, step)
    return np.reshape(np.meshgrid(cols, rows), (2, -1)).T.astype(float)


def _lattice(
    view: View, plane: EpipolarPlane, window: Window, textured: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """About `count` pixels of the view, and their places in its rectified window."""
    rows, cols = np.multiply(np.nonzero(textured[::FINEST_LATTICE, ::FINEST_LATTICE]), FINEST_LATTICE)
    area = Window.around(*view.camera.project(*plane.to_ground(window.col + cols, window.row + rows)))
    # Patches that overlapped would repeat each other's mistakes, and so seem to confirm them.
    room = len(rows) * FINEST_LATTICE**2 // SIDE**2
    count = min(count, room // 2 + 1)
    pixels = lattice_pixels(area, math.sqrt(area.width * area.height / count))

    places = plane.ray(view.camera, *pixels.T)[0].T - window.corner
    col, row = np.rint(places.T).astype(int)
    keep = (col >= 0) & (col < window.width) & (row >= 0) & (row < window.height)
    keep[keep] = textured[row[keep], col[keep]]
    return pixels[keep], places[keep]


def _parallax_consensus(places: np.ndarray, y_parallax: np.ndarray, tolerance: float) -> np.ndarray:
    """The largest set of matches with one y-parallax. Mismatches scatter; pointing error moves all alike."""
    if not len(places):
        return np.zeros(0, bool)
    allowed = tolerance + PARALLAX_DRIFT * cdist(places, places)
    agree = np.abs(y_parallax[:, None] - y_parallax) <= allowed
    return agree[agree.sum(axis=1).argmax()]


def _like_neighbours(places: np.ndarray, values: np.ndarray, tolerance: float, gradient: float) -> np.ndarray:
    """For each match and each of its nearest neighbours, whether their values agree."""
    distances = cdist(places, places)
    nearest = np.argsort(distances, axis=1)[:, 1 : NEIGHBOURS + 1]
    apart = np.minimum(np.take_along_axis(distances, nearest, 1), GRADIENT_REACH)
    return np.abs(values[nearest] - values[:, None]) <= tolerance + gradient * apart


def _consistent(places: np.ndarray, disparity: np.ndarray, y_parallax: np.ndarray, search: TieSearch) -> np.ndarray:
    """Matches with the usual y-parallax and their neighbours' disparity, or else with their neighbours' both."""
    keep = _parallax_consensus(places, y_parallax, COARSE_PARALLAX_TOLERANCE)
    usual = _like_neighbours(places[keep], disparity[keep], DISPARITY_TOLERANCE, search.disparity_gradient)
    keep[keep] = usual.sum(axis=1) >= AGREEING_NEIGHBOURS
    local = _like_neighbours(places, disparity, DISPARITY_TOLERANCE, search.disparity_gradient)
    local &= _like_neighbours(places, y_parallax, COARSE_PARALLAX_TOLERANCE, search.parallax_gradient)
    return keep | (local.sum(axis=1) >= CONFIRMING_NEIGHBOURS)


def _coarse_tie_points(left: View, right: View, common: CommonView, search: TieSearch) -> tuple[TiePoints, np.ndarray]:
    """Tie points of the reduced pair, to a whole reduced pixel, and the ground's slope at each, as dz/dx and dz/dy."""
    plane = common.plane
    left_window, right_window = common.windows
    left_image = patch_matching.unit_variance(rectify(left, plane, left_window))
    framed = np.pad(left_image, 1, constant_values=np.nan)  # so that no patch reaches past the window
    textured = np.isfinite(patch_matching.patch_norms(framed)[1:-1, 1:-1])
    best, slopes = NO_TIE_POINTS, np.empty((0, 2))
    if not textured[::FINEST_LATTICE, ::FINEST_LATTICE].any():
        return best, slopes

    spare = max(reach for _, reach in search.attempts)
    taller = replace(right_window, row=right_window.row - spare, height=right_window.height + 2 * spare)
    right_image = patch_matching.unit_variance(rectify(right, plane, taller))
    rays = ray_fields(left.camera, right.camera, plane, left_window)
    lowest, highest = common.disparities
    for count, reach in search.attempts:
        pixels, places = _lattice(left, plane, left_window, textured, count)
        searched = right_image[spare - reach : taller.height - spare + reach]
        matches, stretch, keep = patch_matching.search_along_rows(left_image, searched, places, reach, search.stretches)
        in_left, in_right = places + left_window.corner, matches + right_window.corner
        disparity, y_parallax = (in_left - in_right).T
        keep &= (disparity >= lowest) & (disparity <= highest)
        keep[keep] = _consistent(in_left[keep], disparity[keep], y_parallax[keep], search)
        if keep.sum() > len(best):
            u, v = in_left[keep].T
            ground = plane.to_ground(*triangulate(*rays, u, v, disparity[keep]))
            right_pixels = right.camera.project(*plane.to_ground(*in_right[keep].T))
            best = TiePoints(pixels[keep], np.transpose(right_pixels), ground.T)
            left_lean, right_lean = rays[0].at(0, u, v), rays[1].at(0, u - disparity[keep], v)
            along_base = (1 - stretch[keep]) / (right_lean - stretch[keep] * left_lean)
            slopes = along_base[:, None] * plane.axes[0, :2]
        if len(best) >= search.enough:
            break
    return best, slopes


def _refined(
    left: View, right: View, tie_points: TiePoints, slopes: np.ndarray, step: float, reaches: tuple[int, ...]
) -> tuple[TiePoints, np.ndarray]:
    """The points matched again, once for each reach, in patches on their slopes whose pixels are `step` metres."""
    jacobians = (view.camera.jacobian(*tie_points.ground.T) * step for view in (left, right))
    left_axes, right_axes = (jacobian[..., :2] + jacobian[..., 2:] * slopes[:, None, :] for jacobian in jacobians)
    templates = patch_matching.normalised_patches(patch_matching.read_patches(left, tie_points.left, left_axes, RADIUS))
    positions = tie_points.right
    keep = np.ones(len(tie_points), bool)
    for reach in reaches:
        areas = patch_matching.read_patches(right, positions, right_axes, RADIUS + reach)
        shifts, ncc = patch_matching.best_shifts(templates, areas)
        keep &= ncc >= LEAST_NCC
        positions = positions + np.einsum("nij,nj->ni", right_axes, shifts * keep[:, None])
    return TiePoints(tie_points.left, positions, tie_points.ground)[keep], slopes[keep]


def refine_tie_points(
    left: View, right: View, tie_points: TiePoints, slopes: np.ndarray, reduction: float, search: TieSearch
) -> TiePoints:
    """Follow points that are good to `reduction` pixels down a pyramid, and keep those whose y-parallaxes agree."""
    views = (left, right)
    finest_step = max(float(np.median(view.camera.pixel_size(*tie_points.ground.T))) for view in views)
    levels = max(1, math.ceil(math.log(reduction, ZOOM) - LEVEL_SLACK))
    for level in reversed(range(levels)):
        step = finest_step * reduction ** (level / levels)
        reaches = (ZOOM + 1,) if level else (ZOOM + 1, 1)  # a parabola is least biased when it is nearly centred
        tie_points, slopes = _refined(left, right, tie_points, slopes, step, reaches)
        if not len(tie_points):
            return tie_points

    places, y_parallax = y_parallaxes(left, right, tie_points)
    keep = _parallax_consensus(places, y_parallax, FINE_PARALLAX_TOLERANCE)
    local = _like_neighbours(
        places / reduction, y_parallax, FINE_PARALLAX_TOLERANCE, search.parallax_gradient * reduction
    )
    return tie_points[keep | (local.sum(axis=1) >= CONFIRMING_NEIGHBOURS)]


def find_tie_points(left: View, right: View, common: CommonView, search: TieSearch = USUAL) -> TiePoints:
    """Tie points of two views, to a fraction of a pixel; possibly none.

    Their ground points are as rough as the reduced pair. The bundle adjustment intersects them again.
    """
    tie_points, slopes = _coarse_tie_points(left, right, common, search)
    if len(tie_points) < FEWEST_TIE_POINTS:
        return tie_points
    reduction = common.plane.step / max(float(view.camera.pixel_size(*common.plane.origin)) for view in (left, right))
    return refine_tie_points(left, right, tie_points, slopes, reduction, search)


def y_parallaxes(left: View, right: View, tie_points: TiePoints) -> tuple[np.ndarray, np.ndarray]:
    """The tie points' places in the rectified left image, (n, 2), and their rows there less those in the right."""
    middle = np.median(tie_points.ground, axis=0)
    pixel_size = max(float(view.camera.pixel_size(*middle)) for view in (left, right))
    plane = EpipolarPlane.between(left.camera, right.camera, middle, pixel_size)
    in_left = plane.ray(left.camera, *tie_points.left.T)[0].T
    in_right = plane.ray(right.camera, *tie_points.right.T)[0].T
    return in_left, in_left[:, 1] - in_right[:, 1]
