"""The estimated error of a fused height, from what was measured in and around its cell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The share of a pair's variance that more pairs do not reduce, since they share images and see the same ground.
SHARED = 0.5


class ErrorCues(NamedTuple):
    """What tells of each cell's error, in square metres. Those of a pair are averaged over the pairs that were used."""

    pixel: np.ndarray  # the height of one pixel of disparity, squared
    mismatch: np.ndarray  # the same, times (1 − NCC)⁴ of the images around the cell: faint or changed texture
    inconsistency: np.ndarray  # the mean |Z_AB − Z_BA| around the cell, squared
    stated: np.ndarray  # the variance of DEMs that came from no known stereo angle, from their scatter
    disagreement: np.ndarray  # the variance of all the DEMs about the result, around the cell
    relief: np.ndarray  # the result's range over 3×3 pixels, squared: a slope or a step
    dems: np.ndarray  # how many were used


class UncertaintyModel(NamedTuple):
    """The standard deviation that each cue adds, for each metre of its root."""

    pixel: float
    mismatch: float
    inconsistency: float
    relief: float


# Fitted by benchmarks/uncertainty.py to the errors on zy3, cones, dublin and the motorcycle.
FITTED = UncertaintyModel(pixel=0.099, mismatch=1.9, inconsistency=3.26, relief=0.184)


def standard_error(cues: ErrorCues, model: UncertaintyModel = FITTED) -> np.ndarray:
    """One standard deviation, in metres. Errors have long tails: it is set so that about seven in ten are smaller."""
    of_one = model.pixel**2 * cues.pixel + model.mismatch**2 * cues.mismatch + cues.stated
    of_one = np.maximum(of_one + model.inconsistency**2 * cues.inconsistency, cues.disagreement)
    share_left = SHARED + (1 - SHARED) / np.maximum(cues.dems, 1)
    return np.sqrt(of_one * share_left + model.relief**2 * cues.relief)
