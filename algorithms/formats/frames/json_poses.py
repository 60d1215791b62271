"""Exterior orientation from OpenSfM's reconstruction.json, and from GeoJSON."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...geometry.crs import WGS84, ground_axes, transform, utm_zone
from ...geometry.frame import rotation_from_opk
from ..documents import mapping, sequence
from ..outputs import PathLike
from ..text import parse_number, quoted
from .interior import calibrations, camera_key
from .poses import (
    FORWARD_TO_BACK,
    LARGEST,
    LARGEST_RADIANS,
    ExteriorOrientation,
    Pose,
    grid_to_true,
    metres_per_height_unit,
    stated_datum,
)


def _triple(values: object, what: str, path: PathLike) -> np.ndarray:
    numbers = [parse_number(value) for value in sequence(values)]
    if len(numbers) != 3 or not all(number is not None and abs(number) < LARGEST for number in numbers):
        raise InputError(f"In {path}, {what} is not three numbers. Export the file again.")
    return np.array(numbers)


def geojson_orientation(document: dict[str, Any], path: PathLike, crs: str | None) -> ExteriorOrientation:
    """Features with `filename`, `xyz` in the collection's `world_crs`, and `opk` in radians."""
    entries = [mapping(mapping(feature).get("properties")) for feature in sequence(document.get("features"))]
    if not entries or not all("filename" in entry for entry in entries):
        raise InputError(
            f"{path} holds no camera positions. The exterior orientation must be a table, OpenSfM's "
            "reconstruction.json, or GeoJSON whose features have the properties filename, xyz and opk."
        )
    crs = str(document.get("world_crs") or crs or "").strip()
    if not crs:
        raise InputError(f"{path} has no world_crs. Add it, or set the CRS parameter to that of its positions.")
    in_metres = np.array([1, 1, metres_per_height_unit(crs)])
    poses = []
    for entry in entries:
        name = str(entry["filename"])
        position = _triple(entry.get("xyz"), f"the xyz of {quoted(name)}", path)
        angles = _triple(entry.get("opk"), f"the opk of {quoted(name)}", path)
        if np.abs(angles).max() > LARGEST_RADIANS:
            raise InputError(f"In {path}, the opk of {quoted(name)} looks like degrees. In GeoJSON, give radians.")
        rotation = rotation_from_opk(*np.degrees(angles))
        poses.append(Pose(name, position * in_metres, rotation, camera_key(entry.get("camera") or "")))
    return ExteriorOrientation(poses, crs, stated_datum(crs))


def _origin(reconstruction: dict[str, Any], path: PathLike) -> np.ndarray:
    """Longitude, latitude and height. OpenSfM writes zeros when it had neither GPS nor control points."""
    given = mapping(reconstruction.get("reference_lla"))
    values = [given.get(key, 0) for key in ("longitude", "latitude", "altitude")]
    origin = _triple(values, "reference_lla", path)
    if not origin[:2].any() or abs(origin[0]) > 360 or abs(origin[1]) >= 90:
        raise InputError(
            f"{path} has no place on Earth (reference_lla). Reconstruct it with GPS positions or control points."
        )
    return origin


def _is_topocentric(poses: list[Pose], shots: dict[str, Any], to_grid: np.ndarray, path: PathLike) -> bool:
    """OpenSfM's axes are east and true north; OpenDroneMap turns them to the UTM grid, under the same file name.

    Both leave each shot's GPS position on the first axes, which shows whether the shots were turned.
    """
    fixes = {name: shot["gps_position"] for name, shot in shots.items() if "gps_position" in shot}
    if len(fixes) < 2:
        return "topocentric" in Path(path).name.lower()
    gps = np.array([_triple(fix, f"the gps_position of {quoted(name)}", path)[:2] for name, fix in fixes.items()])
    centres = np.array([pose.position[:2] for pose in poses if pose.name in fixes])
    scatter_unturned = (centres - gps).var(axis=0).sum()
    scatter_turned = (centres - gps @ to_grid.T).var(axis=0).sum()
    return bool(scatter_unturned < scatter_turned) or "topocentric" in Path(path).name.lower()


def _shot(name: str, shot: dict[str, Any], path: PathLike) -> Pose:
    rotation_vector = _triple(shot.get("rotation"), f"the rotation of {quoted(name)}", path)
    translation = _triple(shot.get("translation"), f"the translation of {quoted(name)}", path)
    to_world = Rotation.from_rotvec(rotation_vector).as_matrix().T
    return Pose(name, -to_world @ translation, to_world @ FORWARD_TO_BACK, camera_key(shot.get("camera") or ""))


def _reconstruction(reconstruction: dict[str, Any], zone: str, path: PathLike) -> list[Pose]:
    lon, lat, height = _origin(reconstruction, path)
    x, y = map(float, transform(WGS84, zone, lon, lat))
    shots = {name: mapping(shot) for name, shot in mapping(reconstruction.get("shots")).items()}
    poses = [_shot(name, shot, path) for name, shot in shots.items()]
    move, turn = np.eye(3), np.eye(3)
    to_grid = np.linalg.inv(ground_axes(zone, x, y))
    if _is_topocentric(poses, shots, to_grid, path):
        move[:2, :2], turn = to_grid, grid_to_true(zone, x, y).T
    cameras = calibrations([reconstruction], path) if reconstruction.get("cameras") else {}
    return [
        replace(
            pose,
            position=move @ pose.position + [x, y, height],
            rotation=turn @ pose.rotation,
            calibration=cameras.get(pose.camera),
        )
        for pose in poses
    ]


def opensfm_orientation(document: list[Any], path: PathLike) -> ExteriorOrientation:
    """The shots of every partial reconstruction, in the UTM zone of the first."""
    parts = [part for part in map(mapping, document) if mapping(part.get("shots"))]
    if not parts:
        raise InputError(f"{path} holds no shots. Give OpenSfM's reconstruction.json, or a table of camera positions.")
    zone = utm_zone(*_origin(parts[0], path)[:2])
    return ExteriorOrientation([pose for part in parts for pose in _reconstruction(part, zone, path)], zone)
