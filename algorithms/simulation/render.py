"""Rendering a view by tiles: one ray a pixel, and more wherever two surfaces, or light and shadow, meet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from osgeo import gdal
from scipy import ndimage

from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.geotiff import GeoTiff
from ..formats.outputs import PathLike, staged, write_error
from ..geometry.crs import Bounds
from ..geometry.grid import Window
from .ground import bounds_of
from .scene import Scene
from .shading import Light, shade
from .views import SimulatedView

TILE = 256  # pixels; the rays of such a tile stay in the processor's cache
SECONDS_A_MEGAPIXEL = 4.0
LONGEST_SHADOW = 2000  # pixels; it bounds what a tile must read of a mountain's DEM
# A Fibonacci lattice: no two samples share a row or a column, so an edge of any direction lands within 0.05 pixels.
SAMPLES = (np.array([np.arange(13), (np.arange(13) * 8 + 10) % 13]) - 6) / 13


@dataclass(frozen=True)
class _ImageTile:
    scene: Scene
    view: SimulatedView
    light: Light
    window: Window
    bounds: Bounds  # of all that can be seen in it or can shade it


def _margin(view: SimulatedView) -> int:
    return 1 + int(np.ceil(4 * view.conditions.blur))


def _reach(scene: Scene, view: SimulatedView, light: Light, window: Window) -> Bounds:
    cols, rows = np.meshgrid(np.linspace(-1, window.width, 9), np.linspace(-1, window.height, 9))
    rays = view.rays(window.col + cols.ravel(), window.row + rows.ravel())
    low, high = scene.span()
    for _ in range(2):  # from the whole scene's heights to this tile's own
        x, y = rays.at(np.array([[low], [high]]))
        rise = min(high - low, LONGEST_SHADOW * view.pixel_size / max(np.hypot(*light.lean), 1e-9))
        bounds = bounds_of([x, x + rise * light.lean[0]], [y, y + rise * light.lean[1]], 4 * view.pixel_size)
        low, high = scene.span(bounds)
    return bounds


def _near_edges(surfaces: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(surfaces, 3) != ndimage.minimum_filter(surfaces, 3)


def _render_tile(tile: _ImageTile) -> np.ndarray:
    view, conditions, window = tile.view, tile.view.conditions, tile.window
    padded = window.grown(_margin(view))
    relief = tile.scene.ground.relief(tile.bounds, view.pixel_size)
    row, col = np.indices(padded.shape).reshape(2, -1) + np.array([[padded.row], [padded.col]])
    colour, surfaces, steep = shade(tile.scene, relief, view.rays(col, row), tile.light, view.pixel_size)
    mixed = np.flatnonzero(_near_edges(surfaces.reshape(padded.shape)).ravel() | steep)
    batch = 2 * TILE**2 // SAMPLES.shape[1]
    for start in range(0, len(mixed), batch):
        some = mixed[start : start + batch]
        rays = view.rays((col[some, None] + SAMPLES[0]).ravel(), (row[some, None] + SAMPLES[1]).ravel())
        samples = shade(tile.scene, relief, rays, tile.light, view.pixel_size)[0]
        colour[:, some] = samples.reshape(3, len(some), -1).mean(2)
    image = (colour if conditions.colour else colour.mean(0)).reshape(-1, *padded.shape)
    image = _blurred(image, conditions.blur)[(slice(None), *window.within(padded))]
    noise = _noise_source(tile).standard_normal(image.shape, np.float32)
    return np.clip(image + conditions.noise * noise, 1, 255)


def _noise_source(tile: _ImageTile) -> np.random.Generator:
    """One for each tile of each view. The first pixel's ray and the sun tell a view from the others."""
    ray = tile.view.rays(np.zeros(1), np.zeros(1))
    identity = np.array([ray.x, ray.y, ray.lean_x, ray.lean_y, [tile.view.conditions.sun_azimuth]], np.float32)
    return np.random.default_rng([tile.scene.seed, tile.window.col, tile.window.row, *identity.view(np.uint32).ravel()])


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian blur that neither spreads no-data nor darkens its surroundings."""
    known = np.isfinite(image)
    total = ndimage.gaussian_filter(np.where(known, image, 0), (0, sigma, sigma))
    if known.all():
        return total
    return total / np.where(known, ndimage.gaussian_filter(known.astype(np.float32), (0, sigma, sigma)), np.nan)


def _rendered(scene: Scene, view: SimulatedView, job: Job) -> Iterator[tuple[np.ndarray, Window]]:
    light = Light(scene.lean(view.conditions.sun_azimuth, view.conditions.sun_elevation))
    windows = tiles(view.grid.window, TILE)
    reaches = (_reach(scene, view, light, window.grown(_margin(view))) for window in windows)
    tasks = (_ImageTile(scene.within(bounds), view, light, window, bounds) for window, bounds in zip(windows, reaches))
    seconds = SECONDS_A_MEGAPIXEL * view.grid.width * view.grid.height / 1e6
    return zip(job.map(_render_tile, tasks, seconds=seconds, count=len(windows)), windows)


def render(scene: Scene, view: SimulatedView, job: Job | None = None) -> np.ndarray:
    """The image as (band, row, column), in unrounded grey levels from 1 to 255; NaN is no-data."""
    image = np.empty((3 if view.conditions.colour else 1, *view.grid.shape), np.float32)
    for values, window in _rendered(scene, view, job or Job()):
        image[(slice(None), *window.within(view.grid.window))] = values
    return image


def write_view(path: PathLike, scene: Scene, view: SimulatedView, job: Job | None = None) -> None:
    """Write an 8-bit GeoTIFF with the view's angles in its metadata, and its RPC if it has one."""
    bands, colour = (("red", "green", "blue"), (1, 2, 3)) if view.conditions.colour else (("pan",), ())
    tags = {name: str(round(float(angle), 6)) for name, angle in view.angles.items()}
    with staged() as stage:
        draft = stage.file(path)
        with GeoTiff(draft, view.grid, bands, dtype="Byte", colour=colour, tags=tags) as image:
            for values, window in _rendered(scene, view, job or Job()):
                image.write(values, window)
        if view.rpc is not None:
            try:
                dataset = gdal.Open(str(draft), gdal.GA_Update)
                dataset.SetMetadata(view.rpc.to_tags(), "RPC")
                dataset.FlushCache()
                del dataset
            except RuntimeError as error:
                raise write_error(draft, error) from error
