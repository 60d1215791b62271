"""Trimming the rim by which a matching window fattens whatever is near.

A roof's outline is the strongest texture around, and it moves with the roof. So every window that touches it matches
at the roof's disparity, and the ground beside the roof is lifted with it.
"""

from __future__ import annotations

import numpy as np

LEAST_STEP = 1.25  # pixels of disparity between neighbours; less is a slope
REACH = 2  # pixels either side of a rim pixel, at which the near and the far surface's brightness is read


def trim_fattening(disparity: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Give each pixel on top of a step the far surface's disparity, if it looks more like that than the near one.

    A higher disparity is nearer.
    """
    padded = np.pad(disparity, REACH, "edge")
    stride = padded.shape[1]
    flat, brightness = padded.ravel(), np.pad(image, REACH, "edge").ravel()
    trimmed = flat.copy()
    first, last = REACH * stride, len(flat) - REACH * stride
    for outwards in (1, -1, stride, -stride):
        drop = flat[first:last] - flat[first + outwards : last + outwards]
        rim = first + np.flatnonzero(drop > LEAST_STEP)
        outside, inside = rim + REACH * outwards, rim - REACH * outwards
        looks_far = np.abs(brightness[rim] - brightness[outside]) < np.abs(brightness[rim] - brightness[inside])
        rim, outside = rim[looks_far], outside[looks_far]
        trimmed[rim] = np.minimum(trimmed[rim], flat[outside])
    return trimmed.reshape(padded.shape)[REACH:-REACH, REACH:-REACH]
