"""COLMAP's sparse model, as text or binary: the lenses in `cameras`, and the poses in `images`.

A pose takes the world to the camera, by a Hamilton quaternion and a translation. Pixels count from the image's corner.
"""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...geometry.crs import WGS84, reference
from ..outputs import PathLike
from ..text import beside, parse_number, quoted, read_text
from .interior import Calibration
from .poses import (
    FORWARD_TO_BACK,
    LARGEST,
    ExteriorOrientation,
    Pose,
    could_be_geocentric,
    from_geocentric,
    numbers_in,
    on_grid,
    require_georeferenced,
)
from .table_poses import crs_beside

_MODELS = {  # in the order of their numbers in a binary file, with their parameters
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
}
_CAMERA_LINE = re.compile(r"^[ \t]*(\d+)[ \t]+([A-Za-z][A-Za-z_]{2,})[ \t]+(\d+)[ \t]+(\d+)[ \t]+(\S.*)$", re.MULTILINE)
# A line of keypoints is all numbers, and an image's name is not.
_IMAGE_LINE = re.compile(
    r"^[ \t]*\d+((?:[ \t]+[-+.,\deE]+){7})[ \t]+(\d+)[ \t]+(?![-+.,\deE \t]*$)(.*\S)", re.MULTILINE
)
_UNIT_LENGTH = 1e-3  # by which a quaternion that was printed with few digits may be out
_KEYPOINT_BYTES = 24
_LONGEST_NAME = 4096  # bytes
_SNIFFED = 20_000  # characters in which a file's first entry must begin


def is_binary(path: PathLike) -> bool:
    """Whether a file is named as the parts of a binary model are."""
    return Path(path).suffix.lower() == ".bin"


def has_cameras(text: str) -> bool:
    """Whether a text is cameras.txt."""
    return bool(_CAMERA_LINE.search(text[:_SNIFFED]))


def has_images(text: str) -> bool:
    """Whether a text is images.txt. A table may have as many columns, but no quaternion in these."""
    line = _IMAGE_LINE.search(text[:_SNIFFED])
    quaternion = [parse_number(word) or 0.0 for word in line[1].split()[:4]] if line else []
    return abs(np.linalg.norm(quaternion) - 1) < _UNIT_LENGTH


def other_part(path: PathLike, part: str) -> Path | None:
    """The model's "cameras" or "images" beside a file of it, in the same form."""
    return next(iter(beside(path, part + (".bin" if is_binary(path) else ".txt"))), None)


def _parameter_names(model: str, label: str) -> list[str]:
    if not _MODELS.get(model.upper()):
        raise InputError(
            f"{label} has the lens model {quoted(model)}, which is not supported. Run COLMAP's image_undistorter, and "
            "give its images and model."
        )
    return _MODELS[model.upper()].split()


def _calibration(label: str, size: tuple[int, int], names: list[str], values: Sequence[float]) -> Calibration:
    terms: dict[str, Any] = dict(zip(names, map(float, values)))
    focal = (terms.pop("f"),) * 2 if "f" in terms else (terms.pop("fx"), terms.pop("fy"))
    principal_point = terms.pop("cx"), terms.pop("cy")
    return Calibration.on_sensor(label, size, focal, principal_point, {"type": "opencv", **terms})


@contextmanager
def _unpacking(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with Path(path).open("rb") as file:
            yield file
            if file.tell() != os.fstat(file.fileno()).st_size:
                raise struct.error("its length is not that of its entries")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except (struct.error, OverflowError, ValueError) as error:
        raise InputError(
            f"{path} is cut off, or is not the part of COLMAP's model that it is given as. Give cameras.bin as the "
            "interior orientation, and images.bin as the exterior."
        ) from error


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))


def colmap_calibrations(path: PathLike) -> dict[str, Calibration]:
    """The cameras in cameras.txt or cameras.bin, by their ids."""
    cameras = {}
    if not is_binary(path):
        for number, model, width, height, rest in _CAMERA_LINE.findall(read_text(path)):
            label = f"The camera {number} in {path}"
            names = _parameter_names(model, label)
            values = numbers_in(rest, len(names), f"what follows the size of camera {number}", path)
            cameras[number] = _calibration(label, (int(width), int(height)), names, values.tolist())
        return cameras
    with _unpacking(path) as file:
        for _ in range(*_unpack(file, "Q")):
            number, model, width, height = _unpack(file, "IIQQ")
            label = f"The camera {number} in {path}"
            names = _parameter_names(dict(enumerate(_MODELS)).get(model, f"number {model}"), label)
            cameras[str(number)] = _calibration(label, (width, height), names, _unpack(file, "d" * len(names)))
    return cameras


def _pose(name: str, numbers: np.ndarray, camera: str, path: PathLike) -> Pose:
    (w, x, y, z), translation = numbers[:4], numbers[4:]
    if not ((np.abs(numbers) < LARGEST).all() and abs(np.linalg.norm(numbers[:4]) - 1) < _UNIT_LENGTH):
        raise InputError(f"In {path}, the pose of {quoted(name)} is damaged. Export the model again.")
    to_world = Rotation.from_quat([x, y, z, w]).as_matrix().T
    return Pose(name, -to_world @ translation, to_world @ FORWARD_TO_BACK, camera)


def _binary_poses(path: PathLike) -> list[Pose]:
    poses = []
    with _unpacking(path) as file:
        for _ in range(*_unpack(file, "Q")):
            _, *numbers, camera = _unpack(file, "I7dI")
            start = file.tell()
            name = file.read(_LONGEST_NAME).partition(b"\0")[0]
            file.seek(start + len(name) + 1)
            (keypoints,) = _unpack(file, "Q")
            file.seek(keypoints * _KEYPOINT_BYTES, os.SEEK_CUR)
            poses.append(_pose(name.decode(errors="replace"), np.array(numbers), str(camera), path))
    return poses


def _text_poses(text: str, path: PathLike) -> list[Pose]:
    return [
        _pose(name, numbers_in(numbers, 7, f"the pose of {quoted(name)}", path), camera, path)
        for numbers, camera, name in _IMAGE_LINE.findall(text)
    ]


def _is_geocentric(poses: list[Pose], crs: str | None) -> bool:
    """A northing may be as large as the Earth's radius. Then the cameras show which way is up."""
    centre = np.median([pose.position for pose in poses], axis=0)
    if not could_be_geocentric(centre):
        return False
    backwards = np.mean([pose.rotation[:, 2] for pose in poses], axis=0)
    return not crs or backwards @ centre / np.linalg.norm(centre) >= backwards[2]


def colmap_orientation(text: str, path: PathLike, fallback_crs: str | None) -> ExteriorOrientation:
    """The poses in images.txt, whose `text` is given, or in images.bin; with the lenses in the file beside it.

    model_aligner leaves a model either geocentric or on the grid of the positions that it was given.
    """
    poses = _binary_poses(path) if is_binary(path) else _text_poses(text, path)
    if not poses:
        raise InputError(f"{path} holds no registered image. Check that it is the model's own images file.")
    if cameras_file := other_part(path, "cameras"):
        cameras = colmap_calibrations(cameras_file)
        poses = [replace(pose, calibration=cameras.get(pose.camera)) for pose in poses]
    stated = crs_beside(path)
    if (stated and reference(stated).IsGeocentric()) or _is_geocentric(poses, stated or fallback_crs):
        return from_geocentric(poses, WGS84)
    remedy = "Run COLMAP's model_aligner with their positions, either geocentric (ECEF) or on a map grid."
    require_georeferenced(poses, stated or fallback_crs, path, remedy)
    return on_grid(poses, stated or fallback_crs, path)
