"""Small, fast filters. Images are float32 (row, column), NaN where there is no data."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..execution.kernels import tuned
from ..geometry.interpolation import bilinear_grid

_MEAN_STRIDE = 8  # columns between the pixels that are sampled for a rough mean


def reduce(image: np.ndarray, factor: int) -> np.ndarray:
    """The mean of each factor × factor block. Pixel i of the result is centred on factor·i + (factor − 1)/2."""
    rows, cols = (size // factor * factor for size in image.shape)
    row_sums = np.asarray(sum(image[offset:rows:factor, :cols] for offset in range(factor)))
    block_sums = np.asarray(sum(row_sums[:, offset::factor] for offset in range(factor)))
    return block_sums / np.float32(factor * factor)


def enlarge(coarse: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `reduce`, by bilinear interpolation."""
    rows, cols = ((np.arange(size) + 0.5) / factor - 0.5 for size in shape)
    return bilinear_grid(coarse, rows, cols)


@tuned
def box_mean(image: np.ndarray, radius: int) -> np.ndarray:
    """The mean of the square around each pixel, with the edge repeated. No NaN."""
    rows, cols = image.shape
    padded = np.pad(image, radius, "edge")
    down = padded[:rows].copy()
    for offset in range(1, 2 * radius + 1):
        down += padded[offset : offset + rows]
    total = down[:, :cols].copy()
    for offset in range(1, 2 * radius + 1):
        total += down[:, offset : offset + cols]
    total *= np.float32(1 / (2 * radius + 1) ** 2)
    return total


def masked_mean(image: np.ndarray, mask: np.ndarray, radius: int) -> np.ndarray:
    """The mean of the square around each pixel, of those that `mask` marks. NaN where it marks none."""
    share = box_mean(mask.astype(np.float32), radius)
    total = box_mean(np.where(mask, image, np.float32(0)), radius)
    return total / np.where(share > 0, share, np.float32(np.nan))


def binomial_blur(values: np.ndarray) -> np.ndarray:
    """A 3×3 blur that also closes holes of one pixel.

    Neighbours count in opposite pairs or not at all, so a slope stays true at the rim of a hole.
    """
    for _ in range(2):
        padded = np.pad(values, ((1, 1), (0, 0)), constant_values=np.nan)
        between = (padded[:-2] + padded[2:]) / 2
        values = ((np.fmin(values, between) + np.fmax(values, between)) / 2).T  # the mean of those that are known
    return values


def without_gaps(image: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the nearest value, so that filters see no false edge there."""
    gaps = np.isnan(image)
    if not gaps.any():
        return image
    if gaps.all():
        return np.zeros_like(image)
    nearest = ndimage.distance_transform_cdt(gaps, "taxicab", return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def extended(image: np.ndarray) -> np.ndarray:
    """Like `without_gaps`, only along rows, which is far quicker. A row that has no value at all gets the mean."""
    gaps = np.isnan(image)
    rows = np.flatnonzero(gaps.any(axis=1))
    if not rows.size:
        return image
    width = image.shape[1]
    first_known = gaps[rows].argmin(axis=1)
    own_or_first = np.where(gaps[rows], first_known[:, None], np.arange(width)).astype(np.int32)
    last_known = np.maximum.accumulate(own_or_first, axis=1)
    result = image.copy()
    result[rows] = image.ravel().take(last_known + width * rows[:, None])
    blank = np.isnan(result[:, 0])
    result[blank] = 0 if blank.all() else result[~blank, ::_MEAN_STRIDE].mean()
    return result


def cubic_convolution(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Keys's cubic through four evenly spaced values, at the share `t` of the way from `b` to `c`."""
    curve = 2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)
    return b + 0.5 * t * (c - a + t * curve)


@tuned
def shift_rows(image: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """image(row, column − disparity) by cubic convolution; NaN outside the image or where the disparity is."""
    rows, cols = image.shape
    position = np.arange(disparity.shape[1], dtype=np.float32) - disparity
    outside = ~((position >= 0) & (position <= cols - 1))
    position[outside] = 0
    whole = np.floor(position)
    padded = np.pad(image, ((0, 0), (1, 2)), "edge")
    index = whole.astype(np.intp) + padded.shape[1] * np.arange(rows)[:, None]
    a, b, c, d = (padded.ravel()[offset:].take(index) for offset in range(4))
    values = cubic_convolution(a, b, c, d, position - whole)
    values[outside] = np.nan
    return values


def nearest_in_row(values: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """values(row, column − disparity) at the nearest pixel; NaN outside."""
    position = np.rint(np.arange(disparity.shape[1], dtype=np.float32) - disparity)
    outside = ~((position >= 0) & (position < values.shape[1]))
    position[outside] = 0
    row_starts = values.shape[1] * np.arange(len(values))[:, None]
    found = values.ravel().take(position.astype(np.intp) + row_starts)
    found[outside] = np.nan
    return found


def median3(image: np.ndarray, spread: int = 1) -> np.ndarray:
    """The median of 3×3 pixels that are `spread` apart; NaN spreads. Many times as fast as scipy's general filter."""

    def middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))

    def beside(layer: np.ndarray) -> list[np.ndarray]:
        return [layer[:, : -2 * spread], layer[:, spread:-spread], layer[:, 2 * spread :]]

    padded = np.pad(image, spread, "edge")
    above, own, below = padded[: -2 * spread], padded[spread:-spread], padded[2 * spread :]
    # Sort each column of three. The median is then that of the highest low, the middle median and the lowest high.
    lows = beside(np.minimum(np.minimum(above, own), below))
    medians = beside(middle(above, own, below))
    highs = beside(np.maximum(np.maximum(above, own), below))
    highest_low = np.maximum(np.maximum(lows[0], lows[1]), lows[2])
    lowest_high = np.minimum(np.minimum(highs[0], highs[1]), highs[2])
    return middle(highest_low, middle(*medians), lowest_high)


@tuned
def patch_sizes(values: np.ndarray, step: float) -> np.ndarray:
    """For each pixel, the size of the patch that it reaches by steps of at most `step`. 0 where NaN."""
    # An image of twice the size, with a pixel between each two neighbours that is set if they are linked.
    links = np.zeros((2 * values.shape[0] - 1, 2 * values.shape[1] - 1), bool)
    links[::2, ::2] = np.isfinite(values)
    links[::2, 1::2] = np.abs(np.diff(values, axis=1)) <= np.float32(step)
    links[1::2, ::2] = np.abs(np.diff(values, axis=0)) <= np.float32(step)
    labels = ndimage.label(links)[0][::2, ::2]
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return sizes[labels]
