"""Rings that adjoin: the faces and wings of one roof are merged, and a wall seen beside its roof is dropped."""

from __future__ import annotations

import numpy as np
from shapely.geometry import Polygon

from ..execution.threads import checkpoint
from ..geometry.polygons import intersection_over_union
from .chip import Chip
from .cues import edges_along, rim_of, scores_in_groups, weigh, worst_stretch
from .rectangles import edge_direction, find_rectangles
from .rings import area, norm, ring_of, stacked, valid_shape

GAP = 2.0  # pixels between rings that adjoin
SHARED = 0.22  # of the lesser ring's perimeter; a square that shares one whole side has 0.25
AS_GOOD = 0.08  # the score that a whole roof may lose against its best face, which is plainer
FACE_HUES = 0.25  # the largest share of another hue in one roof
OPEN = 0.33  # of the outline's mean edge strength; a weaker stretch is a gap
WING = 2.0  # metres beyond a gap, where a wing would be
WINGS = 16  # rectangles tried
OVERSHADOWED = 0.4  # of the sides turned to the sun
FAINT = 0.15  # the strength of an edge within a shadow
STILL_A_ROOF = 0.3  # the score under which what lies in the shadow is a lawn or a street
WALL_WIDTH = 0.6  # of its roof's width, at most
WALL_SCORE = 0.15  # below its roof's, at least


def _merged(first: Polygon, second: Polygon) -> np.ndarray | None:
    closed = first.buffer(GAP, join_style=2).union(second.buffer(GAP, join_style=2)).buffer(-GAP, join_style=2)
    return ring_of(closed.simplify(GAP)) if isinstance(closed, Polygon) and not closed.is_empty else None


def _wings(chip: Chip, ring: np.ndarray, gap: np.ndarray, outwards: np.ndarray) -> list[np.ndarray]:
    checkpoint()
    reach = float(norm(ring - ring.mean(axis=0)).max()) * 1.2
    return list(find_rectangles(chip, gap + outwards * WING / chip.cell, outwards, reach, WINGS))


def _wholes(ring: np.ndarray, wings: list[np.ndarray], scores: np.ndarray) -> list[np.ndarray]:
    """The ring alone, and joined to each of the best few wings that are smaller."""
    checkpoint()
    roof = valid_shape(ring)
    smaller = [wings[index] for index in np.argsort(-scores)[:3] if area(wings[index]) < roof.area]
    return [ring, *(whole for wing in smaller if (whole := _merged(roof, Polygon(wing))) is not None)]


def _with_wings(chip: Chip, rings: list[np.ndarray]) -> list[np.ndarray]:
    """Where an outline crosses a stretch with no edge, the roof may go on: try the rectangles beyond it."""
    if not rings:
        return []
    rim, normal = rim_of(stacked(rings))
    gaps = np.arange(len(rings)), worst_stretch(edges_along(chip, rim, normal))[1]
    wings = [_wings(chip, *place) for place in zip(rings, rim[gaps], normal[gaps])]
    options = list(map(_wholes, rings, wings, scores_in_groups(chip, wings)))
    return [wholes[int(scores.argmax())] for wholes, scores in zip(options, scores_in_groups(chip, options))]


def _into_shadow(chip: Chip, ring: np.ndarray) -> np.ndarray:
    """Where a neighbour's shadow falls across a roof, a rectangle may go on under it with faint edges all round."""
    centre = ring.mean(axis=0)
    reach = 2 * float(norm(ring - centre).max())
    boxes = find_rectangles(chip, centre, edge_direction(chip, centre, reach / 2), reach, WINGS)
    rings, roof = [ring, *boxes], valid_shape(ring)
    seen = weigh(chip, rings)
    added = 1 - (seen.size[0] / seen.size) ** 2
    is_shaded = (added > 0.1) & (seen.shade - seen.shade[0] * (1 - added) > added / 2)
    is_within = (seen.overshadowed > OVERSHADOWED) & (seen.shadow > seen.shadow[0] / 2)  # and so not the shadow itself
    for index in np.flatnonzero(is_shaded & is_within & (seen.weakest > FAINT) & (seen.score > STILL_A_ROOF)):
        if intersection_over_union(roof, Polygon(rings[index])) > 0.9 * (1 - added[index]):
            return rings[index]
    return ring


def completed(chip: Chip, rings: list[np.ndarray]) -> list[np.ndarray]:
    """Each ring with a wing, or a part in shadow, that its candidate missed."""
    seen, wholes = weigh(chip, rings), list(rings)
    unclosed = np.flatnonzero(seen.weakest < OPEN * seen.edge)
    for index, whole in zip(unclosed, _with_wings(chip, [rings[index] for index in unclosed])):
        wholes[index] = whole
    for index in np.flatnonzero(seen.overshadowed > OVERSHADOWED):
        checkpoint()
        wholes[index] = _into_shadow(chip, wholes[index])
    return wholes


def _width(polygon: Polygon) -> float:
    return float(polygon.area / polygon.length)


def _absorbed(chip: Chip, better: np.ndarray, lesser: np.ndarray) -> np.ndarray | None:
    """The one ring that stands for both, or None if they are two things."""
    roof, other = valid_shape(better), valid_shape(lesser)
    if not other.area or other.boundary.intersection(roof.buffer(GAP, 2)).length < SHARED * other.length:
        return None
    whole = _merged(roof, other)
    if whole is None:
        return None
    evidence = weigh(chip, [better, lesser, whole])
    (first, second, both), shadow = evidence.score, evidence.shadow
    is_lit_side = evidence.pitched[2] > max(evidence.pitched[:2]) and shadow[1] < shadow[0] / 2
    if both > first - AS_GOOD and evidence.hues[2] < FACE_HUES and (is_lit_side or both > first):
        return whole
    return better if second < first - WALL_SCORE and _width(other) < WALL_WIDTH * _width(roof) else None


def merge_faces(chip: Chip, rings: list[np.ndarray]) -> list[np.ndarray]:
    """`rings` come best first, and so does the result."""
    if not rings:
        return []
    stack = stacked(rings)
    lows = stack.min(axis=1).T - GAP
    highs = stack.max(axis=1).T
    kept: dict[int, np.ndarray] = {}
    for index, ring in enumerate(rings):
        checkpoint()
        near = ((lows[:, :index] < highs[:, index, None]) & (lows[:, index, None] < highs[:, :index])).all(axis=0)
        for other in np.flatnonzero(near).tolist():
            if other in kept and (whole := _absorbed(chip, kept[other], ring)) is not None:
                kept[other] = whole
                lows[:, other], highs[:, other] = lows[:, [other, index]].min(1), highs[:, [other, index]].max(1)
                break
        else:
            kept[index] = ring
    return list(kept.values())
