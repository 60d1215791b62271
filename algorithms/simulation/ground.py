"""The ground's shape: procedural hills or a user's DEM. Either hands out a small `Relief` for a tile's rays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Union

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..formats.rasters import Raster
from ..geometry.crs import Bounds
from ..geometry.grid import Grid
from ..geometry.interpolation import bilinear

HILL_STEP = 1.0  # metres; between such nodes the hills depart from their formula by millimetres
BRIDGED = 12  # cells; images show ground this far into a hole in a DEM, where they would else be speckled
SPAN_SAMPLES = 32  # each way, to bound the hills' heights
OVERHEAD = 6  # cells around a point that its ceiling clears


def bounds_of(x: ArrayLike, y: ArrayLike, margin: float = 0.0) -> Bounds:
    """West, south, east and north of some points, with a margin."""
    return float(np.min(x)) - margin, float(np.min(y)) - margin, float(np.max(x)) + margin, float(np.max(y)) + margin


@dataclass(frozen=True, eq=False)
class Relief:
    """Heights on a north-up grid of square cells. In a hole, `void` counts the cells to the height that stands in."""

    grid: Grid
    heights: np.ndarray
    void: np.ndarray | None = None

    @property
    def step(self) -> float:
        return self.grid.transform[1]

    @cached_property
    def steepest(self) -> float:
        """A gradient that the ground nowhere exceeds."""
        rises = [np.abs(np.diff(self.heights, axis=axis)).max() for axis in (0, 1)]
        return float(np.hypot(*rises)) / self.step

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        return list(np.gradient(self.heights.astype(np.float32), self.step))

    @cached_property
    def _ceilings(self) -> np.ndarray:
        return ndimage.maximum_filter(self.heights, 2 * OVERHEAD + 5)

    def _sample(self, table: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        west, north = self.grid.to_map(0, 0)
        return bilinear(table, (x - west) / self.step, (north - y) / self.step)

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._sample(self.heights, x, y)

    def ceiling(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A height that no ground within OVERHEAD cells exceeds."""
        return self._sample(self._ceilings, x, y)

    def is_void(self, x: np.ndarray, y: np.ndarray, bridged: float = 0.0) -> np.ndarray:
        return np.zeros(x.shape, bool) if self.void is None else self._sample(self.void, x, y) > bridged + 0.5

    def normal(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        southwards, eastwards = (self._sample(slope, x, y) for slope in self._slopes)
        return np.array([-eastwards, southwards, np.ones_like(eastwards)]) / np.sqrt(1 + eastwards**2 + southwards**2)


@dataclass(frozen=True, eq=False)
class Hills:
    """A tilted plane and a sum of waves about `centre`. It has no end, and costs no memory."""

    centre: tuple[float, float]
    altitude: float
    tilt: tuple[float, float]  # rise for each metre of x and of y
    waves: np.ndarray  # a row each: radians a metre along x and along y, phase, amplitude

    @classmethod
    def seeded(
        cls,
        seed: int,
        centre: tuple[float, float],
        altitude: float,
        relief: float,
        tilt: tuple[float, float],
        wavelengths: tuple[float, float] = (110.0, 600.0),
        waves_an_octave: int = 4,
    ) -> Hills:
        """Hills about `relief` metres from valley to top, whose waves are equally steep at every length."""
        rng = np.random.default_rng([seed, 1])
        octaves = np.log2(wavelengths[1] / wavelengths[0])
        lengths = np.geomspace(*wavelengths, round(waves_an_octave * octaves))
        headings, phases = rng.uniform(0, 2 * np.pi, (2, len(lengths)))
        amplitudes = lengths * relief / (3 * np.linalg.norm(lengths))
        numbers = 2 * np.pi / lengths * np.array([np.cos(headings), np.sin(headings)])
        return cls(centre, altitude, tilt, np.column_stack([*numbers, phases, amplitudes]))

    def _plane(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        east, north = np.subtract(x, self.centre[0]), np.subtract(y, self.centre[1])
        return self.altitude + self.tilt[0] * east + self.tilt[1] * north

    def height(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        east, north = np.subtract(x, self.centre[0]), np.subtract(y, self.centre[1])
        return self._plane(x, y) + sum(size * np.sin(a * east + b * north + phase) for a, b, phase, size in self.waves)

    def span(self, bounds: Bounds) -> tuple[float, float]:
        """Heights that the ground stays between, within `bounds`."""
        west, south, east, north = bounds
        heights = self._lattice(np.linspace(west, east, SPAN_SAMPLES + 1), np.linspace(south, north, SPAN_SAMPLES + 1))
        squared_diagonal = ((east - west) ** 2 + (north - south) ** 2) / SPAN_SAMPLES**2
        curvatures = (self.waves[:, :2] ** 2).sum(1)
        between = np.minimum(curvatures * squared_diagonal / 8, 2) @ self.waves[:, 3]  # each wave's sagitta
        return float(heights.min() - between), float(heights.max() + between)

    def _lattice(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """On a lattice the waves separate, by the sine's addition rule, into one product of matrices."""
        a, b, phase, size = self.waves.T[:, :, None]
        along, up = a * (x - self.centre[0]) + phase, b * (y - self.centre[1])
        waves = np.vstack([np.cos(up), np.sin(up)]).T @ np.vstack([size * np.sin(along), size * np.cos(along)])
        return self._plane(x[None, :], y[:, None]) + waves

    def relief(self, bounds: Bounds, pixel_size: float) -> Relief:
        step = max(HILL_STEP, pixel_size)
        grid = Grid.covering("", bounds_of(bounds[::2], bounds[1::2], 2 * step), step)
        x = grid.to_map(np.arange(grid.width), 0)[0]
        y = grid.to_map(0, np.arange(grid.height))[1]
        return Relief(grid, self._lattice(x, y))


@dataclass(frozen=True, eq=False)
class Dem:
    """A user's DEM, read on `grid`. `spans` holds the least and greatest height of each `block` × `block` cells."""

    raster: Raster
    grid: Grid
    block: int
    spans: np.ndarray  # (2, rows, columns)

    def height(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return self.relief(bounds_of(xs, ys), 0.0).height(xs.ravel(), ys.ravel()).reshape(xs.shape)

    def span(self, bounds: Bounds) -> tuple[float, float]:
        window = self.grid.window_over(bounds, BRIDGED + 3).clipped(self.grid.window)
        rows, cols = (
            slice(part.start // self.block, part.stop // self.block + 1) for part in window.within(self.grid.window)
        )
        near = self.spans[:, rows, cols]
        near = near if np.isfinite(near).any() else self.spans
        return float(np.nanmin(near)), float(np.nanmax(near))

    def relief(self, bounds: Bounds, pixel_size: float) -> Relief:
        grid = self.grid.part(self.grid.window_over(bounds, BRIDGED + 2))
        heights = self.raster.read_heights(grid)[0].astype(float)
        holes = np.isnan(heights)
        if holes.all():
            return Relief(grid, np.full(grid.shape, self.span(bounds)[0]), np.full(grid.shape, 2.0 * BRIDGED))
        if not holes.any():
            return Relief(grid, heights)
        distances, nearest = ndimage.distance_transform_edt(holes, return_indices=True)
        return Relief(grid, heights[tuple(nearest)], distances)


Ground = Union[Hills, Dem]
