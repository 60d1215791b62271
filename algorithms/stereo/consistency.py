"""Which disparities to believe: the left-right check, and a speckle filter for what passes it by chance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.filters import box_mean, nearest_in_row, patch_sizes
from .subpixel import detail_ncc

LEFT_RIGHT_TOLERANCE = 1.0  # pixels between the two directions' disparities
LEAST_NCC = 0.1  # cloud and water often reach this by chance
SURE_NCC = 0.7  # and this never
SMALLEST_PATCH = 20  # pixels; a smaller island of disparity is a speckle, however well it correlates
SUPPORT_RADIUS = 12  # pixels, in which the share of consistent pixels is counted
WEAK_SUPPORT = 0.5  # a lower share of consistent pixels means that the matcher is failing there

_NAN = np.float32(np.nan)


@dataclass(frozen=True, eq=False)
class Match:
    """One direction's disparities (NaN where the images say nothing), and where the other direction agrees."""

    disparity: np.ndarray
    agreed: np.ndarray
    ncc: np.ndarray  # how well the images' detail correlates around each pixel

    @property
    def checked(self) -> np.ndarray:
        """The disparities that passed the left-right check, and NaN elsewhere."""
        return np.where(self.agreed, self.disparity, _NAN)

    @property
    def rejected(self) -> np.ndarray:
        """The disparities that failed it, and NaN elsewhere."""
        return np.where(self.agreed, _NAN, self.disparity)


def support(consistent: np.ndarray, radius: int = SUPPORT_RADIUS) -> np.ndarray:
    """The share of the pixels around each one that are consistent."""
    return box_mean(consistent.astype(np.float32), radius)


def speckle_filter(disparity: np.ndarray, consistent: np.ndarray, ncc: np.ndarray) -> np.ndarray:
    """The `consistent` pixels, without the patches that may agree by chance, as on water or under cloud.

    The worse a patch correlates, and the less that survives around it, the larger it must be. So a tower stays,
    which correlates well but stands alone among what it hides; and so does dim ground, which is noisy but whole.
    """
    sizes = patch_sizes(np.where(consistent, disparity, _NAN), LEFT_RIGHT_TOLERANCE).astype(np.float32)
    sureness = np.minimum(ncc / np.float32(SURE_NCC), 1)
    weighted_sizes = sizes * sureness * sureness * sureness * support(consistent)
    survivors = support(weighted_sizes >= SMALLEST_PATCH, 2 * SUPPORT_RADIUS)
    surroundings = np.minimum(survivors / np.float32(WEAK_SUPPORT), 1)
    return weighted_sizes * surroundings * surroundings >= SMALLEST_PATCH


def left_right_check(
    images: Sequence[np.ndarray], details: Sequence[np.ndarray], disparities: Sequence[np.ndarray], radius: int
) -> tuple[Match, Match]:
    """Drop disparities at which the images do not correlate, and mark those that both directions agree on.

    Each argument holds the left image's array and then the right one's. `radius` is the NCC window's, in pixels.
    """
    nccs, correlated = [], []
    for own, other in ((0, 1), (1, 0)):
        ncc = detail_ncc(details[own], details[other], disparities[own], radius)
        usable = (ncc > LEAST_NCC) & np.isfinite(images[own])
        nccs.append(ncc)
        correlated.append(np.where(usable, disparities[own], _NAN))

    matches = []
    for own, other in ((0, 1), (1, 0)):
        disparity = correlated[own]
        way_back = nearest_in_row(correlated[other], disparity)
        consistent = np.abs(disparity + way_back) <= LEFT_RIGHT_TOLERANCE
        matches.append(Match(disparity, speckle_filter(disparity, consistent, nccs[own]), nccs[own]))
    return matches[0], matches[1]
