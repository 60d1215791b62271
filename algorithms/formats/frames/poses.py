"""Camera positions and rotations as a file has them, and their move into a CRS that is true to scale."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...geometry.crs import (
    TRUE_SCALE,
    WGS84,
    crs_name,
    ground_axes,
    height_unit,
    horizontal,
    is_geographic,
    reference,
    transform,
    utm_zone,
)
from ...geometry.frame import PoseAccuracy, rotation_from_opk
from ...geometry.geoid import ELLIPSOID
from ..outputs import PathLike
from ..text import parse_number
from .interior import Calibration

LARGEST_RADIANS = 2 * np.pi + 0.01  # a full turn, rounded up
LARGEST = 1e9  # no coordinate or angle comes near it
_STEEPEST_TILT = 80  # degrees from straight down; oblique surveys keep within 60
_AREA_MARGIN = 2.0  # degrees past its stated area where a CRS is still commonly used
_SWAP_AND_FLIP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])  # north-east-down to east-north-up; camera to aircraft
_SCALE_ERROR_IN_AREA = 0.02  # for a CRS that states no area: no projection is used where it stretches more
_WIDEST_BLOCK_DEGREES = 0.5  # positions that span less are degrees, since no block spans half a metre
FORWARD_TO_BACK = np.diag([1, -1, -1])  # computer vision's camera has y down and z forwards
_ORTHONORMAL = 1e-3  # by which a rotation that was printed with few digits may be out
_FLYING_HEIGHTS = (-1_000, 30_000)  # metres above the ellipsoid
_MODEL_RADIUS = 1_000  # units; programs scale a free model to some tens


@dataclass(frozen=True, eq=False)
class Pose:
    """Where one image was taken from, and how the camera was turned."""

    name: str  # the image's, as written
    position: np.ndarray  # x and y in the orientation's CRS, and the height in metres
    rotation: np.ndarray  # camera to world
    camera: str = ""
    calibration: Calibration | None = None  # where the same file gives it
    accuracy: PoseAccuracy | None = None  # of a drone's log; None after a bundle adjustment


@dataclass(frozen=True)
class ExteriorOrientation:
    """The poses in one file, with their CRS and, where it is stated, their height datum."""

    poses: list[Pose]
    crs: str
    datum: str = ""
    true_north: bool = False  # whether rotations refer to east and north, not to the CRS's axes
    faults: dict[str, str] = field(default_factory=dict)  # by image: a bad row matters only if its image is used


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> np.ndarray:
    """Camera to east, north and up, from degrees. At zero it looks straight down, with north at the image's top."""
    body = rotation_from_opk(0, 0, yaw) @ rotation_from_opk(0, pitch, 0) @ rotation_from_opk(roll, 0, 0)
    return _SWAP_AND_FLIP @ body @ _SWAP_AND_FLIP


def rotation_from_gimbal(roll: float, pitch: float, yaw: float) -> np.ndarray:
    """The same from a gimbal's angles, which are all zero when the camera looks north at the horizon."""
    looking_ahead = rotation_from_rpy(0, 90, 0)
    return rotation_from_rpy(roll, pitch, yaw) @ looking_ahead


def numbers_in(text: str, count: int, what: str, path: PathLike) -> np.ndarray:
    """The `count` numbers that a text holds, between spaces."""
    numbers = [parse_number(word) for word in text.split(None, count)]
    if len(numbers) != count or not all(number is not None and abs(number) < LARGEST for number in numbers):
        raise InputError(f"In {path}, {what} is not {count} numbers. Export the file again.")
    return np.array(numbers)


def checked_rotation(matrix: np.ndarray, what: str, path: PathLike) -> np.ndarray:
    """The rotation nearest to a 3 × 3 matrix that is meant to be one."""
    if np.abs(matrix @ matrix.T - np.eye(3)).max() > _ORTHONORMAL or np.linalg.det(matrix) < 0:
        raise InputError(f"In {path}, {what} is no rotation. Export the file again.")
    return Rotation.from_matrix(matrix).as_matrix()


