"""Rough outlines of the building points, traced by blocks and joined across the blocks' edges."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from shapely.geometry import Polygon, box
from shapely.ops import unary_union

from ..footprints.tracing import SMALLEST_YARD, trace_points
from ..geometry.crs import Bounds
from ..geometry.polygons import polygons_of
from ..geometry.thinning import spacing_of
from .store import SQUARE, Kind, PointStore, grown, intersect

BLOCK = 2 * SQUARE
MARGIN = 24.0  # metres; a gap in a roof's points up to this size is closed across a block's edge
SPACINGS = (0.35, 2.5)  # metres; finer would open the gaps between scan lines, and coarser would bridge streets
STAIRS = 3  # the steps of a traced outline are a spacing over this


def trace_block(task: tuple[Bounds, PointStore]) -> list[Polygon]:
    """The outlines in a block, cut off at its edges."""
    block, store = task
    roof, ground = (store.read(kind, grown(block, MARGIN))[:, :2] for kind in (Kind.BUILDING, Kind.GROUND))
    if not len(roof):
        return []
    spacing = min(max(spacing_of(roof), SPACINGS[0]), SPACINGS[1])
    traced = (outline.simplify(spacing / STAIRS).buffer(0) for outline in trace_points(roof, spacing, ground))
    return [part for outline in traced for part in polygons_of(outline.intersection(box(*block)))]


def _without_pinholes(outline: Polygon) -> Polygon:
    return Polygon(outline.exterior, [ring for ring in outline.interiors if Polygon(ring).area >= SMALLEST_YARD])


def joined(traced: Iterable[tuple[list[Polygon], Bounds]]) -> Iterator[Polygon]:
    """Whole outlines, from the pieces of blocks that come row by row from the south."""
    waiting: list[tuple[Bounds, Polygon]] = []
    for pieces, block in traced:
        yield from (_without_pinholes(outline) for bounds, outline in waiting if bounds[3] < block[1])
        waiting = [(bounds, outline) for bounds, outline in waiting if bounds[3] >= block[1]]
        near = [outline for bounds, outline in waiting if intersect(bounds, block)]
        waiting = [(bounds, outline) for bounds, outline in waiting if not intersect(bounds, block)]
        waiting += [(outline.bounds, outline) for outline in polygons_of(unary_union([*near, *pieces]))]
    yield from (_without_pinholes(outline) for _, outline in waiting)
