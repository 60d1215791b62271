"""Correcting the camera of one image by ground control, before it is laid on the ground."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.text import quoted
from ..formats.views import View
from ..geometry.camera import Space
from ..orientation.control import Control, report_control
from ..orientation.observations import ControlPoint
from ..orientation.pipeline import orient
from ..orientation.report import report_move
from .painting import Ground

PROBE_CELL = 0.1  # metres: the cell in which the ground's height under a point is read
OTHER_DATUM = 10.0  # metres between the points and the DEM; a surface's trees and roofs seldom make that the median


def _ground_under(point: ControlPoint, ground: Ground, space: Space) -> float:
    x, y = point.ground[:2]
    return float(ground.heights(space.grid((x, y, x, y), PROBE_CELL))[0, 0])


def _with_heights(control: Control, ground: Ground, space: Space, job: Job) -> Control:
    """Points that were picked from a map have no height, and take the ground's."""
    points, rises = [], []
    for point in control.points:
        under = _ground_under(point, ground, space)
        if point.has_height:
            points.append(point)
            rises.append(point.ground[2] - under)
        elif np.isfinite(under):
            points.append(replace(point, ground=np.append(point.ground[:2], under)))
        else:
            job.warn(f"Point {quoted(point.name)} is left out: it has no height, and the DEM has none there.")
    if not points:
        raise InputError(f"No point of {control.name} has a height. Give their heights, or a DEM that covers them.")
    rise = np.nanmedian(rises) if np.isfinite(rises).any() else 0.0
    if abs(rise) > OTHER_DATUM:
        job.warn(
            f"The points of {control.name} lie {rise:+.0f} m from the ground that the image is laid on, so the "
            "ortho-image will miss them. Check that both have the same height datum and unit."
        )
    return replace(control, points=points)


def controlled_view(view: View, control: Control, ground: Ground, space: Space, job: Job) -> View:
    """The view with its camera fitted to the control points. Their residuals, and the check points', are logged."""
    control = _with_heights(control, ground, space, job)
    height = control.usual_height or 0.0
    corrected, blunders = view, []
    if control.holds_block:
        orientation = orient([view], {}, control.points, height)
        corrected, blunders = orientation.views[0], orientation.blunders
        report_move(view, corrected, height, job)
    report_control(control, blunders, [corrected], height, job)
    return corrected
