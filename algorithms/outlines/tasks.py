"""The method on one piece of the image: candidates, the choice among them, edge following and adjustment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import Polygon

from ..geometry.grid import Window
from .borders import region_rings
from .evidence import shadow_direction, weigh
from .faces import completed, merge_faces
from .finishing import FOLLOWED, Found, exact, placed
from .rings import centroid, ring_of, window_of
from .search import best_rings, ring_under, seed_doubt
from .source import Source
from .view import Tones, View, ramp

SEAM = 12  # pixels; an outline centred this near a tile is kept, as the neighbour may centre it a little otherwise
FACE = 0.7  # of the smallest building: a smaller region is not worth a look
FEWEST_PIXELS = 36  # in a region that shows a shape
LIKELIEST = 0.2  # below the best score in a tile
CLEAR_SHADOWS = (0.65, 0.85)  # the likeliest roofs' median share of shadow, from unreliable to expected of every roof
BY_HEIGHT = 0.5  # the confidence in a building that only the DSM shows
SHARP = (0.2, 0.7)  # the share of its outline on edges, from what chance gives to that of a sharp roof


@dataclass(frozen=True)
class Plan:
    """All that the tasks of a run share. Sizes are in pixels of the source's grid."""

    source: Source
    tones: Tones
    sun_azimuth: float | None
    smallest: float
    longest: float
    least_confidence: float

    def view_round(self, focus: Window) -> tuple[View, Window]:
        """A view that holds the whole of any building centred in `focus`, and where it lies."""
        window = focus.grown(int(self.longest / 2) + 2 * SEAM).clipped(self.source.grid.window)
        return self.source.view(window, self.tones, self.sun_azimuth), window

    def regions(self, view: View, focus: Window) -> list[np.ndarray]:
        return list(region_rings(view, focus, max(FACE * self.smallest, FEWEST_PIXELS), self.longest))

    def kept(self, found: Found | None) -> Found | None:
        is_enough = found and found.confidence >= self.least_confidence and found.polygon.area >= self.smallest
        return found if is_enough else None


def outline_tile(plan: Plan, tile: Window) -> tuple[list[Found], np.ndarray]:
    """The buildings centred in a tile, and the direction of their shadows (0 if none is known)."""
    view, window = plan.view_round(tile)
    focus = replace(tile, col=tile.col - window.col, row=tile.row - window.row).grown(SEAM)
    regions = plan.regions(view, focus)
    view = replace(view, shadows=view.shadows or shadow_direction(weigh(view, regions)))
    rings = merge_faces(view, list(best_rings(view, regions, plan.longest, plan.least_confidence)))
    if not rings:
        return [], np.array(view.shadows)
    evidence = weigh(view, rings)
    likeliest = evidence.unprompted >= evidence.unprompted.max() - LIKELIEST
    clear = float(ramp(np.median(evidence.shadow[likeliest]), *CLEAR_SHADOWS))
    rings = [
        ring
        for ring, score in zip(rings, evidence.unprompted - evidence.missing_shadow(clear))
        if score > plan.least_confidence - FOLLOWED and not window_of(centroid(ring)).clipped(focus).is_empty
    ]
    rings = exact(view, completed(view, rings))
    evidence = weigh(view, rings)
    found = (placed(view, window, *pair) for pair in zip(rings, evidence.unprompted - evidence.missing_shadow(clear)))
    return [kept for item in found if (kept := plan.kept(item))], np.array(view.shadows)


def outline_seeds(plan: Plan, seeds: tuple[np.ndarray, np.ndarray]) -> list[Found | None]:
    """The building under each of some seeds that lie close together, given them and all the seeds round about."""
    view, window = plan.view_round(window_of(seeds[0]))
    own, near = (points - complex(window.col, window.row) for points in seeds)
    regions = plan.regions(view, window_of(own))
    chosen = {
        index: ring
        for index, (seed, is_void) in enumerate(zip(own, view.nearest(view.void, own)))
        if not is_void and (ring := ring_under(view, regions, seed, near[near != seed], plan.longest)) is not None
    }
    rings = exact(view, completed(view, list(chosen.values())))
    evidence = weigh(view, rings)
    scores = (
        evidence.score - evidence.missing_shadow() - [seed_doubt(view, *pair) for pair in zip(rings, own[list(chosen)])]
    )
    found = {index: placed(view, window, ring, score) for index, ring, score in zip(chosen, rings, scores)}
    return [plan.kept(found.get(index)) for index in range(len(own))]


def outline_blocks(plan: Plan, blocks: list[Polygon]) -> list[Found | None]:
    """The exact outline of each of some buildings that lie close together, and were found by their height."""
    rings = [ring_of(block) for block in blocks]
    window = window_of(np.concatenate(rings), 2 * SEAM).clipped(plan.source.grid.window)
    view, corner = plan.source.view(window, plan.tones, plan.sun_azimuth), complex(window.col, window.row)
    rings = exact(view, [ring - corner for ring in rings])
    confidences = BY_HEIGHT + (1 - BY_HEIGHT) * ramp(weigh(view, rings).edge, *SHARP)
    yards = [[ring_of(Polygon(hole)) - corner for hole in block.interiors] for block in blocks]
    return [plan.kept(placed(view, window, *parts)) for parts in zip(rings, confidences, yards)]
