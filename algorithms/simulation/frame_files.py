"""The interior and exterior orientation of simulated frames, in the files that the stereo tools read."""

from __future__ import annotations

import csv
from collections.abc import Mapping

import numpy as np

from ..formats.outputs import PathLike, staged
from ..geometry.crs import reference
from ..geometry.frame import Frame, Lens

PIXEL_PITCH = 0.01  # millimetres; only its ratio to the focal length matters


def _plain(value: object) -> object:
    """Without an exponent, which YAML 1.1 would read as text."""
    return np.format_float_positional(value, trim="0") if isinstance(value, float) else value


def _interior(lens: Lens) -> str:
    longer = max(lens.width, lens.height)
    distortion = {name: float(getattr(lens, name)) for name in ("k1", "k2", "p1", "p2", "k3")}
    entries = {
        "type": "brown" if any(distortion.values()) else "pinhole",
        "im_size": [lens.width, lens.height],
        "focal_len": round(float(lens.focal_x) * PIXEL_PITCH, 9),
        "sensor_size": [
            round(lens.width * PIXEL_PITCH, 9),
            round(float(lens.height * lens.focal_x / lens.focal_y) * PIXEL_PITCH, 9),
        ],
        "cx": float(lens.centre_col - (lens.width - 1) / 2) / longer,
        "cy": float(lens.centre_row - (lens.height - 1) / 2) / longer,
        **(distortion if any(distortion.values()) else {}),
    }
    return "Simulated camera:\n" + "".join(f"    {name}: {_plain(value)}\n" for name, value in entries.items())


def _omega_phi_kappa(rotation: np.ndarray) -> np.ndarray:
    omega, kappa = np.arctan2(-rotation[1, 2], rotation[2, 2]), np.arctan2(-rotation[0, 1], rotation[0, 0])
    return np.degrees([omega, np.arcsin(rotation[0, 2]), kappa])


def write_frames(interior: PathLike, exterior: PathLike, frames: Mapping[str, Frame]) -> None:
    """Write the YAML, and the CSV with its .prj, of frames that share a lens. The keys are the images' names."""
    first = next(iter(frames.values()))
    with staged() as stage:
        stage.file(interior).write_text(_interior(first.lens), "utf-8")
        table = stage.file(exterior)
        table.with_suffix(".prj").write_text(reference(first.crs).ExportToWkt(), "utf-8")
        with table.open("w", encoding="utf-8", newline="") as file:
            rows = csv.writer(file, lineterminator="\n")
            rows.writerow(["filename", "x", "y", "z", "omega", "phi", "kappa"])
            for name, frame in frames.items():
                rows.writerow([name, *np.round([*frame.position, *_omega_phi_kappa(frame.rotation)], 6).tolist()])
