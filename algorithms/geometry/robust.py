"""Statistics that outliers do not move."""

from __future__ import annotations

import numpy as np

NORMAL_MAD = 1.4826  # makes the median absolute deviation of normal errors equal their standard deviation


def nmad(values: np.ndarray) -> float:
    """The normalised median absolute deviation: a standard deviation that ignores outliers. No NaN."""
    return NORMAL_MAD * float(np.median(np.abs(values - np.median(values))))
