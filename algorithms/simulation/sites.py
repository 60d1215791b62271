"""Ways to make a scene: a seeded town, listed buildings, the paper's two sites, or a user's DEM and ortho-image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..geometry.crs import WGS84, Extent, crs_name, horizontal, metres_per_unit, same_crs, transform, utm_zone
from ..geometry.grid import Grid
from .buildings import Tree, TrueBuilding
from .ground import Dem, Hills
from .materials import Drape, Landscape
from .scene import Scene
from .streets import lay_out
from .terraces import lay_out_terraces
from .views import Conditions, SimulatedView, satellite_view

STYLES = {"detached": lay_out, "dense": lay_out_terraces}
DEM_BLOCK = 256  # cells
LEAST_STREET_TURN = 0.1  # radians off the grid's axes, so that no method can rely on them
OVERVIEW = 512  # pixels across, to judge an image's brightness by
WHITE, WHITE_PERCENTILE = 235, 99.8  # the 8-bit grey level that this percentile of a deeper image is given

# Kim and Woo's sites.
RUGGED_RELIEF, FLAT_RELIEF = 45.0, 4.0  # metres
PAPER_WAVELENGTHS, PAPER_WAVES_AN_OCTAVE = (12.0, 700.0), 24
PAPER_ANGLES = ((10, 72), (100, 75), (190, 73), (280, 76))  # the views' azimuths and elevations
PAPER_CONDITIONS = Conditions(colour=False, noise=3.0)


@dataclass(frozen=True)
class Site:
    """Where a procedural scene lies, and its ground. Lengths are in metres."""

    size: float = 320.0  # the square's side
    relief: float = 12.0  # roughly, from valley to hilltop; 0 is level
    altitude: float = 120.0  # above the WGS84 ellipsoid
    tilt: tuple[float, float] = (0.0, 0.0)  # an even slope: the rise for each metre of x and of y
    place: tuple[float, float] = (127.38, 36.35)  # longitude and latitude
    crs: str = ""  # projected, in metres; the place's UTM zone if empty
    contrast: float = 1.0  # of the ground's texture; 0 is plain


HILLY, LEVEL = Site(), Site(relief=0.0)


def _is_metric(crs: str, x: float, y: float) -> bool:
    return metres_per_unit(crs, x, y) == (1.0, 1.0)


def _bare(site: Site, seed: int) -> Scene:
    if not (site.size > 0 and site.relief >= 0 and seed >= 0):
        raise InputError("A scene needs a size above zero, and a relief and a seed that are not negative.")
    crs = horizontal(site.crs) if site.crs else utm_zone(*site.place)
    x, y = (float(np.round(value, -1)) for value in transform(WGS84, crs, *site.place))
    if not _is_metric(crs, x, y):
        raise InputError(f"{crs_name(crs)} is not in true metres at {site.place}. Choose a local CRS, or none.")
    half = site.size / 2
    ground = Hills.seeded(seed, (x, y), site.altitude, site.relief, site.tilt)
    cover = Landscape(seed, (x, y), contrast=site.contrast)
    return Scene(crs, (x - half, y - half, x + half, y + half), ground, cover, seed=seed)


def built(bodies: Iterable[TrueBuilding | Tree], site: Site = LEVEL, seed: int = 0) -> Scene:
    """A field with what `house`, `prism` and `tree` made, whose x and y count from the scene's centre."""
    scene = _bare(site, seed)
    placed = [body.placed(scene.ground, scene.centre) for body in bodies]
    buildings = tuple(body for body in placed if isinstance(body, TrueBuilding))
    return replace(scene, buildings=buildings, trees=tuple(body for body in placed if isinstance(body, Tree)))


def town(
    seed: int = 1, site: Site = HILLY, *, trees: bool = True, job: Job | None = None, style: str = "detached"
) -> Scene:
    """Streets, trees and buildings, each wholly inside the scene: four a hectare, or fifty in the "dense" style."""
    turn = float(np.random.default_rng([abs(seed), 4]).uniform(LEAST_STREET_TURN, np.pi / 2 - LEAST_STREET_TURN))
    bodies = STYLES[style](seed, site.size, turn, job or Job())
    scene = built((body for body in bodies if trees or isinstance(body, TrueBuilding)), site, seed)
    return replace(scene, cover=Landscape(seed, scene.centre, turn, site.contrast))


