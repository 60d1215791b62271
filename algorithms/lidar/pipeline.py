"""Buildings from LiDAR: sort the points by place, classify what is not, find the ground plans, model each one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from shapely import affinity
from shapely.geometry import box
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..footprints.repair import repair_all
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Table
from ..geometry.crs import Bounds, Extent
from ..roofs.building import NO_POINTS, ROOFED, Building, RoofOptions
from ..roofs.city import City, report
from ..roofs.floors import open_terrain
from ..roofs.identifiers import checked_id_field
from ..roofs.neighbours import with_neighbours
from . import classifying, outlines
from .classes import report_roof_classes
from .plots import Plot, PlotOptions, build_plots
from .registering import map_shift, shifted
from .sorting import BUILDING_CLASS, GROUND_CLASSES, UNCLASSIFIED, PointFilter, sort_points
from .store import SQUARE, Kind, PointStore, around, grown, write
from .survey import TileSet, open_survey

EVERYWHERE = (-np.inf, -np.inf, np.inf, np.inf)
SURROUNDINGS = 256.0  # metres read around an extent or the footprints, for whole buildings and their ground
SPARSEST = 0.02  # points a square metre; at this, a house gets two or three
BATCH = 8  # buildings in a task
WORKER_BYTES = 300 * 2**20
SECONDS_TO_CLASSIFY, SECONDS_TO_TRACE, SECONDS_TO_MODEL = 5e-6, 2e-6, 6e-5  # a point
MOSTLY_EMPTY = 0.5  # the share of a footprint without points, from which its roof may be in another class


@dataclass(frozen=True)
class LidarOptions:
    """With no `building_classes`, the files' classes are ignored. `smallest` (m²) applies without footprints."""

    building_classes: tuple[int, ...] = (BUILDING_CLASS,)
    regularize: bool = True
    smallest: float = 8.0
    lods: tuple[str, ...] = (ROOFED,)  # any of "1.2", "1.3" and "2.2"
    correct_footprints: bool = True  # shift the map onto the cloud, and clip footprints where the ground shows
    split_terraces: bool = True  # without footprints


Options = LidarOptions  # its name in release 1.0


def _in_metres(footprints: Table, survey: TileSet, job: Job) -> Iterator[BaseGeometry | None]:
    for feature in footprints.features:
        job.check()
        shape = replace(footprints, features=[feature]).in_crs(survey.crs).features[0].geometry
        yield affinity.scale(shape, *survey.units[:2], origin=(0, 0, 0)) if shape else None


def _given_plots(footprints: Table, survey: TileSet, area: Bounds | None, job: Job) -> tuple[list[Plot], Table]:
    """The footprints that meet the area, as plots and as they came."""
    plots, features = [], []
    for feature, footprint in zip(footprints.features, repair_all(_in_metres(footprints, survey, job))):
        if area is None or any(part.intersects(box(*area)) for part in footprint.parts):
            plots.append(Plot(footprint.parts, footprint.fault))
            features.append(feature)
    if not any(plot.parts for plot in plots):
        where = " in the extent" if area else ""
        raise InputError(f"{footprints.name} has no polygon{where}. Choose other footprints, or none to trace them.")
    return plots, replace(footprints, features=features)


def _rectangles(plots: Sequence[Plot]) -> list[Bounds]:
    return [part.bounds for plot in plots for part in plot.parts]


def _require_overlap(what: str, areas: Sequence[Bounds], store: PointStore, survey: TileSet) -> None:
    if areas and not store.part(*areas).runs:
        raise InputError(
            f"{what} ({survey.place(areas)}) and the points of {survey.name} ({survey.describe()}) do not overlap. "
            "Check that each has the right CRS, and that these are the right tiles."
        )


def _require_density(store: PointStore, survey: TileSet) -> None:
    kinds = set(Kind) - {Kind.LOWEST} if store.count(Kind.OTHER) else set(Kind)
    most = max((sum(run.size for run in runs if run.kind in kinds) for runs in store.runs.values()), default=0)
    if most < SPARSEST * SQUARE**2:
        raise InputError(
            f"{survey.name} is too sparse to show buildings: no {SQUARE:.0f} m square holds more than {most} usable "
            f"point{'s' * (most != 1)}. Use a cloud with about one point a square metre, or more."
        )


def _classify(store: PointStore, plots: Sequence[Plot] | None, folder: Path, recipe: object, job: Job) -> None:
    """Add the ground and the roofs that the files' classes do not give."""
    blocks = store.blocks(classifying.BLOCK, Kind.LOWEST, Kind.OTHER)
    if plots is not None and blocks:
        near = store.part(*(area for plot in plots for area in plot.areas()))
        blocks = near.blocks(classifying.BLOCK, Kind.LOWEST, Kind.OTHER)
    tasks = ((block, store.part(grown(block, classifying.TERRAIN_MARGIN))) for block in blocks)
    seconds = SECONDS_TO_CLASSIFY * store.count(Kind.LOWEST, Kind.OTHER)
    results = job.map(classifying.classify_block, tasks, count=len(blocks), seconds=seconds, resume=("classes", recipe))
    store.add([run for found in results for run in write(folder, found)])  # only now: no block may see another's


def _traced_plots(store: PointStore, area: Bounds | None, smallest: float, recipe: object, job: Job) -> list[Plot]:
    blocks = store.blocks(outlines.BLOCK, Kind.BUILDING, Kind.GROUND)
    tasks = ((block, store.part(grown(block, outlines.MARGIN))) for block in blocks)
    seconds = SECONDS_TO_TRACE * store.count(Kind.BUILDING)
    pieces = job.map(outlines.trace_block, tasks, count=len(blocks), seconds=seconds, resume=("outlines", recipe))
    return [
        Plot((outline,), is_traced=True)
        for outline in outlines.joined(zip(pieces, blocks))
        if outline.area >= smallest and (area is None or outline.intersects(box(*area)))
    ]


