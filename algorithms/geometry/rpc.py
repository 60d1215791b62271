"""The rational polynomial camera of satellite images (RPC00B)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

Points = tuple[np.ndarray, np.ndarray]

_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
_POLYNOMIALS = ("SAMP_NUM_COEFF", "SAMP_DEN_COEFF", "LINE_NUM_COEFF", "LINE_DEN_COEFF")
_CHUNK = 4096  # points whose twenty terms fit the processor's cache


def _terms(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The twenty monomials of normalised longitude, latitude and height, in RPC00B's order."""
    xx, yy, zz, xy = x * x, y * y, z * z, x * y
    quadratic = [np.ones_like(x), x, y, z, xy, x * z, y * z, xx, yy, zz]
    return np.array([*quadratic, xy * z, xx * x, x * yy, x * zz, xx * y, yy * y, y * zz, xx * z, yy * z, zz * z])


@dataclass(frozen=True, eq=False)
class Rpc:
    """Longitude and latitude in degrees, height in metres above the WGS84 ellipsoid; pixel centres are whole."""

    offset: np.ndarray  # longitude, latitude, height, column, row
    scale: np.ndarray
    coefficients: np.ndarray  # (4, 20): the column's numerator and denominator, then the row's

    @classmethod
    def from_tags(cls, tags: Mapping[str, str]) -> Rpc:
        """From GDAL's RPC metadata, whose values may carry units. Raises KeyError or ValueError if it is unsound."""
        offset, scale = (np.array([float(tags[f"{a}_{k}"].split()[0]) for a in _AXES]) for k in ("OFF", "SCALE"))
        coefficients = np.array([[float(value) for value in tags[name].split()] for name in _POLYNOMIALS])
        numbers = np.concatenate([offset, scale, coefficients.ravel()])
        if coefficients.shape != (4, 20) or not (
            np.isfinite(numbers).all() and scale.all() and coefficients.any(1).all()
        ):
            raise ValueError("a scale is zero, or a polynomial lacks its twenty coefficients")
        return cls(offset, scale, coefficients)

    @classmethod
    def fitted(cls, lon: np.ndarray, lat: np.ndarray, height: np.ndarray, col: np.ndarray, row: np.ndarray) -> Rpc:
        """The cubic camera through a 3D lattice of points, at least four on each axis."""
        samples = np.array([np.ravel(values) for values in (lon, lat, height, col, row)])
        offset, scale = (samples.max(1) + samples.min(1)) / 2, (samples.max(1) - samples.min(1)) / 2
        unit = (samples - offset[:, None]) / scale[:, None]
        numerators = np.linalg.lstsq(_terms(*unit[:3]).T, unit[3:].T, rcond=None)[0].T
        one = np.eye(20)[0]
        return cls(offset, scale, np.array([numerators[0], one, numerators[1], one]))

    def to_tags(self) -> dict[str, str]:
        tags = {name: " ".join(map(repr, row.tolist())) for name, row in zip(_POLYNOMIALS, self.coefficients)}
        for axis, offset, scale in zip(_AXES, self.offset.tolist(), self.scale.tolist()):
            tags.update({f"{axis}_OFF": repr(offset), f"{axis}_SCALE": repr(scale)})
        return tags

    @property
    def height_range(self) -> tuple[float, float]:
        """The heights for which the vendor fitted it."""
        return float(self.offset[2] - abs(self.scale[2])), float(self.offset[2] + abs(self.scale[2]))

    def project(self, lon: np.ndarray, lat: np.ndarray, height: np.ndarray | float) -> Points:
        """Ground to (column, row)."""
        east = (np.asarray(lon, float) - self.offset[0] + 180) % 360 - 180
        x, y, z = np.broadcast_arrays(east, np.subtract(lat, self.offset[1]), np.subtract(height, self.offset[2]))
        unit = np.array([x.ravel(), y.ravel(), z.ravel()]) / self.scale[:3, None]
        pixels = np.empty((2, x.size))
        for start in range(0, x.size, _CHUNK):
            values = self.coefficients @ _terms(*unit[:, start : start + _CHUNK])
            pixels[:, start : start + _CHUNK] = values[::2] / values[1::2]
        col, row = pixels * self.scale[3:, None] + self.offset[3:, None]
        return col.reshape(x.shape), row.reshape(x.shape)

    def locate(self, col: np.ndarray, row: np.ndarray, height: np.ndarray | float) -> Points:
        """(column, row) to the ground at a height, by Newton's method."""
        col, row, z = np.broadcast_arrays(np.asarray(col, float), row, height)
        lon, lat = np.full(col.shape, self.offset[0]), np.full(col.shape, self.offset[1])
        step = 1e-6
        for _ in range(12):
            cols, rows = self.project(np.array([lon, lon + step, lon]), np.array([lat, lat, lat + step]), z)
            (a, b), (c, d) = (cols[1:] - cols[0]) / step, (rows[1:] - rows[0]) / step
            miss_col, miss_row, determinant = col - cols[0], row - rows[0], a * d - b * c
            lon = lon + (d * miss_col - b * miss_row) / determinant
            lat = lat + (a * miss_row - c * miss_col) / determinant
            if not (np.hypot(miss_col, miss_row) > 0.01).any():
                break
        return lon, lat
