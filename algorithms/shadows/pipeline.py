"""Heights from shadows: place the outlines on the image, fit every building among its neighbours, and report."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..angles.pipeline import Angles
from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import unit_doubt
from ..formats.outputs import PathLike
from ..formats.vectors import Table
from .fitting import FitLimits
from .oriented_image import Directions, check_directions, open_oriented_image
from .outline import OutlineKind
from .sites import group_outlines, place_outlines
from .solving import borrow_heights, settle, solve
from .status import MEASURED
from .survey import ShadowSurvey


@dataclass(frozen=True)
class ShadowOptions:
    """The choices of `measure_heights`."""

    kind: OutlineKind = OutlineKind.ROOF
    max_height: float = 300.0  # metres
    max_shift: float | None = None  # metres that footprints may be off the image; None for a few pixels
    borrow: bool = False  # give a similar neighbour's height to a building whose shadow gives none
    dem_is_egm96: bool = False


Options = ShadowOptions  # the name under which it was first released


def measure_heights(
    image: PathLike,
    outlines: Table,
    angles: Directions,
    dem: PathLike | None = None,
    options: ShadowOptions | None = None,
    job: Job | None = None,
) -> ShadowSurvey:
    """The height of each outlined building, from its shadow in one image (Lee, Kim and Lim, 2006).

    Args:
        image: A raster that is on the map, or raw with an RPC.
        outlines: Polygons in any CRS, where QGIS shows them on the image. On a raw image, roofs that have no CRS are
            taken as (column, row).
        angles: The sun's azimuth and elevation and then the sensor's, in degrees, with azimuths from true north.
        dem: The bare earth. Without it the ground is taken as level.
        options: What the outlines stand for, and the limits of the search.
        job: Takes progress and messages, and may cancel.

    Returns:
        A height in metres, its standard deviation and a status for each outline, to be had as layers or CityJSON.
    """
    options = options or ShadowOptions()
    job = job or Job()
    kind = OutlineKind(options.kind)
    check_directions(angles)
    files = [Path(path) for path in (image, dem) if path]
    oriented = open_oriented_image(image, dem, options.dem_is_egm96)
    shapes, faults = place_outlines(oriented, outlines, kind, job)
    groups = group_outlines(oriented, angles, kind, shapes)
    job.info(f"{len(shapes):,} outlines lie on {oriented.raster.name}, whose pixels are {oriented.pixel_size:.2f} m.")
    resume = (files, angles, options, [shape.wkb for shape in shapes.values()], list(shapes))
    solved = solve(groups, FitLimits(options.max_height, options.max_shift), job, resume)
    loans = borrow_heights(solved) if options.borrow else {}
    for group in groups:
        if loans.keys() & group.shapes.keys():
            job.check()
            own = group.outlines(group.scene())
            solved.update({key: settle(outline, loans[key]) for key, outline in own.items() if key in loans})
    survey = ShadowSurvey(oriented, outlines, groups, solved, faults, kind, Angles(*map(float, angles)))
    _check_dem(survey, job)
    _report(survey, kind, job)
    return survey


def _check_dem(survey: ShadowSurvey, job: Job) -> None:
    dem = survey.image.dem
    bare = sum(not each.has_slopes for each in survey.solved.values())
    if dem and bare and bare == len(survey.solved):
        raise InputError(f"{dem.path} has no heights near the buildings. Choose a DEM that covers them, or none.")
    if dem and (doubt := unit_doubt(dem)):
        job.warn(doubt)
    if dem and bare:
        job.warn(f"{dem.name} does not cover {bare:,} of the buildings. Their ground is taken as level.")


def _report(survey: ShadowSurvey, kind: OutlineKind, job: Job) -> None:
    image = survey.image
    if image.is_raw and not image.dem and kind is OutlineKind.FOOTPRINT:
        job.warn(
            f"{image.raster.name} is a raw image, so the footprints were laid on it at the RPC's middle height, "
            f"{image.level:.0f} m. Give a DEM, or they may miss their buildings."
        )
    for key, building in survey.solved.items():
        if building.fit.cause:
            job.warn(f"Building {key + 1} could not be fitted: {building.fit.cause}")
    counts = Counter([each.fit.status for each in survey.solved.values()] + list(survey.faults.values()))
    total = sum(counts.values())
    measured = sum(counts[status] for status in MEASURED)
    if not total:
        job.warn(f"There are no features in {survey.outlines.name}, so the outputs are empty.")
        return
    job.info("Status: " + ", ".join(f"{count:,} {status}" for status, count in counts.most_common()) + ".")
    if measured < total / 2:
        job.warn(
            f"Only {measured:,} of {total:,} buildings have a clear shadow. Check that the angles are this image's, "
            "that it has data there, that any DEM is bare earth, and whether the outlines are roofs or footprints."
        )
