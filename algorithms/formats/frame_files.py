"""Frame cameras for a list of images, from their interior and exterior orientation files or their own tags."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..geometry.crs import reference
from ..geometry.frame import Frame
from .frames.drone_tags import DroneTags, logged_orientation
from .frames.interior import Calibration
from .frames.poses import ExteriorOrientation, Pose, check_attitude, check_axes, true_to_scale
from .frames.recognition import read_exterior, read_interior
from .outputs import PathLike
from .rasters import Raster
from .text import quoted

_IMAGE_SUFFIXES = (".tif", ".tiff", ".jpg", ".jpeg", ".jp2", ".png", ".vrt", ".img", ".ecw", ".iiq", ".dng", ".bmp")
_LISTED_NAMES = 5  # in one message


def read_frames(
    images: Sequence[Raster],
    interior: PathLike | None,
    exterior: PathLike | None,
    crs: str | None,
    job: Job | None = None,
) -> tuple[list[Frame], str]:
    """Each image's camera, all in one projected CRS; and the height datum, if the files state one.

    `interior` and `exterior` are the orientation files. One that holds both may stand alone, as either, and what
    neither gives is taken from the images' tags. `crs` is for positions that state none.
    """
    orientation, pose_file = _orientation(images, interior, exterior, crs)
    has_own_file = interior and (not pose_file or Path(interior) != Path(pose_file))
    cameras = read_interior(interior) if interior and has_own_file else {}
    camera_names = {pose.camera for pose in orientation.poses}
    if len(cameras) == len(camera_names) == 1:  # one camera, whatever each file calls it
        cameras = dict(zip(camera_names, cameras.values()))
    unit = reference(orientation.crs).GetLinearUnits()
    frames, notes = [], set()
    for image, pose in zip(images, orientation.poses):
        calibration = _calibration(image, pose, cameras, interior)
        size = image.grid.width, image.grid.height
        lens = calibration.lens(*size, image.name)
        if calibration.size not in (None, size):
            notes.add(
                "A camera of {} × {} pixels is scaled to images of {} × {}.".format(*calibration.size or (), *size)
            )
        frames.append(
            Frame(lens, pose.position, pose.rotation, orientation.crs, unit, pose.accuracy, calibration.is_nominal)
        )
    for note in sorted(notes):
        (job or Job()).warn(f"{note} That is right if they were resized, and wrong if they were cropped.")
    return frames, orientation.datum


def _orientation(
    images: Sequence[Raster], interior: PathLike | None, exterior: PathLike | None, crs: str | None
) -> tuple[ExteriorOrientation, PathLike | None]:
    """The images' poses on a grid that is true to scale, and the file that they came from, if any."""
    path = exterior or interior
    names = [Path(image.name).stem for image in images]
    stated = read_exterior(path, crs, names, is_given_as_interior=not exterior) if path else None
    if stated is None or path is None:
        orientation = true_to_scale(logged_orientation(images))
        check_attitude(orientation.poses, f"the tags of {images[0].name}")
        return orientation, None
    check_axes(np.array([pose.position[:2] for pose in stated.poses]), stated.crs, path)
    orientation = true_to_scale(replace(stated, poses=_poses_of(images, stated, path)))
    check_attitude(orientation.poses, path)
    return orientation, path


def _file_name(name: str) -> str:
    """Without the folders of any system, and with accents and Hangul composed, which macOS does not do."""
    return unicodedata.normalize("NFC", PureWindowsPath(name.strip()).name)


def image_stem(name: str) -> str:
    """An image's name as it is matched. A name may hold dots, so only the extensions of images are dropped."""
    name = _file_name(name).casefold()
    while name.endswith(_IMAGE_SUFFIXES):  # OpenDroneMap writes a.jpg.tif
        name = name.rpartition(".")[0]
    return name


def _no_position(missing: list[str], poses: list[Pose], path: PathLike) -> InputError:
    listed = ", ".join(missing[:_LISTED_NAMES])
    if len(missing) > _LISTED_NAMES:
        listed += f" and {len(missing) - _LISTED_NAMES} more"
    remedy = "Add a row, or leave the image out."
    if any("\N{REPLACEMENT CHARACTER}" in pose.name for pose in poses):
        remedy = "Some are in an unknown code page: save it as UTF-8."
    return InputError(
        f"{path} has no position for {listed}. Its images have names like {quoted(poses[0].name)}. {remedy}"
    )


def _poses_of(images: Sequence[Raster], orientation: ExteriorOrientation, path: PathLike) -> list[Pose]:
    """One pose for each image, matched by name."""
    stems = {image_stem(image.name) for image in images}
    for name, fault in orientation.faults.items():
        if image_stem(name) in stems:
            raise InputError(fault)
    by_stem = defaultdict(list)
    for pose in orientation.poses:
        by_stem[image_stem(pose.name)].append(pose)
    found = [
        by_stem.get(image_stem(image.name)) or by_stem.get(image_stem(Path(image.name).stem), []) for image in images
    ]
    if missing := [image.name for image, matches in zip(images, found) if not matches]:
        raise _no_position(missing, orientation.poses, path)
    chosen = [_closest_match(image, matches, path) for image, matches in zip(images, found)]
    owners: dict[int, Raster] = {}
    for image, pose in zip(images, chosen):
        owner = owners.setdefault(id(pose), image)
        if owner.path != image.path:
            raise InputError(f"{owner.path} and {image.path} both match {quoted(pose.name)} in {path}. Rename one.")
    return chosen


def _closest_match(image: Raster, matches: list[Pose], path: PathLike) -> Pose:
    """Among poses of one stem, the extension decides, and then the folder."""
    same_name = [pose for pose in matches if _file_name(pose.name) == _file_name(image.name)]
    matches = same_name or matches
    folder_and_name = Path(image.path).parts[-2:]
    same_folder = [pose for pose in matches if PureWindowsPath(pose.name).parts[-2:] == folder_and_name]
    first, *others = same_folder or matches
    for other in others:
        if (other.position != first.position).any() or (other.rotation != first.rotation).any():
            raise InputError(f"{path} gives {len(others) + 1} different orientations for {image.name}. Keep one.")
    return first


def _calibration(image: Raster, pose: Pose, cameras: dict[str, Calibration], path: PathLike | None) -> Calibration:
    if not cameras:
        calibration = pose.calibration or DroneTags.of(image).calibration()
        if calibration is None:
            raise InputError(
                f"The interior orientation of {image.name} is missing. Give the file with the camera's focal length "
                "and sensor size as well."
            )
        return calibration
    if pose.camera in cameras:
        return cameras[pose.camera]
    names = ", ".join(map(quoted, list(cameras)[:_LISTED_NAMES]))
    if pose.camera:
        raise InputError(
            f"{image.name} was taken with the camera {quoted(pose.camera)}, but {path} has only {names}. "
            "Use the same name in both files."
        )
    fitting = [camera for camera in cameras.values() if camera.size == (image.grid.width, image.grid.height)]
    if len(fitting) != 1:
        raise InputError(
            f"{path} has the cameras {names}, and nothing says which took {image.name}. Add a column headed camera "
            "to the exterior orientation."
        )
    return fitting[0]
