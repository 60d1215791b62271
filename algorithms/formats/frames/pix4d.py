"""The files in Pix4Dmapper's params folder. Its distortion R1, R2, R3, T1, T2 is OpenCV's k1, k2, k3, p1, p2.

Its table of positions with omega, phi and kappa is an ordinary one, and is read as such.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..outputs import PathLike
from ..text import beside, parse_number, quoted, read_text
from .interior import Calibration
from .poses import FORWARD_TO_BACK, ExteriorOrientation, Pose, checked_rotation, numbers_in, on_grid
from .table_poses import crs_beside

_CAM_HEADING = re.compile(r"Pix4D\scamera\scalibration\sfile[^\S\n]*(\d*)", re.IGNORECASE)
_SENSOR = re.compile(r"sensor\swidth\sof\s+([\d.,]+)\s*x\s*([\d.,]+)\s*mm", re.IGNORECASE)
_CAM_TERMS = {"k1": "k1", "k2": "k2", "k3": "k3", "t1": "p1", "t2": "p2"}  # ours by its
_PARAMETERS_HEADING = re.compile(r"fileName\s+imageWidth\s+imageHeight", re.IGNORECASE)
_IMAGE_LINE = re.compile(r"(.*?[^\d\s.,eE+-].*?)\s+(\d+)\s+(\d+)")  # a name, which is no number, and the size
_LINES_AN_IMAGE = 9  # after its name: three of K, two of distortion, the position, and three of R
_NUMBERS_AN_IMAGE = 26
_SNIFFED = 2000  # characters in which a file's heading must stand
_MAX_OFFSET_BYTES = 2**20
_LONGEST_NAME = 300  # characters


def is_cam(text: str) -> bool:
    """Whether a file is one of Pix4D's two .cam files."""
    return bool(_CAM_HEADING.search(text[:_SNIFFED]) or _SENSOR.search(text[:_SNIFFED]))


def has_parameters(text: str) -> bool:
    """Whether a file is PROJECT_calibrated_camera_parameters.txt, with a lens and a pose for each image."""
    return bool(_PARAMETERS_HEADING.search(text[:_SNIFFED]))


def _cam(section: str, label: str) -> Calibration:
    pairs = (line.lower().split() for line in section.split("\n"))
    values = {pair[0]: pair[1] for pair in pairs if len(pair) == 2}
    if "c" in values or re.search(r"fisheye|affine", section, re.IGNORECASE):
        raise InputError(f"{label} is a fisheye. Have Pix4D save undistorted images, and give their camera.")
    sensor = _SENSOR.search(section)
    values["width"], values["height"] = sensor.groups() if sensor else ("", "")

    def number(key: str) -> float:
        value = parse_number(values.get(key))
        if value is None:
            raise InputError(
                f"{label} has no number for {key.title()}. Copy the file again from Pix4D's params folder."
            )
        return value

    size, focal = (number("width"), number("height")), number("f")
    terms = {ours: number(theirs) for theirs, ours in _CAM_TERMS.items()}
    return Calibration.on_sensor(label, size, (focal, focal), (number("px"), number("py")), terms, in_pixels=False)


def cam_calibrations(text: str, path: PathLike) -> dict[str, Calibration]:
    """The cameras of PROJECT_pix4d_calibrated_internal_camera_parameters.cam, in millimetres, by their numbers."""
    _, *parts = _CAM_HEADING.split(text)
    if not parts:
        raise InputError(
            f"{path} is the calibration that Pix4D writes for other programs. Give the file beside it whose name "
            "ends in pix4d_calibrated_internal_camera_parameters.cam."
        )
    return {name: _cam(section, f"The camera {name} in {path}") for name, section in zip(parts[::2], parts[1::2])}


def _pose(name: str, size: tuple[int, int], lines: list[str], path: PathLike) -> Pose:
    """A point X is seen at K R (X − t), before distortion."""
    numbers = numbers_in(" ".join(lines), _NUMBERS_AN_IMAGE, f"the camera of {quoted(name)}", path)
    matrix, distortion, position, to_camera = np.split(numbers, [9, 14, 17])
    (focal_x, skew, centre_x), (_, focal_y, centre_y), _ = matrix.reshape(3, 3).tolist()
    terms = {"type": "brown", "skew": skew / max(*size, 1), **dict(zip(_CAM_TERMS.values(), distortion.tolist()))}
    calibration = Calibration.on_sensor(f"The camera in {path}", size, (focal_x, focal_y), (centre_x, centre_y), terms)
    to_world = checked_rotation(to_camera.reshape(3, 3), f"the rotation of {quoted(name)}", path).T
    return Pose(name, position, to_world @ FORWARD_TO_BACK, calibration=calibration)


def _poses(text: str, path: PathLike) -> list[Pose]:
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    poses = []
    for index, line in enumerate(lines):
        if len(line) < _LONGEST_NAME and (image := _IMAGE_LINE.fullmatch(line)):
            size = int(image[2]), int(image[3])
            poses.append(_pose(image[1], size, lines[index + 1 : index + 1 + _LINES_AN_IMAGE], path))
    if not poses:
        raise InputError(f"{path} holds no calibrated image. Copy it again from Pix4D's params folder.")
    return poses


def parameters_calibrations(text: str, path: PathLike) -> dict[str, Calibration]:
    """The different cameras in the file of parameters, numbered from 0."""
    distinct = {repr(pose.calibration): pose.calibration for pose in _poses(text, path) if pose.calibration}
    return {str(number): calibration for number, calibration in enumerate(distinct.values())}


def parameters_orientation(text: str, path: PathLike, fallback_crs: str | None) -> ExteriorOrientation:
    """The poses in the file of parameters, which are counted from the point in PROJECT_offset.xyz."""
    project, is_so_named, _ = Path(path).name.lower().rpartition("calibrated_")
    name = f"{project if is_so_named else Path(path).stem + '_'}offset.xyz"
    files = beside(path, name)
    if not files:
        raise InputError(
            f"The positions in {path} are counted from the point in {name}, which is not beside it. Copy that from "
            "Pix4D's params folder too."
        )
    offset = numbers_in(read_text(files[0], _MAX_OFFSET_BYTES), 3, "the offset", files[0])
    poses = [replace(pose, position=pose.position + offset) for pose in _poses(text, path)]
    return on_grid(poses, crs_beside(path) or fallback_crs, path)