def _registered(plots: list[Plot], store: PointStore, job: Job) -> tuple[list[Plot], tuple[float, float]]:
    x, y = shift = map_shift(plots, store, job)
    if not any(shift):
        return plots, shift
    job.warn(
        f"The footprints lie {np.hypot(x, y):.1f} m off the points. All were shifted by {x:+.2f} m in x and {y:+.2f} m "
        "in y, as the fields shift_x and shift_y say. Check their CRS if you did not expect that."
    )
    return shifted(plots, shift), shift


def _name_other_classes(
    plots: Sequence[Plot],
    buildings: Sequence[Building],
    classes: set[int],
    options: LidarOptions,
    survey: TileSet,
    job: Job,
) -> None:
    """Look into the footprints whose roofs the building classes did not give."""
    has_building_class = not classes.isdisjoint(options.building_classes)
    expected = set(options.building_classes) if has_building_class else UNCLASSIFIED
    if classes <= {*expected, *GROUND_CLASSES}:
        return
    lacking = [
        plot.parts[0]
        for plot, building in zip(plots, buildings)
        if plot.parts and (not has_building_class or _lacks_points(building))
    ]
    report_roof_classes(lacking, survey, sorted(expected), job)


def _lacks_points(building: Building) -> bool:
    if building.statistics:
        return building.statistics.no_data > MOSTLY_EMPTY
    return building.status == NO_POINTS


def _model(plots: Sequence[Plot], store: PointStore, options: PlotOptions, recipe: object, job: Job) -> list[Building]:
    batches = [plots[start : start + BATCH] for start in range(0, len(plots), BATCH)]
    tasks = ((batch, store.part(*(area for plot in batch for area in plot.areas()))) for batch in batches)
    work = partial(build_plots, options)
    seconds = SECONDS_TO_MODEL * store.count(Kind.BUILDING)
    results = job.map(work, tasks, count=len(batches), seconds=seconds, resume=("buildings", recipe))
    return [building for batch in results for building in batch]


def lidar_roofs(
    clouds: Sequence[PathLike],
    footprints: Table | None = None,
    *,
    crs: str | None = None,
    extent: Extent | None = None,
    options: LidarOptions | None = None,
    job: Job | None = None,
    terrain: PathLike | None = None,
    id_field: str = "",
) -> City:
    """Model the buildings in airborne LiDAR: one for each footprint, or for each outline that is traced.

    Args:
        clouds: the paths of LAS, LAZ or COPC files or of virtual point clouds, in metres or feet.
        footprints: polygons in any CRS, whose attributes are carried over.
        crs: that of the files which state none.
        extent: only the buildings that meet it are modelled, each one whole.
        options: the building classes, and how to model.
        job: for the log, progress, cancelling and workers.
        terrain: a raster of bare earth, in any CRS, for the floors where the cloud shows no ground.
        id_field: the field of `footprints` that names the buildings in CityJSON and OBJ.

    Returns:
        The buildings, in metres and in the order of the footprints. `roofs.pipeline.model_building` has the method.
    """
    job, options = job or Job(), options or LidarOptions()
    roofs = RoofOptions(regularize=options.regularize, lods=options.lods)
    id_field = checked_id_field(footprints, id_field, job)
    survey = open_survey(clouds, crs or "", footprints.crs if footprints else "", job)
    area, plots = survey.bounds_of(extent) if extent else None, None
    if footprints:
        plots, footprints = _given_plots(footprints, survey, area, job)
    wanted = around(_rectangles(plots)) if plots else area
    floors = open_terrain(terrain, survey.crs, survey.units, wanted or survey.bounds, job) if terrain else None
    job.info(f"{sum(cloud.count for cloud in survey.clouds):,} points in {survey.name}.")
    job.require_memory(WORKER_BYTES)
    recipe = ([Path(cloud.path) for cloud in survey.clouds], survey, area, options, plots, floors)
    with staged([*clouds, *(cloud.path for cloud in survey.clouds), terrain]) as stage:
        folder, bounds = stage.scratch(), grown(wanted, SURROUNDINGS) if wanted else EVERYWHERE
        store, classes = sort_points(PointFilter(survey, options.building_classes, bounds, folder), job.part(0, 0.1))
        if footprints and plots:
            _require_overlap(f"The footprints of {footprints.name}", _rectangles(plots), store, survey)
        else:
            _require_overlap("The extent", [area] if area else [], store, survey)
            _require_density(store, survey)
        _classify(store, plots, folder, recipe, job.part(0.1, 0.25))
        shift = None
        if plots is None:
            plots = _traced_plots(store, area, options.smallest, recipe, job.part(0.25, 0.3))
        elif options.correct_footprints:
            plots, shift = _registered(plots, store, job.part(0.25, 0.3))
        how = PlotOptions(roofs, floors, options.correct_footprints, options.split_terraces)
        buildings = _model(plots, store, how, recipe, job.part(0.3, 0.97))
    if footprints:
        _name_other_classes(plots, buildings, classes, options, survey, job.part(0.97, 1))
    buildings = with_neighbours(buildings, job)
    remedy = "that the footprints lie on its roofs" if buildings else "that it covers a roof"
    report(buildings, f"No building was found in {survey.name}. Check the building classes, and {remedy}.", job)
    return City(buildings, survey.crs, survey.units, footprints, id_field, survey.datum, shift)
