"""What two views can have in common, judged from their cameras alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..formats.views import View
from ..geometry.crs import Bounds
from ..geometry.frame import FLATTEST_RAY
from ..geometry.grid import Window
from ..geometry.rpc import Rpc
from .epipolar import EpipolarPlane

LOWEST_LAND, HIGHEST_LAND = -550.0, 9000.0  # metres, above the ellipsoid or the geoid
RPC_HEIGHT_MARGIN = 1000.0  # metres at least: vendors take the range from a coarse DEM, and tools that crop make one up
NEAREST_DEPTH, USUAL_DEPTH, FURTHEST_DEPTH = 0.4, 4.0, 60.0  # in bases: frames converge by about 100°, 14° and 1°
SHORTEST_BASE = 1e-3  # metres
FAR_APART = 1e5  # metres between two footprints, past which one camera's model says nothing of the other's ground
SMALLEST_ANGLE = 1.0  # degrees; at this angle, one pixel of error is 57 pixels of height
SMALLEST_OVERLAP = 32  # pixels each way
CONTEXT = 300  # pixels around a small extent, so that there are enough tie points
USUAL_REDUCTION = 8  # of the pair in which tie points are sought: large scenes keep enough detail to be recognised
REDUCED_SIDES = (320, 900)  # pixels: the least and the most of that pair's side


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
    """The error for two views that cannot be tied; `why` completes "left and right …"."""
    remedy = "Choose images of the same place."
    if left.camera.centre is not None:
        remedy += " If they are, check the exterior orientation: angles in degrees, not radians; x east and y north."
    return UselessPairError(f"{left.name} and {right.name} {why}. {remedy}", apart)


def outside_extent(views: Sequence[View]) -> UselessPairError:
    """The error for an extent that misses what the views have in common."""
    names = " and ".join(view.name for view in views) if len(views) == 2 else "the images"
    return UselessPairError(
        f"The extent lies outside the overlap of {names}. Move it, check its CRS, or leave it empty.", True
    )


def require_stereo_angle(left: View, right: View, point: np.ndarray) -> None:
    """Refuse two views whose rays through a ground point are too nearly parallel to give its height."""
    angle = stereo_angle(left, right, point)
    if angle < SMALLEST_ANGLE:
        raise UselessPairError(
            f"{left.name} and {right.name} see the ground from the same direction: the stereo angle is {angle:.2f}°, "
            f"and heights need at least {SMALLEST_ANGLE:.0f}°. Choose two different views, ideally 10° to 35° apart."
        )


def _heights_of_satellites(left: View, right: View) -> tuple[float, float, float]:
    sensors = (left.camera.sensor, right.camera.sensor)
    ranges = np.array([sensor.height_range for sensor in sensors if isinstance(sensor, Rpc)])
    low, high = float(ranges.min()), float(ranges.max())
    margin = max(high - low, RPC_HEIGHT_MARGIN)
    lowest = max(low - margin, min(LOWEST_LAND, low))
    highest = min(high + margin, max(HIGHEST_LAND, high))
    return lowest, (low + high) / 2, highest


def _possible_heights(left: View, right: View) -> tuple[float, float, float]:
    """The lowest ground that the pair could show, a height for the epipolar plane, and the highest ground."""
    left_centre, right_centre = left.camera.centre, right.camera.centre
    if left_centre is None or right_centre is None:
        return _heights_of_satellites(left, right)
    base = right_centre - left_centre
    if np.hypot(*base[:2]) <= max(abs(base[2]), SHORTEST_BASE):
        raise UselessPairError(
            f"{left.name} and {right.name} were taken from the same spot, or one above the other, so there is no "
            "stereo angle. Choose frames from different places along the flight."
        )
    length = float(np.linalg.norm(base))
    altitude = min(left_centre[2], right_centre[2])
    highest = altitude - NEAREST_DEPTH * length
    lowest = max(altitude - FURTHEST_DEPTH * length, LOWEST_LAND)
    if highest <= lowest:
        raise no_common_ground(left, right, "are too far apart to overlap", True)
    return lowest, max(altitude - USUAL_DEPTH * length, (lowest + highest) / 2), highest


def _require_same_region(left: View, right: View, height: float) -> None:
    middles = left.middle(height), right.middle(height)
    widths = [view.image.grid.width * view.camera.pixel_size(*middle) for view, middle in zip((left, right), middles)]
    distance = np.hypot(*(middles[1] - middles[0])[:2])
    if not distance < FAR_APART + sum(widths):
        raise no_common_ground(left, right, "do not overlap", True)


def _bounding_box(places: np.ndarray) -> np.ndarray:
    """Of (u, v) along the first axis, as (lowest, highest) × (u, v)."""
    return np.array([places.min(axis=1), places.max(axis=1)])


def _box_on_plane(view: View, plane: EpipolarPlane) -> np.ndarray:
    """The image's bounding box on the plane, without what an oblique frame shows near the horizon."""
    border, lean = plane.ray(view.camera, *view.border())
    if view.camera.centre is None:
        return _bounding_box(border)
    nadir = (plane.axes[:2] @ (view.camera.centre - plane.origin) / plane.step)[:, None]
    useful_share = np.minimum(1, math.tan(FLATTEST_RAY) / 2 / np.hypot(*lean))
    return _bounding_box(nadir + (border - nadir) * useful_share)


