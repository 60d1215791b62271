"""The method on one tile: candidates, the choice among them, edge following, and the final adjustment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box
from shapely.ops import unary_union

from ..execution.threads import checkpoint
from ..footprints.tracing import trace_mask
from ..formats.rasters import Raster
from ..geometry.grid import Window
from .adjusting import adjust
from .borders import region_rings
from .evidence import shadow_direction, weigh
from .faces import merge_faces
from .following import follow_edges
from .heights import Block, find_blocks
from .rings import centroid, is_round, largest_part, overlap, polygon_of, window_of
from .search import best_rings, holding, ring_under
from .source import Source
from .view import Tones, View, ramp

SEAM = 12  # pixels; an outline centred this near a tile is kept, as the neighbour may centre it a little otherwise
AGREEMENT = 0.75  # intersection over union; a followed outline further from its candidate has strayed
FOLLOWED = 0.03  # the score by which a followed outline may trail its candidate, and still be taken
SMALLEST_FACE = 15.0  # square metres
CLEAR_SHADOWS = (0.55, 0.75)  # the likeliest roofs' median share of shadow, from unreliable to expected of every roof
CLEAR_OUTLINE = 0.65  # the share of edge that a sharp roof has


@dataclass(frozen=True)
class Plan:
    """All that the tiles of a run share. Sizes are in pixels of the source's grid."""

    source: Source
    tones: Tones
    sun_azimuth: float | None
    dsm: Raster | None
    smallest: float
    longest: float
    least_confidence: float

    def window_for(self, focus: Window) -> Window:
        return focus.grown(int(self.longest / 2) + 2 * SEAM).clipped(self.source.grid.window)


@dataclass(frozen=True)
class Found:
    """An outline in pixels of the source's grid."""

    polygon: Polygon
    confidence: float
    is_cut: bool  # by the edge of the image or of its data


def _exact(view: View, candidate: np.ndarray) -> np.ndarray:
    """The candidate's edges followed and adjusted; where they cannot be followed round, only adjusted."""
    checkpoint()
    rings, bonus = [adjust(view, candidate)], [0.0]
    rough = polygon_of(candidate).buffer(0)
    for ring in () if is_round(candidate) else follow_edges(view, candidate):
        if (polygon := polygon_of(ring)).is_valid and overlap(polygon, rough) > AGREEMENT:
            rings, bonus = [*rings, adjust(view, ring)], [0.0, FOLLOWED]
            break
    is_valid = [polygon_of(ring).is_valid for ring in rings]
    return rings[int(np.where(is_valid, weigh(view, rings).score + bonus, -np.inf).argmax())]


def _placed(
    view: View, window: Window, ring: np.ndarray, confidence: float, yards: Sequence[np.ndarray] = ()
) -> Found | None:
    """The part of a ring that the image shows."""
    polygon, around = polygon_of(ring).buffer(0), window_of(ring, 2).clipped(view.window)
    frame = box(-0.5, -0.5, window.width - 0.5, window.height - 0.5)
    void = view.void[around.within(view.window)]
    if void.any():
        frame = frame.difference(unary_union(trace_mask(void, (around.col - 0.5, 1, 0, around.row - 0.5, 0, 1))))
    is_cut = not frame.contains(polygon.buffer(1, 1))
    for yard in yards:
        polygon = polygon.difference(polygon_of(adjust(view, yard)).buffer(0))
    shown = largest_part(polygon.intersection(frame) if is_cut else polygon)
    if shown is None:
        return None
    return Found(affinity.translate(shown, window.col, window.row), float(np.clip(confidence, 0, 1)), is_cut)


def _from_block(view: View, window: Window, block: Block) -> Found | None:
    ring = _exact(view, block.ring)
    sharp = float(ramp(weigh(view, [ring]).edge[0], 0, CLEAR_OUTLINE))
    return _placed(view, window, ring, 0.3 + 0.35 * (block.plane + sharp), block.yards)


def _blocks(plan: Plan, dsm: Raster, view: View, window: Window, focus: Window) -> list[Block]:
    return list(find_blocks(view, dsm.read_heights(plan.source.grid.part(window))[0], focus, plan.smallest))


def _regions(plan: Plan, view: View, focus: Window) -> list[np.ndarray]:
    return list(region_rings(view, focus, min(plan.smallest, SMALLEST_FACE / view.cell**2), plan.longest))


def _inside(focus: Window, window: Window) -> Window:
    return replace(focus, col=focus.col - window.col, row=focus.row - window.row)


def _roofs(plan: Plan, view: View, window: Window, focus: Window, regions: list[np.ndarray]) -> list[Found | None]:
    rings = merge_faces(view, list(best_rings(view, regions, plan.longest)))
    evidence = weigh(view, rings)
    likeliest = evidence.shadow[evidence.score > 0.8 * evidence.score.max(initial=0)]
    clear = float(ramp(np.median(likeliest), *CLEAR_SHADOWS)) if likeliest.size else 0.0
    rings = [
        _exact(view, ring)
        for ring, score in zip(rings, evidence.score_alone(clear))
        if score > plan.least_confidence - FOLLOWED and not window_of(centroid(ring)).clipped(focus).is_empty
    ]
    return [_placed(view, window, *pair) for pair in zip(rings, weigh(view, rings).score_alone(clear))]


def _kept(plan: Plan, found: Found | None) -> Found | None:
    return (
        found if found and found.confidence >= plan.least_confidence and found.polygon.area >= plan.smallest else None
    )


def outline_tile(plan: Plan, tile: Window) -> tuple[list[Found], complex]:
    """The buildings centred in a tile, and the direction of their shadows (0 if none is known)."""
    window = plan.window_for(tile)
    view, focus = plan.source.view(window, plan.tones, plan.sun_azimuth), _inside(tile.grown(SEAM), window)
    if plan.dsm:
        found = [_from_block(view, window, block) for block in _blocks(plan, plan.dsm, view, window, focus)]
    else:
        regions = _regions(plan, view, focus)
        view = replace(view, shadows=view.shadows or shadow_direction(weigh(view, regions)))
        found = _roofs(plan, view, window, focus, regions)
    return [kept for item in found if (kept := _kept(plan, item))], view.shadows


def outline_seeds(plan: Plan, seeds: tuple[np.ndarray, np.ndarray]) -> list[Found | None]:
    """The building under each of some seeds that lie close together, given them and all the seeds round about."""
    window = plan.window_for(window_of(seeds[0]))
    own, near = (points - complex(window.col, window.row) for points in seeds)
    view, found = plan.source.view(window, plan.tones, plan.sun_azimuth), []
    if plan.dsm:
        blocks = _blocks(plan, plan.dsm, view, window, window_of(own, SEAM))
        under = (next((block for block in blocks if holding([block.ring], seed)), None) for seed in own)
        return [_kept(plan, block and _from_block(view, window, block)) for block in under]
    regions = _regions(plan, view, window_of(own))
    for seed in own:
        ring = (
            None if view.nearest(view.void, seed) else ring_under(view, regions, seed, near[near != seed], plan.longest)
        )
        ring = None if ring is None else _exact(view, ring)
        found.append(None if ring is None else _placed(view, window, ring, weigh(view, [ring]).score_alone()[0]))
    return [_kept(plan, item) for item in found]
