"""The rational polynomial camera of satellite images (RPC00B)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .grid import Window

Points = tuple[np.ndarray, np.ndarray]

TERM_COUNT = 20  # the monomials of three variables, up to the third degree
_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
_POLYNOMIALS = ("SAMP_NUM_COEFF", "SAMP_DEN_COEFF", "LINE_NUM_COEFF", "LINE_DEN_COEFF")
_CHUNK = 4096  # points whose twenty terms fit the processor's cache
_NEWTON_STEPS = 12  # at most; a sound RPC needs three
_NEWTON_TOLERANCE = 0.01  # pixels before the last step, which leaves far less
_DERIVATIVE_STEP = 1e-6  # degrees: about 10 cm
_LATTICE_NODES, _LATTICE_LEVELS = 11, 6  # across an image and in height: well over the four that a cubic needs
_RIDGE = 1e-6  # of the image's half-width: the misfit that is worth one unit of a denominator's coefficient


def _terms(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The twenty monomials of normalised longitude, latitude and height, in RPC00B's order."""
    xx, yy, zz, xy = x * x, y * y, z * z, x * y
    linear = [np.ones_like(x), x, y, z]
    quadratic = [xy, x * z, y * z, xx, yy, zz]
    cubic = [xy * z, xx * x, x * yy, x * zz, xx * y, yy * y, y * zz, xx * z, yy * z, zz * z]
    return np.array(linear + quadratic + cubic)


