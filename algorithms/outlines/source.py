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
from .view import Tones, View, measure_tones, see

FINEST = 0.28  # metres; finer pixels are averaged, since they show tiles and not roofs
SQUARE = 0.02  # how far a pixel's sides may differ before it is resampled
TONE_SAMPLES = 9  # windows
GOLDEN = 0.618034  # its multiples spread evenly, however many are taken
_UNNAMED_COLOUR = {3: (0, 1, 2), 4: (2, 1, 0), 8: (4, 2, 1)}  # by the number of bands; satellites start from blue


def _unnamed_colour(image: Raster) -> tuple[int, ...]:
    """Aerial images of 8 bits start from red, even with infrared as a fourth band."""
    count = 3 if image.dtype == "Byte" and len(image.bands) == 4 else len(image.bands)
    return tuple(image.bands[index] for index in _UNNAMED_COLOUR.get(count, ()))


def _scaled(grid: Grid, across: float, down: float) -> Grid:
    x, a, b, y, c, d = grid.transform
    width, height = max(int(grid.width / across), 1), max(int(grid.height / down), 1)
    return Grid(grid.crs, (x, a * across, b * down, y, c * across, d * down), width, height)


@dataclass(frozen=True)
class Source:
    image: Raster
    grid: Grid
    cell: float  # metres
    step: int  # the image's pixels that are averaged, each way

    @classmethod
    def of(cls, image: Raster, pixel_size: float | None = None) -> Source:
        colour = image.colour or _unnamed_colour(image)
        scale = metres_per_unit(image.grid.crs, *image.grid.centre) if image.is_georeferenced else (1.0, 1.0)
        sizes = np.full(2, pixel_size) if pixel_size else np.hypot(*image.grid.matrix * np.array(scale)[:, None])
        stretch = sizes.min() / sizes if sizes.max() > (1 + SQUARE) * sizes.min() else np.ones(2)
        step = int(np.ceil(FINEST / sizes.min()))
        grid = _scaled(image.grid, *(step * stretch).tolist())
        cell = step * float(np.sqrt((sizes * stretch).prod()))
        return cls(replace(image, bands=colour or image.bands, colour=colour), grid, cell, step)

    def read(self, window: Window) -> np.ndarray:
        """Red, green and blue, or one grey band."""
        wanted, averaged = self.grid.part(window), _scaled(self.image.grid, self.step, self.step)
        part = window if averaged == self.grid else averaged.window_over(wanted.bounds, 3)
        bands = read_picture(self.image, Window(*(self.step * value for value in astuple(part))), self.step)
        bands = bands if self.image.colour else bands.mean(axis=0, keepdims=True)
        return bands if part is window else warp(bands, averaged.part(part), wanted, "cubic")

    def spread_windows(self, size: int, job: Job) -> Iterator[Window]:
        """Windows that cover the image, in an order in which any first few are spread over it."""
        windows = tiles(self.grid.window, size)
        for index in np.argsort((np.arange(len(windows)) * GOLDEN + 0.5) % 1):
            job.check()
            yield windows[index]

    def tones(self, windows: Iterable[Window]) -> Tones | None:
        """From the first few windows that show anything; None if none does."""
        samples = []
        for window in windows:
            bands = self.read(window)[:, ::2, ::2]
            pixels = bands[:, np.isfinite(bands).all(axis=0) & bands.any(axis=0)]  # zero is often padding
            if pixels.size and (np.nanmax(bands, axis=(1, 2)) > np.nanmin(bands, axis=(1, 2))).any():
                samples.append(pixels)
            if len(samples) == TONE_SAMPLES:
                break
        return measure_tones(np.hstack(samples), self.image.dtype == "Byte") if samples else None

    def view(self, window: Window, tones: Tones, sun_azimuth: float | None) -> View:
        view = see(self.read(window), tones, self.cell)
        return view if sun_azimuth is None else replace(view, shadows=self._shadows(sun_azimuth))

    def _east_and_north(self) -> np.ndarray:
        """What turns a step in pixels into metres east and true north."""
        return ground_axes(self.grid.crs, *self.grid.centre) @ self.grid.matrix

    def _shadows(self, sun_azimuth: float) -> complex:
        towards_sun = np.sin(np.radians(sun_azimuth)), np.cos(np.radians(sun_azimuth))
        step = -complex(*np.linalg.solve(self._east_and_north(), towards_sun))
        return step / abs(step)

    def sun_azimuth(self, shadows: complex) -> float:
        return float(np.degrees(np.arctan2(*self._east_and_north() @ [-shadows.real, -shadows.imag])) % 360)

    def on_map(self, polygon: Polygon) -> Polygon:
        return affinity.affine_transform(polygon, [*self.grid.matrix.ravel(), *map(float, self.grid.to_map(0, 0))])
