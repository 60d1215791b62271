"""Surface models with known buildings, on which `lines3d` and `dsmroofs` are fitted and scored.

Each function writes what it needs into a folder, unless it is there. A site's place is its name up to the first comma.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from shapely.geometry import Point, Polygon
from shapely.geometry.base import BaseGeometry

from ..algorithms.formats.geotiff import GeoTiff
from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import read_table
from ..algorithms.geometry.grid import Grid
from ..algorithms.geometry.polygons import points_in_polygon, polygons_of
from ..algorithms.imaging.filters import without_gaps
from ..algorithms.simulation.pipeline import SimulationOptions, simulate
from ..algorithms.stereo.pipeline import make_surface
from .harness import DATA

LIDAR_CELL = 0.5  # metres
BUILDING_CLASS = 6
MEDIAN_SIDE, SMOOTHING = 3, 0.9  # cells
NOISE = 0.1  # metres
ROOF_RADIUS = 4.0  # metres around a labelled point that are surely roof
DOUBT = 1.0  # metres to each side of a true wall in which a cell's label is not used
UNDRAWN = 9.0  # metres around a labelled point that may be its roof too


@dataclass(frozen=True)
class KnownSurface:
    """`truth` gives, for each cell of a grid, 1 on a building, 0 off one, and NaN where that is not known."""

    name: str
    dsm: Path
    truth: Callable[[Grid], np.ndarray]
    ortho: Path | None = None
    pair: Path | None = None
    footprints: Path | None = None
    edges: Path | None = None


def covered(shapes: Sequence[BaseGeometry], grid: Grid) -> np.ndarray:
    """The cells whose centres lie in any of the shapes."""
    mask = np.zeros(grid.shape, bool)
    for part in (part for shape in shapes for part in polygons_of(shape)):
        window = grid.window_over(part.bounds).clipped(grid.window)
        if not window.is_empty:
            centres = np.stack(grid.part(window).centres(), axis=-1).reshape(-1, 2)
            mask[window.within(grid.window)] |= points_in_polygon(part, centres).reshape(window.shape)
    return mask


def _by_footprints(path: Path, grid: Grid) -> np.ndarray:
    return covered([item.geometry for item in read_table(path).features], grid).astype(float)


def simulated(folder: Path, style: str, pixel_size: float, size: float, seed: int) -> KnownSurface:
    """A simulated town, through our own stereo."""
    folder = folder / f"{style}-{pixel_size}-{size}-{seed}"
    dsm, pair, ortho = (folder / name for name in ("dsm.tif", "pair.tif", "ortho.tif"))
    if not folder.exists():
        options = SimulationOptions(size, pixel_size, views=2, density=0, map_images=False, style=style)
        simulate(folder, seed=seed, options=options)
    if not dsm.exists():
        make_surface([folder / "view_1.tif", folder / "view_2.tif"], dsm, pair=pair, ortho=ortho)
    plans, edges = folder / "truth/footprints.gpkg", folder / "truth/roof_edges.gpkg"
    name = f"simulated {style}, stereo at {pixel_size} m"
    return KnownSurface(name, dsm, partial(_by_footprints, plans), ortho, pair, plans, edges)


def exact(folder: Path, style: str, size: float, seed: int) -> KnownSurface:
    """A simulated town's true surface and ortho-image."""
    folder = folder / f"{style}-exact-{size}-{seed}"
    if not folder.exists():
        simulate(folder, seed=seed, options=SimulationOptions(size, 0.25, views=0, density=0, style=style))
    dsm, ortho, plans, edges = (
        folder / "truth" / name for name in ("dsm.tif", "ortho.tif", "footprints.gpkg", "roof_edges.gpkg")
    )
    return KnownSurface(f"simulated {style}, exact", dsm, partial(_by_footprints, plans), ortho, None, plans, edges)


def blurred(site: KnownSurface) -> KnownSurface:
    """An exact surface with the blur and the noise of a smoothed aerial one."""
    raster, path = open_raster(site.dsm), site.dsm.with_name("blurred.tif")
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=raster.grid.shape), 1)
    with GeoTiff(path, raster.grid) as file:
        file.write(ndimage.gaussian_filter(raster.read(), (0, 1, 1)) + NOISE * noise / noise.std())
    return replace(site, name=site.name.replace("exact", "blurred"), dsm=path)


