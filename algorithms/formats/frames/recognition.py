"""Telling which program wrote an orientation file, by its content, and handing it to that program's reader."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ..documents import is_json, mapping, parse_json, parse_xml
from ..outputs import PathLike
from ..text import MAX_BYTES, read_text
from ..yaml_documents import parse_yaml
from . import colmap, metashape, pix4d
from .interior import Calibration, calibrations
from .json_poses import geojson_orientation, opensfm_orientation
from .poses import ExteriorOrientation
from .table_poses import table_orientation

MAX_RECONSTRUCTION_BYTES = 512 * 2**20  # reconstruction.json and images.txt hold the tie points too
MAX_YAML_BYTES = 2**20  # a camera takes 200 bytes
_YAML = (".yaml", ".yml")


def _read(path: PathLike, words: Sequence[str] = ()) -> str:
    if colmap.is_binary(path):
        return ""
    suffix = Path(path).suffix.lower()
    has_tie_points = suffix == ".json" or Path(path).name.lower().endswith("images.txt")
    limit = MAX_YAML_BYTES if suffix in _YAML else MAX_BYTES
    text = read_text(path, MAX_RECONSTRUCTION_BYTES if has_tie_points else limit, words)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Export or copy it again.")
    return text


def _is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def _is_colmap_cameras(text: str, path: PathLike) -> bool:
    return "cameras" in Path(path).stem.lower() if colmap.is_binary(path) else colmap.has_cameras(text)


def read_interior(path: PathLike) -> dict[str, Calibration]:
    """The cameras in a file of any known kind, by `camera_key`."""
    text = _read(path)
    if is_json(text, path):
        return calibrations(parse_json(text, path), path)
    if _is_xml(text):
        return metashape.metashape_calibrations(parse_xml(text, path), path)
    if pix4d.is_cam(text):
        return pix4d.cam_calibrations(text, path)
    if pix4d.has_parameters(text):
        return pix4d.parameters_calibrations(text, path)
    if _is_colmap_cameras(text, path):
        return colmap.colmap_calibrations(path)
    if colmap.is_binary(path) or colmap.has_images(text):
        raise InputError(
            f"{path} is not COLMAP's cameras file, but is given as the interior orientation. Swap the two."
        )
    if len(text) > MAX_YAML_BYTES:
        raise InputError(f"{path} is over {MAX_YAML_BYTES // 2**20} MB, too large for a camera file. Check the path.")
    return calibrations(parse_yaml(text, path), path)


def _of_a_whole_model(text: str, path: PathLike, crs: str | None) -> ExteriorOrientation | None:
    """The poses in a file that gives the lenses too, or lies beside the one that does."""
    if is_json(text, path):
        is_reconstruction = text.lstrip().startswith("[")
        return opensfm_orientation(parse_json(text, path), path) if is_reconstruction else None
    if _is_xml(text):
        document = parse_xml(text, path)
        return metashape.metashape_orientation(document, path, crs) if metashape.has_poses(document) else None
    if pix4d.has_parameters(text):
        return pix4d.parameters_orientation(text, path, crs)
    if _is_colmap_cameras(text, path):
        images = colmap.other_part(path, "images")
        return colmap.colmap_orientation(_read(images), images, crs) if images else None
    if colmap.is_binary(path) or colmap.has_images(text):
        return colmap.colmap_orientation(text, path, crs)
    return None


def read_exterior(
    path: PathLike, crs: str | None, names: Sequence[str], is_given_as_interior: bool
) -> ExteriorOrientation | None:
    """The poses in a file of any known kind. A file that was given as the interior orientation may well hold none.

    `crs` is for positions that state none, and the images' `names` show the code page.
    """
    text = _read(path, names)
    orientation = _of_a_whole_model(text, path, crs)
    if orientation or is_given_as_interior:
        return orientation
    if is_json(text, path):
        return geojson_orientation(mapping(parse_json(text, path)), path, crs)
    if _is_xml(text) and "<calibration" not in text:
        raise InputError(
            f"{path} is not Metashape's export of cameras, the one kind of XML that is read. Give a table."
        )
    if Path(path).suffix.lower() in _YAML or _is_xml(text) or pix4d.is_cam(text) or _is_colmap_cameras(text, path):
        raise InputError(f"{path} looks like an interior orientation, but is given as the exterior. Swap the two.")
    return table_orientation(text, path, crs)
