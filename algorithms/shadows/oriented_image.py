"""An image tied to the ground, and to the map on which QGIS shows it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Optional

import numpy as np

from ..errors import InputError
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.rasters import NO_TRANSFORM, Raster, open_raster
from ..formats.rpc_files import read_rpc
from ..formats.views import open_block
from ..geometry.camera import Camera, Space
from ..geometry.crs import WGS84, Bounds, ground_axes, transform
from ..geometry.geoid import EGM96, ELLIPSOID, DatumShift, datum_key
from ..geometry.rpc import Rpc
from ..imaging.filters import without_gaps
from .scene import LocalScene, TerrainPatch, towards

SAME_SHAPE = 0.02  # of the image's size: how far a geotransform may bend from the RPC and still be meant
SAME_PLACE = 200.0  # metres, likewise: more than any vendor's pointing error
NO_LEAN = 1e-3  # an RPC that leans less was fitted to an ortho-image, and has no height term
LOWEST_SUN, HIGHEST_SUN, LOWEST_SENSOR = 2.0, 88.0, 10.0  # degrees
TERRAIN_MARGIN = 400.0  # metres around the outlines: as far as shadows are followed over the DEM's slopes
TERRAIN_CELLS = 500  # each way, at most
TERRAINS_KEPT = 12  # for the next round of fits
AFFINE_STEP = 10.0  # metres over which the camera is linearised
LEAN_STEP = 100.0  # metres of height over which an RPC's lean is measured
GREATEST_RISE = 5000.0  # metres from an RPC's middle height: no image is projected on a height further off
GROUND_SEARCHES = 2  # the ground under a pixel may be far above or below the first guess, but hardly the second

Directions = tuple[float, float, float, float]  # the sun's azimuth and elevation, then the sensor's, in degrees
PartialDirections = tuple[Optional[float], Optional[float], Optional[float], Optional[float]]  # None where unknown


@dataclass(frozen=True, eq=False)
class OrientedImage:
    """A raster with what ties its pixels to the ground: a geotransform or an RPC, and perhaps a DEM."""

    raster: Raster
    space: Space  # of the footprints
    rpc: Rpc | None = None
    camera: Camera | None = None  # None where the geotransform puts the ground on the map
    level: float = 0.0  # the ground's height where there is no DEM
    dem: Raster | None = None
    is_raw: bool = False  # it has no geotransform, or one that means nothing

    @property
    def is_warped(self) -> bool:
        """QGIS shows an image that has only an RPC warped onto the RPC's middle height."""
        return self.raster.grid.transform == NO_TRANSFORM

    @property
    def shown_crs(self) -> str:
        """The CRS in which QGIS shows the image."""
        return WGS84 if self.is_warped else self.raster.grid.crs

    @property
    def ground_datum(self) -> str:
        """What the scenes' elevations are above; empty if the DEM does not say."""
        if self.dem is None:
            return ""
        return ELLIPSOID if self._lifts_dem else self.dem.datum

    @property
    def _lifts_dem(self) -> bool:
        """An RPC's heights are above the ellipsoid."""
        return bool(self.camera and self.dem and datum_key(self.dem.datum) == datum_key(EGM96))

    def pixels_at(self, points: np.ndarray) -> np.ndarray:
        """The (column, row) that QGIS shows at points in `shown_crs`."""
        if self.rpc and self.is_warped:
            return np.column_stack(self.rpc.project(points[:, 0], points[:, 1], self.rpc.offset[2]))
        return np.column_stack(self.raster.grid.to_pixel(*points.T))

    def shown_at(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `pixels_at`."""
        if self.rpc and self.is_warped:
            return np.column_stack(self.rpc.locate(pixels[:, 0], pixels[:, 1], self.rpc.offset[2]))
        return np.column_stack(self.raster.grid.to_map(*pixels.T))

    @property
    def scale(self) -> np.ndarray:
        """Metres in a unit of the footprints' CRS, in x and y."""
        return np.array([self.space.scale_x, self.space.scale_y])

    @cached_property
    def pixel_size(self) -> float:
        """The ground sample distance at the image's middle, in metres."""
        middle = np.array(self.raster.grid.shape[::-1]) / 2
        ground = self.ground_at(middle + np.array([[0, 0], [1, 0], [0, 1]]), self.level)
        return float(abs(np.linalg.det(ground[1:] - ground[0])) ** 0.5)

    @property
    def place(self) -> tuple[float, float]:
        """The longitude and latitude of the image's middle."""
        middle = self.ground_at(np.array([self.raster.grid.shape[::-1]]) / 2, self.level)[0]
        longitude, latitude = transform(self.space.crs, WGS84, *middle / self.scale)
        return float(longitude), float(latitude)

    def ground_at(self, pixels: np.ndarray, z: float) -> np.ndarray:
        """The points, in metres, that (n, 2) pixels show at the elevation z."""
        if self.camera:
            return np.column_stack(self.camera.locate(pixels[:, 0], pixels[:, 1], z))
        return np.column_stack(self.raster.grid.to_map(*pixels.T)) * self.scale

    def pixels_of(self, ground: np.ndarray, z: float) -> np.ndarray:
        """The inverse of `ground_at`."""
        if self.camera:
            return np.column_stack(self.camera.project(ground[:, 0], ground[:, 1], z))
        return np.column_stack(self.raster.grid.to_pixel(*(ground / self.scale).T))

    def axes_at(self, ground: np.ndarray) -> np.ndarray:
        """What turns a step in the scene into metres east and true north."""
        return ground_axes(self.space.crs, *ground / self.scale) / self.scale

    def scene_around(self, ground: np.ndarray, directions: Directions) -> LocalScene:
        """The scene for ground points a few hundred metres apart, over which any satellite's view is affine."""
        origin = (ground.min(axis=0) + ground.max(axis=0)) / 2
        bounds = (*ground.min(axis=0) - TERRAIN_MARGIN, *ground.max(axis=0) + TERRAIN_MARGIN)
        terrain = self._terrain(bounds)
        level = float(terrain.at(origin)) if terrain else self.level
        pixels = self.pixels_of(origin + AFFINE_STEP * np.array([[0, 0], [1, 0], [0, 1]]), level)
        pixel_axes = (pixels[1:] - pixels[0]).T / AFFINE_STEP
        axes = self.axes_at(origin)
        sun = towards(*directions[:2], axes)
        sensor = towards(*directions[2:], axes)
        draped = bool(terrain and not self.camera)
        return LocalScene(sun, sensor, level, origin, pixels[0], pixel_axes, terrain, draped)

    def scene_showing(self, pixels: np.ndarray, directions: Directions) -> LocalScene:
        """The scene for the ground that some pixels show."""
        scene = self.scene_around(self.ground_at(pixels, self.level), directions)
        if self.camera and scene.terrain:
            for _ in range(GROUND_SEARCHES):
                z = scene.landing(scene.to_view(pixels.mean(axis=0)), scene.sensor)
                scene = self.scene_around(self.ground_at(pixels, float(z)), directions)
        return scene

    @lru_cache(TERRAINS_KEPT)  # noqa: B019  (an image holds no pixels)
    def _terrain(self, bounds: Bounds) -> TerrainPatch | None:
        if self.dem is None:
            return None
        side = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
        grid = self.space.grid(bounds, max(self.dem.grid.cell_size, side / TERRAIN_CELLS))
        heights = self.dem.read_heights(grid)[0]
        if np.isnan(heights).all():
            return None
        if self._lifts_dem:
            heights = heights + DatumShift(1).over(grid)
        return TerrainPatch(without_gaps(heights), self.space.in_metres(grid))


def check_directions(directions: Directions) -> None:
    """Raise an InputError for angles at which no shadow can be measured."""
    _, sun, _, sensor = directions
    if not np.isfinite(directions).all():
        raise InputError("An angle is not a number. Give all four in degrees.")
    if sun <= 0:
        raise InputError(
            f"The sun is below the horizon ({sun:g}°), and casts no shadow. Check the angles and the time."
        )
    if not LOWEST_SUN <= sun <= HIGHEST_SUN:
        raise InputError(
            f"With the sun at {sun:g}°, shadows are too {'long' if sun < LOWEST_SUN else 'short'} to measure. "
            f"Use an image with the sun between {LOWEST_SUN:g}° and {HIGHEST_SUN:g}° high."
        )
    if not LOWEST_SENSOR <= sensor <= 90:
        raise InputError(
            f"The sensor's elevation is {sensor:g}°. Give its angle above the horizon, from {LOWEST_SENSOR:g}° to 90°: "
            "straight down is 90°, not 0°."
        )


def open_oriented_image(image: PathLike, dem: PathLike | None = None, dem_is_egm96: bool = False) -> OrientedImage:
    """Open an image that is on the map, raw with an RPC, or projected on one height with an RPC."""
    raster = open_raster(image)
    rpc = read_rpc(image)
    heights = open_heights(dem) if dem else None
    if heights:
        heights = replace(heights, bands=heights.bands[:1], datum=EGM96 if dem_is_egm96 else heights.datum)
    if rpc is None:
        raster.require_georeferencing()
        return OrientedImage(raster, Space.around(raster.grid.crs, *raster.grid.centre), dem=heights)
    block = open_block([image])
    raw = OrientedImage(raster, block.space, rpc, block.views[0].camera, float(rpc.offset[2]), heights, True)
    level = _projection_height(raw)
    if level is None:
        return raw
    space = Space.around(raster.grid.crs, *raster.grid.centre)
    if not heights or np.isnan(level):
        return OrientedImage(raster, space, level=0.0, dem=heights)
    camera = Camera.placed(rpc, space, raster.grid.width, raster.grid.height)
    return OrientedImage(raster, space, rpc, camera, level, heights)


def _projection_height(raw: OrientedImage) -> float | None:
    """The height on which an image with an RPC was put on the map: NaN if on the terrain, None if it never was."""
    grid = raw.raster.grid
    if not raw.raster.is_georeferenced:
        return None
    corners = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]) * (grid.width, grid.height)
    try:
        stated = np.column_stack(transform(grid.crs, raw.space.crs, *grid.to_map(*corners.T)))
    except InputError:
        return None
    seen = raw.ground_at(corners, raw.level)
    lean = (raw.ground_at(corners, raw.level + LEAN_STEP) - seen).mean(axis=0) / LEAN_STEP
    if np.hypot(*lean) < NO_LEAN:
        return float("nan")
    if not np.isfinite(stated).all():
        return None
    offset = (stated - seen).mean(axis=0)
    rise = float(offset @ lean / (lean @ lean))
    bend = np.abs(stated - seen - offset).max() / np.ptp(seen, axis=0).max()
    unexplained = offset - np.clip(rise, -GREATEST_RISE, GREATEST_RISE) * lean
    is_meant = bend < SAME_SHAPE and np.hypot(*unexplained) < SAME_PLACE
    return raw.level + rise if is_meant else None
