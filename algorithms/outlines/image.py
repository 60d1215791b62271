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
from .chip import Chip, make_chip
from .radiometry import Radiometry, measure_radiometry
from .rings import norm

FINEST = 0.28  # metres; finer pixels are averaged, since they show tiles and not roofs
SQUARE = 0.02  # the share by which a pixel's sides may differ before it is resampled
CUBIC_MARGIN = 3  # pixels that resampling reads round a window
RADIOMETRY_WINDOWS = 9  # enough to hold both shadows and bright roofs
GOLDEN = 0.618034  # its multiples spread evenly, however many are taken

# Red, green, blue and near infrared among bands without names, by their number. Satellites start from blue.
_UNNAMED_BANDS = {3: (0, 1, 2), 4: (2, 1, 0, 3), 5: (2, 1, 0, 4), 8: (4, 2, 1, 6)}
_AERIAL_BANDS = (0, 1, 2, 3)  # of four bands of 8 bits
_INFRARED_SAMPLE = 256  # pixels across
FEWEST_LEVELS = 16  # a fourth band with fewer values is a mask


def _is_picture(raster: Raster, band: int) -> bool:
    """Whether a band shows the scene, and is not an alpha band that lost its name."""
    middle = Window.around(raster.grid.width // 2, raster.grid.height // 2, _INFRARED_SAMPLE // 2)
    values = raster.read(middle.clipped(raster.grid.window), [band])
    return len(np.unique(values[np.isfinite(values)])) >= FEWEST_LEVELS


def _colour_bands(raster: Raster) -> tuple[int, ...]:
    """Red, green, blue and, if there is any, near infrared; none for a grey image."""
    is_aerial = raster.dtype == "Byte" and len(raster.bands) == len(_AERIAL_BANDS)
    order = _AERIAL_BANDS if is_aerial else _UNNAMED_BANDS.get(len(raster.bands), ())
    usual = tuple(raster.bands[index] for index in order)
    colour = raster.colour or usual[:3]
    return colour + tuple(band for band in usual[3:] if band not in colour and _is_picture(raster, band))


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
        bands = _colour_bands(raster)
        sizes = np.full(2, pixel_size) if pixel_size else _pixel_sides(raster)
        is_oblong = sizes.max() > (1 + SQUARE) * sizes.min()
        to_square = sizes.min() / sizes if is_oblong else np.ones(2)
        step = int(np.ceil(FINEST / sizes.min()))
        grid = _scaled(raster.grid, *(step * to_square).tolist())
        cell = step * float(np.sqrt((sizes * to_square).prod()))
        return cls(replace(raster, bands=bands or raster.bands, colour=bands[:3]), grid, cell, step)

    def read(self, window: Window) -> np.ndarray:
        """Red, green, blue and perhaps near infrared, or one grey band."""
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
            bands = self.read(window)
            bands[:, ~bands.any(axis=0)] = np.nan  # zero is often padding
            sample = bands[:, ::2, ::2]
            pixels = sample[:, np.isfinite(sample).all(axis=0)]
            if pixels.size and np.ptp(pixels, axis=1).any():
                samples.append(bands)
            if len(samples) == RADIOMETRY_WINDOWS:
                break
        return measure_radiometry(samples) if samples else None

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
