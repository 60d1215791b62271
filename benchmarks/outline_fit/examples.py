"""The candidates of a labelled image, each with how well it matches a roof."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from shapely.geometry import Point, Polygon, box

from ...algorithms.geometry.polygons import points_in_own_rings
from ...algorithms.outlines.candidates import Canvas, make_canvas, seed_candidates, seed_regions, window_candidates
from ...algorithms.outlines.clicks import click_cues
from ...algorithms.outlines.cues import Candidates
from ...algorithms.outlines.rings import area, dot, long_axes, perpendicular, scattered_points, stacked
from ...algorithms.outlines.scores import Cues, FittedScore
from ...algorithms.outlines.seeds import grouped
from .samples import LabelledImage

SMALLEST, LONGEST = 25.0, 150.0
MISSES = 0.1  # clicks on the ground, for each on a roof
IN_COMPANY = 0.5  # the share of clicks that know of the others
USED = 0.3  # the share of the clicks in an altered copy that are fitted on
CARELESS = 0.3  # the share of clicks that fall anywhere on the roof
AIM = 0.025  # of a roof's size: the scatter of the other clicks
_SCATTER = scattered_points(160)


@dataclass(frozen=True, eq=False)
class ClickExample:
    candidates: Candidates
    cues: Cues
    overlaps: np.ndarray  # all 0 for a click that missed every roof


@dataclass(frozen=True, eq=False)
class Examples:
    """Of one image. The search has no candidates in one whose roofs are not all labelled."""

    image: LabelledImage
    candidates: Candidates
    overlaps: np.ndarray
    clicks: list[ClickExample]


def middle(roof: Polygon) -> Point:
    """Where a careful user clicks."""
    return roof.centroid if roof.buffer(-1).contains(roof.centroid) else roof.representative_point()


def anywhere(roof: Polygon, random: np.random.Generator) -> Point:
    """A careless click: anywhere on the roof but its outer rim."""
    core = roof.buffer(-0.15 * roof.area**0.5)
    points = (Point(random.uniform(*np.reshape(roof.bounds, (2, 2)))) for _ in range(200))
    return next((point for point in points if core.contains(point)), middle(roof))


def overlaps(rings: list[np.ndarray], labels: np.ndarray, roof: int | None = None) -> np.ndarray:
    """Each ring's intersection over union with one roof, or with its best, estimated from points scattered in it."""
    sizes = np.bincount(labels.ravel())
    results = [np.zeros(0)]
    for first in range(0, len(rings), 128):
        stack = stacked(rings[first : first + 128]).astype(np.float32)
        axis = long_axes(stack)[:, None]
        points = np.zeros((len(stack), len(_SCATTER), 2), np.float32)
        for direction, share in zip((axis, perpendicular(axis)), _SCATTER.T):
            along = dot(stack, direction)
            points += (along.min(axis=1)[:, None] + np.ptp(along, axis=1)[:, None] * share)[..., None] * direction
        is_inside = points_in_own_rings(stack, points)
        weight = np.abs(area(stack)) / np.maximum(is_inside.sum(axis=1), 1)
        cols, rows = np.rint(points).astype(int).transpose(2, 0, 1)
        is_inside &= (cols >= 0) & (cols < labels.shape[1]) & (rows >= 0) & (rows < labels.shape[0])
        keys = labels.take(rows * labels.shape[1] + cols, mode="clip") + len(sizes) * np.arange(len(stack))[:, None]
        shared = (
            np.bincount(keys[is_inside], minlength=len(stack) * len(sizes)).reshape(len(stack), -1) * weight[:, None]
        )
        ratios = shared / np.maximum(shared.sum(axis=1, keepdims=True) + sizes - shared, 1)
        results.append(ratios[:, 1:].max(axis=1, initial=0) if roof is None else ratios[:, roof + 1])
    return np.minimum(np.concatenate(results), 1)


def whole_roofs(image: LabelledImage) -> list[int]:
    """The roofs that count: large enough, and not cut by the image's edge."""
    height, width = image.bands.shape[1:]
    frame = box(-0.5, -0.5, width - 0.5, height - 0.5).buffer(-1 / image.cell)
    return [i for i, roof in enumerate(image.roofs) if roof.area * image.cell**2 >= SMALLEST and frame.contains(roof)]


def _clicks(image: LabelledImage, labels: np.ndarray, random: np.random.Generator) -> dict[tuple[float, float], int]:
    """The index of the roof that each click means. Some are careless, and a few are on the ground: they mean −1."""
    clicks = {}
    for index in whole_roofs(image):
        roof = image.roofs[index]
        point = anywhere(roof, random) if random.random() < CARELESS else middle(roof)
        clicks[tuple(point.coords[0] + random.normal(0, AIM * roof.area**0.5, 2))] = index
    if image.is_complete:
        for col, row in random.uniform(0, labels.shape[::-1], (random.poisson(MISSES * len(clicks)), 2)).astype(int):
            if not labels[row, col]:
                clicks[col, row] = -1
    return clicks


def _click_examples(image: LabelledImage, canvas: Canvas, labels: np.ndarray) -> Iterator[ClickExample]:
    random = np.random.default_rng(labels.size)
    clicks = _clicks(image, labels, random)
    seeds, roofs = np.reshape(list(clicks), (-1, 2)).astype(float), list(clicks.values())
    used = np.flatnonzero(random.random(len(seeds)) < (1 if image.is_original or not image.is_complete else USED))
    for group, _ in grouped(seeds[used]):
        for index, regions in zip(used[group], seed_regions(canvas, seeds[used[group]])):
            found = seed_candidates(canvas, regions, seeds[[index]], seeds[:0])
            others = np.delete(seeds, index, axis=0) if random.random() < IN_COMPANY else seeds[:0]
            matches = overlaps(found.rings, labels, roofs[index]) if roofs[index] >= 0 else np.zeros(len(found))
            yield ClickExample(found, click_cues(found, seeds[index], others), matches)


def gather_examples(image: LabelledImage, roof_map: FittedScore) -> Examples:
    """The candidates of the search and of clicks, just as the tool finds them with this roof map."""
    canvas = make_canvas(image.chip(), roof_map, SMALLEST / image.cell**2, LONGEST / image.cell, True)
    labels = image.labels()
    found = window_candidates(canvas, canvas.chip.window) if image.is_complete else canvas.measure([])
    return Examples(image, found, overlaps(found.rings, labels), list(_click_examples(image, canvas, labels)))
