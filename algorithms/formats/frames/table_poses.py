"""Exterior orientation from a table: positions on a grid or in degrees, with omega-phi-kappa or roll-pitch-yaw."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.crs import WGS84, height_unit, is_geographic, reference, transform
from ...geometry.frame import LOGGED_POSE, rotation_from_opk
from ...geometry.geoid import ELLIPSOID
from ..outputs import PathLike
from ..text import beside, quoted, read_text
from .columns import Sheet, name_and_unit, parse_sheet
from .interior import camera_key
from .poses import (
    LARGEST_RADIANS,
    ExteriorOrientation,
    Pose,
    check_axes,
    metres_per_height_unit,
    rotation_from_rpy,
    stated_datum,
    unknown_crs,
)

_OPK, _RPY = ("omega", "phi", "kappa"), ("roll", "pitch", "yaw")
_GRID_AXES, _DEGREE_AXES = ("x", "y"), ("longitude", "latitude")
_DEGREES = {"deg": 1.0, "rad": 180 / np.pi, "gon": 0.9, "grad": 0.9}  # by how the unit's name begins
_METRES = {"m": 1.0, "ftus": 1200 / 3937, "usft": 1200 / 3937, "ft": 0.3048, "feet": 0.3048}
_MAX_PRJ_BYTES = 2**20
_STEADIEST_MOUNT = 0.1  # degrees of tilt that even a stabilised mount passes in some frame
_FEWEST_TURNING_FRAMES = 4  # to show strips flown there and back
_STRIP_WOBBLE = 0.12  # radians by which nine frames in ten keep to their strip's heading
_SAME_UNIT = 1e-5  # the international and the US survey foot differ by two parts in a million
_METASHAPE_CRS = re.compile(r"\s*# *CoordinateSystem: *([A-Z_]+\[.*\])", re.IGNORECASE)


def crs_beside(path: PathLike) -> str | None:
    """The CRS in the .prj file that is named after a file, or after its Pix4D project, if there is one."""
    names = [f"{Path(path).stem}.prj", f"{Path(path).name}.prj"]
    project, is_of_pix4d, _ = Path(path).name.lower().rpartition("calibrated_")
    files = beside(path, *names, *[f"{project}wkt.prj"] * bool(is_of_pix4d))
    if not files:
        return None
    text = read_text(files[0], _MAX_PRJ_BYTES).strip()
    try:
        reference(text)
    except InputError as error:
        raise InputError(f"{files[0]} holds no known CRS. Put WKT or a code such as EPSG:32633 in it.") from error
    return text


def _crs_above(text: str) -> str | None:
    """Metashape starts an exported reference table with its CRS. A local one says nothing of the place."""
    line = _METASHAPE_CRS.match(text)
    try:
        return line[1] if line and not reference(line[1]).IsLocal() else None
    except InputError:
        return None


def _is_adjusted(sheet: Sheet, role: str) -> bool:
    """Metashape lists the values of its bundle adjustment beside the logged ones, as X_est and so on."""
    return name_and_unit(sheet.headings.get(role, ""))[0] == f"{role}est"


def _roles(sheet: Sheet, *choices: tuple[str, ...]) -> tuple[str, ...]:
    """The first set of columns that the table has."""
    for roles in choices:
        if sheet.has(*roles):
            return roles
    nearest = max(choices, key=lambda roles: sum(map(sheet.has, roles)))
    missing = " or ".join(role.replace("name", "filename") for role in nearest if not sheet.has(role))
    raise InputError(f"{sheet.path} has no column headed {missing}. Add it, or rename the column that holds it.")


def _look_like_radians(angles: np.ndarray) -> bool:
    """Small angles are common in degrees too, so this asks for a pattern that degrees would hardly make."""
    if np.abs(angles).max() > LARGEST_RADIANS:
        return False
    tilt = np.abs(angles[:, :2]).max()
    heading = angles[:, 2]
    if 0 < tilt < _STEADIEST_MOUNT and np.abs(heading).max() > 1:
        return True
    turns_back = len(heading) >= _FEWEST_TURNING_FRAMES and np.ptp(heading) > np.pi - _STRIP_WOBBLE
    off_square = np.abs((heading - heading[0] + np.pi / 4) % (np.pi / 2) - np.pi / 4)
    return bool(turns_back and np.quantile(off_square, 0.9) < _STRIP_WOBBLE)


def _angles(sheet: Sheet, roles: tuple[str, ...]) -> np.ndarray:
    """In degrees, as (row, 3). A unit on one heading holds for those that state none."""
    angles = np.transpose([sheet.numbers(role) for role in roles])
    stated = next(filter(None, map(sheet.unit, roles)), "")
    if not stated and _look_like_radians(angles):
        raise InputError(
            f"The angles in {sheet.path} look like radians, but degrees are expected. Say which they are in the "
            f"header: '{roles[0]} (rad)' or '{roles[0]} (deg)'."
        )
    for column, role in enumerate(roles):
        unit = sheet.unit(role) or stated or "deg"
        factor = next((factor for name, factor in _DEGREES.items() if unit.startswith(name)), None)
        if factor is None:
            raise InputError(f"{sheet.path} gives {role} in {quoted(unit)}. Give it in deg, rad or gon.")
        angles[:, column] *= factor
    return angles


def height_unit_of(sheet: Sheet, default: float) -> float:
    """Metres in one unit of the z column: what its heading states, or else `default`."""
    unit = sheet.unit("z")
    stated = _METRES.get("m" if unit.startswith("met") else unit, default)
    return default if abs(stated / default - 1) < _SAME_UNIT else stated  # "ft" in a CRS of US survey feet


def _axes_and_crs(sheet: Sheet, angle_roles: tuple[str, ...], fallback: str | None) -> tuple[tuple[str, ...], str]:
    """A table may have both kinds of position. Omega, phi and kappa go with the grid's, roll and pitch with degrees."""
    prefers_degrees = angle_roles == _RPY and not _is_adjusted(sheet, "x")
    axes = _roles(sheet, *((_DEGREE_AXES, _GRID_AXES) if prefers_degrees else (_GRID_AXES, _DEGREE_AXES)))
    is_in_degrees = axes == _DEGREE_AXES or (_is_adjusted(sheet, "x") and sheet.has(*_DEGREE_AXES))
    crs = crs_beside(sheet.path) or fallback or (WGS84 if is_in_degrees else None)
    if crs is None:
        raise unknown_crs(sheet.path)
    return axes, WGS84 if is_in_degrees and axes == _GRID_AXES and not is_geographic(crs) else crs


