"""The outlines of the buildings in a DSM."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from shapely import affinity
from shapely.errors import ShapelyError
from shapely.geometry import Polygon

from ..execution.bugs import report_bug
from ..execution.job import Job
from ..execution.threads import checkpoint
from ..execution.tiles import tiles
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Feature, Table
from ..geometry.polygons import polygons_of
from .candidates import joined, tile_candidates, touching
from .cells import prepare
from .guides import Guides, guides_on
from .opening import open_site, with_terrain
from .separation import buildings_in
from .sharpening import sharpen
from .site import SurfaceSite

SMALLEST = 20.0  # square metres
NARROWEST = 1.5  # metres; what a neighbour leaves of an outline is a sliver if it is narrower
STRAIGHT = 0.01  # metres; a corner that stands out by less was made by rounding
TILE = 768  # cells
BATCH = 8  # buildings in a task
WORKER_BYTES = 300 * 2**20
SECONDS_PER_CELL, SECONDS_PER_BUILDING = 2e-7, 0.05


def _each(function: Callable[..., Any], batch: Sequence[tuple]) -> list[Any]:
    results = []
    for arguments in batch:
        checkpoint()
        results.append(function(*arguments))
    return results


def in_batches(function: Callable[..., Any], work: Sequence[tuple], recipe: object, job: Job) -> Iterator[Any]:
    """`function` of each building's arguments, in order. `recipe` names the work, so that a stopped run resumes."""
    batches = [work[start : start + BATCH] for start in range(0, len(work), BATCH)]
    for results in job.map(partial(_each, function), batches, seconds=SECONDS_PER_BUILDING * len(work), resume=recipe):
        yield from results


def _outlines_in(site: SurfaceSite, smallest: float, candidate: Polygon, edges: np.ndarray) -> list[Polygon]:
    outlines = []
    for rough in buildings_in(candidate, site, smallest):
        try:
            outlines.append(sharpen(rough, site, edges))
        except ShapelyError:  # geometry too degenerate to work on must not stop the town
            outlines.append(rough.simplify(site.cell))
        except Exception:
            report_bug(f"The outline at x {rough.centroid.x:.0f}, y {rough.centroid.y:.0f}")
            outlines.append(rough.simplify(site.cell))
    return outlines


def _apart(outlines: list[Polygon], smallest: float, job: Job) -> list[Polygon]:
    """Where sharpening has made two outlines overlap, the smaller gives way, and loses the slivers that this leaves."""
    for pair in sorted(map(sorted, touching(outlines))):
        job.check()
        small, large = sorted(pair, key=lambda index: outlines[index].area)
        if outlines[small].intersection(outlines[large]).area:
            rest = outlines[small].difference(outlines[large])
            stout = rest.buffer(-NARROWEST / 2, join_style=2).buffer(NARROWEST / 2, join_style=2).simplify(STRAIGHT)
            parts = polygons_of(stout.difference(outlines[large]))
            outlines[small] = max(parts, key=lambda part: part.area, default=Polygon())
    return [outline for outline in outlines if outline.area >= max(smallest, NARROWEST**2)]


def with_scores(site: SurfaceSite, folder: Path, recipe: object, job: Job) -> SurfaceSite:
    """The site with every cell scored as building or not."""
    return prepare(site, tiles(site.grid.window, TILE), True, folder, recipe, job)


def find_buildings(site: SurfaceSite, guides: Guides, smallest: float, recipe: object, job: Job) -> list[Polygon]:
    """The outlines, in metres, of the buildings of `smallest` m² or more on a site that has its scores."""
    seconds = SECONDS_PER_CELL * site.grid.width * site.grid.height
    pieces = job.part(0, 0.2).map(partial(tile_candidates, site), tiles(site.grid.window, TILE), seconds=seconds)
    work = [
        (shape, guides.near([shape], edges_only=True)) for shape in joined(pieces, site.cell) if shape.area >= smallest
    ]
    found = in_batches(partial(_outlines_in, site, smallest), work, ("outlines", recipe), job.part(0.2, 1))
    return _apart([outline for outlines in found for outline in outlines], smallest, job)


def find_footprints(
    dsm: PathLike, ortho: PathLike | None = None, smallest: float = SMALLEST, job: Job | None = None
) -> Table:
    """The outlines alone of the buildings, of `smallest` m² or more, that `dsm_roofs` would find."""
    job = job or Job()
    job.require_memory(WORKER_BYTES)
    with staged([dsm, ortho]) as stage:
        site = with_terrain(open_site(dsm, ortho, job), stage.scratch(), job.part(0, 0.25))
        recipe = ([Path(path) for path in (dsm, ortho) if path], smallest)
        site = with_scores(site, stage.scratch(), recipe, job.part(0.25, 0.7))
        outlines = find_buildings(site, guides_on(site, None, job), smallest, recipe, job.part(0.7, 1))
    scale = 1 / site.space.scale_x, 1 / site.space.scale_y
    return Table([Feature(affinity.scale(shape, *scale, origin=(0, 0))) for shape in outlines], site.space.crs)