def paper_site(
    rugged: bool, seed: int = 1, pixels: int = 2048, pixel_size: float = 0.5
) -> tuple[Scene, list[SimulatedView]]:
    """Open country, flat or rugged, and four panchromatic views of it, as in Kim and Woo's experiment."""
    site = Site(size=pixels * pixel_size)
    scene = _bare(site, seed)
    relief = RUGGED_RELIEF if rugged else FLAT_RELIEF
    hills = Hills.seeded(seed, scene.centre, site.altitude, relief, site.tilt, PAPER_WAVELENGTHS, PAPER_WAVES_AN_OCTAVE)
    scene = replace(scene, ground=hills)
    return scene, [satellite_view(scene, *angles, pixel_size, PAPER_CONDITIONS, size=pixels) for angles in PAPER_ANGLES]


def from_rasters(
    dem: PathLike, ortho: PathLike | None = None, seed: int = 1, pixel_size: float | None = None, job: Job | None = None
) -> Scene:
    """A DEM where it overlaps an ortho-image; with no image, under grass and soil.

    The scene is in the DEM's CRS if that is in true metres, and else in its UTM zone. A DEM much finer than the
    views' `pixel_size`, by default the image's, is averaged down.
    """
    job = job or Job()
    heights, image = open_heights(dem, job), open_raster(ortho or dem)
    image.require_georeferencing()
    crs = _scene_crs(heights, image)
    shown = _square_grid(image, crs, image.grid.extent)
    pixel_size = pixel_size or shown.transform[1]
    grid = _square_grid(heights, crs, shown.extent, pixel_size / 2)
    both = np.array([grid.bounds, shown.bounds])
    west, south = both[:, :2].max(0).tolist()
    east, north = both[:, 2:].min(0).tolist()
    if west >= east or south >= north:
        raise _no_overlap(heights, image)
    ground = _read_dem(replace(heights, bands=heights.bands[:1]), grid, job)
    cover = _read_drape(image, shown) if ortho else Landscape(seed, grid.centre, scale=max(1.0, pixel_size / 0.5))
    return Scene(crs, (west, south, east, north), ground, cover, seed=seed)


def _no_overlap(dem: Raster, image: Raster) -> InputError:
    return InputError(
        f"{dem.path} and {image.path} do not overlap. Check that both show the same place, each in its right CRS."
    )


def _scene_crs(dem: Raster, image: Raster) -> str:
    crs = horizontal(dem.grid.crs)
    west, south, east, north = image.grid.extent.bounds_in(dem.grid.crs)
    if not np.isfinite([west, south, east, north]).all():
        raise _no_overlap(dem, image)
    if dem.grid.window_over((west, south, east, north)).clipped(dem.grid.window).is_empty:
        raise _no_overlap(dem, image)
    centre = (west + east) / 2, (south + north) / 2
    return crs if _is_metric(crs, *centre) else utm_zone(*map(float, transform(crs, WGS84, *centre)))


def _square_grid(raster: Raster, crs: str, extent: Extent, finest: float = 0.0) -> Grid:
    """A north-up grid in `crs` over the raster's part in `extent`: its own if that will do, to spare resampling."""
    part = raster.grid.part(raster.grid.window_over(extent.bounds_in(raster.grid.crs)).clipped(raster.grid.window))
    _, a, b, _, c, d = part.transform
    if same_crs(part.crs, crs) and a == -d > finest and b == c == 0:
        return replace(part, crs=crs)
    bounds = part.extent.bounds_in(crs)
    if not np.isfinite(bounds).all():
        raise InputError(f"{raster.path} has no place in {crs_name(crs)}. Check its CRS, or clip it to the site.")
    return Grid.covering(crs, bounds, max(finest, float(f"{part.cell_size:.3g}")))


def _read_dem(raster: Raster, grid: Grid, job: Job) -> Dem:
    spans = np.full((2, -(-grid.height // DEM_BLOCK), -(-grid.width // DEM_BLOCK)), np.nan)
    for window in tiles(grid.window, DEM_BLOCK):
        job.check()
        heights = raster.read_heights(grid.part(window))[0]
        if np.isfinite(heights).any():
            spans[:, window.row // DEM_BLOCK, window.col // DEM_BLOCK] = np.nanmin(heights), np.nanmax(heights)
    if np.isnan(spans).all():
        raise InputError(f"{raster.path} holds only no-data at this site. Choose a DEM with heights there.")
    return Dem(raster, grid, DEM_BLOCK, spans)


def _read_drape(raster: Raster, grid: Grid) -> Drape:
    step = min(max(raster.grid.shape) // OVERVIEW + 1, *raster.grid.shape)
    overview = raster.read(bands=raster.colour, step=step)
    if not (overview > 0).any():
        raise InputError(f"{raster.path} is blank. Choose an ortho-image that shows the ground.")
    gain = 1.0 if raster.dtype == "Byte" else WHITE / float(np.percentile(overview[overview > 0], WHITE_PERCENTILE))
    return Drape(raster, grid, gain)
