"""Building outlines from one image.

After Choi and Lee, "The Extraction of Exact Building Contours in Aerial Images" (1995). Regions of low variance,
superpixels, rectangles of straight edges, circles or a DSM give candidates. Fitted scores choose among them, and the
chosen ones guide the following of edges in the image.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from shapely.geometry import Polygon, box
from shapely.geometry.polygon import orient

from ..angles.pipeline import find_angles
from ..errors import InputError
from ..execution.bugs import INTERNAL_ERROR
from ..execution.job import Job
from ..execution.tiles import tiles
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..formats.vectors import Feature, Table
from ..geometry.grid import Window
from .finishing import PixelOutline
from .heights import find_blocks
from .image import WorkingImage
from .overlaps import without_overlaps
from .refining import ClickedRoof
from .seeds import grouped, holding, one_point_each, pixels_of
from .tasks import OutlineSearch, OutlineVariant, outline_blocks, outline_seeds, outline_tile

FIELDS = {"confidence": float, "status": str}
OK, CUT, DOUBTFUL = "ok", "cut", "doubtful"
DUPLICATE, NO_BUILDING, OUTSIDE = "duplicate", "no building", "outside image"

SMALLEST = 25.0  # square metres
LONGEST = 150.0  # metres
LEAST_CONFIDENCE = 0.4  # about where the F1 is best, in every town
TRUSTED = 0.75  # outlines of at least this confidence are right about nine times in ten
COARSEST = 1.5  # metres; in larger pixels a house has no sides to follow
TILE = 1024  # pixels, at most; enough roofs to learn from
RADIOMETRY_WINDOW = 256  # pixels
SECONDS_A_PIXEL, SECONDS_A_SEED, SECONDS_A_BLOCK = 3e-6, 0.04, 0.01
BYTES_A_PIXEL = 250
WITHOUT_SCIKIT_IMAGE = (
    "scikit-image is not installed. With its superpixels, about one more roof in a hundred would be found. "
    "In QGIS, install it from Plugins > TerraRoof > Packages."
)


@dataclass(frozen=True)
class Outline:
    """One roof, in the image's CRS."""

    polygon: Polygon
    confidence: float  # about the chance that it is right: that its intersection over union with the roof is over 0.5

    @property
    def is_doubtful(self) -> bool:
        """Whether the user should look at it before trusting it."""
        return self.confidence < TRUSTED


@lru_cache(maxsize=1)
def _clicked_roof(
    raster: Raster, _version: object, point: tuple[float, float], sun_azimuth: float | None, pixel_size: float | None
) -> ClickedRoof | None:
    source = WorkingImage.of(raster, pixel_size)
    col, row = source.grid.to_pixel(*point)
    if not (-0.5 <= col < source.grid.width - 0.5 and -0.5 <= row < source.grid.height - 0.5):
        return None
    radiometry = source.radiometry([Window.around(col, row, RADIOMETRY_WINDOW).clipped(source.grid.window)])
    if radiometry is None:
        return None
    sun_azimuth = sun_azimuth if raster.is_georeferenced else None
    sizes = SMALLEST / source.cell**2, LONGEST / source.cell
    search = OutlineSearch(source, radiometry, sun_azimuth, *sizes, 0.0, OutlineVariant())
    return ClickedRoof(search, search.window_round(Window.around(col, row)), np.array([col, row], float))


def refine_outline(
    image: PathLike,
    inside: Sequence[Sequence[float]],
    outside: Sequence[Sequence[float]] = (),
    *,
    sun_azimuth: float | None = None,
    pixel_size: float | None = None,
) -> Outline | None:
    """The roof that holds the `inside` points ("this too") and none of the `outside` ones ("not this").

    Points are (x, y), as in `outline_at`. The first of `inside` is the click, near the roof's middle; the work round it
    is kept, so pass all the points so far on each call. Points further from it than half the longest building count
    for nothing. The result is None only if the click is off the image, or where that is blank.
    """
    if not len(inside):
        raise InputError("An outline needs a point inside it. Click on the roof first.")
    version = Path(image).stat().st_mtime_ns if Path(image).is_file() else None
    x, y = inside[0]
    roof = _clicked_roof(open_raster(image), version, (float(x), float(y)), sun_azimuth, pixel_size)
    if roof is None:
        return None
    source = roof.search.source
    found = roof.outline(
        *(np.column_stack(source.grid.to_pixel(*np.reshape(points, (-1, 2)).T)) for points in (inside, outside))
    )
    return Outline(orient(source.on_map(found.polygon)), found.confidence) if found else None


