"""The one pass over the files, which puts their points into the store."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.clouds import Cloud, Points
from ..geometry.crs import Bounds, Extent
from ..geometry.thinning import lowest
from ..terrain.ground import CELL
from .store import Kind, Parcel, PointStore, StoredParcel, parcels, within, write
from .survey import TileSet, names

GROUND_CLASSES = (2, 8)  # ground, and its model key points
BUILDING_CLASS = 6
UNCLASSIFIED = {0, 1, 12}  # never classified, unassigned and overlap
NEVER_ROOF = (*GROUND_CLASSES, 9, 10, 11, 13, 14, 15, 16, 17)  # also water, rail, road, power lines and bridges
FEWEST_GROUND = 0.01  # the share of a file's points below which its ground class is a stray
SECONDS_PER_POINT = 1e-6
SCRATCH_BYTES = 30  # a point, with what classifying it may add
CLASS_COUNT = 256


@dataclass(frozen=True)
class PointFilter:
    """Which points are kept, and as what. With no `building_classes`, the files' classes are ignored."""

    survey: TileSet
    building_classes: tuple[int, ...]
    bounds: Bounds
    folder: Path


def _filtered(point_filter: PointFilter, cloud: Cloud, chunk: Points, counts: np.ndarray) -> Iterator[Parcel]:
    xyz = point_filter.survey.in_metres(cloud, chunk.xyz)
    classes = chunk.classes if point_filter.building_classes else np.zeros_like(chunk.classes)
    counts += np.bincount(classes, minlength=len(counts))
    wanted = within(xyz, point_filter.bounds)
    building = wanted & np.isin(classes, point_filter.building_classes)
    rest = wanted & ~building
    other = rest & ~np.isin(classes, NEVER_ROOF)
    yield from parcels(Kind.BUILDING, xyz[building])
    yield from parcels(Kind.GROUND, lowest(xyz[rest & np.isin(classes, GROUND_CLASSES)], CELL))
    yield from parcels(Kind.LOWEST, lowest(xyz[rest & chunk.is_last], CELL))
    yield from parcels(Kind.OTHER, xyz[other & chunk.is_last])
    yield from parcels(Kind.PASSED, xyz[other & ~chunk.is_last])


def _sort_span(point_filter: PointFilter, task: tuple[Cloud, range]) -> tuple[list[StoredParcel], np.ndarray]:
    """The span's runs, and how many of its points have each class."""
    cloud, span = task
    counts = np.zeros(CLASS_COUNT, np.int64)
    contents = (parcel for chunk in cloud.read(span) for parcel in _filtered(point_filter, cloud, chunk, counts))
    return write(point_filter.folder, contents), counts


def _share_wanted(point_filter: PointFilter, cloud: Cloud) -> float:
    """How much of a file's rectangle lies within the bounds; all of it, if its header gives no rectangle."""
    low, high = np.reshape(point_filter.survey.bounds_of(Extent(cloud.bounds, cloud.crs)), (2, 2))
    if not (low < high).all():
        return 1.0
    overlap = np.minimum(high, point_filter.bounds[2:]) - np.maximum(low, point_filter.bounds[:2])
    return float(np.prod(np.maximum(overlap, 0) / (high - low)))


def _without_building_class(counts: dict[Cloud, np.ndarray], classes: Sequence[int], job: Job) -> list[Cloud]:
    """The files whose roofs must be found by shape. Beside tiles with buildings, a classified one simply has none."""
    total = np.sum(list(counts.values()), axis=0)
    if total[list(classes)].any():
        lacking = [
            cloud
            for cloud, held in counts.items()
            if set(np.flatnonzero(held)) <= UNCLASSIFIED and not held[list(classes)].any()
        ]
    elif set(classes) <= {BUILDING_CLASS}:
        lacking = list(counts)
    else:
        raise InputError(
            f"No point of {names(list(counts))} is in class {' or '.join(map(str, classes))}. Choose the building "
            f"classes among those it has: {', '.join(map(str, np.flatnonzero(total)))}."
        )
    if lacking and classes:
        job.warn(f"No building class in {names(lacking)}: roofs are told from trees by their shape. Check the result.")
    return lacking


def sort_points(point_filter: PointFilter, job: Job) -> tuple[PointStore, set[int]]:
    """The store, and the classes that the files have.

    LOWEST points are kept only for files with no ground class, and OTHER and PASSED for those with no buildings.
    """
    shares = {cloud: _share_wanted(point_filter, cloud) for cloud in point_filter.survey.clouds}
    size = SCRATCH_BYTES * sum(share * cloud.count for cloud, share in shares.items())
    job.require_disk(point_filter.folder / "the sorted points", size, "Set an extent")
    tasks = [(cloud, span) for cloud, share in shares.items() if share for span in cloud.spans()]
    runs: dict[Cloud, list[StoredParcel]] = defaultdict(list)
    counts: dict[Cloud, np.ndarray] = {}
    work = partial(
        _sort_span, replace(point_filter, survey=replace(point_filter.survey, clouds=()))
    )  # not sent with every task
    seconds = SECONDS_PER_POINT * sum(len(span) for _, span in tasks)
    for (written, held), (cloud, _) in zip(job.map(work, tasks, seconds=seconds), tasks):
        runs[cloud] += written
        counts[cloud] = counts.get(cloud, 0) + held
    store = PointStore()
    by_shape = _without_building_class(counts, point_filter.building_classes, job) if any(runs.values()) else []
    for cloud, held in counts.items():
        has_ground = held[list(GROUND_CLASSES)].sum() > FEWEST_GROUND * held.sum()
        kinds = {Kind.BUILDING, Kind.GROUND if has_ground else Kind.LOWEST}
        kinds |= {Kind.OTHER, Kind.PASSED} if cloud in by_shape else set()
        store.add(run for run in runs[cloud] if run.kind in kinds)
    return store, {number for held in counts.values() for number in np.flatnonzero(held).tolist()}
