"""Tie points between two views, found with no hint of the ground's height.

Patches on a lattice of the left image are sought along the whole epipolar line of a reduced pair, with some rows
to spare for pointing error. Those that agree with their neighbours are then followed down to full resolution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..execution.threads import checkpoint
from ..formats.views import View
from ..geometry.grid import Window
from ..imaging.filters import box_mean
from ..imaging.sampling import sample
from .epipolar import EpipolarPlane, ray_fields, rectify, triangulate
from .overlap import CommonView

# Each try is the least number of probes, and the reduced pixels of pointing error allowed for. The second is for a
# small overlap or poor texture, and the third for cameras that are far off.
TRIES = ((150, 5), (600, 5), (150, 30))
ENOUGH_TIES = 40
ROW_DRIFT = 0.004  # rows for each pixel between two ties: what a frame turned by a quarter of a degree gives
FEWEST_TIE_POINTS = 8
RADIUS = 6  # pixels: patches are 13×13
LEAST_CORRELATION = 0.55
ZOOM = 3  # between levels; each searches a little over one pixel of the last
LARGEST_READ = 1500  # pixels; patches further apart than this are read separately


@dataclass(frozen=True, eq=False)
class TiePoints:
    left: np.ndarray  # (n, 2): column and row, on a lattice that every pair with this left image shares
    right: np.ndarray  # (n, 2)
    ground: np.ndarray  # (n, 3)

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, keep: np.ndarray) -> TiePoints:
        return TiePoints(self.left[keep], self.right[keep], self.ground[keep])


def _probes(
    view: View, plane: EpipolarPlane, window: Window, usable: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lattice pixels of the view, and where they lie in its rectified window. Coarser lattices nest in finer ones."""
    rows, cols = np.nonzero(usable[::4, ::4])
    pixels = view.camera.project(*plane.to_ground(window.col + 4 * cols, window.row + 4 * rows))
    area = Window.around(*pixels)
    # Patches that overlapped would repeat each other's mistakes, and so seem to confirm them.
    count = min(count, len(rows) * 4**2 // (2 * RADIUS + 1) ** 2 // 2 + 1)
    spacing = 2 ** max(2, math.floor(math.log2(math.sqrt(area.width * area.height / count))))
    lines = (
        np.arange(-(-start // spacing) * spacing, start + size, spacing)
        for start, size in ((area.col, area.width), (area.row, area.height))
    )
    lattice = np.reshape(np.meshgrid(*lines), (2, -1)).astype(float)
    places = plane.ray(view.camera, *lattice)[0] - [[window.col], [window.row]]
    col, row = np.rint(places).astype(int)
    keep = (col >= 0) & (col < window.width) & (row >= 0) & (row < window.height)
    keep[keep] = usable[row[keep], col[keep]]
    return lattice.T[keep], places.T[keep]


def _standardised(patches: np.ndarray) -> np.ndarray:
    centred = patches - patches.mean(axis=(-2, -1), keepdims=True)
    return centred / (np.sqrt((centred**2).sum(axis=(-2, -1), keepdims=True)) + np.float32(1e-20))


def _spread(image: np.ndarray) -> np.ndarray:
    """The norm of each centred patch; infinite where a patch is blank or incomplete, so that it matches nothing."""
    variance = box_mean(image * image, RADIUS) - box_mean(image, RADIUS) ** 2
    return np.where(variance > 1e-4, np.sqrt(np.abs(variance)) * (2 * RADIUS + 1), np.inf).astype(np.float32)


def _unit_contrast(image: np.ndarray) -> np.ndarray:
    known = image[np.isfinite(image)]
    return (image - known.mean()) / (known.std() + np.float32(1e-20)) if known.size else image


def _sweep(left: np.ndarray, right: np.ndarray, places: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each left place, the right one that correlates best within `reach` rows, and whether it stands out."""
    margin = RADIUS + reach
    padded = np.pad(right, ((margin, margin), (RADIUS, RADIUS)), constant_values=np.nan)
    spread, padded = _spread(padded), np.nan_to_num(padded)
    shape = (fft.next_fast_len(2 * margin + 1), fft.next_fast_len(padded.shape[1], True))
    found, distinct = np.zeros_like(places), np.zeros(len(places), bool)
    for index, (col, row) in enumerate(np.rint(places).astype(int)):
        checkpoint()
        patch = _standardised(left[row - RADIUS : row + RADIUS + 1, col - RADIUS : col + RADIUS + 1])
        products = fft.irfft2(
            fft.rfft2(padded[row : row + 2 * margin + 1], shape) * fft.rfft2(patch, shape).conj(), shape
        )
        scores = products[: 2 * reach + 1, : right.shape[1]]
        scores /= spread[row + RADIUS : row + RADIUS + 2 * reach + 1, RADIUS:-RADIUS]
        down, across = np.unravel_index(scores.argmax(), scores.shape)
        best = scores[down, across]
        scores[max(down - 2, 0) : down + 3, max(across - 2, 0) : across + 3] = -1
        found[index] = places[index] + (across - col, down - reach)
        distinct[index] = best >= LEAST_CORRELATION and 1 - best < 0.8 * (1 - scores.max())
    return found, distinct


def _same_rows(places: np.ndarray, rows: np.ndarray, slack: float) -> np.ndarray:
    """The largest set of matches with one row offset. Mismatches scatter; pointing error moves all alike."""
    if not len(rows):
        return np.zeros(0, bool)
    agree = np.abs(rows[:, None] - rows) <= slack + ROW_DRIFT * np.hypot(*(places[:, None] - places).T)
    return agree[agree.sum(axis=1).argmax()]


def _coherent(places: np.ndarray, disparities: np.ndarray) -> np.ndarray:
    """Matches that roughly share their disparity with two of their six nearest neighbours."""
    distance = np.hypot(*(places[:, None] - places).T)
    nearest = np.argsort(distance, axis=1)[:, 1:7]
    slack = 1.5 + 0.15 * np.minimum(np.take_along_axis(distance, nearest, 1), 8 * RADIUS)
    return (np.abs(disparities[nearest] - disparities[:, None]) <= slack).sum(axis=1) >= 2


def _coarse_ties(left: View, right: View, common: CommonView) -> TiePoints:
    plane, (left_window, right_window) = common.plane, common.windows
    first, second = (
        _unit_contrast(rectify(*view)) for view in ((left, plane, left_window), (right, plane, right_window))
    )
    usable = np.isfinite(_spread(np.pad(first, 1, constant_values=np.nan))[1:-1, 1:-1])
    ties = TiePoints(np.empty((0, 2)), np.empty((0, 2)), np.empty((0, 3)))
    if not usable[::4, ::4].any():
        return ties
    rays = ray_fields(left.camera, right.camera, plane, left_window)
    for count, reach in TRIES:
        pixels, places = _probes(left, plane, left_window, usable, count)
        found, keep = _sweep(first, second, places, reach)
        own, other = np.add(places, left_window.corner), np.add(found, right_window.corner)
        keep &= (own[:, 0] - other[:, 0] >= common.disparities[0]) & (own[:, 0] - other[:, 0] <= common.disparities[1])
        keep[keep] = _same_rows(own[keep], (own - other)[keep, 1], 1.0)
        keep[keep] = _coherent(own[keep], (own - other)[keep, 0])
        if keep.sum() > len(ties):
            own, other = own[keep], other[keep]
            ground = plane.to_ground(*triangulate(*rays, own[:, 0], own[:, 1], own[:, 0] - other[:, 0]))
            ties = TiePoints(pixels[keep], np.transpose(right.camera.project(*plane.to_ground(*other.T))), ground.T)
        if len(ties) >= ENOUGH_TIES:
            break
    return ties


def _patches(view: View, centres: np.ndarray, axes: np.ndarray, radius: int) -> np.ndarray:
    """Patches about pixel `centres`, whose steps in the image are the columns of each (2, 2) of `axes`."""
    steps = np.mgrid[-radius : radius + 1, -radius : radius + 1][::-1]
    cols, rows = np.einsum("nij,jab->inab", axes, steps) + centres.T[..., None, None]
    spacing = float(np.median(np.sqrt(np.abs(np.linalg.det(axes)))))
    patches = np.empty(cols.shape, np.float32)
    blocks = (centres // LARGEST_READ) @ (1, 2**20)
    for block in np.unique(blocks):
        near = blocks == block
        patches[near] = sample(view.image, cols[near], rows[near], spacing, grey=True)[0]
    return patches


def _peak(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sub-pixel (column, row) of each square's highest score from its centre, and that score; −1 on the rim."""
    side, each = scores.shape[1], np.arange(len(scores))
    row, col = np.unravel_index(scores.reshape(len(scores), -1).argmax(axis=1), (side, side))
    inner = (row > 0) & (row < side - 1) & (col > 0) & (col < side - 1)
    row, col = np.clip(row, 1, side - 2), np.clip(col, 1, side - 2)
    best = scores[each, row, col]
    before = np.array([scores[each, row, col - 1], scores[each, row - 1, col]])
    after = np.array([scores[each, row, col + 1], scores[each, row + 1, col]])
    fraction = (after - before) / np.maximum(2 * (2 * best - before - after), 1e-6)
    return (np.array([col, row]) + fraction).T - side // 2, np.where(inner, best, -1)


def _refined(left: View, right: View, ties: TiePoints, step: float, reaches: tuple[int, ...]) -> TiePoints:
    """The ties matched again in patches that lie level on the ground, with pixels of `step` metres."""
    axes = [view.camera.jacobian(*ties.ground.T)[..., :2] * step for view in (left, right)]
    template = _standardised(_patches(left, ties.left, axes[0], RADIUS))
    position, keep = ties.right, np.ones(len(ties), bool)
    for reach in reaches:
        area = _patches(right, position, axes[1], RADIUS + reach)
        area -= area[:, RADIUS + reach, RADIUS + reach, None, None].copy()
        windows = sliding_window_view(area, template.shape[1:], axis=(1, 2))
        power = (
            np.einsum("nabij,nabij->nab", windows, windows) - np.einsum("nabij->nab", windows) ** 2 / template[0].size
        )
        scores = np.einsum("nabij,nij->nab", windows, template) / np.sqrt(np.maximum(power, 1e-20))
        shift, score = _peak(np.nan_to_num(scores, nan=-1))
        keep &= score >= LEAST_CORRELATION
        position = position + np.einsum("nij,nj->ni", axes[1], shift * keep[:, None])
    return TiePoints(ties.left, position, ties.ground)[keep]


def find_tie_points(left: View, right: View, common: CommonView) -> TiePoints:
    """Possibly none. Their ground points are as rough as the reduced pair; the adjustment intersects them again."""
    ties = _coarse_ties(left, right, common)
    if len(ties) < FEWEST_TIE_POINTS:
        return ties
    ratio = common.plane.step / max(float(view.camera.pixel_size(*common.plane.origin)) for view in (left, right))
    finest = max(float(np.median(view.camera.pixel_size(*ties.ground.T))) for view in (left, right))
    levels = max(1, math.ceil(math.log(ratio, ZOOM) - 0.2))
    for level in reversed(range(levels)):
        step = finest * ratio ** (level / levels)
        ties = _refined(left, right, ties, step, (ZOOM + 1,) if level else (ZOOM + 1, 1)) if len(ties) else ties
    plane = common.plane.coarser(1 / ratio)
    own, other = (plane.ray(view.camera, *pixels.T)[0].T for view, pixels in ((left, ties.left), (right, ties.right)))
    return ties[_same_rows(own, (own - other)[:, 1], 0.7)]
