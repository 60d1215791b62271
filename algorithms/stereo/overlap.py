"""What two views can have in common, judged from their cameras alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..formats.views import View
from ..geometry.crs import Bounds
from ..geometry.frame import FLATTEST_RAY
from ..geometry.grid import Window
from ..geometry.rpc import Rpc
from .epipolar import EpipolarPlane

LAND = (-550.0, 9000.0)  # metres: every height on land, above the ellipsoid or the geoid
SMALLEST_ANGLE = 1.0  # degrees; at this angle, one pixel of error is 57 pixels of height
SMALLEST_OVERLAP = 32  # pixels each way
CONTEXT = 300  # pixels around a small extent, so that there are enough tie points
FRAME_DEPTHS = (0.4, 60.0)  # in bases: from a convergence of about 100° down to SMALLEST_ANGLE


class UselessPairError(InputError):
    """Two views that give no heights. Among many views, the pair is skipped."""

    def __init__(self, message: str, apart: bool = False) -> None:
        super().__init__(message)
        self.apart = apart  # they share no ground, as most pairs of a large block do not


@dataclass(frozen=True, eq=False)
class CommonView:
    """A reduced plane, each view's window on it (with the same rows), and the disparities that are possible."""

    plane: EpipolarPlane
    windows: tuple[Window, Window]
    disparities: tuple[float, float]


def stereo_angle(left: View, right: View, point: np.ndarray) -> float:
    """The angle between the two rays through a ground point, in degrees."""
    first, second = (np.append(view.camera.lean(*point), 1) for view in (left, right))
    return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), first @ second))


def no_common_ground(left: View, right: View, why: str, apart: bool = False) -> UselessPairError:
    remedy = "Choose images of the same place."
    if left.camera.centre is not None:
        remedy += " If they are, check the exterior orientation: angles in degrees, not radians; x east and y north."
    return UselessPairError(f"{left.name} and {right.name} {why}. {remedy}", apart)


def require_stereo_angle(left: View, right: View, point: np.ndarray) -> None:
    if (angle := stereo_angle(left, right, point)) < SMALLEST_ANGLE:
        raise UselessPairError(
            f"{left.name} and {right.name} see the ground from the same direction: the stereo angle is {angle:.2f}°, "
            f"and heights need at least {SMALLEST_ANGLE:.0f}°. Choose two different views, ideally 10° to 35° apart."
        )


def _possible_heights(left: View, right: View) -> tuple[float, float, float]:
    """The lowest and highest ground that the pair could show, and a height between them for the plane."""
    centres = [view.camera.centre for view in (left, right)]
    if centres[0] is None or centres[1] is None:
        ranges = [view.camera.sensor.height_range for view in (left, right) if isinstance(view.camera.sensor, Rpc)]
        low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
        spare = max(high - low, 1000)  # vendors take the range from a coarse DEM, and tools that crop make one up
        return max(low - spare, min(LAND[0], low)), (low + high) / 2, min(high + spare, max(LAND[1], high))
    base = centres[1] - centres[0]
    if np.hypot(*base[:2]) <= max(abs(base[2]), 1e-3):
        raise UselessPairError(
            f"{left.name} and {right.name} were taken from the same spot, or one above the other, so there is no "
            "stereo angle. Choose frames from different places along the flight."
        )
    length, flight = float(np.linalg.norm(base)), min(centres[0][2], centres[1][2])
    highest = flight - FRAME_DEPTHS[0] * length
    lowest = max(flight - FRAME_DEPTHS[1] * length, LAND[0])
    if highest <= lowest:
        raise no_common_ground(left, right, "are too far apart to overlap", True)
    return lowest, max(flight - 4 * length, (lowest + highest) / 2), highest


def _outline(view: View, plane: EpipolarPlane) -> np.ndarray:
    """The image's edge on the plane, (u, v) first, without what an oblique frame shows near the horizon."""
    place, lean = plane.ray(view.camera, *view.border())
    slant = np.hypot(*lean)
    if view.camera.centre is None:
        return place
    nadir = plane.axes[:2] @ (view.camera.centre - plane.origin) / plane.step
    return nadir[:, None] + (place - nadir[:, None]) * np.minimum(1, math.tan(FLATTEST_RAY) / 2 / slant)


def common_view(left: View, right: View, area: Bounds | None = None) -> CommonView:
    """Where to look for tie points; within `area`, in metres, if that is given."""
    lowest, middle, highest = _possible_heights(left, right)
    origin = left.middle(middle)
    if left.camera.centre is None:
        far = np.hypot(*(right.middle(middle) - origin)[:2])
        if not far < 1e5 + sum(
            view.image.grid.width * view.camera.pixel_size(*view.middle(middle)) for view in (left, right)
        ):
            raise no_common_ground(left, right, "do not overlap", True)
        require_stereo_angle(left, right, origin)
    pixel = max(float(view.camera.pixel_size(*view.middle(middle))) for view in (left, right))
    plane = EpipolarPlane.between(left.camera, right.camera, origin, pixel)
    boxes = [
        np.array([outline.min(axis=1), outline.max(axis=1)])
        for outline in (_outline(left, plane), _outline(right, plane))
    ]
    ends = np.array([left.middle(lowest), left.middle(highest)]).T
    disparities = np.sort(np.subtract(*(plane.seen_at(view.camera, ends)[0] for view in (left, right))))
    boxes = _narrowed(boxes, disparities)
    if min(np.diff(box, axis=0).min() for box in boxes) < SMALLEST_OVERLAP:
        raise no_common_ground(left, right, "do not overlap", True)
    if area is not None:
        corners = np.reshape(np.meshgrid(area[::2], area[1::2], (lowest, highest)), (3, -1))
        seen = plane.seen_at(left.camera, corners)
        boxes[0] = np.array(
            [np.maximum(boxes[0][0], seen.min(axis=1) - CONTEXT), np.minimum(boxes[0][1], seen.max(axis=1) + CONTEXT)]
        )
        boxes = _narrowed(boxes, disparities)
        if min(np.diff(box, axis=0).min() for box in boxes) < SMALLEST_OVERLAP:
            raise outside_extent([left, right])
    side = math.sqrt(np.diff(boxes[0], axis=0).prod())
    factor = max(1, round(side / np.clip(side / 8, 320, 900)))  # large scenes keep enough detail to be recognised
    first, second = (Window.around(*(box / factor).T) for box in boxes)
    return CommonView(plane.coarser(factor), (first, second), tuple(disparities / factor))


def outside_extent(views: list[View]) -> UselessPairError:
    names = " and ".join(view.name for view in views) if len(views) == 2 else "the images"
    return UselessPairError(
        f"The extent lies outside the overlap of {names}. Move it, check its CRS, or leave it empty.", True
    )


def _narrowed(boxes: list[np.ndarray], disparities: np.ndarray) -> list[np.ndarray]:
    """Each view's (lowest, highest) × (u, v), cut to what the other could also show."""
    top, bottom = max(box[0, 1] for box in boxes), min(box[1, 1] for box in boxes)
    reaches = (boxes[1][:, 0] + disparities, boxes[0][:, 0] - disparities[::-1])
    return [
        np.array([[max(box[0, 0], low), top], [min(box[1, 0], high), bottom]])
        for box, (low, high) in zip(boxes, reaches)
    ]