def outline_at(
    image: PathLike, x: float, y: float, *, sun_azimuth: float | None = None, pixel_size: float | None = None
) -> Outline | None:
    """The roof under one point, both in the image's CRS. Only a window round the point is read.

    There is always an answer, doubtful if need be, but for None off the image or where that is blank. An image that is
    not on the map needs its `pixel_size` in metres, and takes column + 0.5 and row + 0.5.
    """
    return refine_outline(image, [(x, y)], sun_azimuth=sun_azimuth, pixel_size=pixel_size)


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
    variant: OutlineVariant | None = None,
) -> Table:
    """The roofs in a georeferenced image, as polygons in its CRS with `confidence` and `status`.

    With `seeds`, there is one feature for each point, with its attributes. With a `dsm`, buildings are found by their
    height. `sun_azimuth` is in degrees from true north; by default it comes from the metadata, or else the shadows.
    `smallest` is in square metres, and does not bind a seed's outline. `longest` is in metres. Outlines under
    `least_confidence` are left out: by default none of the seeds'. A `variant` swaps parts of the method.
    """
    job, variant = job or Job(), variant or OutlineVariant()
    if not 0 < smallest < longest**2:
        raise InputError(f"No building is at least {smallest:g} m² and at most {longest:g} m long. Change one of them.")
    if least_confidence is None:
        least_confidence = LEAST_CONFIDENCE if seeds is None else 0.0
    source = _open_source(image, job)
    if not variant.with_scikit_image and not dsm:
        job.info(WITHOUT_SCIKIT_IMAGE)
    side = TILE + longest / source.cell
    pixels = min(side, source.grid.width) * min(side, source.grid.height)
    job.require_memory(BYTES_A_PIXEL * pixels, "Lower the length of the longest building")
    radiometry = source.radiometry(source.spread_windows(RADIOMETRY_WINDOW, job))
    search = None
    if radiometry is None:
        job.warn(f"{source.raster.name} is blank: it has no data, or one value everywhere.")
    else:
        sun_azimuth = _listed_sun(image, job) if sun_azimuth is None else sun_azimuth
        sizes = smallest / source.cell**2, longest / source.cell
        search = OutlineSearch(source, radiometry, sun_azimuth, *sizes, least_confidence, variant)
    if seeds is not None:
        return _seeded(source, search, one_point_each(seeds).clear_of(FIELDS), dsm, job)
    return Table(_automatic(search, dsm, job) if search else [], source.grid.crs, dict(FIELDS))


def _open_source(image: PathLike, job: Job) -> WorkingImage:
    raster = open_raster(image)
    raster.require_georeferencing()
    source = WorkingImage.of(raster)
    if source.cell > COARSEST:
        job.warn(f"{raster.name} has pixels of {source.cell:.3g} m. Only large buildings can be outlined in it.")
    return source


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


def _feature(source: WorkingImage, found: PixelOutline, attributes: dict[str, object]) -> Feature:
    status = CUT if found.is_cut else DOUBTFUL if found.confidence < TRUSTED else OK
    ours = {"confidence": round(found.confidence, 3), "status": status}
    return Feature(orient(source.on_map(found.polygon)), {**attributes, **ours})


def _by_tiles(search: OutlineSearch, job: Job) -> list[PixelOutline]:
    grid = search.source.grid
    found = []
    shadows = np.zeros(2)
    side = max(grid.shape)
    tasks = tiles(grid.window, math.ceil(side / math.ceil(side / TILE)))  # of one size, so that workers end together
    seconds, work = SECONDS_A_PIXEL * grid.width * grid.height, partial(outline_tile, search)
    for outlines, direction in job.map(work, tasks, seconds=seconds, resume=search):
        found += outlines
        shadows += direction * len(outlines)
    if search.sun_azimuth is None and shadows.any():
        job.info(f"By the shadows, the sun's azimuth is roughly {search.source.sun_azimuth(shadows):.0f}°.")
    return found


