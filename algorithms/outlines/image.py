"""The image, on the grid that the method works on: square pixels, no finer than roofs need."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.rasters import Raster, warp
from ..geometry.crs import ground_axes, metres_per_unit
from ..geometry.grid import Grid, Window
from ..imaging.sampling import read_picture
from .chip import Chip, Radiometry, make_chip, measure_radiometry
from .rings import norm

FINEST = 0.28  # metres; finer pixels are averaged, since they show tiles and not roofs
SQUARE = 0.02  # the share by which a pixel's sides may differ before it is resampled
CUBIC_MARGIN = 3  # pixels that resampling reads round a window
RADIOMETRY_WINDOWS = 9  # enough to hold both shadows and bright roofs
GOLDEN = 0.618034  # its multiples spread evenly, however many are taken
_UNNAMED_COLOUR = {3: (0, 1, 2), 4: (2, 1, 0), 8: (4, 2, 1)}  # by the number of bands; satellites start from blue


def _unnamed_colour(raster: Raster) -> tuple[int, ...]:
    """Aerial images of 8 bits start from red, even with infrared as a fourth band."""
    count = 3 if raster.dtype == "Byte" and len(raster.bands) == 4 else len(raster.bands)
    return tuple(raster.bands[index] for index in _UNNAMED_COLOUR.get(count, ()))


def _scaled(grid: Grid, across: float, down: float) -> Grid:
    x, a, b, y, c, d = grid.transform
    width = max(int(grid.width / across), 1)
    height = max(int(grid.height / down), 1)
    return Grid(grid.crs, (x, a * across, b * down, y, c * across, d * down), width, height)


def _pixel_sides(raster: Raster) -> np.ndarray:
    """A pixel's width and height in metres."""
    scale = metres_per_unit(raster.grid.crs, *raster.grid.centre) if raster.is_georeferenced else (1.0, 1.0)
    in_metres = raster.grid.matrix * np.array(scale)[:, None]
    return np.hypot(*in_metres)


@dataclass(frozen=True)
class WorkingImage:
    """A raster, read as if its pixels were those of `grid`."""

    raster: Raster
    grid: Grid
    cell: float  # metres
    step: int  # the raster's pixels that are averaged, each way

    @classmethod
    def of(cls, raster: Raster, pixel_size: float | None = None) -> WorkingImage:
        """A `pixel_size` in metres overrides the raster's own."""
        colour = raster.colour or _unnamed_colour(raster)
        sizes = np.full(2, pixel_size) if pixel_size else _pixel_sides(raster)
        is_oblong = sizes.max() > (1 + SQUARE) * sizes.min()
        to_square = sizes.min() / sizes if is_oblong else np.ones(2)
        step = int(np.ceil(FINEST / sizes.min()))
        grid = _scaled(raster.grid, *(step * to_square).tolist())
        cell = step * float(np.sqrt((sizes * to_square).prod()))
        return cls(replace(raster, bands=colour or raster.bands, colour=colour), grid, cell, step)

    def read(self, window: Window) -> np.ndarray:
        """Red, green and blue, or one grey band."""
        wanted = self.grid.part(window)
        averaged = _scaled(self.raster.grid, self.step, self.step)
        is_square = averaged == self.grid
        part = window if is_square else averaged.window_over(wanted.bounds, CUBIC_MARGIN)
        in_raster = Window(*(self.step * value for value in astuple(part)))
        bands = read_picture(self.raster, in_raster, self.step)
        if not self.raster.colour:
            bands = bands.mean(axis=0, keepdims=True)
        return bands if is_square else warp(bands, averaged.part(part), wanted, "cubic")

    def spread_windows(self, size: int, job: Job) -> Iterator[Window]:
        """Windows that cover the image, in an order in which any first few are spread over it."""
        windows = tiles(self.grid.window, size)
        for index in np.argsort((np.arange(len(windows)) * GOLDEN + 0.5) % 1):
            job.check()
            yield windows[index]

    def radiometry(self, windows: Iterable[Window]) -> Radiometry | None:
        """From the first few windows that show anything; None if none does."""
        samples = []
        for window in windows:
            bands = self.read(window)[:, ::2, ::2]
            has_data = np.isfinite(bands).all(axis=0) & bands.any(axis=0)  # zero is often padding
            if has_data.any() and (np.nanmax(bands, axis=(1, 2)) > np.nanmin(bands, axis=(1, 2))).any():
                samples.append(bands[:, has_data])
            if len(samples) == RADIOMETRY_WINDOWS:
                break
        return measure_radiometry(np.hstack(samples), self.raster.dtype == "Byte") if samples else None

    def chip(self, window: Window, radiometry: Radiometry, sun_azimuth: float | None) -> Chip:
        """What the method sees in a window."""
        shadow_direction = None if sun_azimuth is None else self._shadow_direction(sun_azimuth)
        return make_chip(self.read(window), radiometry, self.cell, shadow_direction)

    def _east_and_north(self) -> np.ndarray:
        """What turns a step in pixels into metres east and true north."""
        return ground_axes(self.grid.crs, *self.grid.centre) @ self.grid.matrix

    def _shadow_direction(self, sun_azimuth: float) -> np.ndarray:
        azimuth = np.radians(sun_azimuth)
        towards_sun = np.linalg.solve(self._east_and_north(), [np.sin(azimuth), np.cos(azimuth)])
        return -towards_sun / norm(towards_sun)

    def sun_azimuth(self, shadow_direction: np.ndarray) -> float:
        """In degrees from true north, given the direction of the shadows in pixels."""
        east, north = self._east_and_north() @ -shadow_direction
        return float(np.degrees(np.arctan2(east, north)) % 360)

    def on_map(self, polygon: Polygon) -> Polygon:
        """A polygon in pixels of the grid, in the image's CRS."""
        x, y = self.grid.to_map(0, 0)
        return affinity.affine_transform(polygon, [*self.grid.matrix.ravel(), float(x), float(y)])
