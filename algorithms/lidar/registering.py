"""Laying the footprints on the cloud, where the whole map lies a little off."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon

from ..execution.job import Job
from ..footprints.registration import REACH, best_shift, coverage
from ..geometry.crs import Bounds
from .plots import Plot
from .store import SQUARE, Kind, PointStore, grown

_MOST_SQUARES = 24  # hundreds of buildings; more would not change the result
_SECONDS_A_SQUARE = 0.02


def _square_coverage(task: tuple[Bounds, list[Polygon], PointStore]) -> np.ndarray:
    square, parts, store = task
    roof, ground = (store.read(kind, grown(square, REACH)) for kind in (Kind.BUILDING, Kind.GROUND))
    return coverage(parts, square, roof, ground)


def map_shift(plots: Sequence[Plot], store: PointStore, job: Job) -> tuple[float, float]:
    """The x and y, in metres, that bring the footprints onto their roofs, judged on squares from all over the map."""
    by_square = defaultdict(list)
    for part in (part for plot in plots for part in plot.parts):
        west, south, east, north = (int(edge // SQUARE) for edge in part.bounds)
        for square in product(range(west, east + 1), range(south, north + 1)):
            if square in store.runs:
                by_square[square].append(part)
    tasks = []
    for col, row in sorted(by_square)[:: 1 + len(by_square) // (_MOST_SQUARES + 1)]:
        bounds = (col * SQUARE, row * SQUARE, (col + 1) * SQUARE, (row + 1) * SQUARE)
        tasks.append((bounds, by_square[col, row], store.part(grown(bounds, REACH))))
    if not tasks:
        return 0.0, 0.0
    covered = np.sum(list(job.map(_square_coverage, tasks, seconds=_SECONDS_A_SQUARE * len(tasks))), axis=0)
    return best_shift(covered, len({id(part) for _, parts, _ in tasks for part in parts}))


def shifted(plots: Sequence[Plot], shift: tuple[float, float]) -> list[Plot]:
    """The plots, moved."""
    return [replace(plot, parts=tuple(affinity.translate(part, *shift) for part in plot.parts)) for plot in plots]
