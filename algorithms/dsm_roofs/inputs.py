"""Opening and checking the inputs, and bringing them all onto the DSM's cells, in metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy.spatial import cKDTree
from shapely import affinity
from shapely.geometry import MultiPolygon, Polygon, box

from ..errors import InputError
from ..execution.job import Job
from ..footprints.repair import Footprint, repair_all
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.rasters import open_raster, reading
from ..formats.vectors import Table
from ..geometry.crs import WGS84, crs_name, is_geographic, transform, utm_zone
from ..geometry.grid import Grid, round_size
from ..lines.line import RIDGE, VALLEY
from ..lines.sources import RELIABLE, Dem, no_overlap, open_image, square_grid, window_on, with_grain, with_noise
from ..terrain.pipeline import extract_terrain
from .site import Site, finer

FINEST = 0.25  # metres; finer cells show tiles and gutters, which are no roof faces
COARSE = 1.5  # metres; on larger cells a house has no smooth middle
FINEST_IMAGE = 2  # pixels along a cell
NEAR = 5.0  # metres around a building in which lines are looked for
PIECE = 20.0  # metres; lines are indexed by points no further apart


def _projected(grid: Grid) -> Grid:
    """Solids need a CRS in which a wall is straight and a millimetre can be written, so degrees give way to UTM."""
    if not is_geographic(grid.crs):
        return grid
    zone = utm_zone(*map(float, transform(grid.crs, WGS84, *grid.centre)))
    return Grid.covering(zone, grid.extent.bounds_in(zone), round_size(grid.cell_size))


def open_site(dsm: PathLike, ortho: PathLike | None, job: Job) -> Site:
    """The site without its terrain, for which the DSM stands in."""
    dem, image = Dem(open_heights(dsm, job), RELIABLE), open_image(ortho) if ortho else None
    source = _projected(dem.raster.grid)
    space, grid = square_grid(source, FINEST * 0.9)
    grid, fineness = replace(grid, crs=source.crs), 1
    if image and (area := window_on(image.raster, grid)).is_empty:
        raise no_overlap(dem.raster, image.raster)
    dem, cell = with_noise(dem, grid, grid.window, job), space.in_metres(grid).cell_size
    if image:
        fineness = int(np.clip(round(cell / image.raster.grid.cell_size), 1, FINEST_IMAGE))
        fine = finer(grid.part(area), fineness)
        image = with_grain(image, fine, fine.window, job)
    job.info(
        f"{dem.raster.name}: {grid.width:,} × {grid.height:,} cells of {cell:.3g} m, with noise of about "
        f"{dem.noise:.2f} m. The buildings are in {crs_name(grid.crs)}."
    )
    if dem.is_pair:
        job.info(f"Its two bands are taken as Z_AB and Z_BA, and used where they agree within {dem.threshold:g} m.")
    if not dem.raster.dtype.startswith("Float") and dem.raster.height_unit == 1:
        job.warn(
            f"{dem.raster.name} holds whole metres, so sloping roofs look rough and may be missed. Use a finer DSM."
        )
    if cell > COARSE:
        job.warn(f"Cells of {cell:.3g} m show only large buildings. Use a DSM of 1 m or finer.")
    return Site(dem, dem.raster, image, space, grid, space.in_metres(grid), cell, fineness)


def with_terrain(site: Site, folder: Path, job: Job) -> Site:
    surface: PathLike = site.dem.raster.path
    if site.dem.is_pair:
        with reading(surface) as dataset:
            surface = folder / "surface.vrt"
            gdal.Translate(str(surface), dataset, format="VRT", bandList=site.dem.raster.bands[:1])
    extract_terrain(surface, folder / "terrain.tif", job=job)
    return replace(site, terrain=open_raster(folder / "terrain.tif"))


def _off_the_dsm(table: Table, site: Site) -> InputError:
    return InputError(
        f"{table.name} and {site.dem.raster.name} do not overlap. "
        "Choose layers of the same place, and check the CRS of each."
    )


def footprints_on(site: Site, footprints: Table, job: Job) -> list[Footprint]:
    """Each feature's ground plan, repaired."""
    plans, scale = [], (site.space.scale_x, site.space.scale_y)
    shapes = (item.geometry for item in footprints.in_crs(site.grid.crs).features)
    for plan in repair_all(affinity.scale(shape, *scale, origin=(0, 0, 0)) if shape else None for shape in shapes):
        job.check()
        plans.append(plan)
    parts, area = [part for plan in plans for part in plan.parts], box(*site.metric.bounds)
    if not parts:
        raise InputError(f"{footprints.name} has no polygon. Choose other footprints, or none to find the buildings.")
    if not any(part.intersects(area) for part in parts):
        raise _off_the_dsm(footprints, site)
    return plans


@dataclass(frozen=True)
class Guides:
    """Straight pieces of roof lines in plan, (line, end, x and y), which can be looked up by place."""

    ends: np.ndarray
    is_edge: np.ndarray
    tree: cKDTree
    owner: np.ndarray  # the line of each point in the tree

    def near(self, parts: Sequence[Polygon], edges_only: bool = False) -> np.ndarray:
        if not parts:
            return self.ends[:0]
        low, high = np.reshape(MultiPolygon(parts).bounds, (2, 2))
        points = self.tree.query_ball_point((low + high) / 2, np.hypot(*(high - low)) / 2 + NEAR + PIECE / 2)
        found = np.unique(self.owner[points])
        ends = self.ends[found[self.is_edge[found] | (not edges_only)]]
        return ends[((ends.max(axis=1) > low - NEAR) & (ends.min(axis=1) < high + NEAR)).all(axis=1)]


def guides_on(site: Site, lines: Table | None, job: Job) -> Guides:
    """Lines without a `kind`, as drawn by hand, are taken as edges."""
    pieces, is_edge = [], []
    for item in lines.features if lines else ():
        job.check()
        for line in getattr(item.geometry, "geoms", [item.geometry]):
            if line and line.geom_type == "LineString":
                vertices = np.array(line.coords)[:, :2]
                pieces += list(zip(vertices, vertices[1:]))
                is_edge += [item.attributes.get("kind") not in (RIDGE, VALLEY)] * (len(vertices) - 1)
    ends = np.reshape(pieces, (-1, 2, 2))
    if lines:
        ends = np.stack(site.space.from_crs(lines.crs or site.grid.crs, ends[..., 0], ends[..., 1]), axis=-1)
    low, high = np.reshape(site.metric.bounds, (2, 2))
    usable = ((ends > low - NEAR) & (ends < high + NEAR)).all(axis=2).any(axis=1) & np.isfinite(ends).all(axis=(1, 2))
    if lines and pieces and not usable.any():
        raise _off_the_dsm(lines, site)
    if lines and not pieces:
        job.warn(f"{lines.name} has no lines, so the outlines are made without them.")
    usable[usable] = (ends[usable, 0] != ends[usable, 1]).any(axis=1)
    ends = ends[usable]
    counts = (np.hypot(*(ends[:, 1] - ends[:, 0]).T) / PIECE).astype(int) + 2
    points = np.vstack([np.empty((0, 2)), *(np.linspace(*line, count) for line, count in zip(ends, counts))])
    return Guides(ends, np.array(is_edge, bool)[usable], cKDTree(points), np.repeat(np.arange(len(ends)), counts))
