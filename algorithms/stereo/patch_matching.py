"""Finding square patches of one image in another, by normalised cross-correlation (NCC)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..execution.threads import checkpoint
from ..formats.views import View
from ..geometry.interpolation import bilinear_grid
from ..imaging.filters import box_mean
from ..imaging.sampling import sample

RADIUS = 6  # pixels: patches are 13×13
SIDE = 2 * RADIUS + 1
LEAST_NCC = 0.55  # unrelated patches of this size seldom reach it
RATIO_TEST = 0.8  # the best match's 1 − NCC must be under this share of the runner-up's (Lowe, 2004)
PEAK_RADIUS = 2  # pixels around the best match in which no runner-up is sought
LEAST_VARIANCE = 1e-4  # of the whole image's; a patch with less is blank
LARGEST_READ = 1500  # pixels; patches further apart than this are read separately
_TINY = 1e-20  # keeps a blank patch's norm from zero
_FLATTEST_PEAK = 1e-6  # of curvature, so that a plateau gives no shift


def normalised_patches(patches: np.ndarray) -> np.ndarray:
    """Each patch (the last two axes) less its mean and over its norm, so that a dot product of two is their NCC."""
    centred = patches - patches.mean(axis=(-2, -1), keepdims=True)
    norm = np.sqrt((centred**2).sum(axis=(-2, -1), keepdims=True))
    return centred / (norm + np.float32(_TINY))


def unit_variance(image: np.ndarray) -> np.ndarray:
    """The image with a mean of 0 and a variance of 1."""
    known = image[np.isfinite(image)]
    if not known.size:
        return image
    return (image - known.mean()) / (known.std() + np.float32(_TINY))


def patch_norms(image: np.ndarray) -> np.ndarray:
    """The norm of each centred patch; infinite where a patch is blank or incomplete, so that it matches nothing."""
    variance = box_mean(image * image, RADIUS) - box_mean(image, RADIUS) ** 2
    norms = np.sqrt(np.abs(variance)) * SIDE
    return np.where(variance > LEAST_VARIANCE, norms, np.inf).astype(np.float32)


def _template(image: np.ndarray, col: int, row: int, stretch: float) -> np.ndarray:
    """The normalised patch around a pixel, as it looks where it is `stretch` times as wide."""
    rows = image[row - RADIUS : row + RADIUS + 1]
    if stretch == 1:
        return normalised_patches(rows[:, col - RADIUS : col + RADIUS + 1])
    wide = bilinear_grid(rows, np.arange(SIDE), col + np.arange(-RADIUS, RADIUS + 1) / stretch)
    return np.nan_to_num(normalised_patches(wide))


def search_along_rows(
    left: np.ndarray, right: np.ndarray, places: np.ndarray, reach: int, stretches: Sequence[float] = (1,)
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each (u, v) of `places` in the left image, its best match in any column of the right within `reach` rows.

    The right image has `reach` more rows than the left at its top, and as many at its bottom. A slope is wider
    in one image than in the other, so each patch is tried in all the given `stretches`.

    Returns:
        The matches, (n, 2), with the left's rows; their stretches; and whether each stands out from its runner-up.
    """
    margin = RADIUS + reach
    padded = np.pad(right, RADIUS, constant_values=np.nan)
    norms = patch_norms(padded)[RADIUS:, RADIUS:-RADIUS]
    padded = np.nan_to_num(padded)
    band_height, searched_rows = 2 * margin + 1, 2 * reach + 1
    shape = (fft.next_fast_len(band_height), fft.next_fast_len(padded.shape[1], True))

    matches = np.zeros_like(places)
    best_stretches = np.ones(len(places))
    distinct = np.zeros(len(places), bool)
    for index, (col, row) in enumerate(np.rint(places).astype(int)):
        checkpoint()
        templates = np.array([_template(left, col, row, stretch) for stretch in stretches])
        band = padded[row : row + band_height]
        products = fft.irfft2(fft.rfft2(band, shape) * fft.rfft2(templates, shape).conj(), shape)
        by_stretch = products[:, :searched_rows, : right.shape[1]] / norms[row : row + searched_rows]
        ncc = by_stretch.max(axis=0)
        down, across = np.unravel_index(ncc.argmax(), ncc.shape)
        best = ncc[down, across]
        peak_rows = slice(max(down - PEAK_RADIUS, 0), down + PEAK_RADIUS + 1)
        peak_cols = slice(max(across - PEAK_RADIUS, 0), across + PEAK_RADIUS + 1)
        ncc[peak_rows, peak_cols] = -1
        runner_up = ncc.max()
        matches[index] = places[index] + (across - col, down - reach)
        best_stretches[index] = stretches[by_stretch[:, down, across].argmax()]
        distinct[index] = best >= LEAST_NCC and 1 - best < RATIO_TEST * (1 - runner_up)
    return matches, best_stretches, distinct


def read_patches(view: View, centres: np.ndarray, axes: np.ndarray, radius: int) -> np.ndarray:
    """Patches about pixel `centres`, (n, 2), whose steps in the image are the columns of each (2, 2) of `axes`."""
    steps = np.mgrid[-radius : radius + 1, -radius : radius + 1][::-1]
    cols, rows = np.einsum("nij,jab->inab", axes, steps) + centres.T[..., None, None]
    spacing = float(np.median(np.sqrt(np.abs(np.linalg.det(axes)))))
    patches = np.empty(cols.shape, np.float32)
    reads = np.unique(centres // LARGEST_READ, axis=0, return_inverse=True)[1].ravel()
    for read in np.unique(reads):
        near = reads == read
        patches[near] = sample(view.image, cols[near], rows[near], spacing, grey=True)[0]
    return patches


def _subpixel_peaks(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each square's peak as (column, row) from its centre, by a parabola, and its score, which is −1 on the rim."""
    count, side = scores.shape[:2]
    each = np.arange(count)
    row, col = np.unravel_index(scores.reshape(count, -1).argmax(axis=1), (side, side))
    inner = (row > 0) & (row < side - 1) & (col > 0) & (col < side - 1)
    row, col = np.clip(row, 1, side - 2), np.clip(col, 1, side - 2)
    best = scores[each, row, col]
    before = np.array([scores[each, row, col - 1], scores[each, row - 1, col]])
    after = np.array([scores[each, row, col + 1], scores[each, row + 1, col]])
    curvature = np.maximum(2 * (2 * best - before - after), _FLATTEST_PEAK)
    peaks = np.array([col, row]) + (after - before) / curvature
    return peaks.T - side // 2, np.where(inner, best, -1)


def best_shifts(templates: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each normalised template lies in its larger area, as (column, row) from the centre, and its NCC there."""
    centre = areas.shape[1] // 2
    areas = areas - areas[:, centre, centre, None, None]  # keeps float32's precision in the sums of squares
    windows = sliding_window_view(areas, templates.shape[1:], axis=(1, 2))
    sums = np.einsum("nabij->nab", windows)
    squares = np.einsum("nabij,nabij->nab", windows, windows)
    norms = np.sqrt(np.maximum(squares - sums**2 / templates[0].size, _TINY))
    ncc = np.einsum("nabij,nij->nab", windows, templates) / norms
    return _subpixel_peaks(np.nan_to_num(ncc, nan=-1))
