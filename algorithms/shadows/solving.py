"""All buildings together: each is fitted alone, then again among the others until their heights settle."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from shapely.errors import ShapelyError

from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.job import Job
from .fitting import FitLimits, MapShift, fit_height
from .neighbours import Neighbour, NeighbourIndex
from .outline import OutlineKind, PlacedOutline
from .result import HeightFit
from .search import Look
from .sites import Neighbourhood
from .status import BORROWED, FAILED, GROUND, MEASURED, NO_SHADOW, OFF_IMAGE, TIP_HIDDEN
from .tile_cache import TileCache

ROUNDS = (0.0, 0.5, 0.85, 0.95, 1.0)  # the progress at which each starts, and the last ends
SETTLED = 0.5  # metres; a smaller change does not matter to a neighbour
ONE_STOREY = 3.0  # metres, for a building without a height: its roof still hides the ground
NEAR = 4.0  # pixels beyond a shadow's tip
QUORUM = 3  # clear fits that can say how a map sits on the image
ALIKE = 200.0  # metres around a group, within which a map is off the image in much the same way
SECONDS_EACH = 0.012
LENDER_DISTANCE = 150.0  # metres
LENDER_AREA = 2.0  # the greatest ratio of two similar buildings' areas
BORROWED_SIGMA = (3.0, 0.3)  # metres, or this share of the height if that is more


@dataclass(frozen=True)
class FittedBuilding:
    fit: HeightFit
    known: Neighbour
    sweep: tuple[float, ...]  # where its shadow was looked for
    sun: np.ndarray
    sensor: np.ndarray
    has_slopes: bool  # the DEM covers it


@dataclass(frozen=True)
class _FitTask:
    group: Neighbourhood
    limits: FitLimits
    keys: list[int]
    index: dict[int, Neighbour] = field(default_factory=dict)
    registration: MapShift | None = None
    looks: dict[int, Look | None] = field(default_factory=dict)


def settle(outline: PlacedOutline, fit: HeightFit) -> FittedBuilding:
    scene, block = outline.scene, outline.moved(fit.shift).block(fit.height or ONE_STOREY, fit.roof)
    known = Neighbour(block, tuple(block.reach(scene)), fit.match if fit.status in MEASURED else 0.0)
    # Only what touches a clear shadow can change its fit; a doubtful one might be explained by anything in reach.
    clear = block.height + NEAR / max(outline.speed, 0.1)
    sweep = outline.sweep(min(clear, fit.searched) if fit.status in MEASURED else max(fit.searched, ONE_STOREY))
    return FittedBuilding(fit, known, sweep, scene.sun, scene.sensor, scene.terrain is not None)


def _fit_group(task: _FitTask) -> dict[int, FittedBuilding]:
    group, image, index, solved = task.group, TileCache(task.group.image.raster), NeighbourIndex(task.index), {}
    chosen = replace(group, shapes={key: group.shapes[key] for key in task.keys})
    for key, outline in chosen.outlines(group.scene()).items():
        try:
            around = partial(index.around, own=key)
            fit = fit_height(image, outline, around, task.limits, task.registration, task.looks.get(key))
        except (ShapelyError, np.linalg.LinAlgError) as error:  # a degenerate shape must not stop the rest
            fit = HeightFit(FAILED, cause=str(error))
        except Exception:
            report_bug(f"Building {key + 1}")
            fit = HeightFit(INTERNAL_ERROR)
        solved[key] = settle(outline, fit)
    return solved


def _bears_on(neighbour: Neighbour, solved: FittedBuilding) -> bool:
    """Bounds overlap far more often than shadows do: a clear one is touched only by what stands in its lane."""
    if solved.fit.status not in MEASURED:
        return True
    across = np.array([-solved.sun[1], solved.sun[0]]) / np.hypot(*solved.sun)
    ours = solved.known.block.edges[:, 0] @ across
    theirs = np.add.outer(neighbour.block.edges[:, 0] @ across, [0, -neighbour.block.height * solved.sensor @ across])
    return bool(theirs.max() > ours.min() and theirs.min() < ours.max())


def _registration(group: Neighbourhood, solved: dict[int, FittedBuilding], index: NeighbourIndex) -> MapShift | None:
    """From the clear fits in and around a group. Those on the ground owe nothing to a neighbour, so they come first."""
    if group.kind is not OutlineKind.FOOTPRINT:
        return None
    corners = np.reshape([shape.bounds for shape in group.shapes.values()], (-1, 2))
    fits = [solved[key].fit for key in index.within([*corners.min(axis=0) - ALIKE, *corners.max(axis=0) + ALIKE])]
    for statuses in ((GROUND,), MEASURED):
        ranked = sorted((fit for fit in fits if fit.status in statuses), key=lambda fit: -fit.match)
        if len(ranked) >= QUORUM:  # only the better half: a shadow on a facade not yet known passes for the ground's
            return MapShift.of(np.array([fit.shift for fit in ranked[: max(QUORUM, len(ranked) // 2)]]))
    return None


def _again(
    group: Neighbourhood,
    limits: FitLimits,
    solved: dict[int, FittedBuilding],
    index: NeighbourIndex,
    changed: NeighbourIndex,
    is_first: bool,
) -> _FitTask:
    """The task for those of a group that have a changed neighbour, or that are to try the group's common shift."""
    common = _registration(group, solved, index)
    keys = [
        key
        for key in group.shapes
        if any(
            _bears_on(known, solved[key]) for other, known in changed.within(solved[key].sweep).items() if other != key
        )
        or (is_first and common and np.hypot(*solved[key].fit.shift - common.shift) > group.image.pixel_size)
    ]
    near: dict[int, Neighbour] = {}
    for key in keys:  # with room for a search that goes further than the last
        bounds = np.reshape(solved[key].sweep, (2, 2))
        near.update(index.within((bounds + np.outer([-1, 1], np.ptp(bounds, axis=0))).ravel()))
    return _FitTask(group, limits, keys, near, common, {key: solved[key].fit.look for key in keys})


