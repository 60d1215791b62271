"""Frame cameras for a list of images, from their interior and exterior orientation files."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ..errors import InputError
from ..geometry.crs import reference
from ..geometry.frame import Frame, Lens
from .documents import is_json, mapping, parse_json
from .frames.interior import Calibration, calibrations
from .frames.json_poses import geojson_orientation, opensfm_orientation
from .frames.poses import ExteriorOrientation, Pose, check_attitude, check_axes, true_to_scale
from .frames.table_poses import table_orientation
from .outputs import PathLike
from .rasters import Raster
from .text import MAX_BYTES, quoted, read_text
from .yaml_documents import parse_yaml

MAX_RECONSTRUCTION_BYTES = 512 * 2**20  # reconstruction.json holds the tie points too
MAX_YAML_BYTES = 2**20  # a camera takes 200 bytes
_NO_EXTERIOR = "The exterior orientation is missing. Give the file with each frame's position and angles as well."
_IMAGE_SUFFIXES = (".tif", ".tiff", ".jpg", ".jpeg", ".jp2", ".png", ".vrt", ".img", ".ecw", ".iiq", ".dng", ".bmp")
_LISTED_NAMES = 5  # in one message
_RESIZE_ROUNDING = 1.5  # pixels by which a resized image may miss the camera's proportions


def read_frames(
    images: Sequence[Raster], interior: PathLike | None, exterior: PathLike | None, crs: str | None
) -> tuple[list[Frame], str]:
    """Each image's camera, all in one projected CRS; and the height datum, if the files state one.

    `interior` and `exterior` are the orientation files; OpenSfM's reconstruction.json may stand alone, as either.
    `crs` is for positions that state none.
    """
    pose_file = exterior or interior
    if pose_file is None:
        raise InputError(_NO_EXTERIOR)
    names = [Path(image.name).stem for image in images]
    stated = _read_exterior(pose_file, crs, names, alone=not exterior)
    check_axes(np.array([pose.position[:2] for pose in stated.poses]), stated.crs, pose_file)
    cameras = _read_cameras(interior) if interior and Path(interior) != Path(pose_file) else {}
    orientation = true_to_scale(replace(stated, poses=_poses_of(images, stated, pose_file)))
    check_attitude(orientation.poses, pose_file)
    camera_names = {pose.camera for pose in orientation.poses}
    if len(cameras) == len(camera_names) == 1:  # one camera, whatever each file calls it
        cameras = dict(zip(camera_names, cameras.values()))
    unit = reference(orientation.crs).GetLinearUnits()
    frames = []
    for image, pose in zip(images, orientation.poses):
        lens = _lens(image, _calibration(image, pose, cameras, interior))
        frames.append(Frame(lens, pose.position, pose.rotation, orientation.crs, unit))
    return frames, orientation.datum


def _read(path: PathLike, limit: int, words: Sequence[str] = ()) -> str:
    return read_text(path, MAX_RECONSTRUCTION_BYTES if Path(path).suffix.lower() == ".json" else limit, words)


def _read_cameras(path: PathLike) -> dict[str, Calibration]:
    text = _read(path, MAX_YAML_BYTES)
    return calibrations(parse_json(text, path) if is_json(text, path) else parse_yaml(text, path), path)


def _read_exterior(path: PathLike, crs: str | None, names: Sequence[str], alone: bool) -> ExteriorOrientation:
    """`alone` means that the file was given as the interior orientation, with no other."""
    text = _read(path, MAX_BYTES, names)
    document = parse_json(text, path) if is_json(text, path) else None
    if isinstance(document, list):
        return opensfm_orientation(document, path)
    if alone:
        raise InputError(_NO_EXTERIOR)
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{path} looks like an interior orientation, but is given as the exterior. Swap the two.")
    return table_orientation(text, path, crs) if document is None else geojson_orientation(mapping(document), path, crs)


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
        if pose.calibration is None:
            raise InputError(
                f"The interior orientation of {image.name} is missing. Give the file with the camera's focal length "
                "and sensor size as well."
            )
        return pose.calibration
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


def _lens(image: Raster, calibration: Calibration) -> Lens:
    lens, size = calibration.lens(), (image.grid.width, image.grid.height)
    if size == (lens.width, lens.height):
        return lens
    if size == (lens.height, lens.width):
        remedy = "Give the size width first, and use images that have not been rotated."
    elif abs(size[0] * lens.height / lens.width - size[1]) < _RESIZE_ROUNDING:
        remedy = "If the images were only resized, write their size in the camera file; the rest still holds."
    else:
        remedy = "Use this camera's own file, and images that have not been cropped."
    raise InputError(
        f"{calibration.label} is for images of {lens.width} × {lens.height} pixels, but {image.name} has "
        f"{size[0]} × {size[1]}. {remedy}"
    )
