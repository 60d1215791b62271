"""The method on one piece of the image: candidates, the choice among them, edge following and adjustment."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit
from shapely.geometry import Polygon

from ..errors import TerraRoofError
from ..execution.bugs import report_bug
from ..geometry.grid import Window
from ..packages import is_installed
from .candidates import Canvas, make_canvas, seed_candidates, seed_regions, window_candidates
from .chip import ramp
from .clicks import roof_under
from .finishing import PixelOutline, exact_rings, visible_part
from .image import WorkingImage
from .radiometry import Radiometry
from .rings import centroid, norm, origin_of, ring_of, window_of
from .scores import OutlineScores
from .search import pick_roofs
from .weights import FITTED

SEAM = 12  # pixels; an outline centred this near a tile is kept, as the neighbour may centre it a little otherwise
MOSTLY = 0.6  # the share of no data, or of plants by infrared, that rules a candidate out
CLEAR_VOTE = 0.3  # the agreement from which the roofs' shadows give a direction
BY_HEIGHT = 0.6  # the confidence in a building that only the DSM shows
SHARP = (0.2, 0.7)  # the share of its outline on edges, from what chance gives to that of a sharp roof
SAME_CLICK = 2.5  # metres; seeds closer than this mean one roof
NO_POINTS = np.zeros((0, 2))


@dataclass(frozen=True)
class OutlineVariant:
    """The method's parts, which the benchmarks swap to measure what each gains."""

    scores: OutlineScores = FITTED
    with_scikit_image: bool = field(default_factory=lambda: is_installed("skimage"))
    follows_edges: bool = True


@dataclass(frozen=True)
class OutlineSearch:
    """All that the tasks of a run share. Sizes are in pixels of the working grid."""

    source: WorkingImage
    radiometry: Radiometry
    sun_azimuth: float | None
    smallest: float
    longest: float
    least_confidence: float
    variant: OutlineVariant

    def window_round(self, focus: Window) -> Window:
        """What holds the whole of any building centred in `focus`."""
        return focus.grown(int(self.longest / 2) + SEAM).clipped(self.source.grid.window)

    def canvas(self, window: Window) -> Canvas:
        """A window of the image, read and mapped."""
        chip = self.source.chip(window, self.radiometry, self.sun_azimuth)
        with_scikit_image = self.variant.with_scikit_image and is_installed("skimage")  # a cluster's worker may lack it
        return make_canvas(chip, self.variant.scores.roof_map, self.smallest, self.longest, with_scikit_image)

    def finished(self, canvas: Canvas, rings: list[np.ndarray]) -> list[np.ndarray]:
        """The rings with their edges followed and adjusted."""
        return exact_rings(canvas, rings, self.variant.scores.search, self.variant.follows_edges)

    def kept(self, found: PixelOutline | None) -> PixelOutline | None:
        """The outline, if it is sure enough."""
        return found if found and found.confidence >= self.least_confidence else None


def _searched(search: OutlineSearch, tile: Window) -> tuple[list[PixelOutline], np.ndarray]:
    window = search.window_round(tile)
    canvas, scores = search.canvas(window), search.variant.scores
    focus = replace(tile, col=tile.col - window.col, row=tile.row - window.row).grown(SEAM)
    candidates = window_candidates(canvas, focus)
    is_ruled_out = canvas.chip.ruled_out.take(candidates.samples).mean(axis=1) > MOSTLY
    picks = pick_roofs(canvas.chip, candidates, np.where(is_ruled_out, -np.inf, scores.search(candidates.cues)["odds"]))
    if picks is None:
        return [], np.zeros(2)
    vote = picks.shadow_vote
    shadows = vote / norm(vote) if norm(vote) > CLEAR_VOTE else np.zeros(2)
    if search.sun_azimuth is None and shadows.any():
        canvas = replace(canvas, chip=canvas.chip.with_shadows(shadows))
    rings, confidences = [], []
    for index, confidence in zip(picks.indices, expit(scores.search_confidence(picks.cues)["odds"])):
        ring = candidates.rings[index]
        if confidence >= search.least_confidence and not window_of(centroid(ring)).clipped(focus).is_empty:
            rings.append(ring)
            confidences.append(confidence)
    rings = search.finished(canvas, rings)
    found = (visible_part(canvas.chip, window, *pair) for pair in zip(rings, confidences))
    return [item for item in found if item], shadows


def outline_tile(search: OutlineSearch, tile: Window) -> tuple[list[PixelOutline], np.ndarray]:
    """The buildings centred in a tile, and the direction of their shadows (0 if none is known)."""
    try:
        return _searched(search, tile)
    except (TerraRoofError, MemoryError):
        raise
    except Exception:
        report_bug(f"The tile at column {tile.col}, row {tile.row}, which is left without outlines,")
        return [], np.zeros(2)


def _seeded(search: OutlineSearch, seeds: tuple[np.ndarray, np.ndarray]) -> list[PixelOutline | None]:
    window = search.window_round(window_of(seeds[0]))
    canvas = search.canvas(window)
    own, near = (points - origin_of(window) for points in seeds)
    chosen = {}
    for index, (seed, regions) in enumerate(zip(own, seed_regions(canvas, own))):
        if not canvas.chip.nearest(canvas.chip.void, seed):
            candidates = seed_candidates(canvas, regions, seed[None], NO_POINTS)
            others = near[norm(near - seed) > SAME_CLICK / canvas.chip.cell]
            chosen[index] = roof_under(candidates, seed, others, search.variant.scores)
    rings = search.finished(canvas, [ring for ring, _ in chosen.values()])
    found = {index: visible_part(canvas.chip, window, ring, chosen[index][1]) for index, ring in zip(chosen, rings)}
    return [search.kept(found.get(index)) for index in range(len(own))]


def outline_seeds(search: OutlineSearch, seeds: tuple[np.ndarray, np.ndarray]) -> list[PixelOutline | None] | None:
    """The building under each of some seeds that lie close together, given them and all those round about.

    None if a bug kept them from being outlined.
    """
    try:
        return _seeded(search, seeds)
    except (TerraRoofError, MemoryError):
        raise
    except Exception:
        report_bug(f"A group of {len(seeds[0])} seeds")
        return None


def outline_blocks(search: OutlineSearch, blocks: list[Polygon]) -> list[PixelOutline | None]:
    """The exact outline of each of some buildings that lie close together, and were found by their height."""
    rings = [ring_of(block) for block in blocks]
    window = window_of(np.concatenate(rings), 2 * SEAM).clipped(search.source.grid.window)
    canvas, origin = search.canvas(window), origin_of(window)
    rings = search.finished(canvas, [ring - origin for ring in rings])
    confidences = BY_HEIGHT + (1 - BY_HEIGHT) * ramp(canvas.measure(rings).cues["edge"], *SHARP)
    yards = [[ring_of(Polygon(hole)) - origin for hole in block.interiors] for block in blocks]
    return [search.kept(visible_part(canvas.chip, window, *parts)) for parts in zip(rings, confidences, yards)]