def table_orientation(text: str, path: PathLike, fallback_crs: str | None) -> ExteriorOrientation:
    """The poses in a table's text. `fallback_crs` serves where no .prj file lies beside it."""
    sheet = parse_sheet(text, path)
    _roles(sheet, ("name", "z"))
    angle_roles = _roles(sheet, _OPK, _RPY)
    axes, crs = _axes_and_crs(sheet, angle_roles, _crs_above(text) or fallback_crs)
    sheet, faults = sheet.sound(*axes, "z", *angle_roles)
    if not sheet.rows:
        raise InputError(next(iter(faults.values()), f"{path} has no rows below its header. Check that it is whole."))
    x, y, z = map(sheet.numbers, (*axes, "z"))
    z *= height_unit_of(sheet, (height_unit(crs) or 1.0) if axes == _DEGREE_AXES else metres_per_height_unit(crs))
    datum = stated_datum(crs) or (ELLIPSOID if "ellips" in sheet.headings.get("z", "") else "")
    if axes == _DEGREE_AXES and not is_geographic(crs):
        check_axes(np.transpose([x, y]), WGS84, path)
        if angle_roles == _OPK:  # the angles are about the grid's axes
            x, y = transform(WGS84, crs, x, y)
        else:
            crs = WGS84
    rotation = rotation_from_opk if angle_roles == _OPK else rotation_from_rpy
    rows = zip(sheet.texts("name"), np.transpose([x, y, z]), _angles(sheet, angle_roles), sheet.texts("camera"))
    is_log = angle_roles == _RPY and not _is_adjusted(sheet, "yaw")
    accuracy = LOGGED_POSE if is_log else None
    poses = [
        Pose(name, xyz, rotation(*angles), camera_key(camera), None, accuracy) for name, xyz, angles, camera in rows
    ]
    return ExteriorOrientation(poses, crs, datum, true_north=angle_roles == _RPY, faults=faults)