def _by_height(search: OutlineSearch, dsm: PathLike, job: Job) -> list[PixelOutline]:
    source = search.source
    blocks = find_blocks(dsm, source, search.smallest * source.cell**2, job.part(0, 0.7))
    frame = box(0, 0, source.grid.width - 1, source.grid.height - 1)
    blocks = [block for block in blocks if block.intersects(frame)]
    centres = np.array([block.centroid.coords[0] for block in blocks]).reshape(-1, 2)
    tasks = [[blocks[index] for index in own] for own, _ in grouped(centres)]
    results = job.part(0.7, 1).map(partial(outline_blocks, search), tasks, seconds=SECONDS_A_BLOCK * len(blocks))
    return [item for found in results for item in found if item]


def _automatic(search: OutlineSearch, dsm: PathLike | None, job: Job) -> list[Feature]:
    source, work = search.source, job.part(0, 0.97)
    found = _by_height(search, dsm, work) if dsm else _by_tiles(search, work)
    kept = [item for item in without_overlaps(found, job) if item and item.polygon.area >= search.smallest]
    if kept:
        job.info(f"Buildings outlined: {len(kept):,}.")
    else:
        job.warn(f"No building was found in {source.raster.name}. Give seed points, or lower the least confidence.")
    return [_feature(source, item, {}) for item in kept]


def _under_seeds(search: OutlineSearch, pixels: np.ndarray, job: Job) -> tuple[dict[int, PixelOutline], set[int]]:
    """The outlines by their seeds' indices, and the seeds that met a bug."""
    groups = grouped(pixels)
    tasks = [(pixels[own], pixels[near]) for own, near in groups]
    resume, seconds = (search, pixels), SECONDS_A_SEED * (len(pixels) + 4 * len(groups))
    results = job.map(partial(outline_seeds, search), tasks, seconds=seconds, resume=resume)
    outlines: dict[int, PixelOutline] = {}
    failed: set[int] = set()
    for found, (own, _) in zip(results, groups):
        if found is None:
            failed.update(own)
        else:
            outlines.update({index: item for index, item in zip(own, found) if item})
    return outlines, failed


def _seeded(source: WorkingImage, search: OutlineSearch | None, seeds: Table, dsm: PathLike | None, job: Job) -> Table:
    pixels = pixels_of(seeds, source.grid)
    found: dict[int, PixelOutline] = {}
    failed: set[int] = set()
    work = job.part(0, 0.97)
    if search and np.isfinite(pixels).any():
        if dsm:
            found = holding(_by_height(search, dsm, work), pixels)
        else:
            found, failed = _under_seeds(search, pixels, work)
    kept = dict(zip(found, without_overlaps(list(found.values()), job, pixels[list(found)])))
    features = []
    for index, seed in enumerate(seeds.features):
        if item := kept.get(index):
            features.append(_feature(source, item, seed.attributes))
        else:
            status = DUPLICATE if index in found else OUTSIDE if np.isnan(pixels[index, 0]) else NO_BUILDING
            status = INTERNAL_ERROR if index in failed else status
            features.append(Feature(None, {**seed.attributes, "confidence": None, "status": status}))
    _report(Counter(item.attributes["status"] for item in features), seeds.name, job)
    return Table(features, source.grid.crs, {**seeds.fields, **FIELDS})


def _report(statuses: Counter[str], name: str, job: Job) -> None:
    total = sum(statuses.values())
    job.info(f"Seeds outlined: {statuses[OK] + statuses[CUT] + statuses[DOUBTFUL]:,} of {total:,}.")
    if statuses[DOUBTFUL]:
        job.warn(f"Seeds that may be on no building: {statuses[DOUBTFUL]:,}. Check those with the status '{DOUBTFUL}'.")
    if not total:
        job.warn(f"There are no points in {name}. Leave the seeds unset to search the whole image.")
    elif statuses[OUTSIDE] == total:
        job.warn(f"No point of {name} lies on the image. Check that layer's CRS.")
    for status, where in (
        (NO_BUILDING, "on no building"),
        (DUPLICATE, "on another seed's building"),
        (OUTSIDE, "outside the image, or without a point"),
    ):
        if statuses[status]:
            job.warn(f"Seeds {where}: {statuses[status]:,}. Their features have no outline, and the status '{status}'.")