def _geodetic(position: np.ndarray, crs: str) -> np.ndarray:
    """Longitude, latitude and height on a CRS's ellipsoid, from geocentric metres (Bowring, 1976)."""
    major, minor = reference(crs).GetSemiMajor(), reference(crs).GetSemiMinor()
    x, y, z = position
    from_axis = np.hypot(x, y)
    reduced = np.arctan2(z * major, from_axis * minor)
    focal_squared = major**2 - minor**2
    latitude = np.arctan2(
        z + focal_squared / minor * np.sin(reduced) ** 3, from_axis - focal_squared / major * np.cos(reduced) ** 3
    )
    along_normal = from_axis * np.cos(latitude) + z * np.sin(latitude)
    height = along_normal - np.hypot(major * np.cos(latitude), minor * np.sin(latitude))
    return np.array([np.degrees(np.arctan2(y, x)), np.degrees(latitude), height])


def could_be_geocentric(position: np.ndarray) -> bool:
    """Whether coordinates, taken as metres from the Earth's centre, are where a camera flies."""
    return _FLYING_HEIGHTS[0] < _geodetic(position, WGS84)[2] < _FLYING_HEIGHTS[1]


def from_geocentric(poses: list[Pose], crs: str) -> ExteriorOrientation:
    """Poses on geocentric axes as poses in a CRS, whose datum those axes are taken to have."""
    geographic = reference(horizontal(crs)).CloneGeogCS().ExportToWkt()
    degrees_in_unit = np.degrees(reference(geographic).GetAngularUnits())
    moved = []
    for pose in poses:
        longitude, latitude, height = _geodetic(pose.position, crs)
        east_north_up = rotation_from_opk(0, 0, longitude + 90) @ rotation_from_opk(90 - latitude, 0, 0)
        x, y = transform(geographic, crs, longitude / degrees_in_unit, latitude / degrees_in_unit)
        moved.append(replace(pose, position=np.array([x, y, height]), rotation=east_north_up.T @ pose.rotation))
    # Without a vertical CRS, the program took the heights that it was given for ellipsoidal, whatever they were.
    return ExteriorOrientation(moved, crs, ELLIPSOID if stated_datum(crs) else "", true_north=True)


def on_grid(poses: list[Pose], crs: str | None, path: PathLike) -> ExteriorOrientation:
    """Poses on the axes of a map grid, whose heights are in its unit."""
    if not crs:
        raise unknown_crs(path)
    if is_geographic(crs):
        raise InputError(
            f"The positions in {path} are on a grid, but {crs_name(crs)} is in degrees. Give their own CRS."
        )
    in_metres = np.array([1, 1, metres_per_height_unit(crs)])
    return ExteriorOrientation(
        [replace(pose, position=pose.position * in_metres) for pose in poses], crs, stated_datum(crs)
    )


def unknown_crs(path: PathLike) -> InputError:
    """The error for positions that come with no CRS."""
    return InputError(
        f"The CRS of the positions in {path} is not known. Put it in {Path(path).stem}.prj beside that file, or set "
        "the CRS parameter."
    )


def require_georeferenced(poses: list[Pose], crs: str | None, path: PathLike, remedy: str) -> None:
    """Refuse a model that is still on axes of its own, round their origin. Only a site's own grid has cameras there."""
    is_near_origin = max(np.abs(pose.position).max() for pose in poses) < _MODEL_RADIUS
    if is_near_origin and (not crs or reference(horizontal(crs)).GetAuthorityCode(None)):
        raise InputError(f"The cameras in {path} have no place on the map. {remedy}")


def grid_to_true(crs: str, x: float, y: float) -> np.ndarray:
    """The rotation from a CRS's axes at a point to east, north and up."""
    (a, b), (c, d) = ground_axes(crs, x, y)
    return rotation_from_opk(0, 0, np.degrees(np.arctan2(c - b, a + d)))


def stated_datum(crs: str) -> str:
    """The name of a CRS's height datum, or nothing if it has only two axes."""
    parsed = reference(crs)
    return parsed.GetAttrValue("VERT_CS") or (ELLIPSOID if parsed.GetAxesCount() == 3 else "")


