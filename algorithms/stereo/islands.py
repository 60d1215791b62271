"""Telling ground from water and cloud, on which two images show different things.

A matcher that is free to choose finds patches that agree in any noise, and they correlate as well as dim ground does.
So its choice is put to a test that it had no part in: whether the images' broad texture, which it did not look at,
also agrees at those disparities.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..imaging.filters import box_mean, reduce, shift_rows
from .consistency import Match
from .subpixel import detail

REDUCTION = 4  # at which the broad texture is read
SMALLEST_IMAGE = 16  # reduced pixels each way; a smaller image has too little of it to judge by
NEAR_RADIUS, WIDE_RADIUS = 5, 9  # reduced pixels
DAMPING = 0.6  # of the texture's unit power in each image: the less of a window was matched, the lower it scores
# Scores that unrelated noise of any grain was not seen to reach, in the near and in the wide window.
SURE_NEAR, SURE_WIDE = 0.6, 0.48
PLAUSIBLE = 0.27  # a score that dim ground has nearly throughout, and water only in spots
SURROUNDED = 0.55  # the share of ground around a spot that makes it ground too, as where a shadow's edge has moved


def _ground(broad: np.ndarray, other: np.ndarray, match: Match) -> np.ndarray:
    """The reduced pixels that surely show ground, and those joined to them by plausible ones, and what they enclose."""
    matched = reduce(match.agreed.astype(np.float32), REDUCTION)
    total = reduce(np.where(match.agreed, match.disparity, np.float32(0)), REDUCTION)
    disparity = total / (REDUCTION * np.maximum(matched, np.float32(REDUCTION**-2)))
    warped = np.nan_to_num(shift_rows(other, disparity))
    product = 2 * matched * broad * warped
    power = matched * (broad * broad + warped * warped)
    near, wide = (
        box_mean(product, radius) / (box_mean(power, radius) + np.float32(DAMPING))
        for radius in (NEAR_RADIUS, WIDE_RADIUS)
    )
    sure = (near > SURE_NEAR) | (wide > SURE_WIDE)
    regions, count = ndimage.label(sure | (near > PLAUSIBLE))
    has_sure = np.bincount(regions[sure], minlength=count + 1) > 0
    ground = has_sure[regions]
    return ground | (box_mean(ground.astype(np.float32), WIDE_RADIUS) > SURROUNDED)


def without_islands(images: Sequence[np.ndarray], matches: Sequence[Match]) -> Sequence[Match]:
    """Both directions' matches, with no disparities where the images seem to have no ground in common."""
    if min(*images[0].shape, *images[1].shape) < SMALLEST_IMAGE * REDUCTION:
        return matches
    broad = [detail(reduce(image, REDUCTION)) for image in images]
    kept = []
    for own, match in enumerate(matches):
        ground = _ground(broad[own], broad[1 - own], match)
        for axis, size in enumerate(match.agreed.shape):
            ground = ground.take(np.arange(size) // REDUCTION, axis, mode="clip")
        kept.append(Match(np.where(ground, match.disparity, np.float32(np.nan)), match.agreed & ground, match.ncc))
    return kept
