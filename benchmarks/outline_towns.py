"""Outlines in the labelled towns, each measured with the scores that were fitted without it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from shapely.geometry import Point, Polygon, box

from ..algorithms.execution.job import Job, Listener
from ..algorithms.execution.settings import Settings
from ..algorithms.formats.rasters import open_raster
from ..algorithms.formats.vectors import Feature, Table, read_table
from ..algorithms.geometry.polygons import intersection_over_union, polygons_of
from ..algorithms.outlines.pipeline import OK, SMALLEST, find_outlines
from ..algorithms.outlines.tasks import OutlineVariant
from .outline_fit.examples import middle
from .outline_fit.folds import RIGHT
from .outline_fit.samples import TOWNS
from .outline_fit.tables import left_out

BANDS = (0, 0.5, 0.75, 0.9, 1.01)  # of confidence


class _Quiet(Listener):
    def warn(self, message: str) -> None:
        """The rows show what the warnings would say."""


def alone() -> Job:
    return Job(_Quiet(), Settings(workers=1, processes=False))


@dataclass
class OutlineTally:
    """The labelled roofs, and each outline's intersection over union with its own."""

    roofs: int = 0
    overlaps: list[float] = field(default_factory=list)
    outlines: list[Feature] = field(default_factory=list)

    def __add__(self, other: OutlineTally) -> OutlineTally:
        return OutlineTally(self.roofs + other.roofs, self.overlaps + other.overlaps, self.outlines + other.outlines)

    @property
    def is_right(self) -> np.ndarray:
        return np.array(self.overlaps) > RIGHT

    def as_search(self) -> str:
        hits, found = self.is_right.sum(), len(self.overlaps)
        return f"F1 {2 * hits / (found + self.roofs):.3f} ({hits} right of {found} found, of {self.roofs})"

    def as_clicks(self) -> str:
        is_ok = np.array([item.attributes["status"] == OK for item in self.outlines])
        return (
            f"{self.is_right.mean():.1%} of {self.roofs} right, median IoU {np.median(self.overlaps):.3f}; "
            f"{is_ok.mean():.0%} ok, of which {self.is_right[is_ok].sum() / max(is_ok.sum(), 1):.1%} right"
        )

    def calibration(self) -> str:
        confidences = np.array([item.attributes["confidence"] or 0 for item in self.outlines])
        bands = np.digitize(confidences, BANDS)
        return "; ".join(
            f"{confidences[bands == band].mean():.2f}: {self.is_right[bands == band].mean():.0%} of {count}"
            for band, count in zip(*np.unique(bands, return_counts=True))
        )


def whole(table: Table, image: Path) -> list[Feature]:
    """The buildings that count: large enough, and wholly in the image."""
    grid = open_raster(image).grid
    frame = box(*grid.bounds).buffer(-1)
    items = (
        Feature(item.geometry.buffer(0), item.attributes) for item in table.in_crs(grid.crs).features if item.geometry
    )
    return [
        item for item in items if item.geometry and item.geometry.area >= SMALLEST and frame.contains(item.geometry)
    ]


def best_overlap(shape: Polygon, others: Iterable[Polygon]) -> float:
    return max((intersection_over_union(shape, other) for other in others if other.intersects(shape)), default=0.0)


def searched(image: Path, labels: Path, variant: OutlineVariant) -> OutlineTally:
    roofs = [item.geometry for item in whole(read_table(labels), image)]
    found = whole(find_outlines(image, job=alone(), variant=variant), image)
    return OutlineTally(len(roofs), [best_overlap(item.geometry, roofs) for item in found], found)


def clicked(
    image: Path, labels: Path, variant: OutlineVariant, aim: Callable[[Polygon], Point] = middle
) -> OutlineTally:
    roofs = whole(read_table(labels), image)
    if not roofs:
        return OutlineTally()
    parts = (max(polygons_of(item.geometry), key=lambda part: part.area) for item in roofs)
    points = [Feature(aim(part), {"id": item.attributes.get("id")}) for part, item in zip(parts, roofs)]
    seeds = Table(points, open_raster(image).grid.crs, {"id": str}, "Point")
    found = find_outlines(image, seeds, job=alone(), variant=variant).features
    overlaps = [best_overlap(roof.geometry, polygons_of(item.geometry)) for roof, item in zip(roofs, found)]
    return OutlineTally(len(roofs), overlaps, list(found))


def in_town(town: str, measure: Callable[[Path, Path, OutlineVariant], OutlineTally], **parts: bool) -> OutlineTally:
    """`parts` switch those of an `OutlineVariant`."""
    variant, folder = OutlineVariant(left_out(town), **parts), TOWNS[town]
    return sum(
        (measure(image, folder / "buildings.geojson", variant) for image in sorted(folder.glob("*.tif"))),
        OutlineTally(),
    )
