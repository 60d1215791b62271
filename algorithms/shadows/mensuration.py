"""A building's height from two points of one upright edge: its foot, its top, or the shadow of its top.

A metre of height moves the top by the sensor's lean and the shadow by the sun's. So each pair of points lies along a
known direction, and their distance along it gives the height. What is left across it checks the clicks.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..errors import InputError
from ..geometry.polygons import cross
from .result import ROOF_EDGE, ground_doubt
from .scene import LocalScene

CLICK_ERROR = 0.7  # pixels, in each direction, of a click on a corner
LEAST_SPEED = 0.1  # pixels between the points for a metre of height; below it, one pixel is over ten metres
ASTRAY = (3.0, 0.1)  # pixels, and share of the distance: a pair that is further off its line than both is suspect


class PointPair(Enum):
    """Which two points are clicked, in their order."""

    FOOT_TO_TOP = "foot to top"
    TOP_TO_SHADOW = "top to shadow"
    FOOT_TO_SHADOW = "foot to shadow"

    def step(self, scene: LocalScene) -> np.ndarray:
        """From the first point to the second in the scene's view, for a metre of height on level ground."""
        if self is PointPair.FOOT_TO_TOP:
            return -scene.sensor
        return scene.sensor - scene.sun if self is PointPair.TOP_TO_SHADOW else -scene.sun


@dataclass(frozen=True)
class EdgeHeight:
    """The height of a top above its foot, and its standard deviation, in metres."""

    height: float
    sigma: float
    warning: str = ""


def _on_ground(scene: LocalScene, point: np.ndarray) -> tuple[np.ndarray, float]:
    """The place and the elevation of the ground that a point of the view shows."""
    z = float(scene.landing(point, scene.sensor))
    return scene.point_on(point, z, scene.sensor), z


def measure_edge(scene: LocalScene, pair: PointPair, pixels: np.ndarray) -> EdgeHeight:
    """The height of an upright edge from the (2, 2) pixels of a pair of its points. A shadow must lie on the ground."""
    step = pair.step(scene)
    length = float(np.hypot(*step))
    speed = length / scene.pixel_size
    if speed < LEAST_SPEED:
        raise InputError(f"In this image, {pair.value} is too short a distance to give a height. Use another pair.")
    first, second = scene.to_view(pixels)
    if pair is PointPair.FOOT_TO_SHADOW:
        first, foot_z = _on_ground(scene, first)
        second, shadow_z = _on_ground(scene, second)
    span = second - first
    height = float(span @ step) / length**2  # above the lower of the two points, so far
    if pair is PointPair.FOOT_TO_SHADOW:
        height += shadow_z - foot_z
    elif pair is PointPair.TOP_TO_SHADOW:
        shadow, shadow_z = _on_ground(scene, second)
        height += shadow_z - float(scene.ground(shadow + height * scene.sun))
    if height <= 0:
        raise InputError(f"Those points do not run from {pair.value}. Click them in that order, and check the angles.")
    slope_doubt = 0.0 if pair is PointPair.FOOT_TO_TOP else ground_doubt(scene, height)
    sigma = float(np.linalg.norm([CLICK_ERROR * np.sqrt(2) / speed, ROOF_EDGE, slope_doubt]))
    astray = abs(float(cross(span, step))) / length
    if astray > max(ASTRAY[0] * scene.pixel_size, ASTRAY[1] * float(np.hypot(*span))):
        warning = f"The second point is {astray / scene.pixel_size:.0f} pixels off the line: is it the same corner?"
        return EdgeHeight(height, float(np.hypot(sigma, astray / length)), warning)
    return EdgeHeight(height, sigma)
