"""Raster grids. A pixel's centre has whole coordinates (column, row), counted from 0 at the top left."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .crs import Bounds, Extent, metres_per_unit, same_crs

_EDGE_ROUNDING = 1e-6  # cells; a bound this near an edge is on it
_SAME_STEP = 1e-9  # relative difference within which two grids' cells are alike
_SAME_CORNER = 1e-4  # cells by which two grids' edges may differ and still coincide
_ROUND_SIZES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


@dataclass(frozen=True)
class Window:
    """A rectangle of pixels. It may reach outside its raster."""

    col: int
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, cols: ArrayLike, rows: ArrayLike, margin: int = 0) -> Window:
        """The smallest window that holds the pixels on both sides of each position, and `margin` more."""
        left, top = math.floor(np.min(cols)), math.floor(np.min(rows))
        right, bottom = math.ceil(np.max(cols)), math.ceil(np.max(rows))
        return cls(left, top, right - left + 1, bottom - top + 1).grown(margin)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, as an array has them."""
        return self.height, self.width

    @property
    def corner(self) -> tuple[int, int]:
        """The column and row of its top left pixel."""
        return self.col, self.row

    @property
    def is_empty(self) -> bool:
        """Whether it holds no pixel."""
        return self.width <= 0 or self.height <= 0

    def grown(self, margin: int) -> Window:
        """With `margin` more pixels on every side."""
        return Window(self.col - margin, self.row - margin, self.width + 2 * margin, self.height + 2 * margin)

    def clipped(self, other: Window) -> Window:
        """The part that lies in another window."""
        col, row = max(self.col, other.col), max(self.row, other.row)
        right = min(self.col + self.width, other.col + other.width)
        bottom = min(self.row + self.height, other.row + other.height)
        return Window(col, row, max(right - col, 0), max(bottom - row, 0))

    def within(self, outer: Window) -> tuple[slice, slice]:
        """The slices that cut this window out of an array that holds `outer`."""
        row, col = self.row - outer.row, self.col - outer.col
        return slice(row, row + self.height), slice(col, col + self.width)


@dataclass(frozen=True)
class Grid:
    """Where a raster lies: its CRS (empty if it has none), GDAL's geotransform and its size."""

    crs: str
    transform: tuple[float, ...]
    width: int
    height: int

    @classmethod
    def covering(cls, crs: str, bounds: Bounds, step_x: float, step_y: float | None = None) -> Grid:
        """A north-up grid over `bounds` whose edges are whole multiples of its steps, so that such grids align."""
        step_y = step_y or step_x
        west, east = math.floor(bounds[0] / step_x + _EDGE_ROUNDING), math.ceil(bounds[2] / step_x - _EDGE_ROUNDING)
        south, north = math.floor(bounds[1] / step_y + _EDGE_ROUNDING), math.ceil(bounds[3] / step_y - _EDGE_ROUNDING)
        transform = (west * step_x, step_x, 0.0, north * step_y, 0.0, -step_y)
        return cls(crs, transform, max(east - west, 1), max(north - south, 1))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, as an array has them."""
        return self.height, self.width

    @property
    def window(self) -> Window:
        """The window of all its pixels."""
        return Window(0, 0, self.width, self.height)

    @property
    def matrix(self) -> np.ndarray:
        """The 2×2 matrix from a step in (column, row) to a step in (x, y)."""
        return np.array([self.transform[1:3], self.transform[4:6]])

    @property
    def centre(self) -> tuple[float, float]:
        """The x and y of its middle."""
        x, y = self.to_map((self.width - 1) / 2, (self.height - 1) / 2)
        return float(x), float(y)

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north of its outer edges."""
        x, y = self.to_map(np.array([0, 1, 0, 1]) * self.width - 0.5, np.array([0, 0, 1, 1]) * self.height - 0.5)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def extent(self) -> Extent:
        """Its bounds together with its CRS."""
        return Extent(self.bounds, self.crs)

    @property
    def cell_size(self) -> float:
        """The side, in metres, of a square with one cell's area. Without a CRS, map units count as metres."""
        scale_x, scale_y = metres_per_unit(self.crs, *self.centre) if self.crs else (1.0, 1.0)
        _, a, b, _, c, d = self.transform
        return math.sqrt(abs(a * d - b * c) * scale_x * scale_y)

    def to_map(self, col: ArrayLike, row: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """From column and row to x and y."""
        x0, a, b, y0, c, d = self.transform
        across, down = np.asarray(col, float) + 0.5, np.asarray(row, float) + 0.5
        return x0 + a * across + b * down, y0 + c * across + d * down

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """From x and y to column and row."""
        (a, b), (c, d) = np.linalg.inv(self.matrix)
        dx, dy = np.asarray(x, float) - self.transform[0], np.asarray(y, float) - self.transform[3]
        return a * dx + b * dy - 0.5, c * dx + d * dy - 0.5

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of every cell, each of the grid's shape."""
        return self.to_map(np.arange(self.width)[None, :], np.arange(self.height)[:, None])

    def part(self, window: Window) -> Grid:
        """The grid of a window's cells."""
        x, y = self.to_map(window.col - 0.5, window.row - 0.5)
        _, a, b, _, c, d = self.transform
        return replace(self, transform=(float(x), a, b, float(y), c, d), width=window.width, height=window.height)

    def window_of(self, other: Grid) -> Window | None:
        """The inverse of `part`: where another grid lies in this one, or None if its cells are not the same."""
        if self.crs and other.crs and not same_crs(self.crs, other.crs):
            return None
        corner = np.array(self.to_pixel(*other.to_map(0, 0)))
        cells_are_alike = np.allclose(self.matrix, other.matrix, rtol=_SAME_STEP, atol=0)
        if not cells_are_alike or np.abs(corner - np.rint(corner)).max() > _SAME_CORNER:
            return None
        return Window(round(corner[0]), round(corner[1]), other.width, other.height)

    def window_over(self, bounds: Bounds, margin: int = 0) -> Window:
        """The window that holds a rectangle of the map, and `margin` more pixels."""
        west, south, east, north = bounds
        return Window.around(*self.to_pixel([west, east, west, east], [south, south, north, north]), margin)


def round_size(size: float) -> float:
    """The nearest cell size that a person would choose: 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.2, 1.5, 2 and so on."""
    decade = 10.0 ** math.floor(math.log10(size))
    nearest = min(_ROUND_SIZES, key=lambda step: abs(math.log(step * decade / size)))
    return round(nearest * decade, 9)
