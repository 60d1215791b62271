"""The ground that one view shows, found on a DEM or on a level."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..formats.views import View
from ..geometry.camera import Space
from ..geometry.crs import Bounds
from .painting import Ground

LOWEST_LAND, HIGHEST_LAND = -500.0, 9000.0  # metres
LEAST_CLEARANCE = 1.0  # metres of a frame above the highest ground that it could show
OVERVIEW = 256  # cells each way, of the DEM as it is searched for the footprint
OVERVIEW_PASSES = 2  # the second looks closer, within what the first found


def _bounds_at(view: View, heights: Sequence[float]) -> Bounds:
    x, y = view.camera.locate(*view.border(), np.array(heights)[:, None])
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def _visible_points(view: View, ground: Ground, space: Space, bounds: np.ndarray, spacing: float) -> np.ndarray:
    """The points of a lattice on the ground that fall within the image, as (3, n)."""
    grid = space.grid(tuple(bounds), spacing)
    points = np.array([*space.in_metres(grid).centres(), ground.heights(grid)]).reshape(3, -1)
    points = points[:, np.isfinite(points[2])]
    return points[:, view.holds(*view.camera.project(*points))]


def footprint(view: View, ground: Ground, space: Space) -> tuple[Bounds, np.ndarray]:
    """The bounds, in metres, of the ground that the view shows, and a point in their middle."""
    centre = view.camera.centre
    if centre is not None and ground.height is not None and ground.height >= centre[2]:
        raise InputError(
            f"The height, {ground.height:g} m, is above the camera of {view.name}. Give the ground's height."
        )
    if ground.dem is None:
        level = ground.height or 0.0
        return _bounds_at(view, [level]), view.middle(level)

    highest = HIGHEST_LAND if centre is None else centre[2] - LEAST_CLEARANCE
    bounds = np.array(_bounds_at(view, [LOWEST_LAND, highest]))
    if ground.height is None:
        dem_bounds = space.bounds_in_metres(ground.dem.grid.extent.bounds_in(space.crs))
        bounds = np.r_[np.maximum(bounds, dem_bounds)[:2], np.minimum(bounds, dem_bounds)[2:]]
    for _ in range(OVERVIEW_PASSES):
        sides = bounds[2:] - bounds[:2]
        spacing = sides.max() / OVERVIEW
        points = _visible_points(view, ground, space, bounds, spacing) if sides.min() > 0 else np.empty((3, 0))
        if not points.size:
            raise InputError(
                f"{ground.dem.path} has no heights where {view.name} lies. Choose a DEM that covers the image."
            )
        bounds = np.r_[points[:2].min(axis=1) - spacing, points[:2].max(axis=1) + spacing]
    return tuple(bounds.tolist()), np.median(points, axis=1)
