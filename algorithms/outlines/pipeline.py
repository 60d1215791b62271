"""Building outlines from one image, after Choi and Lee, "The Extraction of Exact Building Contours in Aerial Images"."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from shapely.geometry import Polygon
from shapely.geometry.polygon import orient

from ..angles.pipeline import find_angles
from ..errors import InputError
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..formats.vectors import Feature, Table
from ..geometry.grid import Window
from .overlaps import without_overlaps
from .seeds import grouped, one_point_each, pixels_of
from .source import Source
from .tile import Found, Plan, outline_seeds, outline_tile

FIELDS = {"confidence": float, "status": str}
OK, CUT, DUPLICATE, NO_BUILDING, OUTSIDE = "ok", "cut", "duplicate", "no building", "outside image"

SMALLEST = 25.0  # square metres
LONGEST = 150.0  # metres
LEAST_CONFIDENCE = 0.5
LEAST_SEEDED_CONFIDENCE = 0.3  # the user's point is evidence too
COARSEST = 1.5  # metres; in larger pixels a house has no sides to follow
TILE = 768  # pixels
TONE_WINDOW = 256  # pixels
SECONDS_A_PIXEL, SECONDS_A_SEED = 3e-6, 0.05
BYTES_A_PIXEL = 150


@dataclass(frozen=True)
class Outline:
    polygon: Polygon
    confidence: float  # from 0 to 1; a ranking, not a probability


def outline_at(
    image: PathLike, x: float, y: float, *, sun_azimuth: float | None = None, pixel_size: float | None = None
) -> Outline | None:
    """The building under one point, both in the image's CRS, or None. Only a window round the point is read.

    An image that is not on the map needs its `pixel_size` in metres, and takes column + 0.5 and row + 0.5.
    """
    source = Source.of(open_raster(image), pixel_size)
    col, row = source.grid.to_pixel(x, y)
    if not (-0.5 <= col < source.grid.width - 0.5 and -0.5 <= row < source.grid.height - 0.5):
        return None
    tones = source.tones([Window.around(col, row, TONE_WINDOW).clipped(source.grid.window)])
    if tones is None:
        return None
    sun_azimuth = sun_azimuth if source.image.is_georeferenced else None
    sizes = SMALLEST / source.cell**2, LONGEST / source.cell
    plan, seed = Plan(source, tones, sun_azimuth, None, *sizes, LEAST_SEEDED_CONFIDENCE), np.array([complex(col, row)])
    found = outline_seeds(plan, (seed, seed))[0]
    return Outline(orient(source.on_map(found.polygon)), found.confidence) if found else None


def find_outlines(
    image: PathLike,
    seeds: Table | None = None,
    dsm: PathLike | None = None,
    *,
    sun_azimuth: float | None = None,
    smallest: float = SMALLEST,
    longest: float = LONGEST,
    least_confidence: float | None = None,
    job: Job | None = None,
) -> Table:
    """The roofs in a georeferenced image, as polygons in its CRS with `confidence` and `status`.

    With `seeds`, there is one feature for each point, with its attributes. With a `dsm`, buildings are found by their
    height. `sun_azimuth` is in degrees from true north; by default it comes from the metadata, or else the shadows.
    `smallest` is in square metres and `longest` in metres.
    """
    job = job or Job()
    source = _open_source(image, job)
    heights = _open_dsm(dsm, source, job) if dsm else None
    if not 0 < smallest < longest**2:
        raise InputError(f"No building is at least {smallest:g} m² and at most {longest:g} m long. Change one of them.")
    if least_confidence is None:
        least_confidence = LEAST_CONFIDENCE if seeds is None else LEAST_SEEDED_CONFIDENCE
    if sun_azimuth is None:
        sun_azimuth = _listed_sun(image, job)
    tones, plan = source.tones(source.spread_windows(TONE_WINDOW, job)), None
    if tones is None:
        job.warn(f"{source.image.name} is blank: it has no data, or one value everywhere.")
    else:
        sizes = smallest / source.cell**2, longest / source.cell
        plan = Plan(source, tones, sun_azimuth, heights, *sizes, least_confidence)
        window = plan.window_for(Window(source.grid.width // 2, source.grid.height // 2, 1, 1).grown(TILE // 2))
        job.require_memory(BYTES_A_PIXEL * window.width * window.height, "Lower the length of the longest building")
    if seeds is not None:
        return _seeded(source, plan, one_point_each(seeds).clear_of(FIELDS), job)
    return Table(_automatic(plan, job) if plan else [], source.grid.crs, dict(FIELDS))


def _open_source(image: PathLike, job: Job) -> Source:
    raster = open_raster(image)
    raster.require_georeferencing()
    source = Source.of(raster)
    if source.cell > COARSEST:
        job.warn(f"{raster.name} has pixels of {source.cell:.3g} m. Only large buildings can be outlined in it.")
    return source


def _open_dsm(path: PathLike, source: Source, job: Job) -> Raster:
    dsm = open_raster(path)
    dsm.require_georeferencing()
    bounds = dsm.grid.extent.bounds_in(source.grid.crs)
    shared = source.grid.window_over(bounds).clipped(source.grid.window) if np.isfinite(bounds).all() else None
    if shared is None or shared.is_empty:
        raise InputError(f"{dsm.path} does not overlap {source.image.name}. Check its CRS, or choose another DSM.")
    if (cover := shared.width * shared.height / (source.grid.width * source.grid.height)) < 0.95:
        job.warn(f"{dsm.name} covers {cover:.0%} of the image. No building is found outside it.")
    return replace(dsm, bands=dsm.bands[:1])


def _listed_sun(image: PathLike, job: Job) -> float | None:
    """The method works without the sun, so faulty metadata does not stop it."""
    try:
        angle = find_angles(image).angles.get("SUN_AZIMUTH")
    except InputError as error:
        job.warn(f"The sun's azimuth is estimated from the shadows. {error}")
        return None
    if angle:
        job.info(f"The sun's azimuth is {angle.value:.1f}°, from {angle.source}.")
    return angle.value if angle else None


def _depends_on(plan: Plan) -> tuple[object, ...]:
    files = [Path(raster.path) for raster in (plan.source.image, plan.dsm) if raster]
    return (*files, plan.sun_azimuth, plan.smallest, plan.longest, plan.least_confidence)


def _feature(source: Source, found: Found, attributes: dict[str, object]) -> Feature:
    ours = {"confidence": round(found.confidence, 3), "status": CUT if found.is_cut else OK}
    return Feature(orient(source.on_map(found.polygon)), {**attributes, **ours})


def _automatic(plan: Plan, job: Job) -> list[Feature]:
    source, found, shadows = plan.source, [], 0j
    seconds = SECONDS_A_PIXEL * source.grid.width * source.grid.height
    tasks, work = tiles(source.grid.window, TILE), partial(outline_tile, plan)
    for outlines, direction in job.part(0, 0.97).map(work, tasks, seconds=seconds, resume=_depends_on(plan)):
        found += outlines
        shadows += direction * len(outlines)
    if plan.sun_azimuth is None and shadows:
        job.info(f"By the shadows, the sun's azimuth is roughly {source.sun_azimuth(shadows):.0f}°.")
    kept = [item for item in without_overlaps(found, job) if item and item.polygon.area >= plan.smallest]
    if kept:
        job.info(f"Buildings outlined: {len(kept):,}.")
    else:
        job.warn(f"No building was found in {source.image.name}. Give seed points, or lower the least confidence.")
    return [_feature(source, item, {}) for item in kept]


def _under_seeds(plan: Plan, pixels: np.ndarray, job: Job) -> dict[int, Found]:
    groups = grouped(pixels)
    tasks = [(pixels[own], pixels[near]) for own, near in groups]
    resume, seconds = (*_depends_on(plan), pixels), SECONDS_A_SEED * (len(pixels) + 4 * len(groups))
    results = job.part(0, 0.97).map(partial(outline_seeds, plan), tasks, seconds=seconds, resume=resume)
    return {index: item for found, (own, _) in zip(results, groups) for index, item in zip(own, found) if item}


def _seeded(source: Source, plan: Plan | None, seeds: Table, job: Job) -> Table:
    pixels = pixels_of(seeds, source.grid)
    found = _under_seeds(plan, pixels, job) if plan else {}
    kept = dict(zip(found, without_overlaps(list(found.values()), job)))
    features = []
    for index, seed in enumerate(seeds.features):
        if item := kept.get(index):
            features.append(_feature(source, item, seed.attributes))
        else:
            status = DUPLICATE if index in found else OUTSIDE if np.isnan(pixels[index]) else NO_BUILDING
            features.append(Feature(None, {**seed.attributes, "confidence": None, "status": status}))
    _report(Counter(item.attributes["status"] for item in features), seeds.name, job)
    return Table(features, source.grid.crs, {**seeds.fields, **FIELDS})


def _report(statuses: Counter[str], name: str, job: Job) -> None:
    total = sum(statuses.values())
    job.info(f"Seeds outlined: {statuses[OK] + statuses[CUT]:,} of {total:,}.")
    if not total:
        job.warn(f"There are no points in {name}. Leave the seeds unset to search the whole image.")
    for status, where in (
        (NO_BUILDING, "on no building"),
        (DUPLICATE, "on another seed's building"),
        (OUTSIDE, "outside the image, or without a point"),
    ):
        if statuses[status]:
            job.warn(f"Seeds {where}: {statuses[status]:,}. Their features have no outline, and the status '{status}'.")
