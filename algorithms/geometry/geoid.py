"""Height datums, and the EGM96 geoid's height above the WGS84 ellipsoid."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from osgeo import osr

from ..errors import InputError
from ..platforms import Platform, current_platform
from .crs import WGS84, horizontal, reference, transform
from .grid import Grid
from .interpolation import bilinear_grid

ELLIPSOID = "WGS84 ellipsoid"
EGM96 = "EGM96 geoid"
CAMERAS = "datum of the camera positions"
_KNOTS = 9  # each way over a block; the geoid is smooth over kilometres
_LOWEST_PLACE = (78.0, 4.0)  # longitude and latitude where the geoid is about 105 m down
_LOWEST_AT_MOST = -90.0  # metres; a higher answer there did not come from the grid
GRID_FILE = "us_nga_egm96_15.tif"
_GRID_SOURCES = {
    Platform.WINDOWS: "Install QGIS with its 'QGIS-Grids' installer, or tick proj-data in OSGeo4W Setup. Or download",
    Platform.DEBIAN: "In a terminal, run: sudo apt install proj-data. Or download",
    Platform.CONDA: "Run: conda install -c conda-forge proj-data. Or download",
}


class HeightDatum(IntEnum):
    """What a surface's heights are to be measured from, in the order of the tools' choices."""

    CAMERAS = 0
    EGM96 = 1


def datum_key(name: str) -> str:
    """A datum's name reduced so that spellings compare equal; empty where it names none."""
    plain = re.sub(r"[^a-z0-9]|geoid|height|ftus|\bft\b", "", name.lower())
    if name == CAMERAS or plain in ("unknown", "unnamed"):
        return ""
    return "ellipsoid" if "ellipsoid" in plain else plain


def _missing_grid() -> InputError:
    first_step = _GRID_SOURCES.get(current_platform(), "Download")
    return InputError(
        f"EGM96 heights need the geoid grid {GRID_FILE} (or egm96_15.gtx), which PROJ cannot find. {first_step} "
        f"https://cdn.proj.org/{GRID_FILE} into a folder named proj in your QGIS profile (Settings > User Profiles > "
        "Open Active Profile Folder), and restart QGIS. Without the grid, keep to ellipsoidal heights."
    )


def undulation(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Ellipsoidal height less EGM96 height. Without its grid PROJ would answer zero, so that is checked for."""
    places = np.vstack([np.column_stack([np.ravel(lon), np.ravel(lat)]), _LOWEST_PLACE])
    points = np.column_stack([places, np.zeros(len(places))])
    try:
        shift = osr.CoordinateTransformation(reference("EPSG:4326+5773"), reference("EPSG:4979"))
        heights = np.array(shift.TransformPoints(points.tolist()))[:, 2]
    except (RuntimeError, TypeError):
        heights = np.zeros(1)
    if not (np.isfinite(heights).all() and heights[-1] < _LOWEST_AT_MOST):
        raise _missing_grid()
    return heights[:-1].reshape(np.shape(lon))


def has_geoid() -> bool:
    """Whether PROJ finds the EGM96 grid."""
    try:
        undulation(np.zeros(0), np.zeros(0))
    except InputError:
        return False
    return True


@dataclass(frozen=True)
class DatumShift:
    """Adds the undulation `times` times: 1 from EGM96 to the ellipsoid, −1 back, 0 not at all."""

    times: int = 0

    def over(self, grid: Grid) -> np.ndarray | float:
        """Metres to add in each cell of a grid."""
        if not self.times:
            return 0.0
        knot_cols = np.linspace(0, grid.width - 1, _KNOTS)
        knot_rows = np.linspace(0, grid.height - 1, _KNOTS)
        x, y = grid.to_map(knot_cols[None, :], knot_rows[:, None])
        at_knots = undulation(*transform(grid.crs, WGS84, x, y)).astype(np.float32)
        rows = np.linspace(0, _KNOTS - 1, grid.height)
        cols = np.linspace(0, _KNOTS - 1, grid.width)
        return self.times * bilinear_grid(at_knots, rows, cols)


def with_datum(crs: str, datum: str) -> str:
    """The WKT of a projected CRS in metres with a vertical part for a named datum; as it is for any other."""
    plane = reference(horizontal(crs))
    if datum_key(datum) in ("", "ellipsoid") or not plane.IsProjected() or plane.GetLinearUnits() != 1:
        return plane.ExportToWkt()  # WKT 1, which LAS asks for, cannot say that heights are ellipsoidal
    vertical = reference("EPSG:5773")
    if datum_key(datum) != datum_key(EGM96):
        vertical = osr.SpatialReference()
        vertical.SetVertCS(datum, datum)
    compound = osr.SpatialReference()
    compound.SetCompoundCS(f"{plane.GetName()} + {datum}", plane, vertical)
    return compound.ExportToWkt()
