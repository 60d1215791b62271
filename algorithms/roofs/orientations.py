"""Which way roof faces slope."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..formats.cityjson import Orientation
from ..geometry.crs import ground_axes
from ..geometry.solid import ROOF, Solid, Units

_LEVEL = 0.5  # degrees; a face flatter than this has no aspect
_NORTH_SPACING = 1000.0  # CRS units between the places where true north is worked out


def roof_orientations(crs: str, units: Units, solid: Solid) -> list[Orientation]:
    """Each roof face's slope, and its aspect from true north unless it is level, in degrees."""
    if not (faces := solid.of_kind(ROOF)):
        return []
    x, y = np.round(solid.vertices[0, :2] / units[:2] / _NORTH_SPACING) * _NORTH_SPACING
    vectors = solid.area_vectors(faces)
    slopes = np.degrees(np.arctan2(np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2]))
    east, north = _true_axes(crs, x, y) @ (vectors[:, :2] / units[:2]).T
    aspects = np.degrees(np.arctan2(east, north)) % 360
    return [
        (round(slope, 2), round(aspect, 2) % 360 if slope >= _LEVEL else None)
        for slope, aspect in zip(slopes.tolist(), aspects.tolist())
    ]


@lru_cache(maxsize=1024)
def _true_axes(crs: str, x: float, y: float) -> np.ndarray:
    """Where the CRS cannot say which way true north is, its own north has to do."""
    try:
        return ground_axes(crs, x, y) if crs else np.eye(2)
    except InputError:
        return np.eye(2)
