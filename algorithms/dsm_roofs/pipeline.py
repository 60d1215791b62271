"""A DSM to closed buildings: find the ground, find and judge candidates, sharpen their outlines, and model each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from shapely import affinity
from shapely.errors import ShapelyError
from shapely.geometry import Polygon

from ..execution.job import Job
from ..execution.threads import checkpoint
from ..execution.tiles import tiles
from ..footprints.repair import Footprint
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Feature, Table
from ..geometry.crs import height_unit
from ..geometry.polygons import polygons_of
from ..roofs.building import DUPLICATE, NO_OUTLINE, OK, REPAIRED, Building, RoofOptions
from ..roofs.city import City, report
from .candidates import joined, tile_candidates, touching
from .inputs import Guides, footprints_on, guides_on, open_site, with_terrain
from .judging import NARROWEST, buildings_in
from .modelling import build, hides_roofs
from .sharpening import sharpen
from .site import Site

SMALLEST = 20.0  # square metres
TILE = 768  # cells
BATCH = 8  # buildings in a task
WORKER_BYTES = 300 * 2**20
SECONDS_PER_CELL, SECONDS_PER_BUILDING = 1e-6, 0.05


@dataclass(frozen=True)
class Options:
    """`smallest` (m²) applies without footprints. With `blocks`, no roof is modelled."""

    smallest: float = SMALLEST
    regularize: bool = True
    blocks: bool = False


def _each(function: Callable[..., Any], batch: Sequence[tuple]) -> list[Any]:
    results = []
    for arguments in batch:
        checkpoint()
        results.append(function(*arguments))
    return results


def _in_batches(function: Callable[..., Any], work: Sequence[tuple], recipe: object, job: Job) -> Iterator[Any]:
    batches = [work[start : start + BATCH] for start in range(0, len(work), BATCH)]
    for results in job.map(partial(_each, function), batches, seconds=SECONDS_PER_BUILDING * len(work), resume=recipe):
        yield from results


def _outlines_in(site: Site, smallest: float, candidate: Polygon, edges: np.ndarray) -> list[Polygon]:
    outlines = []
    for rough in buildings_in(candidate, site, smallest):
        try:
            outlines.append(sharpen(rough, site, edges))
        except ShapelyError:  # geometry too degenerate to work on must not stop the town
            outlines.append(rough.simplify(site.cell))
    return outlines


def _apart(outlines: list[Polygon], smallest: float, job: Job) -> list[Polygon]:
    """Where sharpening has made two outlines overlap, the smaller gives way, and loses the slivers that this leaves."""
    for pair in sorted(map(sorted, touching(outlines))):
        job.check()
        small, large = sorted(pair, key=lambda index: outlines[index].area)
        if outlines[small].intersection(outlines[large]).area:
            rest = outlines[small].difference(outlines[large])
            stout = rest.buffer(-NARROWEST / 2, join_style=2).buffer(NARROWEST / 2, join_style=2).simplify(0.01)
            parts = polygons_of(stout.difference(outlines[large]))
            outlines[small] = max(parts, key=lambda part: part.area, default=Polygon())
    return [outline for outline in outlines if outline.area >= max(smallest, NARROWEST**2)]


def _find_outlines(site: Site, guides: Guides, smallest: float, recipe: object, job: Job) -> list[Polygon]:
    seconds = SECONDS_PER_CELL * site.grid.width * site.grid.height
    pieces = job.part(0, 0.2).map(
        partial(tile_candidates, site), tiles(site.grid.window, TILE), seconds=seconds, resume=("candidates", recipe)
    )
    work = [
        (shape, guides.near([shape], edges_only=True)) for shape in joined(pieces, site.cell) if shape.area >= smallest
    ]
    found = _in_batches(partial(_outlines_in, site, smallest), work, ("outlines", recipe), job.part(0.2, 1))
    return _apart([outline for outlines in found for outline in outlines], smallest, job)


def _building(site: Site, options: RoofOptions, footprint: Footprint, hints: np.ndarray) -> Building:
    if not footprint.parts:
        return Building(status=DUPLICATE if footprint.fault == "duplicate" else NO_OUTLINE)
    building = build(footprint.parts, site, options, hints)
    return replace(building, status=REPAIRED) if footprint.fault and building.status == OK else building


def _warn_of_noise(site: Site, finds_outlines: bool, job: Job) -> None:
    if hides_roofs(site):
        job.info("This much noise hides the shape of most roofs, so most buildings will be plain blocks.")
        if finds_outlines and not site.image:
            job.warn("In a DSM this noisy, rows of trees can pass for buildings. Give its ortho-image, or footprints.")


def find_footprints(
    dsm: PathLike, ortho: PathLike | None = None, smallest: float = SMALLEST, job: Job | None = None
) -> Table:
    """The outlines alone of the buildings, of `smallest` m² or more, that `dsm_roofs` would find."""
    job = job or Job()
    job.require_memory(WORKER_BYTES)
    with staged([dsm, ortho]) as stage:
        site = with_terrain(open_site(dsm, ortho, job), stage.scratch(), job.part(0, 0.25))
        recipe = ([Path(path) for path in (dsm, ortho) if path], smallest)
        outlines = _find_outlines(site, guides_on(site, None, job), smallest, recipe, job.part(0.25, 1))
    scale = 1 / site.space.scale_x, 1 / site.space.scale_y
    return Table([Feature(affinity.scale(shape, *scale, origin=(0, 0))) for shape in outlines], site.space.crs)


def dsm_roofs(
    dsm: PathLike,
    ortho: PathLike | None = None,
    lines: Table | None = None,
    footprints: Table | None = None,
    *,
    options: Options | None = None,
    job: Job | None = None,
) -> City:
    """Model the buildings in a DSM of one band or two: one for each footprint, or each one that is found.

    The ortho-image and the 3D lines tell trees from buildings and place the walls. Any of them may have its own CRS.
    """
    options, job = options or Options(), job or Job()
    job.require_memory(WORKER_BYTES)
    with staged([dsm, ortho]) as stage:
        site = open_site(dsm, None if footprints else ortho, job)
        _warn_of_noise(site, not footprints, job)
        guides = guides_on(site, lines, job)
        plans = footprints_on(site, footprints, job) if footprints else None
        site = with_terrain(site, stage.scratch(), job.part(0, 0.15))
        recipe = ([Path(path) for path in (dsm, ortho) if path], options, guides.ends, plans)
        if plans is None:
            outlines = _find_outlines(site, guides, options.smallest, recipe, job.part(0.15, 0.55))
            plans = [Footprint((outline,)) for outline in outlines]
        roofs = RoofOptions(
            options.regularize, lod=1 if options.blocks else 2, traced=not (footprints or ortho or lines)
        )
        work = [(plan, guides.near(plan.parts)) for plan in plans]
        buildings = list(_in_batches(partial(_building, site, roofs), work, ("roofs", recipe), job.part(0.55, 1)))
    buildings = buildings if footprints else [building for building in buildings if building.solids]
    name = site.dem.raster.name
    report(buildings, f"No building was found in {name}. Check that it is a surface, and not bare earth.", job)
    crs = site.grid.crs
    return City(buildings, crs, (site.space.scale_x, site.space.scale_y, height_unit(crs) or 1.0), footprints)
