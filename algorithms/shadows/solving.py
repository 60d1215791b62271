"""All buildings together: each is fitted alone, then among the others, and again where a neighbour has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from shapely.errors import ShapelyError

from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.job import Job
from .fitting import FitLimits, fit_height
from .neighbours import Neighbour, NeighbourIndex
from .outline import PlacedOutline
from .plausibility import DISTRICT
from .registration import MapShift
from .result import HeightFit
from .scene import bounds_of, left_of
from .sites import Neighbourhood
from .status import BORROWED, FAILED, MEASURED, NO_SHADOW, OFF_IMAGE, TIP_HIDDEN
from .tile_cache import shared_tiles

ROUNDS = (0.0, 0.3, 0.85, 1.0)  # the progress at which each starts, and the last ends
SETTLED = 1.5  # metres; a smaller change does not matter to a neighbour
ONE_STOREY = 3.0  # metres, for a building without a height: its roof still hides the ground
NEAR = 4.0  # pixels beyond a shadow's tip
SECONDS_EACH = 0.01  # of processor time for a fit, from which the job decides whether to start workers
SLOWEST = 0.1  # pixels for a metre of height: a shadow that grows more slowly is taken to grow so fast
LENDERS_TRIED = 20
LENDER_DISTANCE = 150.0  # metres
LENDER_AREA = 2.0  # the greatest ratio of two similar buildings' areas
BORROWED_SIGMA = (3.0, 0.3)  # metres, or this share of the height if that is more


@dataclass(frozen=True)
class FittedBuilding:
    """A fit, and the building as it stands to its neighbours."""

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
    shifts: dict[int, MapShift]  # of the buildings that are to be fitted, by key
    neighbours: dict[int, Neighbour] = field(default_factory=dict)


def settle(outline: PlacedOutline, fit: HeightFit) -> FittedBuilding:
    """Stand a building at its fitted height."""
    scene = outline.scene
    block = outline.moved(fit.shift).block(fit.height or ONE_STOREY, fit.roof)
    known = Neighbour(block, tuple(block.reach(scene)), fit.match if fit.status in MEASURED else 0.0)
    # Only what touches a clear shadow can change its fit; a doubtful one might be explained by anything in reach.
    clear = block.height + NEAR / max(outline.speed, SLOWEST)
    sweep = outline.sweep(min(clear, fit.searched) if fit.status in MEASURED else max(fit.searched, ONE_STOREY))
    return FittedBuilding(fit, known, sweep, scene.sun, scene.sensor, scene.terrain is not None)


def _fit_group(task: _FitTask) -> dict[int, FittedBuilding]:
    group = task.group
    image = shared_tiles(group.image)
    index = NeighbourIndex(task.neighbours)
    chosen = replace(group, shapes={key: group.shapes[key] for key in task.shifts})
    solved = {}
    for key, outline in chosen.outlines(group.scene()).items():
        try:
            fit = fit_height(image, outline, partial(index.around, own=key), task.limits, task.shifts[key])
        except (ShapelyError, np.linalg.LinAlgError) as error:  # a degenerate shape must not stop the rest
            fit = HeightFit(FAILED, cause=str(error))
        except Exception:
            report_bug(f"Building {key + 1}")
            fit = HeightFit(INTERNAL_ERROR)
        solved[key] = settle(outline, fit)
    return solved


def _bears_on(neighbour: Neighbour, building: FittedBuilding) -> bool:
    """Bounds overlap far more often than shadows do: a shadow is touched only by what stands in its lane."""
    across = left_of(building.sun) / np.hypot(*building.sun)
    ours = building.known.block.edges[:, 0] @ across
    lean = -neighbour.block.height * building.sensor @ across
    theirs = np.add.outer(neighbour.block.edges[:, 0] @ across, [0, lean])
    return bool(theirs.max() > ours.min() and theirs.min() < ours.max())


def _is_disturbed(key: int, building: FittedBuilding, changed: NeighbourIndex) -> bool:
    return any(_bears_on(each, building) for other, each in changed.within(building.sweep).items() if other != key)


def _refit(
    group: Neighbourhood, keys: list[int], limits: FitLimits, solved: dict[int, FittedBuilding], index: NeighbourIndex
) -> _FitTask:
    """The task for some of a group's buildings, each at the shift that was found for it."""
    corners = np.reshape([solved[key].sweep for key in keys], (-1, 2))
    near = index.within(bounds_of(corners) + DISTRICT * np.array([-1, -1, 1, 1]))
    return _FitTask(group, limits, {key: MapShift(solved[key].fit.shift) for key in keys}, near)


def solve(
    groups: list[Neighbourhood],
    limits: FitLimits,
    map_shift: Callable[[int], MapShift],
    job: Job,
    resume: object = None,
) -> dict[int, FittedBuilding]:
    """Every round works from the last round's heights, so the result does not depend on the order or the workers."""
    solved: dict[int, FittedBuilding] = {}
    rough = replace(limits, ridges=False)
    tasks = [_FitTask(group, rough, {key: map_shift(key) for key in group.shapes}) for group in groups]
    for number, (start, end) in enumerate(zip(ROUNDS, ROUNDS[1:])):
        changed = NeighbourIndex()
        seconds = SECONDS_EACH * sum(len(task.shifts) for task in tasks)
        for results in job.part(start, end).map(_fit_group, tasks, seconds=seconds, resume=resume and (resume, number)):
            for key, result in results.items():
                if key in solved and abs(solved[key].known.block.height - result.known.block.height) > SETTLED:
                    changed.put(key, _covering(result.known, solved[key].known))
                solved[key] = result
        index = NeighbourIndex({key: each.known for key, each in solved.items()})
        tasks = []
        for group in job.checking(groups if end < 1 else ()):
            if keys := [key for key in group.shapes if number == 0 or _is_disturbed(key, solved[key], changed)]:
                tasks.append(_refit(group, keys, limits, solved, index))
    return solved


def _covering(after: Neighbour, before: Neighbour) -> Neighbour:
    """A building that shrank also bears on those that it no longer reaches."""
    return before if before.block.height > after.block.height else after


def borrow_heights(solved: dict[int, FittedBuilding]) -> dict[int, HeightFit]:
    """For buildings whose shadow gives no height, that of the nearest measured one of about their size."""
    lenders = [each.known.block for each in solved.values() if each.fit.status in MEASURED]
    if not lenders:
        return {}
    tree = cKDTree([block.centre for block in lenders])
    fits = {}
    for key, building in solved.items():
        if building.fit.status not in (NO_SHADOW, TIP_HIDDEN, OFF_IMAGE):
            continue
        own = building.known.block
        _, nearest = tree.query(own.centre, LENDERS_TRIED, distance_upper_bound=LENDER_DISTANCE)
        for lender in (lenders[index] for index in nearest if index < len(lenders)):
            is_alike = 1 / LENDER_AREA <= lender.area / own.area <= LENDER_AREA
            if is_alike and lender.height >= (building.fit.height or 0):
                sigma = max(BORROWED_SIGMA[0], BORROWED_SIGMA[1] * lender.height)
                fits[key] = HeightFit(BORROWED, lender.height, sigma, shift=building.fit.shift)
                break
    return fits
