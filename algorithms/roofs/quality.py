"""Whether a modelled roof can be trusted. `ok` promises that the solid lies close to nearly all of its points."""

from __future__ import annotations

import numpy as np

from . import building as statuses
from .description import distances_to
from .reconstruction import LEAST_PLANAR, NoRoofError, Roof

_WELL_COVERED = 0.85  # the share of the outline with a plane in reach, under which the roof is marked
_LARGEST_RMSE = 0.9  # m
_FAR = 1.0  # m from the solid; walls under their eaves and most chimneys lie nearer
_FAR_SIGMAS = 3.0  # the same, in standard deviations of a noisy surface
_MOST_MISSED = 0.1  # the share of the points that may lie far from the solid


def missed_share(residuals: np.ndarray, noise: float) -> float:
    """The share of the points that lie too far from a solid for it to explain them."""
    return float(np.mean(residuals > max(_FAR, _FAR_SIGMAS * noise)))


def roof_status(roof: Roof, residuals: np.ndarray) -> str:
    """From the distances of all a building's points to the solid. Raises NoRoofError if it explains too few."""
    cloud = roof.cloud
    on_roof = distances_to(roof.solid, cloud.points) if roof.remark else residuals
    if np.mean(on_roof < cloud.tolerance) < LEAST_PLANAR:  # planes can be found even in a tree
        raise NoRoofError(statuses.NO_PLANES)
    if roof.remark == statuses.GLASS_ROOF:
        return roof.remark
    departs = np.sqrt(np.mean(residuals**2)) > max(_LARGEST_RMSE, _FAR_SIGMAS * cloud.noise)
    if departs or missed_share(on_roof, cloud.noise) > _MOST_MISSED:
        return roof.remark or statuses.POOR_FIT
    return statuses.OK if roof.covered >= _WELL_COVERED else statuses.PARTLY_COVERED
