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
from .adjusting import adjust, skew
from .evidence import weigh
from .following import follow_edges
from .rings import is_round, largest_part, overlap, polygon_of, ring_of, window_of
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


def _drawings(view: View, candidate: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """Ways to draw one candidate, each with what is added to its score."""
    checkpoint()
    drawings, rough = [(adjust(view, candidate), 0.0)], largest_part(polygon_of(candidate).buffer(0))
    if rough is None or is_round(candidate):
        return drawings
    for ring in follow_edges(view, candidate):
        if (polygon := polygon_of(ring)).is_valid and overlap(polygon, rough) > AGREEMENT:
            drawings.append((adjust(view, ring), FOLLOWED))
            break
    if len(candidate) > 4 and min(skew(ring) for ring, _ in drawings) > RAGGED_SKEW:
        drawings.append((adjust(view, ring_of(regularise(rough, RAGGED))), 0.0))
    valid = [(ring, merit - SKEW * skew(ring)) for ring, merit in drawings if polygon_of(ring).is_valid]
    return valid or [(ring_of(rough), 0.0)]


def exact(view: View, candidates: list[np.ndarray]) -> list[np.ndarray]:
    """Each candidate's edges followed and adjusted; where they cannot be followed round, only adjusted."""
    options = [_drawings(view, candidate) for candidate in candidates]
    scores = iter(weigh(view, [ring for drawings in options for ring, _ in drawings]).score)
    return [drawings[int(np.argmax([merit + next(scores) for _, merit in drawings]))][0] for drawings in options]


def placed(
    view: View, window: Window, ring: np.ndarray, confidence: float, yards: Sequence[np.ndarray] = ()
) -> Found | None:
    """The part of a ring that the view of `window` shows. Specks of no data within a roof make no holes in it."""
    polygon, around = polygon_of(ring).buffer(0), window_of(ring, 2).clipped(view.window)
    frame = box(-0.5, -0.5, window.width - 0.5, window.height - 0.5)
    void = view.void[around.within(view.window)]
    if void.any():
        gaps = trace_mask(void, (around.col - 0.5, 1, 0, around.row - 0.5, 0, 1))
        frame = frame.difference(unary_union([gap for gap in gaps if gap.area > SPECK * polygon.area]))
    is_cut = not frame.contains(polygon.buffer(1, 1))
    for yard in yards:
        polygon = polygon.difference(polygon_of(adjust(view, yard)).buffer(0))
    shown = largest_part(polygon.intersection(frame) if is_cut else polygon)
    if shown is None:
        return None
    return Found(affinity.translate(shown, window.col, window.row), float(np.clip(confidence, 0, 1)), is_cut)
