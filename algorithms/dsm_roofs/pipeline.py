"""A DSM to closed buildings: find the ground, deblur the walls, find the outlines, and model each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry import Polygon

from ..detection.cells import prepare
from ..detection.guides import guides_on
from ..detection.opening import open_site, with_terrain
from ..detection.pipeline import SMALLEST, TILE, WORKER_BYTES, find_buildings, in_batches, with_scores
from ..detection.separation import MOSTLY
from ..detection.site import SurfaceSite
from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.job import Job
from ..execution.tiles import tiles
from ..footprints.repair import Footprint
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Table
from ..geometry.crs import height_unit
from ..roofs.building import DUPLICATE, NO_OUTLINE, OK, REPAIRED, ROOFED, Building, RoofOptions
from ..roofs.city import City, report
from ..roofs.floors import FloorTerrain, open_terrain
from ..roofs.identifiers import checked_id_field
from ..roofs.neighbours import with_neighbours
from ..surface.facets import CRISP
from .inputs import footprints_on
from .modelling import build, houses_in


@dataclass(frozen=True)
class DsmRoofOptions:
    """`smallest` (m²) applies without footprints. With `blocks`, no roof is modelled, whatever `lods` says."""

    smallest: float = SMALLEST
    regularize: bool = True
    blocks: bool = False
    lods: tuple[str, ...] = (ROOFED,)


Options = DsmRoofOptions  # its name in version 1.0


def _building(
    site: SurfaceSite, options: RoofOptions, terrain: FloorTerrain | None, footprint: Footprint, hints: np.ndarray
) -> Building:
    if not footprint.parts:
        return Building(status=DUPLICATE if footprint.fault == "duplicate" else NO_OUTLINE)
    try:
        building = build(footprint.parts, site, options, hints, terrain)
    except Exception:
        centre = footprint.parts[0].centroid
        report_bug(f"The building at x {centre.x:.0f}, y {centre.y:.0f}")
        return Building(status=INTERNAL_ERROR)
    return replace(building, status=REPAIRED) if footprint.fault and building.status == OK else building


def _houses(
    site: SurfaceSite, options: RoofOptions, terrain: FloorTerrain | None, outline: Polygon, hints: np.ndarray
) -> list[Building]:
    """The buildings in an outline that was found. The walls of a terrace's houses may not move apart."""
    try:
        houses = houses_in(outline, site)
    except (np.linalg.LinAlgError, ShapelyError):  # geometry too degenerate to split
        houses = [outline]
    except Exception:
        report_bug(f"The terrace at x {outline.centroid.x:.0f}, y {outline.centroid.y:.0f}")
        houses = [outline]
    options = replace(options, traced=options.traced and len(houses) == 1)
    buildings = (_building(site, options, terrain, Footprint((house,)), hints) for house in houses)
    return [building for building in buildings if building.solids or building.status == INTERNAL_ERROR]


def _under_footprints(site: SurfaceSite, plans: list[Footprint], folder: Path, recipe: object, job: Job) -> SurfaceSite:
    """The site with its walls deblurred, if they need it, in the tiles that hold a footprint."""
    if site.dem.errors.blur < CRISP * site.cell:
        return site
    needed: set[tuple[int, int]] = set()
    for part in (part for plan in plans for part in plan.parts):
        window = site.window_over(part.bounds, 2 * site.cell)
        rows = range(window.row // TILE, (window.row + window.height) // TILE + 1)
        cols = range(window.col // TILE, (window.col + window.width) // TILE + 1)
        needed.update(product(rows, cols))
    windows = [tile for tile in tiles(site.grid.window, TILE) if (tile.row // TILE, tile.col // TILE) in needed]
    return prepare(site, windows, False, folder, recipe, job)


def dsm_roofs(
    dsm: PathLike,
    ortho: PathLike | None = None,
    lines: Table | None = None,
    footprints: Table | None = None,
    *,
    options: DsmRoofOptions | None = None,
    job: Job | None = None,
    terrain: PathLike | None = None,
    id_field: str = "",
) -> City:
    """Model the buildings in a DSM of one band or two: one for each footprint, or each one that is found.

    Args:
        dsm: the surface's heights in one band, or a stereo pair's Z_AB and Z_BA in two.
        ortho: a true ortho-image, which tells trees from buildings and places the walls.
        lines: 3D roof lines, which place the walls and say where faces meet.
        footprints: the buildings' ground plans. With them, nothing is searched for.
        options: the smallest building, and how roofs are modelled.
        job: for progress, messages and cancelling.
        terrain: bare earth in the DSM's height datum, which gives the floors in place of the ground that is found.
        id_field: the footprints' field that names the buildings in CityJSON and OBJ.

    Returns:
        Closed solids in the DSM's CRS, or in its UTM zone if that is in degrees. Each input may have its own CRS.
    """
    options, job = options or DsmRoofOptions(), job or Job()
    roofs = RoofOptions(options.regularize, lod=1 if options.blocks else 2, lods=options.lods)
    id_field = checked_id_field(footprints, id_field, job)
    job.require_memory(WORKER_BYTES)
    with staged([dsm, ortho, terrain]) as stage:
        site = open_site(dsm, None if footprints else ortho, job)
        crs = site.grid.crs
        units = (site.space.scale_x, site.space.scale_y, height_unit(crs) or 1.0)
        floors = open_terrain(terrain, crs, units, site.metric.bounds, job) if terrain else None
        guides = guides_on(site, lines, job)
        plans = footprints_on(site, footprints, job) if footprints else None
        if not footprints and not ortho and site.dem.errors.smoothed > MOSTLY:
            job.warn("In a DSM this smooth, rows of trees can pass for buildings. Give its ortho-image, or footprints.")

        site = with_terrain(site, stage.scratch(), job.part(0, 0.1))
        recipe = ([Path(path) for path in (dsm, ortho, terrain) if path], options, guides.ends, plans)
        if plans is None:
            site = with_scores(site, stage.scratch(), recipe, job.part(0.1, 0.35))
            outlines = find_buildings(site, guides, options.smallest, recipe, job.part(0.35, 0.55))
            model = partial(_houses, site, replace(roofs, traced=not (ortho or lines)), floors)
            work: list[tuple] = [(outline, guides.near([outline])) for outline in outlines]
            rows = in_batches(model, work, ("houses", recipe), job.part(0.55, 1))
            buildings = [house for row in rows for house in row]
        else:
            site = _under_footprints(site, plans, stage.scratch(), recipe, job.part(0.1, 0.3))
            work = [(plan, guides.near(plan.parts)) for plan in plans]
            buildings = list(
                in_batches(partial(_building, site, roofs, floors), work, ("roofs", recipe), job.part(0.3, 1))
            )

    buildings = with_neighbours(buildings, job)
    name = site.dem.raster.name
    report(buildings, f"No building was found in {name}. Check that it is a surface, and not bare earth.", job)
    return City(buildings, crs, units, footprints, id_field, site.dem.raster.datum)
