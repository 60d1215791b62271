"""From the chosen candidate to an outline: its edges followed and adjusted, and cut to what the image shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box
from shapely.ops import unary_union

from ..execution.threads import checkpoint
from ..footprints.tracing import trace_mask
from ..geometry.grid import Window
from ..geometry.polygons import intersection_over_union
from .adjustment import SHORTEST_SIDE, adjust, adjust_all, skew
from .candidates import Canvas
from .chip import Chip
from .consensus import CLOSED
from .edge_following import follow_edges
from .redrawing import carved, squared, under_shadow, without_walls
from .rings import is_round, largest_part, norm, sides, valid_shape, window_of
from .scores import FittedScore

AGREEMENT = 0.75  # intersection over union; a followed outline further from its candidate has strayed
FOLLOWED = 0.3  # the log odds by which a followed outline may trail its candidate, and still be taken
COMPLETED = 1.2  # the same for one of straight walls alone, whose hidden stretches the score holds against it,
ON_EVIDENCE = 0.8  # and for a notch or an eave that was found on a clear edge
STRAY = 0.4  # the share of a stretch inside the rim that is unlike the roof, from which it may be a wall
MOST_WALLS = 8  # sides; more are too short to show one
SKEW = 2.0  # the log odds that an outline with no square corner must gain over a square one
CORNER = 0.08  # the log odds that each corner must gain
FOLLOWED_RAGGED = 12  # pixels across; a smaller candidate's sides are too short to follow,
FOLLOWED_RECTANGLE = 32  # and a smaller rectangle is left to the adjustment
MOSTLY_SEEN = 0.86  # intersection over union; what a completion adds beyond this is a notch, and no hidden corner
STRAIGHT_EDGES = 0.35  # the share of a rim along straight edges, under which there are none to follow
RAGGED_SKEW = 0.3  # from this share of slanting sides on, a squarer drawing of the candidate is tried too
NEAR_FRAME = 2.0  # pixels; an edge this near the image's cannot be told from it
SPECK = 0.03  # of a roof; a smaller gap in the data makes no hole in it


@dataclass(frozen=True)
class PixelOutline:
    """An outline in pixels of the working grid."""

    polygon: Polygon
    confidence: float
    is_cut: bool  # by the edge of the image or of its data


def _overlap(ring: np.ndarray, rough: Polygon) -> float:
    polygon = Polygon(ring)
    return intersection_over_union(polygon, rough) if polygon.is_valid else 0.0


def _drawings(
    canvas: Canvas, candidate: np.ndarray, cues: Mapping[str, float], follows_edges: bool
) -> list[tuple[np.ndarray, float]]:
    """The ways to draw one candidate before it is adjusted, each with what is added to its log odds."""
    checkpoint()
    chip = canvas.chip
    if is_round(candidate) or not (rough := largest_part(valid_shape(candidate))):
        return [(candidate, 0.0)]
    if (whole := under_shadow(canvas, candidate)) is not None:
        return [(whole, 0.0)]
    drawings = [(candidate, 0.0)]
    is_rectangle = len(candidate) == 4 and skew(candidate) < RAGGED_SKEW
    is_large = rough.area > (FOLLOWED_RECTANGLE if is_rectangle else FOLLOWED_RAGGED) ** 2
    if follows_edges and is_large and cues["exactly_aligned"] > STRAIGHT_EDGES:
        completed, traced = follow_edges(chip, candidate)
        if completed is not None and (overlap := _overlap(completed, rough)) > AGREEMENT:
            drawings.append((completed, COMPLETED if overlap > MOSTLY_SEEN else FOLLOWED))
        if traced is not None and _overlap(traced, rough) > AGREEMENT:
            drawings.append((traced, FOLLOWED))
    if min(skew(ring) for ring, _ in drawings) > RAGGED_SKEW:
        drawings.append((squared(candidate), 0.0))
    if is_rectangle and cues["least_aligned"] < CLOSED and (ell := carved(chip, candidate)) is not None:
        drawings.append((ell, ON_EVIDENCE))
    if cues["most_stray"] > STRAY:
        plainest, merit = min(drawings, key=lambda drawing: SKEW * skew(drawing[0]) - drawing[1])
        if len(plainest) <= MOST_WALLS and (roof := without_walls(chip, plainest)) is not None:
            drawings.append((roof, merit + ON_EVIDENCE))
    return drawings


def exact_rings(
    canvas: Canvas, candidates: list[np.ndarray], score: FittedScore, follows_edges: bool
) -> list[np.ndarray]:
    """Each candidate's best drawing by the search's score, adjusted: as it is, with its edges followed, or redrawn."""
    candidates = [ring[norm(sides(ring)) > SHORTEST_SIDE] for ring in candidates]
    cues = canvas.measure(candidates).cues
    rows = (dict(zip(cues, values)) for values in zip(*cues.values()))
    groups = [_drawings(canvas, candidate, row, follows_edges) for candidate, row in zip(candidates, rows)]
    rings = adjust_all(canvas.chip, [ring for drawings in groups for ring, _ in drawings])
    merits = score(canvas.measure(rings).cues)["odds"] + [merit for drawings in groups for _, merit in drawings]
    merits -= [SKEW * skew(ring) + CORNER * len(ring) for ring in rings]
    exact, first = [], 0
    for candidate, drawings in zip(candidates, groups):
        ranked = (rings[first + index] for index in np.argsort(-merits[first : first + len(drawings)]))
        exact.append(next((ring for ring in ranked if Polygon(ring).is_valid), candidate))
        first += len(drawings)
    return exact


def visible_part(
    chip: Chip, window: Window, ring: np.ndarray, confidence: float, yards: Sequence[np.ndarray] = ()
) -> PixelOutline | None:
    """The part of a ring that the chip of `window` shows, less its courtyards; None if there is none."""
    polygon = valid_shape(ring)
    around = window_of(ring, 2).clipped(chip.window)
    frame = box(-0.5, -0.5, window.width - 0.5, window.height - 0.5)
    void = chip.void[around.within(chip.window)]
    if void.any():
        gaps = trace_mask(void, (around.col - 0.5, 1, 0, around.row - 0.5, 0, 1))
        frame = frame.difference(unary_union([gap for gap in gaps if gap.area > SPECK * polygon.area]))
    is_cut = not frame.contains(polygon.buffer(NEAR_FRAME, 1))
    for yard in yards:
        polygon = polygon.difference(valid_shape(adjust(chip, yard)))
    shown = largest_part(polygon.intersection(frame) if is_cut else polygon)
    if shown is None:
        return None
    return PixelOutline(affinity.translate(shown, window.col, window.row), float(np.clip(confidence, 0, 1)), is_cut)
