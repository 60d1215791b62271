"""A DSM to closed buildings: find the ground, find and judge candidates, sharpen their outlines, and model each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..detection.guides import guides_on
from ..detection.opening import open_site, with_terrain
from ..detection.pipeline import SMALLEST, WORKER_BYTES, find_buildings, in_batches
from ..detection.site import SurfaceSite
from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.job import Job
from ..footprints.repair import Footprint
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Table
from ..geometry.crs import height_unit
from ..roofs.building import DUPLICATE, NO_OUTLINE, OK, REPAIRED, Building, RoofOptions
from ..roofs.city import City, report
from .inputs import footprints_on
from .modelling import build, hides_roofs


@dataclass(frozen=True)
class DsmRoofOptions:
    """`smallest` (m²) applies without footprints. With `blocks`, no roof is modelled."""

    smallest: float = SMALLEST
    regularize: bool = True
    blocks: bool = False


Options = DsmRoofOptions  # its name in version 1.0


def _building(site: SurfaceSite, options: RoofOptions, footprint: Footprint, hints: np.ndarray) -> Building:
    if not footprint.parts:
        return Building(status=DUPLICATE if footprint.fault == "duplicate" else NO_OUTLINE)
    try:
        building = build(footprint.parts, site, options, hints)
    except Exception:
        centre = footprint.parts[0].centroid
        report_bug(f"The building at x {centre.x:.0f}, y {centre.y:.0f}")
        return Building(status=INTERNAL_ERROR)
    return replace(building, status=REPAIRED) if footprint.fault and building.status == OK else building


def _warn_of_noise(site: SurfaceSite, finds_outlines: bool, job: Job) -> None:
    if hides_roofs(site):
        job.info("This much noise hides the shape of most roofs, so most buildings will be plain blocks.")
        if finds_outlines and not site.image:
            job.warn("In a DSM this noisy, rows of trees can pass for buildings. Give its ortho-image, or footprints.")


def dsm_roofs(
    dsm: PathLike,
    ortho: PathLike | None = None,
    lines: Table | None = None,
    footprints: Table | None = None,
    *,
    options: DsmRoofOptions | None = None,
    job: Job | None = None,
) -> City:
    """Model the buildings in a DSM of one band or two: one for each footprint, or each one that is found.

    Args:
        dsm: the surface's heights in one band, or a stereo pair's Z_AB and Z_BA in two.
        ortho: a true ortho-image, which tells trees from buildings and places the walls.
        lines: 3D roof lines, which place the walls and say where faces meet.
        footprints: the buildings' ground plans. With them, nothing is searched for.
        options: the smallest building, and how roofs are modelled.
        job: for progress, messages and cancelling.

    Returns:
        Closed solids in the DSM's CRS, or in its UTM zone if that is in degrees. Each input may have its own CRS.
    """
    options, job = options or DsmRoofOptions(), job or Job()
    job.require_memory(WORKER_BYTES)
    with staged([dsm, ortho]) as stage:
        site = open_site(dsm, None if footprints else ortho, job)
        _warn_of_noise(site, not footprints, job)
        guides = guides_on(site, lines, job)
        plans = footprints_on(site, footprints, job) if footprints else None
        site = with_terrain(site, stage.scratch(), job.part(0, 0.15))
        recipe = ([Path(path) for path in (dsm, ortho) if path], options, guides.ends, plans)
        if plans is None:
            outlines = find_buildings(site, guides, options.smallest, recipe, job.part(0.15, 0.55))
            plans = [Footprint((outline,)) for outline in outlines]
        roofs = RoofOptions(
            options.regularize, lod=1 if options.blocks else 2, traced=not (footprints or ortho or lines)
        )
        work = [(plan, guides.near(plan.parts)) for plan in plans]
        buildings = list(in_batches(partial(_building, site, roofs), work, ("roofs", recipe), job.part(0.55, 1)))
    buildings = buildings if footprints else [building for building in buildings if building.solids]
    name = site.dem.raster.name
    report(buildings, f"No building was found in {name}. Check that it is a surface, and not bare earth.", job)
    crs = site.grid.crs
    return City(buildings, crs, (site.space.scale_x, site.space.scale_y, height_unit(crs) or 1.0), footprints)
