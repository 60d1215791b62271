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
from ..geometry.polygons import intersection_over_union
from .adjustment import adjust, adjust_all, skew
from .chip import Chip
from .cues import scores_in_groups
from .edge_following import follow_edges
from .rings import is_round, largest_part, ring_of, valid_shape, window_of

AGREEMENT = 0.75  # intersection over union; a followed outline further from its candidate has strayed
FOLLOWED = 0.03  # the score by which a followed outline may trail its candidate, and still be taken
SKEW = 0.25  # the score that an outline with no square corner must gain over a square one
RAGGED_SKEW = 0.3  # from this share of slanting sides on, a squarer drawing of the candidate is tried too,
RAGGED = 2.0  # as if it were this many pixels off
SPECK = 0.03  # of a roof; a smaller gap in the data makes no hole in it


@dataclass(frozen=True)
class PixelOutline:
    """An outline in pixels of the working grid."""

    polygon: Polygon
    confidence: float
    is_cut: bool  # by the edge of the image or of its data


def _followed(chip: Chip, candidate: np.ndarray, rough: Polygon) -> np.ndarray | None:
    checkpoint()
    for ring in follow_edges(chip, candidate):
        polygon = Polygon(ring)
        if polygon.is_valid and intersection_over_union(polygon, rough) > AGREEMENT:
            return ring
    return None


def _drawings(
    chip: Chip, adjusted: np.ndarray, followed: np.ndarray | None, rough: Polygon
) -> list[tuple[np.ndarray, float]]:
    """The valid ways to draw one candidate, each with what is added to its score."""
    checkpoint()
    drawings = [(adjusted, 0.0, skew(adjusted))]
    if followed is not None:
        drawings.append((followed, FOLLOWED, skew(followed)))
    if len(adjusted) > 4 and min(slant for _, _, slant in drawings) > RAGGED_SKEW:
        squarer = adjust(chip, ring_of(regularise(rough, RAGGED)))
        drawings.append((squarer, 0.0, skew(squarer)))
    valid = [(ring, merit - SKEW * slant) for ring, merit, slant in drawings if Polygon(ring).is_valid]
    return valid or [(ring_of(rough), 0.0)]


def exact_rings(chip: Chip, candidates: list[np.ndarray]) -> list[np.ndarray]:
    """Each candidate's edges followed and adjusted; where they cannot be followed round, only adjusted."""
    rings = adjust_all(chip, candidates)
    roughs, followed = {}, {}
    for index, candidate in enumerate(candidates):
        rough = None if is_round(candidate) else largest_part(valid_shape(candidate))
        if rough:
            roughs[index] = rough
            if (ring := _followed(chip, candidate, rough)) is not None:
                followed[index] = ring
    followed = dict(zip(followed, adjust_all(chip, list(followed.values()))))
    options = [_drawings(chip, rings[index], followed.get(index), rough) for index, rough in roughs.items()]
    scores = scores_in_groups(chip, [[ring for ring, _ in drawings] for drawings in options])
    for index, drawings, own in zip(roughs, options, scores):
        best = int(np.argmax(own + [merit for _, merit in drawings]))
        rings[index] = drawings[best][0]
    return rings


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
    is_cut = not frame.contains(polygon.buffer(1, 1))
    for yard in yards:
        polygon = polygon.difference(valid_shape(adjust(chip, yard)))
    shown = largest_part(polygon.intersection(frame) if is_cut else polygon)
    if shown is None:
        return None
    return PixelOutline(affinity.translate(shown, window.col, window.row), float(np.clip(confidence, 0, 1)), is_cut)
