"""Telling the user how far the cameras were moved, and how far rough ones can be trusted."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ..execution.job import Job
from ..formats.views import View
from .corrections import frame_of


def report_move(given: View, corrected: View, height: float, job: Job) -> None:
    """Log a view's correction, if it has one: in the middle of its image, for ground at a height in metres."""
    point = given.middle(height)
    columns, rows = np.subtract(corrected.camera.project(*point), given.camera.project(*point))
    before, after = frame_of(given), frame_of(corrected)
    if before and after and before.accuracy:
        distance = np.linalg.norm((after.position - before.position) * (before.unit, before.unit, 1))
        angle = np.degrees(Rotation.from_matrix(after.rotation @ before.rotation.T).magnitude())
        zoom = after.lens.focal_x / before.lens.focal_x - 1
        lens = (
            f" Its focal length changes by {zoom:+.1%}, and k1 is {after.lens.k1:+.3f}." if before.nominal_lens else ""
        )
        job.info(f"{given.name} is moved by {distance:.2f} m and turned by {angle:.2f}°.{lens}")
    elif np.round([columns, rows], 2).any():
        job.info(f"{given.name} is moved by {columns:+.2f} columns and {rows:+.2f} rows.")


def report_trust(error: tuple[float, float], is_controlled: bool, job: Job) -> None:
    """Say how well a surface from rough poses is placed, given its σ in plan and in height, in metres."""
    placed = f"about {error[0]:.2g} m in plan and {error[1]:.2g} m in height (one sigma)"
    if is_controlled:
        job.info(f"The poses came from a drone's log. With the ground control, the surface is placed to {placed}.")
        return
    job.warn(
        f"The poses come from a drone's log, and were adjusted to fit each other. The surface is placed to {placed}, "
        "and may be tilted or scaled by that much. Its heights also share any error of the log's altitude, which "
        "without RTK can be tens of metres. Give ground control or a reference DEM to do better."
    )
