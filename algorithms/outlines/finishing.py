"""From the chosen candidate to an outline: its edges followed and adjusted, and cut to what the image shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box
from shapely.ops import unary_union

from ..execution.threads import checkpoint
from ..footprints.regular import regularise
from ..footprints.tracing import trace_mask
from ..geometry.grid import Window
from .adjusting import adjust, adjust_all, skew
from .evidence import scores_in_groups
from .following import follow_edges
from .rings import is_round, largest_part, overlap, polygon_of, ring_of, solid, window_of
from .view import View

AGREEMENT = 0.75  # intersection over union; a followed outline further from its candidate has strayed
FOLLOWED = 0.03  # the score by which a followed outline may trail its candidate, and still be taken
SKEW = 0.25  # the score that an outline with no square corner must gain over a square one
RAGGED_SKEW = 0.3  # from this share of slanting sides on, a squarer drawing of the candidate is tried too,
RAGGED = 2.0  # as if it were this many pixels off
SPECK = 0.03  # of a roof


@dataclass(frozen=True)
class Found:
    """An outline in pixels of the source's grid."""

    polygon: Polygon
    confidence: float
    is_cut: bool  # by the edge of the image or of its data


def _followed(view: View, candidate: np.ndarray, rough: Polygon) -> np.ndarray | None:
    checkpoint()
    for ring in follow_edges(view, candidate):
        if (polygon := polygon_of(ring)).is_valid and overlap(polygon, rough) > AGREEMENT:
            return ring
    return None


def _drawings(
    view: View, adjusted: np.ndarray, followed: np.ndarray | None, rough: Polygon
) -> list[tuple[np.ndarray, float]]:
    """The valid ways to draw one candidate, each with what is added to its score."""
    checkpoint()
    drawings = [
        (ring, merit, skew(ring)) for ring, merit in ((adjusted, 0.0), (followed, FOLLOWED)) if ring is not None
    ]
    if len(adjusted) > 4 and min(slant for _, _, slant in drawings) > RAGGED_SKEW:
        squarer = adjust(view, ring_of(regularise(rough, RAGGED)))
        drawings.append((squarer, 0.0, skew(squarer)))
    valid = [(ring, merit - SKEW * slant) for ring, merit, slant in drawings if polygon_of(ring).is_valid]
    return valid or [(ring_of(rough), 0.0)]


def exact(view: View, candidates: list[np.ndarray]) -> list[np.ndarray]:
    """Each candidate's edges followed and adjusted; where they cannot be followed round, only adjusted."""
    rings = adjust_all(view, candidates)
    roughs = {
        index: rough
        for index, ring in enumerate(candidates)
        if not is_round(ring) and (rough := largest_part(solid(ring)))
    }
    followed = {
        index: ring
        for index, rough in roughs.items()
        if (ring := _followed(view, candidates[index], rough)) is not None
    }
    followed = dict(zip(followed, adjust_all(view, list(followed.values()))))
    options = [_drawings(view, rings[index], followed.get(index), rough) for index, rough in roughs.items()]
    scores = scores_in_groups(view, [[ring for ring, _ in drawings] for drawings in options])
    for index, drawings, own in zip(roughs, options, scores):
        rings[index] = drawings[int(np.argmax(own + [merit for _, merit in drawings]))][0]
    return rings


def placed(
    view: View, window: Window, ring: np.ndarray, confidence: float, yards: Sequence[np.ndarray] = ()
) -> Found | None:
    """The part of a ring that the view of `window` shows. Specks of no data within a roof make no holes in it."""
    polygon, around = solid(ring), window_of(ring, 2).clipped(view.window)
    frame = box(-0.5, -0.5, window.width - 0.5, window.height - 0.5)
    void = view.void[around.within(view.window)]
    if void.any():
        gaps = trace_mask(void, (around.col - 0.5, 1, 0, around.row - 0.5, 0, 1))
        frame = frame.difference(unary_union([gap for gap in gaps if gap.area > SPECK * polygon.area]))
    is_cut = not frame.contains(polygon.buffer(1, 1))
    for yard in yards:
        polygon = polygon.difference(solid(adjust(view, yard)))
    shown = largest_part(polygon.intersection(frame) if is_cut else polygon)
    if shown is None:
        return None
    return Found(affinity.translate(shown, window.col, window.row), float(np.clip(confidence, 0, 1)), is_cut)
