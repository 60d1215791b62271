"""Picking the roof faces whose slope and aspect suit solar panels."""

from __future__ import annotations

from dataclasses import replace

from ..errors import InputError
from ..formats.vectors import Feature, Table
from ..geometry.directions import turn_between


def sunny_faces(faces: Table, slopes: tuple[float, float], aspect: float, tolerance: float) -> Table:
    """The faces whose slope lies within `slopes`, and whose aspect within `tolerance` of `aspect`. All in degrees.

    A level face has no aspect, and is picked if its slope is allowed.
    """
    names = {name.lower(): name for name in faces.fields}
    if not {"slope", "aspect"} <= names.keys():
        raise InputError(
            f"{faces.name} has no fields slope and aspect. Choose the roof faces that a building tool gave."
        )
    if slopes[0] > slopes[1]:
        raise InputError(f"The least slope, {slopes[0]:g}°, is above the greatest, {slopes[1]:g}°. Swap them.")

    def is_sunny(face: Feature) -> bool:
        slope, own_aspect = face.attributes[names["slope"]], face.attributes[names["aspect"]]
        if slope is None or not slopes[0] <= slope <= slopes[1]:
            return False
        return own_aspect is None or bool(abs(turn_between(own_aspect, aspect, 360)) <= tolerance)

    return replace(faces, features=list(filter(is_sunny, faces.features)))