def _normalised(*axes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The offset and scale that bring each axis to −1 … 1, and the values so brought."""
    samples = np.array([np.ravel(values) for values in axes])
    lowest, highest = samples.min(axis=1), samples.max(axis=1)
    offset, scale = (highest + lowest) / 2, (highest - lowest) / 2
    return offset, scale, (samples - offset[:, None]) / scale[:, None]


def pixel_lattice(window: Window, lowest: float, highest: float) -> np.ndarray:
    """Columns, rows and heights, as (3, n), spread evenly over a window of an image and a range of heights."""
    cols = np.linspace(window.col - 0.5, window.col + window.width - 0.5, _LATTICE_NODES)
    rows = np.linspace(window.row - 0.5, window.row + window.height - 0.5, _LATTICE_NODES)
    return np.reshape(np.meshgrid(cols, rows, np.linspace(lowest, highest, _LATTICE_LEVELS)), (3, -1))


@dataclass(frozen=True, eq=False)
class Rpc:
    """Longitude and latitude in degrees, height in metres above the WGS84 ellipsoid; pixel centres are whole."""

    offset: np.ndarray  # longitude, latitude, height, column, row
    scale: np.ndarray
    coefficients: np.ndarray  # (4, 20): the column's numerator and denominator, then the row's

    @classmethod
    def from_tags(cls, tags: Mapping[str, str]) -> Rpc:
        """From GDAL's RPC metadata, whose values may carry units. Raises KeyError or ValueError if it is unsound."""
        offset = np.array([float(tags[f"{axis}_OFF"].split()[0]) for axis in _AXES])
        scale = np.array([float(tags[f"{axis}_SCALE"].split()[0]) for axis in _AXES])
        coefficients = np.array([[float(value) for value in tags[name].split()] for name in _POLYNOMIALS])
        complete = coefficients.shape == (len(_POLYNOMIALS), TERM_COUNT)
        finite = np.isfinite(np.concatenate([offset, scale, coefficients.ravel()])).all()
        if not (complete and finite and scale.all() and coefficients.any(axis=1).all()):
            raise ValueError("a scale is zero, or a polynomial lacks its twenty coefficients")
        return cls(offset, scale, coefficients)

    @classmethod
    def fitted(cls, lon: np.ndarray, lat: np.ndarray, height: np.ndarray, col: np.ndarray, row: np.ndarray) -> Rpc:
        """The cubic camera through a 3D lattice of points, at least four on each axis."""
        offset, scale, normalised = _normalised(lon, lat, height, col, row)
        design = _terms(*normalised[:3]).T
        col_numerator, row_numerator = np.linalg.lstsq(design, normalised[3:].T, rcond=None)[0].T
        one = np.eye(TERM_COUNT)[0]
        return cls(offset, scale, np.array([col_numerator, one, row_numerator, one]))

    @classmethod
    def fitted_rational(
        cls, lon: np.ndarray, lat: np.ndarray, height: np.ndarray, col: np.ndarray, row: np.ndarray
    ) -> Rpc:
        """As `fitted`, with denominators too, by the linear least squares of Tao and Hu (2001).

        Numerator and denominator can nearly stand in for each other, so a ridge keeps the denominator near 1.
        """
        offset, scale, normalised = _normalised(lon, lat, height, col, row)
        terms = _terms(*normalised[:3]).T
        ridge = _RIDGE * np.sqrt(len(terms)) * np.eye(2 * TERM_COUNT - 1)[TERM_COUNT:]
        coefficients = []
        for pixels in normalised[3:]:
            design = np.vstack([np.hstack([terms, -pixels[:, None] * terms[:, 1:]]), ridge])
            solution = np.linalg.lstsq(design, np.append(pixels, np.zeros(len(ridge))), rcond=None)[0]
            coefficients += [solution[:TERM_COUNT], np.append(1, solution[TERM_COUNT:])]
        return cls(offset, scale, np.array(coefficients))

    def cut_out(self, col: float, row: float) -> Rpc:
        """The camera of the image that begins at this column and row of the present one."""
        return replace(self, offset=self.offset - (0, 0, 0, col, row))

    def lattice(self, window: Window, lowest: float, highest: float) -> np.ndarray:
        """Longitude, latitude, height, column and row, as (5, n), on a lattice of rays through a window."""
        cols, rows, heights = pixel_lattice(window, lowest, highest)
        return np.array([*self.locate(cols, rows, heights), heights, cols, rows])

    def to_tags(self) -> dict[str, str]:
        """As GDAL's RPC metadata, to full precision."""
        tags = {name: " ".join(map(repr, row.tolist())) for name, row in zip(_POLYNOMIALS, self.coefficients)}
        for axis, offset, scale in zip(_AXES, self.offset.tolist(), self.scale.tolist()):
            tags[f"{axis}_OFF"] = repr(offset)
            tags[f"{axis}_SCALE"] = repr(scale)
        return tags

    @property
    def height_range(self) -> tuple[float, float]:
        """The heights for which the vendor fitted it."""
        middle, reach = float(self.offset[2]), abs(float(self.scale[2]))
        return middle - reach, middle + reach

    def project(self, lon: np.ndarray, lat: np.ndarray, height: np.ndarray | float) -> Points:
        """Ground to (column, row)."""
        east = (np.asarray(lon, float) - self.offset[0] + 180) % 360 - 180  # the short way across the date line
        north = np.subtract(lat, self.offset[1])
        up = np.subtract(height, self.offset[2])
        x, y, z = np.broadcast_arrays(east, north, up)
        normalised = np.array([x.ravel(), y.ravel(), z.ravel()]) / self.scale[:3, None]
        ratios = np.empty((2, x.size))
        for start in range(0, x.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            polynomials = self.coefficients @ _terms(*normalised[:, chunk])
            ratios[:, chunk] = polynomials[::2] / polynomials[1::2]
        col, row = ratios * self.scale[3:, None] + self.offset[3:, None]
        return col.reshape(x.shape), row.reshape(x.shape)

    def locate(self, col: np.ndarray, row: np.ndarray, height: np.ndarray | float) -> Points:
        """(column, row) to the ground at a height, by Newton's method."""
        col, row, z = np.broadcast_arrays(np.asarray(col, float), row, height)
        lon = np.full(col.shape, self.offset[0])
        lat = np.full(col.shape, self.offset[1])
        step = _DERIVATIVE_STEP
        for _ in range(_NEWTON_STEPS):
            cols, rows = self.project(np.array([lon, lon + step, lon]), np.array([lat, lat, lat + step]), z)
            col_by_lon, col_by_lat = (cols[1:] - cols[0]) / step
            row_by_lon, row_by_lat = (rows[1:] - rows[0]) / step
            determinant = col_by_lon * row_by_lat - col_by_lat * row_by_lon
            col_residual, row_residual = col - cols[0], row - rows[0]
            lon = lon + (row_by_lat * col_residual - col_by_lat * row_residual) / determinant
            lat = lat + (col_by_lon * row_residual - row_by_lon * col_residual) / determinant
            if not (np.hypot(col_residual, row_residual) > _NEWTON_TOLERANCE).any():
                break
        return lon, lat
