"""From map coordinates and heights to the globe of 3D Tiles: WGS84, with heights above its ellipsoid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from osgeo import osr

from ..geometry.crs import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS, WGS84, reference, transform
from ..geometry.geoid import undulation
from ..geometry.solid import Units

FARTHEST_DATUM = 3.0  # metres; no national height datum lies further from the EGM96 geoid
REGION_KNOTS = 5  # each way, since a box's sides are curved in degrees
REGION_MARGIN = (1e-7, 1e-7, 0.1)  # radians, radians and metres: for rounding, and for the geoid between the knots


def earth_centred(longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Earth-centred, earth-fixed x, y and z, (..., 3), of angles in radians and ellipsoidal heights."""
    prime_vertical = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = (prime_vertical + height) * np.cos(latitude)
    z = (prime_vertical * (1 - ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z], axis=-1)


def datum_offset(crs: str, x: float, y: float) -> float | None:
    """Metres by which a compound CRS's zero lies above the EGM96 geoid, if PROJ has that datum's own grid.

    Without the grid, PROJ hands the height back as it was, and says nothing.
    """
    try:
        operation = osr.CoordinateTransformation(reference(crs), reference("EPSG:4979"))
        longitude, latitude, height = operation.TransformPoint(x, y, 0.0)
    except (RuntimeError, TypeError):
        return None
    if not (np.isfinite(height) and height):
        return None
    offset = height - float(undulation(np.array(longitude), np.array(latitude)))
    return offset if abs(offset) < FARTHEST_DATUM else None


@dataclass(frozen=True, eq=False)
class Globe:
    """A frame of east, north and up that touches the globe at `origin`. Points are a CRS's, times `units`."""

    crs: str
    units: Units
    origin: np.ndarray
    above_geoid: float | None  # metres from EGM96 up to the heights' zero; None for heights above the ellipsoid

    def geodetic(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The longitudes and latitudes in radians, and the ellipsoidal heights, of (n, 3) points."""
        longitude, latitude = transform(self.crs, WGS84, points[:, 0] / self.units[0], points[:, 1] / self.units[1])
        height = points[:, 2]
        if self.above_geoid is not None:
            height = height + self.above_geoid + undulation(longitude, latitude)
        return np.radians(longitude), np.radians(latitude), height

    @cached_property
    def matrix(self) -> np.ndarray:
        """The 4×4 matrix from this frame to earth-centred coordinates."""
        longitude, latitude, height = (values[0] for values in self.geodetic(self.origin[None]))
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
        columns = np.column_stack([east, np.cross(up, east), up, earth_centred(longitude, latitude, height)])
        return np.vstack([columns, [0, 0, 0, 1]])

    def local(self, points: np.ndarray) -> np.ndarray:
        """(n, 3) points in this frame. The earth's curve is kept, so far ones lie lower."""
        return (earth_centred(*self.geodetic(points)) - self.matrix[:3, 3]) @ self.matrix[:3, :3]

    def region(self, box: np.ndarray) -> list[float]:
        """West, south, east and north in radians, and the least and greatest height, that hold a box."""
        x, y = (np.linspace(*box[:, axis], REGION_KNOTS) for axis in (0, 1))
        knots = np.stack(np.meshgrid(x, y, box[:, 2]), axis=-1).reshape(-1, 3)
        longitude, latitude, height = self.geodetic(knots)
        places = np.column_stack([np.unwrap(longitude), latitude, height])
        west, south, low = places.min(0) - REGION_MARGIN
        east, north, high = places.max(0) + REGION_MARGIN
        west, east = ((angle + np.pi) % (2 * np.pi) - np.pi for angle in (west, east))  # across 180°, west is greater
        return [float(value) for value in (west, south, east, north, low, high)]
