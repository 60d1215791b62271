"""Heights from shadows: place the outlines on the image, fit every building among its neighbours, and report."""

from __future__ import annotations

import datetime
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from ..angles.pipeline import Angles
from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import unit_doubt
from ..formats.outputs import PathLike
from ..formats.text import parse_number, quoted
from ..formats.vectors import Table
from .fitting import FitLimits
from .known_heights import PlacedBuildings
from .orientation import NO_ANGLES, require_scale
from .oriented_image import PartialDirections, check_directions, open_oriented_image
from .outline import OutlineKind
from .scene_setup import set_up_scene
from .sites import group_outlines, place_outlines
from .solving import borrow_heights, settle, solve
from .status import MEASURED
from .survey import ShadowSurvey

SETUP_SHARE = 0.1  # of the progress bar, for solving the scene
USUALLY_MEASURED = 1 / 3  # of the buildings at least, even in a dense city
ID_FIELDS = ("id", "name", "fid")  # by which a building is named in a message


@dataclass(frozen=True)
class ShadowOptions:
    """The choices of `measure_heights`."""

    kind: OutlineKind = OutlineKind.ROOF
    max_height: float = 300.0  # metres
    max_shift: float | None = None  # metres that footprints may be off the image; None leaves it to the image
    borrow: bool = False  # give a similar neighbour's height to a building whose shadow gives none
    dem_is_egm96: bool = False
    known_height: str | None = None  # the outlines' field that holds true heights in metres, for a few of them
    date: datetime.date | None = None  # of the image: it gives the scale where neither angles nor known heights do


Options = ShadowOptions  # the name under which it was first released


def measure_heights(
    image: PathLike,
    outlines: Table,
    angles: PartialDirections | None,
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
            Any that is None, or all, are found in the image; the options then say what gives the scale.
        dem: The bare earth. Without it the ground is taken as level.
        options: What the outlines stand for, and the limits of the search.
        job: Takes progress and messages, and may cancel.

    Returns:
        A height in metres, its standard deviation and a status for each outline, to be had as layers or CityJSON.
    """
    options = options or ShadowOptions()
    job = job or Job()
    kind = OutlineKind(options.kind)
    given = NO_ANGLES if angles is None else angles
    known = _known_heights(outlines, options.known_height, job)
    if None not in given:
        check_directions(given)  # type: ignore[arg-type]
    require_scale(given, bool(known), options.date, Path(image).name)
    files = [Path(path) for path in (image, dem) if path]
    oriented = open_oriented_image(image, dem, options.dem_is_egm96)
    shapes, faults = place_outlines(oriented, outlines, kind, job)
    job.info(f"{len(shapes):,} outlines lie on {oriented.raster.name}, whose pixels are {oriented.pixel_size:.2f} m.")
    if not shapes:
        survey = ShadowSurvey(oriented, outlines, [], {}, faults, kind, None)
        _report(survey, kind, job)
        return survey
    buildings = PlacedBuildings(oriented, kind, shapes, known, {key: _name(outlines, key) for key in known})
    setup = set_up_scene(buildings, given, options.date, options.max_shift, job.part(0, SETUP_SHARE))
    directions = setup.angles.directions
    groups = group_outlines(oriented, directions, kind, shapes)
    resume = (files, directions, options, [shape.wkb for shape in shapes.values()], list(shapes))
    limits = FitLimits(options.max_height, options.max_shift)
    solved = solve(groups, limits, setup.map_shift, job.part(SETUP_SHARE, 1), resume)
    solved = {key: replace(each, fit=setup.applied_to(each.fit)) for key, each in solved.items()}
    loans = borrow_heights(solved) if options.borrow else {}
    for group in groups:
        if loans.keys() & group.shapes.keys():
            job.check()
            own = group.outlines(group.scene())
            solved.update({key: settle(outline, loans[key]) for key, outline in own.items() if key in loans})
    survey = ShadowSurvey(oriented, outlines, groups, solved, faults, kind, Angles(*map(float, directions)))
    _check_dem(survey, job)
    _report(survey, kind, job)
    return survey


def _known_heights(outlines: Table, field: str | None, job: Job) -> dict[int, float]:
    """Metres by key. An empty value, zero or a negative number stands for a height that is not known."""
    if not field:
        return {}
    name = (
        field if field in outlines.fields else {each.casefold(): each for each in outlines.fields}.get(field.casefold())
    )
    if name is None:
        raise InputError(
            f"{outlines.name} has no field {quoted(field)} to take known heights from. Its fields are: "
            f"{', '.join(outlines.fields) or 'none'}."
        )
    texts = {key: str(item.attributes.get(name) or "").strip() for key, item in enumerate(outlines.features)}
    numbers = {key: parse_number(text.removesuffix("m")) for key, text in texts.items() if text and text != "nan"}
    if unread := [texts[key] for key, number in numbers.items() if number is None]:
        job.warn(
            f"{len(unread):,} values of {name}, such as {quoted(unread[0])}, are no number of metres, and not used."
        )
    known = {key: number for key, number in numbers.items() if number and number > 0}
    if not known:
        job.warn(f"The field {name} of {outlines.name} holds no known height.")
    return known


def _name(outlines: Table, key: int) -> str:
    attributes = outlines.features[key].attributes
    for field in ID_FIELDS:
        for name, value in attributes.items():
            if name.casefold() == field and value is not None:
                return f"the building whose {name} is {value}"
    return f"building {key + 1}"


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
    if measured < USUALLY_MEASURED * total:
        job.warn(
            f"Only {measured:,} of {total:,} buildings have a clear shadow. Check that the angles are this image's, "
            "that it has data there, that any DEM is bare earth, and whether the outlines are roofs or footprints."
        )
