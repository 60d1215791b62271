"""Agisoft Metashape's XML: a calibration file, or the cameras of a chunk.

Its lens is u = w/2 + cx + x′ (f + b1) + y′ b2 and v = h/2 + cy + y′ f, counted from the image's corner, and its p1 and
p2 are OpenCV's p2 and p1 (Metashape's user manual, "Camera models").
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...geometry.crs import reference
from ..documents import Node
from ..outputs import PathLike
from ..text import parse_number, plain, quoted
from .interior import Calibration, camera_key
from .poses import (
    FORWARD_TO_BACK,
    ExteriorOrientation,
    Pose,
    checked_rotation,
    could_be_geocentric,
    from_geocentric,
    numbers_in,
    on_grid,
    require_georeferenced,
)
from .table_poses import crs_beside

_TERMS = {"k1": "k1", "k2": "k2", "k3": "k3", "k4": "k4", "p1": "p2", "p2": "p1", "p3": "p3", "p4": "p4"}  # ours by its


def _child(node: Node, name: str) -> Node:
    """Metashape uses names such as transform and reference at several depths."""
    return next((child for child in node.children if child.name == name), Node(""))


def _calibration(node: Node, label: str) -> Calibration:
    def number(name: str, default: float | None = 0.0) -> float:
        text = _child(node, name).text or _child(node, "resolution").attributes.get(name, "")
        value = parse_number(text) if text else default
        if value is None:
            raise InputError(f"{label} has {quoted(text) if text else 'nothing'} for {name}. Export it again.")
        return value

    if _child(node, "fx").text:
        raise InputError(f"{label} is in PhotoScan's early form. Load it into Metashape, and export it again.")
    width, height, focal = number("width", None), number("height", None), number("f", None)
    model = _child(node, "projection").text or node.attributes.get("type", "frame")
    terms = {
        "type": "brown" if plain(model) == "frame" else model,
        "skew": number("b2") / max(width, height, 1),
        **{ours: number(theirs) for theirs, ours in _TERMS.items()},
    }
    principal_point = width / 2 + number("cx"), height / 2 + number("cy")
    return Calibration.on_sensor(label, (width, height), (focal + number("b1"), focal), principal_point, terms)


def _sensors(chunk: Node, path: PathLike) -> dict[str, tuple[str, Calibration]]:
    """By its id, each calibrated sensor's name and calibration: the adjusted one, where there is an initial one too."""
    sensors = {}
    for sensor in chunk.all("sensors/sensor"):
        calibrations = sorted(sensor.all("calibration"), key=lambda node: node.attributes.get("class") != "adjusted")
        if calibrations:
            name = sensor.attributes.get("label", "")
            calibration = _calibration(calibrations[0], f"The camera {quoted(name)} in {path}")
            sensors[sensor.attributes.get("id", "")] = camera_key(name), calibration
    return sensors


def metashape_calibrations(document: Node, path: PathLike) -> dict[str, Calibration]:
    """The cameras of either kind of file, by `camera_key`."""
    if (root := _child(document, "calibration")).children:
        return {"": _calibration(root, f"The camera in {path}")}
    cameras: dict[str, Calibration] = {}
    for number, (name, calibration) in _sensors(document, path).items():
        cameras[f"{name} {number}" if name in cameras else name] = calibration  # each flight's may have one name
    if not cameras:
        raise InputError(
            f"{path} holds no calibration of Metashape's. There, use Tools > Camera Calibration > Save, as Agisoft "
            "Camera Calibration; or File > Export > Export Cameras, as Agisoft XML."
        )
    return cameras


def has_poses(document: Node) -> bool:
    """Whether an XML file is an export of cameras."""
    return bool(document.all("chunk/cameras"))


def _similarity(owner: Node, path: PathLike) -> tuple[float, np.ndarray, np.ndarray] | None:
    """The scale, rotation and translation from a chunk's or a component's own axes to the world's."""
    transform = _child(owner, "transform")
    if not transform.children:
        return None
    rotation = numbers_in(_child(transform, "rotation").text or "1 0 0 0 1 0 0 0 1", 9, "the chunk's rotation", path)
    translation = numbers_in(_child(transform, "translation").text or "0 0 0", 3, "the chunk's translation", path)
    (scale,) = numbers_in(_child(transform, "scale").text or "1", 1, "the chunk's scale", path)
    return scale, checked_rotation(rotation.reshape(3, 3), "the chunk's rotation", path), translation


def _poses(chunk: Node, path: PathLike) -> tuple[list[Pose], dict[str, str]]:
    """The aligned cameras on the world's axes; and by name, what to say of the others."""
    sensors = _sensors(chunk, path)
    of_chunk = _similarity(chunk, path) or (1.0, np.eye(3), np.zeros(3))
    components = {node.attributes.get("id"): _similarity(node, path) for node in chunk.all("components/component")}
    poses, faults = [], {}
    for camera in chunk.all("cameras/camera"):
        name = camera.attributes.get("label", "")
        if not _child(camera, "transform").text:
            faults[name] = f"{quoted(name)} is not aligned in {path}. Align it in Metashape, or leave the image out."
            continue
        what = f"the transform of {quoted(name)}"
        to_chunk = numbers_in(_child(camera, "transform").text, 16, what, path).reshape(4, 4)
        scale, to_world, origin = components.get(camera.attributes.get("component_id")) or of_chunk
        position = scale * to_world @ to_chunk[:3, 3] + origin
        rotation = to_world @ checked_rotation(to_chunk[:3, :3], what, path) @ FORWARD_TO_BACK
        sensor, calibration = sensors.get(camera.attributes.get("sensor_id", ""), ("", None))
        poses.append(Pose(name, position, rotation, sensor, calibration))
    aligned = {pose.name for pose in poses}
    return poses, {name: fault for name, fault in faults.items() if name not in aligned}


def metashape_orientation(document: Node, path: PathLike, fallback_crs: str | None) -> ExteriorOrientation:
    """The cameras of an exported chunk. One that has a CRS is held on geocentric axes."""
    chunk = document.first("chunk")
    poses, faults = _poses(chunk, path)
    if not poses:
        raise InputError(f"{path} holds no aligned camera. Align the photos in Metashape, and export them again.")
    stated = _child(chunk, "reference").text
    if stated and not reference(stated).IsLocal() and could_be_geocentric(poses[0].position):
        orientation = from_geocentric(poses, stated)
    else:
        crs = crs_beside(path) or fallback_crs
        require_georeferenced(poses, crs, path, "In Metashape, give the chunk a CRS and camera positions or markers.")
        orientation = on_grid(poses, crs, path)
    return replace(orientation, faults=faults)
