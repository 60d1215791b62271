"""How far a control or check point lies from where the cameras put it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..formats.views import View
from .observations import ControlPoint

INTERSECTION_STEPS = 3  # a frame's ray is straight at once, and a satellite's nearly so
LEAST_CONVERGENCE = 0.01  # of lean between rays, about half a degree; less gives no height


def _on_rays(point: ControlPoint, views: Sequence[View], height: float) -> np.ndarray:
    """Where each of the point's rays is at a height, as (ray, 2)."""
    return np.array([views[view].camera.locate(*pixel, height) for view, pixel in zip(point.views, point.pixels)])


def _leans(point: ControlPoint, views: Sequence[View], height: float) -> np.ndarray:
    return _on_rays(point, views, height) - _on_rays(point, views, height - 1)


def intersected(point: ControlPoint, views: Sequence[View], height: float) -> np.ndarray | None:
    """The x, y and z at which the point's rays come nearest each other, sought from `height`; None if they never do."""
    for _ in range(INTERSECTION_STEPS):
        places, leans = _on_rays(point, views, height), _leans(point, views, height)
        apart, parting = places - places.mean(axis=0), leans - leans.mean(axis=0)
        if np.abs(parting).max() < LEAST_CONVERGENCE / 2:
            return None
        height -= float((apart * parting).sum() / (parting**2).sum())
    return np.append(_on_rays(point, views, height).mean(axis=0), height)


def ground_residual(point: ControlPoint, views: Sequence[View], usual_height: float) -> np.ndarray:
    """Where the cameras put the point, less where it was surveyed, in metres. z is NaN if either lacks a height."""
    height = float(point.ground[2]) if point.has_height else usual_height
    found = intersected(point, views, usual_height)
    if found is None:
        found = np.append(_on_rays(point, views, height).mean(axis=0), np.nan)
    return found - point.ground


def pixel_residuals(point: ControlPoint, views: Sequence[View], usual_height: float) -> np.ndarray:
    """Pixels between each mark and the surveyed point's image. A point with no height takes the one that fits best."""
    x, y, z = point.ground
    if not point.has_height:
        apart, leans = _on_rays(point, views, usual_height) - (x, y), _leans(point, views, usual_height)
        z = usual_height - (apart * leans).sum() / max((leans**2).sum(), LEAST_CONVERGENCE**2)
    projected = np.array([views[view].camera.project(x, y, z) for view in point.views])
    return np.hypot(*(point.pixels - projected).T)
