"""Plane regularisation: level planes made level, and planes of one pitch fitted together.

The paper's angles say which planes may be changed. A change is kept only where the points bear it, since on a
dense survey a real fall of 3° across a hall, or two pitches 5° apart, can be seen.
"""

from __future__ import annotations

import numpy as np

from ..geometry.directions import turn_between
from ..geometry.planes import Moments, gradients
from .points import RoofPoints

_LEVEL = np.radians(5)
_SAME_SLOPE = np.radians(7)
_SAME_AZIMUTH = np.radians(15)  # from a multiple of the next
_EIGHTH = np.pi / 4
_ALONG_A_WALL = np.radians(6)
_BEARABLE = 0.45  # of the tolerance: the RMS distance by which a plane may be moved
_SIGNIFICANT = 2  # standard deviations of the noise by which the points must contradict a level plane
_SMALL_PLANE = 3  # smallest faces; a plane of fewer points is made level at any slope, if they allow it
_WALLS_TRIED = 3
_GABLE_WEIGHT = 0.1  # of a wall that runs down the slope, against an eave of the same length
_TINY = 1e-9


def regularise_planes(cloud: RoofPoints, moments: Moments, walls: np.ndarray) -> np.ndarray:
    """The regular planes. They line up with `walls`, (wall, 2) vectors along the outline, where they nearly do."""
    planes = moments.fit()
    allowed = moments.mean_squares(planes) + (_BEARABLE * cloud.tolerance) ** 2
    slopes, azimuths = np.arctan(gradients(planes)), np.arctan2(planes[:, 1], planes[:, 0])
    level = moments.through_centres(np.zeros((len(planes), 2)))
    contradiction = moments.counts * (moments.mean_squares(level) - allowed)
    may_be_level = contradiction < (_SIGNIFICANT * cloud.noise) ** 2
    is_small = moments.counts < _SMALL_PLANE * cloud.fewest
    free = ~(may_be_level & ((slopes < _LEVEL) | is_small))
    planes[~free] = level[~free]
    while free.any():
        reference = np.where(free, moments.counts, 0).argmax()
        off = turn_between(azimuths, azimuths[reference], _EIGHTH)
        group = np.flatnonzero(
            free & (np.abs(slopes - slopes[reference]) < _SAME_SLOPE) & (np.abs(off) < _SAME_AZIMUTH)
        )
        group, fitted = _fit_group(moments, group, reference, azimuths - azimuths[reference] - off, allowed, walls)
        planes[group], free[group] = fitted, False
        uphill = fitted[group == reference, :2]
        walls = np.vstack([walls, uphill / max(np.hypot(*uphill[0]), _TINY) * cloud.spacing])
    return planes


def _fit_group(
    moments: Moments, group: np.ndarray, reference: int, turns: np.ndarray, allowed: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The members of a group that can share a pitch, and their planes."""
    while True:
        own = Moments(moments.sums[group])
        planes = _shared_fit(own, turns[group])
        excess = np.where(group == reference, -np.inf, own.mean_squares(planes) - allowed[group])
        if len(group) == 1 or (own.mean_squares(planes) <= allowed[group]).all():
            break
        group = np.delete(group, excess.argmax())
    a, b, _ = planes[group == reference][0]
    for azimuth in _wall_azimuths(np.arctan2(b, a), walls):
        aligned = _shared_fit(own, turns[group], azimuth)
        if (own.mean_squares(aligned) <= allowed[group]).all():
            return group, aligned
    return group, planes


def _wall_azimuths(azimuth: float, walls: np.ndarray) -> np.ndarray:
    """The azimuths close to this one that are square to a wall, for the longest few such walls."""
    turns = turn_between(np.arctan2(walls[:, 1], walls[:, 0]), azimuth, np.pi / 2)
    close = np.abs(turns) < _ALONG_A_WALL
    eaves_first = np.abs(walls[close] @ (-np.sin(azimuth), np.cos(azimuth))) + _GABLE_WEIGHT * np.hypot(*walls[close].T)
    return azimuth + turns[close][np.argsort(-eaves_first)[:_WALLS_TRIED]]


def _shared_fit(moments: Moments, turns: np.ndarray, azimuth: float | None = None) -> np.ndarray:
    """z = a(x cos θ + y sin θ) + b(y cos θ − x sin θ) + c, with one a and b, and a θ and c for each plane."""
    cos, sin = np.cos(turns), np.sin(turns)
    bases = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
    if azimuth is not None:
        bases = bases @ np.array([[np.cos(azimuth)], [np.sin(azimuth)]])
    scatter = moments.covariances * moments.counts[:, None, None]
    across = bases.transpose(0, 2, 1)
    normal_matrix = (across @ scatter[:, :2, :2] @ bases).sum(0)
    right_side = (across @ scatter[:, :2, 2:]).sum(0)
    shared = np.linalg.solve(normal_matrix, right_side)
    return moments.through_centres((bases @ shared)[:, :, 0])