def _differs(before: FittedBuilding | None, after: FittedBuilding) -> bool:
    return (
        before is None
        or abs(before.known.block.height - after.known.block.height) > SETTLED
        or (before.fit.status in MEASURED) != (after.fit.status in MEASURED)
    )


def solve(groups: list[Neighbourhood], limits: FitLimits, job: Job, resume: object = None) -> dict[int, FittedBuilding]:
    """Every round works from the last round's heights, so the result does not depend on the order or the workers."""
    solved: dict[int, FittedBuilding] = {}
    tasks = [_FitTask(group, limits, list(group.shapes)) for group in groups]
    for number, (start, end) in enumerate(zip(ROUNDS, ROUNDS[1:])):
        changed, seconds = NeighbourIndex(), SECONDS_EACH * sum(len(task.keys) for task in tasks)
        for results in job.part(start, end).map(_fit_group, tasks, seconds=seconds, resume=resume and (resume, number)):
            for key, result in results.items():
                if _differs(solved.get(key), result):
                    changed.put(key, _covering(result.known, solved.get(key)))
                solved[key] = result
        index, tasks = NeighbourIndex({key: each.known for key, each in solved.items()}), []
        for group in groups if end < 1 else ():
            job.check()
            if (task := _again(group, limits, solved, index, changed, number == 0)).keys:
                tasks.append(task)
    return solved


def _covering(known: Neighbour, before: FittedBuilding | None) -> Neighbour:
    """A building that shrank also bears on those that it no longer reaches."""
    return before.known if before and before.known.block.height > known.block.height else known


def borrow_heights(solved: dict[int, FittedBuilding]) -> dict[int, HeightFit]:
    """For buildings whose shadow gives no height, that of the nearest measured one of about their size."""
    lenders = [each.known.block for each in solved.values() if each.fit.status in MEASURED]
    if not lenders:
        return {}
    tree, fits = cKDTree([block.footprint.centroid.coords[0] for block in lenders]), {}
    for key, each in solved.items():
        if each.fit.status not in (NO_SHADOW, TIP_HIDDEN, OFF_IMAGE):
            continue
        shape = each.known.block.footprint
        _, nearest = tree.query(shape.centroid.coords[0], 20, distance_upper_bound=LENDER_DISTANCE)
        for block in (lenders[index] for index in nearest if index < len(lenders)):
            if 1 / LENDER_AREA <= block.footprint.area / shape.area <= LENDER_AREA and block.height >= (
                each.fit.height or 0
            ):
                sigma = max(BORROWED_SIGMA[0], BORROWED_SIGMA[1] * block.height)
                fits[key] = HeightFit(BORROWED, block.height, sigma, shift=each.fit.shift)
                break
    return fits
