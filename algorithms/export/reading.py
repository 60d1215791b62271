"""The one pass over the layer, which turns its features into solids and puts them in the spool."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from shapely.errors import ShapelyError

from ..errors import InputError
from ..execution.bugs import INTERNAL_ERROR, report_bug
from ..execution.job import Job
from ..execution.threads import checkpoint
from ..formats.rasters import Raster
from ..formats.vectors import Feature, Table
from ..geometry.solid import ROOF, Solid, fault
from .layers import LayerFrame, field_number, solids_of
from .spool import Spool, encode

BATCH = 200  # features in a task
SECONDS_EACH = 0.002
NAMED = 5  # buildings in a warning

EMPTY, BROKEN, NO_GROUND = "empty", "broken", "no ground"
_WARNINGS = {
    EMPTY: "Left out, for want of a shape or a height",
    INTERNAL_ERROR: "Left out, because of a bug",
    BROKEN: "Written as they are, though no longer closed, valid solids (a vertex may have been moved or removed)",
    NO_GROUND: "Standing at height 0, since their ground is not known (give a terrain model)",
}

Named = tuple[str, Feature]


@dataclass(frozen=True, eq=False)
class _Converted:
    name: str
    remark: str
    line: bytes = b""
    box: np.ndarray | None = None


def _level_of_detail(feature: Feature, solids: tuple[Solid, ...]) -> str:
    """A modelled roof is LoD2 even where it is flat. Otherwise the shape decides."""
    roofs = [solid.vertices[list(face.rings[0]), 2] for solid in solids for face in solid.of_kind(ROOF)]
    if field_number(feature.attributes, "lod") == 2 or any(heights.min() < heights.max() for heights in roofs):
        return "2.2"
    return "1.3" if len(roofs) > len(solids) else "1.2"


def _convert(name: str, feature: Feature, frame: LayerFrame, terrain: Raster | None) -> _Converted:
    try:
        solids, has_ground = solids_of(feature, frame, terrain)
    except ShapelyError:
        return _Converted(name, EMPTY)
    if not solids:
        return _Converted(name, EMPTY)
    remark = BROKEN if any(map(fault, solids)) else "" if has_ground else NO_GROUND
    corners = np.vstack([solid.vertices for solid in solids])
    line = encode(name, solids, _level_of_detail(feature, solids), feature.attributes)
    return _Converted(name, remark, line, np.array([corners.min(0), corners.max(0)]))


def _convert_batch(frame: LayerFrame, terrain: Raster | None, batch: list[Named]) -> list[_Converted]:
    converted = []
    for name, feature in batch:
        checkpoint()
        try:
            converted.append(_convert(name, feature, frame, terrain))
        except InputError:
            raise
        except Exception:
            report_bug(f"Building {name}")
            converted.append(_Converted(name, INTERNAL_ERROR))
    return converted


def _batches(features: Iterable[Named]) -> Iterator[list[Named]]:
    remaining = iter(features)
    while batch := list(islice(remaining, BATCH)):
        yield batch


def spool_layer(
    table: Table, names: Iterable[str], frame: LayerFrame, terrain: Raster | None, path: Path, job: Job
) -> Spool:
    """Write the layer's buildings to `path`, and warn of those that are left out or doubtful."""
    count = len(table.features)
    convert = partial(_convert_batch, frame, terrain)
    batches = job.map(
        convert, _batches(zip(names, table.features)), seconds=SECONDS_EACH * count, count=-(-count // BATCH)
    )
    offsets, boxes = [], []
    remarks: Counter[str] = Counter()
    examples: dict[str, list[str]] = {remark: [] for remark in _WARNINGS}
    with path.open("wb") as file:
        for batch in batches:
            kept = [each for each in batch if each.line]
            offsets.append(file.tell() + np.cumsum([0, *(len(each.line) for each in kept)])[:-1])
            boxes.append(np.reshape([each.box for each in kept], (-1, 2, 3)))
            file.writelines(each.line for each in kept)
            for each in (each for each in batch if each.remark):
                remarks[each.remark] += 1
                examples[each.remark] = [*examples[each.remark], each.name][:NAMED]
    if not sum(map(len, offsets)):
        raise InputError(f"No feature of {table.name} has both a shape and a height, so there is nothing to export.")
    for remark, number in remarks.items():
        named = ", ".join(examples[remark]) + ", …" * (number > NAMED)
        job.warn(f"{_WARNINGS[remark]}: {number:,} of {count:,} buildings ({named}).")
    return Spool(path, np.concatenate(offsets), np.concatenate(boxes))
