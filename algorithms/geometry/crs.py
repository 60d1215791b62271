"""Coordinate reference systems. They travel as WKT strings, which any worker can take, always in x, y order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from osgeo import osr

from ..errors import InputError

osr.UseExceptions()

WGS84 = "EPSG:4326"
Bounds = tuple[float, float, float, float]  # west, south, east, north
TRUE_SCALE = 0.005  # national grids keep their scale within this share of the truth; Web Mercator does not
SEMI_MAJOR_AXIS = 6378137.0  # metres, of the WGS84 ellipsoid
ECCENTRICITY_SQUARED = 0.00669437999014
_DEGREE_STEP = 1e-5  # about a metre, for finite differences
_ZONE_WIDTH = 6  # degrees of longitude
_UTM_NORTH, _UTM_SOUTH = 32600, 32700  # EPSG codes, less the zone's number
_EXTENT_SAMPLES = 9  # each way; an extent's edges curve in another CRS
_QUOTED_LENGTH = 80  # characters of a CRS that stand in a message


def reference(crs: str) -> osr.SpatialReference:
    """Parse WKT, a PROJ string or a code such as EPSG:32633."""
    parsed = osr.SpatialReference()
    try:
        if "://" in crs[:8] or crs.startswith("/vsi"):  # GDAL would fetch it
            raise RuntimeError("an address is not a definition")
        parsed.SetFromUserInput(crs)
    except RuntimeError as error:
        raise InputError(
            f"'{crs[:_QUOTED_LENGTH]}' is not a known CRS. Give a code such as EPSG:32633, or WKT."
        ) from error
    parsed.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return parsed


@lru_cache(maxsize=64)
def horizontal(crs: str) -> str:
    """The WKT of a CRS without its vertical part, so that no transformation shifts heights unasked."""
    parsed = reference(crs)
    if parsed.IsCompound() or parsed.GetAxesCount() == 3:
        parsed.DemoteTo2D(None)
    return parsed.ExportToWkt(["FORMAT=WKT2_2018"])


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    """Whether two CRSs have the same horizontal part, however they are spelt."""
    return first == second or bool(reference(horizontal(first)).IsSame(reference(horizontal(second))))


def crs_name(crs: str) -> str:
    """A CRS's name for a message, or its PROJ string if it has none."""
    parsed = reference(crs)
    name = parsed.GetName()
    return name if name not in (None, "unknown", "unnamed") else parsed.ExportToProj4()


def is_geographic(crs: str) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return bool(reference(crs).IsGeographic())


def height_unit(crs: str) -> float | None:
    """Metres in one unit of height, where the CRS has a vertical part to say so."""
    parsed = reference(crs)
    return parsed.GetTargetLinearUnits("VERT_CS") if parsed.IsCompound() else None


def vertical_name(crs: str) -> str:
    """The name of a CRS's vertical part, or "" if it has none."""
    parsed = reference(crs)
    return parsed.GetAttrValue("VERT_CS") or "" if parsed.IsCompound() else ""


def utm_zone(longitude: float, latitude: float) -> str:
    """The WKT of the WGS84 UTM zone that holds a place."""
    zone = int((longitude + 180) % 360 // _ZONE_WIDTH) + 1
    hemisphere = _UTM_NORTH if latitude >= 0 else _UTM_SOUTH
    return horizontal(f"EPSG:{hemisphere + zone}")


def transform(source: str, target: str, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Points from one CRS in another; those that have no place there come back infinite."""
    xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    if same_crs(source, target) or not xs.size:
        return xs, ys
    try:
        operation = osr.CoordinateTransformation(reference(horizontal(source)), reference(horizontal(target)))
        points = np.column_stack([xs.ravel(), ys.ravel()])
        moved = np.array(operation.TransformPoints(points.tolist()))
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"Coordinates cannot be converted from {crs_name(source)} to {crs_name(target)}. "
            "Check that each input has the right CRS, and that no extent reaches far beyond the data."
        ) from error
    return moved[:, 0].reshape(xs.shape), moved[:, 1].reshape(xs.shape)


def ground_axes(crs: str, x: float, y: float) -> np.ndarray:
    """The 2×2 matrix that turns a small step in the CRS at (x, y) into metres east and true north.

    It holds the unit, the projection's scale and the grid convergence all at once.
    """
    parsed = reference(horizontal(crs))
    if parsed.IsLocal():
        return np.eye(2) * parsed.GetLinearUnits()
    step = _DEGREE_STEP if parsed.IsGeographic() else 1.0
    lon, lat = np.radians(transform(crs, WGS84, [x, x + step, x], [y, y, y + step]))
    if not np.isfinite([lon, lat]).all() or abs(lat[0]) > np.pi / 2:
        raise InputError(f"The point {x:.6g}, {y:.6g} has no place in {crs_name(crs)}. Check the input's CRS.")
    w_squared = 1 - ECCENTRICITY_SQUARED * np.sin(lat[0]) ** 2
    prime_vertical_radius = SEMI_MAJOR_AXIS / np.sqrt(w_squared)
    meridian_radius = prime_vertical_radius * (1 - ECCENTRICITY_SQUARED) / w_squared
    longitude_steps = (lon[1:] - lon[0] + np.pi) % (2 * np.pi) - np.pi
    east = longitude_steps * prime_vertical_radius * np.cos(lat[0])
    north = (lat[1:] - lat[0]) * meridian_radius
    return np.array([east, north]) / step


def metres_per_unit(crs: str, x: float, y: float) -> tuple[float, float]:
    """Metres in one unit of x and of y, near a point.

    A projection that is true to scale within half a percent is taken at its word, so that a 0.5 m grid in UTM
    stays exactly 0.5. Web Mercator and degrees get their real scale.
    """
    real = np.hypot(*ground_axes(crs, x, y))
    nominal = reference(horizontal(crs)).GetLinearUnits()
    if not is_geographic(crs) and np.allclose(real, nominal, rtol=TRUE_SCALE):
        return nominal, nominal
    return float(real[0]), float(real[1])


def true_scale_crs(crs: str, x: float, y: float) -> str:
    """The CRS itself if it is true to scale at a point, in whatever unit, and else the point's UTM zone.

    Degrees and Web Mercator would squash a 3D model.
    """
    nominal = reference(horizontal(crs)).GetLinearUnits()
    if not is_geographic(crs) and metres_per_unit(crs, x, y) == (nominal, nominal):
        return crs
    return utm_zone(*map(float, transform(crs, WGS84, x, y)))


@dataclass(frozen=True)
class Extent:
    """A rectangle in a CRS. An empty `crs` means that of the data it is applied to."""

    bounds: Bounds
    crs: str = ""

    def bounds_in(self, crs: str) -> Bounds:
        """The smallest rectangle in another CRS that holds this one."""
        west, south, east, north = self.bounds
        x, y = np.meshgrid(np.linspace(west, east, _EXTENT_SAMPLES), np.linspace(south, north, _EXTENT_SAMPLES))
        x, y = transform(self.crs or crs, crs, x, y)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())