def metres_per_height_unit(crs: str) -> float:
    """The vertical CRS's unit or, without one, that of x and y: a bundle adjustment has one unit for all three."""
    return height_unit(crs) or (1.0 if is_geographic(crs) else reference(crs).GetLinearUnits())


def _scale_error(crs: str, x: float, y: float) -> float:
    scales = np.linalg.svd(ground_axes(crs, x, y), compute_uv=False)
    return float(np.abs(scales / reference(horizontal(crs)).GetLinearUnits() - 1).max())


def _belongs(crs: str, x: float, y: float) -> bool:
    """Whether a point lies where the CRS is meant to be used."""
    if is_geographic(crs):
        return abs(x) <= 360 and abs(y) < 90
    try:
        lon, lat = transform(crs, WGS84, x, y)
        scale_error = _scale_error(crs, x, y)
    except InputError:
        return False
    area = reference(crs).GetAreaOfUse()
    if area is None or area.west_lon_degree < -180:
        return scale_error < _SCALE_ERROR_IN_AREA
    east_of_edge = (lon - area.west_lon_degree + _AREA_MARGIN) % 360
    width = (area.east_lon_degree - area.west_lon_degree) % 360 or 360
    south, north = area.south_lat_degree - _AREA_MARGIN, area.north_lat_degree + _AREA_MARGIN
    return bool(east_of_edge <= width + 2 * _AREA_MARGIN and south <= lat <= north)


def check_axes(points: np.ndarray, crs: str, path: PathLike) -> None:
    """Refuse positions that plainly are not x, y in the CRS."""
    x, y = points[(len(points) - 1) // 2]
    where = f"The positions in {path}, such as {x:.9g}, {y:.9g},"
    if not _belongs(crs, x, y) and _belongs(crs, y, x):
        raise InputError(
            f"{where} lie far outside {crs_name(crs)}, but would fit it with x and y swapped. "
            "x must be the easting or longitude, and y the northing or latitude: rename the two columns."
        )
    if is_geographic(crs):
        if not _belongs(crs, x, y):
            raise InputError(f"{where} are not degrees, but their CRS is {crs_name(crs)}. Check the CRS.")
    elif np.abs(points).max() <= 180 and 0 < np.ptp(points, axis=0).max() < _WIDEST_BLOCK_DEGREES:
        raise InputError(
            f"{where} look like degrees, but their CRS is {crs_name(crs)}. Head the columns longitude and "
            "latitude, or correct the CRS."
        )
    elif np.linalg.det(ground_axes(crs, x, y)) < 0:
        raise InputError(f"The axes of {crs_name(crs)} are left-handed. Convert {path} to UTM, angles included.")


def check_attitude(poses: list[Pose], path: PathLike) -> None:
    """One frame may well look at the horizon. If all do, the angles follow another convention."""
    if all(pose.rotation[2, 2] < np.cos(np.radians(_STEEPEST_TILT)) for pose in poses):
        raise InputError(
            f"By the angles in {path}, the camera looks at the horizon or the sky. Omega and phi, or roll and pitch, "
            "must be 0 for a view straight down: add 90° to a gimbal's pitch, and check the order of the columns."
        )


def true_to_scale(orientation: ExteriorOrientation) -> ExteriorOrientation:
    """The poses on the axes of their own grid; or of their UTM zone, if they are in degrees or Web Mercator."""
    crs = orientation.crs
    x, y = orientation.poses[0].position[:2]
    if not is_geographic(crs) and _scale_error(crs, x, y) < TRUE_SCALE:
        target = horizontal(crs)
    else:
        target = utm_zone(*map(float, transform(crs, WGS84, x, y)))
    poses = [_moved(pose, orientation, target) for pose in orientation.poses]
    return ExteriorOrientation(poses, target, orientation.datum)


def _moved(pose: Pose, orientation: ExteriorOrientation, target: str) -> Pose:
    x, y, z = pose.position
    to_true = np.eye(3) if orientation.true_north else grid_to_true(orientation.crs, x, y)
    x, y = map(float, transform(orientation.crs, target, x, y))
    to_target = grid_to_true(target, x, y).T
    return replace(pose, position=np.array([x, y, z]), rotation=to_target @ to_true @ pose.rotation)
