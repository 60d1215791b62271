"""The method on one piece of the image: candidates, the choice among them, edge following and adjustment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import Polygon

from ..geometry.grid import Window
from .chip import Chip, Radiometry, ramp
from .contours import region_rings
from .cues import shadow_direction, weigh
from .faces import completed, merge_faces
from .finishing import FOLLOWED, PixelOutline, exact_rings, visible_part
from .image import WorkingImage
from .rings import centroid, origin_of, ring_of, window_of
from .search import best_rings, ring_under, seed_doubt

SEAM = 12  # pixels; an outline centred this near a tile is kept, as the neighbour may centre it a little otherwise
FACE = 0.7  # of the smallest building: a smaller region is not worth a look
FEWEST_PIXELS = 36  # in a region that shows a shape
LIKELIEST = 0.2  # below the best score in a tile
CLEAR_SHADOWS = (0.65, 0.85)  # the likeliest roofs' median share of shadow, from unreliable to expected of every roof
BY_HEIGHT = 0.5  # the confidence in a building that only the DSM shows
SHARP = (0.2, 0.7)  # the share of its outline on edges, from what chance gives to that of a sharp roof


@dataclass(frozen=True)
class OutlineSearch:
    """All that the tasks of a run share. Sizes are in pixels of the source's grid."""

    source: WorkingImage
    radiometry: Radiometry
    sun_azimuth: float | None
    smallest: float
    longest: float
    least_confidence: float

    def chip_round(self, focus: Window) -> tuple[Chip, Window]:
        """A chip that holds the whole of any building centred in `focus`, and where it lies."""
        window = focus.grown(int(self.longest / 2) + 2 * SEAM).clipped(self.source.grid.window)
        return self.source.chip(window, self.radiometry, self.sun_azimuth), window

    def regions(self, chip: Chip, focus: Window) -> list[np.ndarray]:
        """The rings of the regions that reach into `focus`."""
        return list(region_rings(chip, focus, max(FACE * self.smallest, FEWEST_PIXELS), self.longest))

    def kept(self, found: PixelOutline | None) -> PixelOutline | None:
        """The outline, if it is large enough and sure enough."""
        is_enough = found and found.confidence >= self.least_confidence and found.polygon.area >= self.smallest
        return found if is_enough else None


def outline_tile(search: OutlineSearch, tile: Window) -> tuple[list[PixelOutline], np.ndarray]:
    """The buildings centred in a tile, and the direction of their shadows (0 if none is known)."""
    chip, window = search.chip_round(tile)
    focus = replace(tile, col=tile.col - window.col, row=tile.row - window.row).grown(SEAM)
    regions = search.regions(chip, focus)
    if chip.shadow_direction is None:
        chip = replace(chip, shadow_direction=shadow_direction(weigh(chip, regions)))
    shadows = np.zeros(2) if chip.shadow_direction is None else chip.shadow_direction
    rings = merge_faces(chip, list(best_rings(chip, regions, search.longest, search.least_confidence)))
    if not rings:
        return [], shadows
    evidence = weigh(chip, rings)
    likeliest = evidence.unprompted >= evidence.unprompted.max() - LIKELIEST
    clear = float(ramp(np.median(evidence.shadow[likeliest]), *CLEAR_SHADOWS))
    rings = [
        ring
        for ring, score in zip(rings, evidence.unprompted - evidence.missing_shadow(clear))
        if score > search.least_confidence - FOLLOWED and not window_of(centroid(ring)).clipped(focus).is_empty
    ]
    rings = exact_rings(chip, completed(chip, rings))
    evidence = weigh(chip, rings)
    found = (
        visible_part(chip, window, *pair) for pair in zip(rings, evidence.unprompted - evidence.missing_shadow(clear))
    )
    return [kept for item in found if (kept := search.kept(item))], shadows


def outline_seeds(search: OutlineSearch, seeds: tuple[np.ndarray, np.ndarray]) -> list[PixelOutline | None]:
    """The building under each of some seeds that lie close together, given them and all the seeds round about."""
    chip, window = search.chip_round(window_of(seeds[0]))
    own, near = (points - origin_of(window) for points in seeds)
    regions = search.regions(chip, window_of(own))
    chosen = {
        index: ring
        for index, (seed, is_void) in enumerate(zip(own, chip.nearest(chip.void, own)))
        if not is_void
        and (ring := ring_under(chip, regions, seed, near[(near != seed).any(axis=1)], search.longest)) is not None
    }
    rings = exact_rings(chip, completed(chip, list(chosen.values())))
    evidence = weigh(chip, rings)
    scores = (
        evidence.score - evidence.missing_shadow() - [seed_doubt(chip, *pair) for pair in zip(rings, own[list(chosen)])]
    )
    found = {index: visible_part(chip, window, ring, score) for index, ring, score in zip(chosen, rings, scores)}
    return [search.kept(found.get(index)) for index in range(len(own))]


def outline_blocks(search: OutlineSearch, blocks: list[Polygon]) -> list[PixelOutline | None]:
    """The exact outline of each of some buildings that lie close together, and were found by their height."""
    rings = [ring_of(block) for block in blocks]
    window = window_of(np.concatenate(rings), 2 * SEAM).clipped(search.source.grid.window)
    chip, corner = search.source.chip(window, search.radiometry, search.sun_azimuth), origin_of(window)
    rings = exact_rings(chip, [ring - corner for ring in rings])
    confidences = BY_HEIGHT + (1 - BY_HEIGHT) * ramp(weigh(chip, rings).edge, *SHARP)
    yards = [[ring_of(Polygon(hole)) - corner for hole in block.interiors] for block in blocks]
    return [search.kept(visible_part(chip, window, *parts)) for parts in zip(rings, confidences, yards)]
