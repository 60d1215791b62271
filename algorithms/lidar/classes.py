"""Finding out which class holds the roofs that the building classes lack."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from shapely.geometry import Polygon

from ..execution.job import Job
from ..formats.clouds import Cloud
from ..geometry.crs import Extent
from ..geometry.polygons import points_in_polygon
from .sorting import CLASS_COUNT, GROUND_CLASSES, SECONDS_PER_POINT
from .store import intersect, within
from .survey import TileSet

_MOST_FOOTPRINTS = 100  # that are looked into
_MOST_TILES = 4  # that are read again for it


def _count_classes(tiles: TileSet, parts: Sequence[Polygon], task: tuple[Cloud, range]) -> np.ndarray:
    """How many last echoes of each class lie in each polygon, (polygon, class)."""
    cloud, span = task
    counts = np.zeros((len(parts), CLASS_COUNT), np.int64)
    for chunk in cloud.read(span):
        xyz, classes = tiles.in_metres(cloud, chunk.xyz[chunk.is_last]), chunk.classes[chunk.is_last]
        for row, part in zip(counts, parts):
            near = np.flatnonzero(within(xyz, part.bounds))
            row += np.bincount(classes[near[points_in_polygon(part, xyz[near, :2])]], minlength=CLASS_COUNT)
    return counts


def report_roof_classes(parts: Sequence[Polygon], tiles: TileSet, expected: Sequence[int], job: Job) -> None:
    """Warn where most of the echoes in these footprints have a class that is neither ground nor `expected`."""
    parts = parts[:: 1 + len(parts) // _MOST_FOOTPRINTS]
    areas = {cloud: tiles.bounds_of(Extent(cloud.bounds, cloud.crs)) for cloud in tiles.clouds}
    held = {cloud: sum(intersect(part.bounds, area) for part in parts) for cloud, area in areas.items()}
    fullest = [cloud for cloud, count in Counter(held).most_common(_MOST_TILES) if count]
    tasks = [(cloud, span) for cloud in fullest for span in cloud.spans()]
    if not tasks:
        return
    work = partial(_count_classes, replace(tiles, clouds=()), parts)
    counts = np.sum(list(job.map(work, tasks, seconds=SECONDS_PER_POINT * sum(len(span) for _, span in tasks))), axis=0)
    commonest = Counter(counts.argmax(1)[counts.any(1)].tolist())
    for number, footprints in commonest.most_common():
        if number not in (*GROUND_CLASSES, *expected):
            job.warn(
                f"In {footprints:,} of the footprints looked into, most points are in class {number}, which is not a "
                f"building class. If they are roofs, add {number} to the building classes."
            )
