"""Writing frames' interior and exterior orientation, in the files that the stereo tools read."""

from __future__ import annotations

import csv
from collections.abc import Mapping

import numpy as np

from ...geometry.crs import reference
from ...geometry.frame import Frame, Lens, opk_from_rotation
from ..outputs import PathLike, staged

PIXEL_PITCH = 0.01  # millimetres; only its ratio to the focal length matters
_LENGTH_DECIMALS, _POSE_DECIMALS = 9, 6


def _plain(value: object) -> object:
    """Without an exponent, which YAML 1.1 would read as text."""
    return np.format_float_positional(value, trim="0") if isinstance(value, float) else value


def _calibration(name: str, lens: Lens) -> str:
    longer = max(lens.width, lens.height)
    sensor_size = np.array([lens.width, lens.height * lens.focal_x / lens.focal_y]) * PIXEL_PITCH
    distortion = {key: float(getattr(lens, key)) for key in ("k1", "k2", "p1", "p2", "k3")}
    rare = {key: float(value) for key, value in (("k4", lens.k4), ("skew", lens.skew / longer)) if value}
    is_distorted = any(distortion.values()) or bool(rare)
    entries = {
        "type": "brown" if is_distorted else "pinhole",
        "im_size": [lens.width, lens.height],
        "focal_len": round(float(lens.focal_x) * PIXEL_PITCH, _LENGTH_DECIMALS),
        "sensor_size": sensor_size.round(_LENGTH_DECIMALS).tolist(),
        "cx": float(lens.centre_col - (lens.width - 1) / 2) / longer,
        "cy": float(lens.centre_row - (lens.height - 1) / 2) / longer,
        **({**distortion, **rare} if is_distorted else {}),
    }
    return f"{name}:\n" + "".join(f"    {key}: {_plain(value)}\n" for key, value in entries.items())


def write_frames(interior: PathLike, exterior: PathLike, frames: Mapping[str, Frame], crs: str | None = None) -> None:
    """Write the YAML, and the CSV with its .prj, of frames that share a CRS. The keys are the images' names.

    `crs` is theirs with a vertical part, where the heights' datum is known.
    """
    lenses = dict.fromkeys(frame.lens for frame in frames.values())
    names = {lens: f"camera {number}" for number, lens in enumerate(lenses, 1)}
    header = ["filename", "x", "y", "z (m)", "omega (deg)", "phi (deg)", "kappa (deg)", "camera"]
    with staged() as stage:
        stage.file(interior).write_text("".join(_calibration(name, lens) for lens, name in names.items()), "utf-8")
        table = stage.file(exterior)
        table.with_suffix(".prj").write_text(reference(crs or next(iter(frames.values())).crs).ExportToWkt(), "utf-8")
        with table.open("w", encoding="utf-8", newline="") as file:
            rows = csv.writer(file, lineterminator="\n")
            rows.writerow(header)
            for name, frame in frames.items():
                pose = np.round([*frame.position, *opk_from_rotation(frame.rotation)], _POSE_DECIMALS)
                rows.writerow([name, *pose.tolist(), names[frame.lens]])
