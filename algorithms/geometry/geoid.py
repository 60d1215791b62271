"""Height datums, and the EGM96 geoid's height above the WGS84 ellipsoid."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from osgeo import osr

from ..errors import InputError
from .crs import WGS84, reference, transform
from .grid import Grid
from .interpolation import bilinear_grid

ELLIPSOID = "WGS84 ellipsoid"
EGM96 = "EGM96 geoid"
CAMERAS = "datum of the camera positions"
_KNOTS = 9  # each way over a block; the geoid is smooth over kilometres


class HeightDatum(IntEnum):
    CAMERAS = 0
    EGM96 = 1


def datum_key(name: str) -> str:
    """A datum's name reduced so that spellings compare equal; empty where it names none."""
    plain = re.sub(r"[^a-z0-9]|geoid|height|ftus|\bft\b", "", name.lower())
    return "" if name == CAMERAS or plain in ("unknown", "unnamed") else "ellipsoid" if "ellipsoid" in plain else plain


def undulation(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Ellipsoidal height less EGM96 height. Without its grid PROJ would answer zero, so that is checked for."""
    known = (78.0, 4.0)  # the geoid's lowest place, about 105 m down
    points = np.c_[np.append(lon, known[0]), np.append(lat, known[1]), np.zeros(np.size(lon) + 1)]
    try:
        shift = osr.CoordinateTransformation(reference("EPSG:4326+5773"), reference("EPSG:4979"))
        heights = np.array(shift.TransformPoints(points.tolist()))[:, 2]
    except (RuntimeError, TypeError):
        heights = np.zeros(1)
    if not (np.isfinite(heights).all() and heights[-1] < -90):
        raise InputError(
            "EGM96 heights need the geoid grid us_nga_egm96_15.tif (or egm96_15.gtx), which PROJ cannot find. Install "
            "the proj-data package or copy the grid into PROJ's data folder, or keep to ellipsoidal heights."
        )
    return heights[:-1].reshape(np.shape(lon))


@dataclass(frozen=True)
class DatumShift:
    """Adds the undulation `times` times: 1 from EGM96 to the ellipsoid, −1 back, 0 not at all."""

    times: int = 0

    def over(self, grid: Grid) -> np.ndarray | float:
        if not self.times:
            return 0.0
        cols, rows = (np.linspace(0, size - 1, _KNOTS) for size in (grid.width, grid.height))
        knots = undulation(*transform(grid.crs, WGS84, *grid.to_map(cols[None, :], rows[:, None])))
        return self.times * bilinear_grid(
            knots.astype(np.float32), *(np.linspace(0, _KNOTS - 1, size) for size in grid.shape)
        )
