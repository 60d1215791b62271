"""Statistics that outliers do not move."""

from __future__ import annotations

import numpy as np

NORMAL_MAD = 1.4826  # makes the median absolute deviation of normal errors equal their standard deviation
CLUSTER_SHARE = 0.35  # of the values, in the interval that the search for their main cluster starts from
CLUSTER_REACH = 3.0  # standard deviations within which a value belongs to the cluster
_CLUSTER_WIDTH = 0.908  # standard deviations that CLUSTER_SHARE of normal errors span
_CLUSTER_ITERATIONS = 4


def nmad(values: np.ndarray) -> float:
    """The normalised median absolute deviation: a standard deviation that ignores outliers. No NaN."""
    return NORMAL_MAD * float(np.median(np.abs(values - np.median(values))))


def densest_cluster(values: np.ndarray) -> tuple[float, float]:
    """The centre and standard deviation of the main cluster of values, even if nearly half lie to one side. No NaN.

    A median is dragged by outliers that are all of one sign. This starts from the shortest interval that holds a
    good share of the values (Rousseeuw's shorth), and then takes the median and NMAD of those nearby, in turn.
    """
    ordered = np.sort(values)
    span = int(CLUSTER_SHARE * len(ordered))
    widths = ordered[span:] - ordered[: len(ordered) - span]
    first = int(widths.argmin())
    centre = float(ordered[first + span // 2])
    deviation = float(widths[first]) / _CLUSTER_WIDTH
    for _ in range(_CLUSTER_ITERATIONS):
        near = ordered[np.abs(ordered - centre) <= CLUSTER_REACH * deviation]
        centre, deviation = float(near[len(near) // 2]), nmad(near)
    return centre, deviation
