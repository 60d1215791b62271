"""The user's footprints, repaired and in the site's metres."""

from __future__ import annotations

from shapely import affinity
from shapely.geometry import box

from ..detection.opening import off_the_dsm
from ..detection.site import SurfaceSite
from ..errors import InputError
from ..execution.job import Job
from ..footprints.repair import Footprint, repair_all
from ..formats.vectors import Table


def footprints_on(site: SurfaceSite, footprints: Table, job: Job) -> list[Footprint]:
    """Each feature's ground plan, repaired."""
    plans = []
    scale = (site.space.scale_x, site.space.scale_y)
    shapes = (item.geometry for item in footprints.in_crs(site.grid.crs).features)
    for plan in repair_all(affinity.scale(shape, *scale, origin=(0, 0, 0)) if shape else None for shape in shapes):
        job.check()
        plans.append(plan)
    parts = [part for plan in plans for part in plan.parts]
    area = box(*site.metric.bounds)
    if not parts:
        raise InputError(f"{footprints.name} has no polygon. Choose other footprints, or none to find the buildings.")
    if not any(part.intersects(area) for part in parts):
        raise off_the_dsm(footprints, site)
    return plans