def _highest(clouds: Sequence[Path], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The height of the highest point in each cell, and 1 where it is a building's."""
    import laspy

    points = np.vstack([np.c_[tile.x, tile.y, tile.z, tile.classification] for tile in map(laspy.read, clouds)])
    points = points[np.argsort(points[:, 2])]
    cols, rows = (np.rint(values).astype(int) for values in grid.to_pixel(points[:, 0], points[:, 1]))
    inside = (cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)
    heights, is_building = np.full((2, *grid.shape), np.nan, np.float32)
    heights[rows[inside], cols[inside]] = points[inside, 2]
    is_building[rows[inside], cols[inside]] = points[inside, 3] == BUILDING_CLASS
    return heights, is_building


def from_lidar(folder: Path, place: str, clouds: Sequence[Path], grid: Grid) -> Iterator[KnownSurface]:
    """The highest point in each cell; and the same filtered as a drone's surface is, which makes crowns smooth."""
    heights = _highest(clouds, grid)[0]
    filtered = ndimage.gaussian_filter(ndimage.median_filter(without_gaps(heights), MEDIAN_SIDE), SMOOTHING)
    for kind, values in (("LiDAR", heights), ("LiDAR filtered", filtered)):
        path = folder / f"{place} {kind}.tif"
        with GeoTiff(path, grid) as file:
            file.write(values[None])
        yield KnownSurface(f"{place}, {kind}", path, lambda cells: _highest(clouds, cells)[1])


def delft_rendered() -> KnownSurface:
    """Rendered from roofer's solids, with blur and noise."""
    folder, plans = DATA / "delft-surface", DATA / "delft/footprints.gpkg"
    site = KnownSurface("delft, rendered", folder / "dsm.tif", partial(_by_footprints, plans), folder / "ortho.tif")
    return replace(site, footprints=plans, edges=folder / "lines.geojson")


def turkey_roofs() -> tuple[list[Point], list[Polygon], list[Polygon]]:
    """Model-labelled: a point on each roof, the outlines of single buildings, and those that hold several."""
    labels = json.loads(Path(__file__).with_name("turkey_labels.json").read_text())
    outlines: dict[int, Polygon] = dict(
        enumerate(item.geometry for item in read_table(DATA / "turkey-shadows/footprints.geojson").features)
    )
    merged = [outlines.pop(int(number)) for number in labels["merged"]]
    single = [outline for number, outline in outlines.items() if number not in labels["false"]]
    points = [Point(xy) for xy in (*labels["missed"], *(xy for row in labels["merged"].values() for xy in row))]
    return [*points, *(outline.centroid for outline in single)], single, merged


def _turkey_truth(grid: Grid) -> np.ndarray:
    points, single, merged = turkey_roofs()
    sure = covered(
        [*(shape.buffer(-DOUBT) for shape in single), *(point.buffer(ROOF_RADIUS) for point in points)], grid
    )
    maybe = covered([*(shape.buffer(DOUBT) for shape in single + merged), *(p.buffer(UNDRAWN) for p in points)], grid)
    return np.where(sure, 1.0, np.where(maybe, np.nan, 0.0))


def turkey(folder: Path) -> KnownSurface:
    """The Pléiades pair, through our own stereo."""
    dsm, pair, ortho = (folder / f"turkey-{name}.tif" for name in ("dsm", "pair", "ortho"))
    if not dsm.exists():
        make_surface([DATA / "turkey/left.tif", DATA / "turkey/right.tif"], dsm, pair=pair, ortho=ortho)
    return KnownSurface("turkey, our stereo", dsm, _turkey_truth, ortho, pair)


def simulated_sites(folder: Path) -> list[KnownSurface]:
    """Those that need no evaluation data."""
    return [
        simulated(folder, "detached", 0.25, 190, 4),
        simulated(folder, "detached", 0.5, 280, 2),
        exact(folder, "detached", 140, 3),
        simulated(folder, "dense", 0.25, 130, 2),
        exact(folder, "dense", 110, 5),
        blurred(exact(folder, "dense", 110, 5)),
    ]


def all_sites(folder: Path) -> list[KnownSurface]:
    """The simulated sites and the real ones."""
    delft = Grid.covering("EPSG:28992", (84808, 447412.5, 85072.5, 447642), LIDAR_CELL)
    ign = Grid.covering("EPSG:2154", (770500, 6277500, 770650, 6277600), LIDAR_CELL)
    return [
        *simulated_sites(folder),
        delft_rendered(),
        *from_lidar(folder, "delft", sorted(DATA.glob("delft/tile*.laz")), delft),
        *from_lidar(folder, "ign", sorted(DATA.glob("ign-tiles/*.laz")), ign),
        turkey(folder),
        KnownSurface("turkey, CARS", DATA / "turkey/cars.tif", _turkey_truth),
    ]
