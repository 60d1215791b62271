"""Whether a pair's tie points are evidence enough to move a camera by."""

from __future__ import annotations

import math

import numpy as np

from ..formats.views import View
from ..geometry.robust import nmad
from ..orientation.observations import TiePoints
from .tie_points import y_parallaxes

FIRM_TIE_POINTS = 16  # a repeated pattern, such as a row of like houses, can give a dozen false ones that agree
NARROWEST_SPREAD = 8.0  # pixels: the standard deviation of the points across a sliver two patches wide
LARGEST_ERROR = 0.4  # pixels: the standard error that their y-parallax may have
ERROR_SHARE = 0.1  # or this share of the y-parallax itself, where the cameras are far off
MEDIAN_EFFICIENCY = 1.25  # the standard error of a median over that of a mean


def pointing_error(left: View, right: View, tie_points: TiePoints) -> float:
    """The median size of the tie points' y-parallax under these cameras, in pixels."""
    return float(np.median(np.abs(y_parallaxes(left, right, tie_points)[1])))


def weakness(left: View, right: View, tie_points: TiePoints) -> str:
    """Why the tie points must not move a camera, completing "their tie points …"; empty if they may."""
    if len(tie_points) < FIRM_TIE_POINTS:
        return f"are too few ({len(tie_points)})"
    places, y_parallax = y_parallaxes(left, right, tie_points)
    centred = places - places.mean(axis=0)
    if np.linalg.svd(centred, compute_uv=False)[-1] / math.sqrt(len(places)) < NARROWEST_SPREAD:
        return "lie in a sliver"
    design = np.column_stack([centred, np.ones(len(places))])
    scatter = nmad(y_parallax - design @ np.linalg.lstsq(design, y_parallax, rcond=None)[0])
    error = MEDIAN_EFFICIENCY * scatter / math.sqrt(len(places))
    if error > max(LARGEST_ERROR, ERROR_SHARE * float(np.median(np.abs(y_parallax)))):
        return f"disagree with each other by {scatter:.1f} px"
    return ""