def _shared_parts(boxes: Sequence[np.ndarray], disparities: np.ndarray) -> list[np.ndarray]:
    """Each view's box, cut to what the other could also show."""
    top = max(box[0, 1] for box in boxes)
    bottom = min(box[1, 1] for box in boxes)
    reaches = (boxes[1][:, 0] + disparities, boxes[0][:, 0] - disparities[::-1])
    return [
        np.array([[max(box[0, 0], first), top], [min(box[1, 0], last), bottom]])
        for box, (first, last) in zip(boxes, reaches)
    ]


def _too_small(boxes: Sequence[np.ndarray]) -> bool:
    return min(np.diff(box, axis=0).min() for box in boxes) < SMALLEST_OVERLAP


def common_view(left: View, right: View, area: Bounds | None = None) -> CommonView:
    """Where to look for tie points; within `area`, in metres, if that is given. Raises UselessPairError."""
    views = (left, right)
    lowest, middle, highest = _possible_heights(left, right)
    origin = left.middle(middle)
    if left.camera.centre is None:
        _require_same_region(left, right, middle)
        require_stereo_angle(left, right, origin)
    pixel_size = max(float(view.camera.pixel_size(*view.middle(middle))) for view in views)
    plane = EpipolarPlane.between(left.camera, right.camera, origin, pixel_size)

    ray_ends = np.array([left.middle(lowest), left.middle(highest)]).T
    disparities = np.sort(plane.seen_at(left.camera, ray_ends)[0] - plane.seen_at(right.camera, ray_ends)[0])
    boxes = _shared_parts([_box_on_plane(view, plane) for view in views], disparities)
    if _too_small(boxes):
        raise no_common_ground(left, right, "do not overlap", True)
    if area is not None:
        corners = np.reshape(np.meshgrid(area[::2], area[1::2], (lowest, highest)), (3, -1))
        first, last = _bounding_box(plane.seen_at(left.camera, corners))
        wanted = np.array([np.maximum(boxes[0][0], first - CONTEXT), np.minimum(boxes[0][1], last + CONTEXT)])
        boxes = _shared_parts([wanted, boxes[1]], disparities)
        if _too_small(boxes):
            raise outside_extent(views)

    side = math.sqrt(np.diff(boxes[0], axis=0).prod())
    reduction = max(1, round(side / np.clip(side / USUAL_REDUCTION, *REDUCED_SIDES)))
    left_window, right_window = (Window.around(*(box / reduction).T) for box in boxes)
    return CommonView(plane.coarser(reduction), (left_window, right_window), tuple(disparities / reduction))
