"""The final adjustment: every side onto its edge to a fraction of a pixel, and squared only if it nearly is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..execution.threads import checkpoint
from ..footprints.squaring import squaring_turns, wall_corners
from ..geometry.directions import mean_direction, turn_between
from ..geometry.interpolation import bilinear
from .chip import Chip
from .rings import PARALLEL, angles_of, circle, dot, fit_circle, is_round, norm, perpendicular, sides, unit_vectors

BATCH = 16  # rings whose profiles stay in the cache

# Lengths are in pixels.
PROFILE_STEP = 0.5
PROFILE = np.arange(-3.0, 3.1, PROFILE_STEP)  # where the image is read across an edge, inwards
NEARNESS = np.exp(-0.1 * PROFILE[2:-2, None] ** 2)  # of two edges, the nearer is preferred
CORNER_BLUR = 1.5  # left out at each end of a side
OUTLIER = 0.7  # an edge point this far from its line has half the weight
REWEIGHTINGS = 4  # by then the weights have settled
STIFFNESS = 0.0375  # the weight of a side's old position, against 1 for a clear edge all along it
CLEAR_STEP = 0.03  # of white, over one pixel
THIN_SHADOW = 0.7  # of the brightness on either side
SQUARE_SHIFT = 1.0  # a side is squared if its ends move less than this,
SQUARE_TURN = np.radians([2, 20])  # or if it turns less than the first of these; never if more than the second
FARTHEST_MOVE = 4.0  # of a corner; further off, the sides that meet there are nearly parallel
SHORTEST_SIDE = 0.1  # a shorter one has no direction


def _thin_shadow(profiles: np.ndarray) -> np.ndarray:
    """Where each profile crosses a dark line, or −∞. The roof ends at its inner edge, even if the outer is stronger."""
    is_line = profiles.min(axis=0) < THIN_SHADOW * np.minimum(profiles[0], profiles[-1])
    return np.where(is_line, PROFILE[profiles.argmin(axis=0)], -np.inf)


def _edge_offsets(chip: Chip, points: np.ndarray, inwards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far inwards the edge lies from each point, and a weight from 0 to 1."""
    cols = points[:, 0] + PROFILE[:, None] * inwards[:, 0]
    rows = points[:, 1] + PROFILE[:, None] * inwards[:, 1]
    profiles = bilinear(chip.bands, cols, rows)
    slopes = np.sqrt(((profiles[:, 2:] - profiles[:, :-2]) ** 2).mean(axis=0))
    is_inside_shadow = PROFILE[2:-2, None] > _thin_shadow(profiles.mean(axis=0))
    peak = (slopes[1:-1] * NEARNESS * is_inside_shadow).argmax(axis=0) + 1

    each = np.arange(len(points))
    before, step, after = slopes[peak - 1, each], slopes[peak, each], slopes[peak + 1, each]
    is_peak = (step >= before) & (step >= after)
    curvature = np.where(is_peak, 2 * step - before - after + 1e-9, np.inf)
    vertex = (after - before) / (2 * curvature)  # of the parabola through the three
    return PROFILE[peak + 1] + PROFILE_STEP * vertex, is_peak * step / (step + CLEAR_STEP)


def _fit_sides(chip: Chip, starts: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each side's middle and angle, by iteratively reweighted least squares, and the weight of that angle."""
    lengths = norm(steps)
    tangents = steps / lengths[:, None]
    inwards = perpendicular(tangents)
    middles = starts + steps / 2
    counts = np.maximum(lengths - 2 * CORNER_BLUR, 1).astype(int)
    side = np.repeat(np.arange(len(steps)), counts)
    along = np.arange(len(side)) - (counts.cumsum() - (counts + 1) / 2)[side]
    offsets, clarity = _edge_offsets(chip, middles[side] + along[:, None] * tangents[side], inwards[side])

    prior = STIFFNESS * counts
    weights = clarity
    for _ in range(REWEIGHTINGS):
        # The normal equations of offset = shift + slope · along.
        total = np.bincount(side, weights) + prior
        moment = np.bincount(side, weights * along)
        inertia = np.bincount(side, weights * along * along) + prior * lengths**2 / 12 + 1
        offset_sum = np.bincount(side, weights * offsets)
        offset_moment = np.bincount(side, weights * along * offsets)
        determinant = total * inertia - moment * moment
        shift = (offset_sum * inertia - offset_moment * moment) / determinant
        slope = (offset_moment * total - offset_sum * moment) / determinant
        residuals = offsets - shift[side] - slope[side] * along
        weights = clarity / (1 + (residuals / OUTLIER) ** 2)
    return middles + inwards * shift[:, None], angles_of(steps) + np.arctan(slope), inertia


def _squared(angles: np.ndarray, lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The angles, with those that are nearly square to the longest group of sides made exactly so."""
    allowed = (2 * SQUARE_SHIFT / lengths).clip(*SQUARE_TURN)
    agrees = np.abs(turn_between(angles, angles[:, None])) < allowed + allowed[:, None] / 2
    group = agrees[(agrees @ lengths).argmax()]
    direction, _ = mean_direction(angles[group], weights[group])
    return angles + squaring_turns(angles, direction, allowed)


def skew(ring: np.ndarray) -> float:
    """The share of a ring's length that is not square to its commonest direction."""
    steps = sides(ring)
    angles, lengths = angles_of(steps), norm(steps)
    agrees = np.abs(turn_between(angles, angles[:, None])) < SQUARE_TURN[0]
    return float(1 - (agrees @ lengths).max() / lengths.sum())


def _adjust_circle(chip: Chip, ring: np.ndarray) -> np.ndarray:
    to_centre = ring.mean(axis=0) - ring
    inwards = to_centre / norm(to_centre)[:, None]
    offsets, _ = _edge_offsets(chip, ring, inwards)
    centre, radius, _ = fit_circle(ring + offsets[:, None] * inwards)
    return circle(centre, radius)


def _projected(points: np.ndarray, middles: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    return middles + tangents * dot(points - middles, tangents)[:, None]


def _on_lines(ring: np.ndarray, middles: np.ndarray, angles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The ring with its corners where the fitted sides meet, or else midway between the two."""
    angles = _squared(angles, norm(sides(ring)), weights)
    corners = wall_corners(middles, angles, PARALLEL)
    is_near = norm(corners - ring) <= FARTHEST_MOVE
    if is_near.all():
        return corners
    tangents = unit_vectors(angles)
    before = np.arange(len(ring)) - 1
    midway = (_projected(ring, middles, tangents) + _projected(ring, middles[before], tangents[before])) / 2
    return np.where(is_near[:, None], corners, midway)


def _adjust_polygons(chip: Chip, rings: list[np.ndarray]) -> Iterator[np.ndarray]:
    for first in range(0, len(rings), BATCH):
        checkpoint()
        batch = [ring[norm(sides(ring)) > SHORTEST_SIDE] for ring in rings[first : first + BATCH]]
        steps = np.concatenate([sides(ring) for ring in batch])
        middles, angles, weights = _fit_sides(chip, np.concatenate(batch), steps)
        for ring, end in zip(batch, np.cumsum([len(ring) for ring in batch])):
            own = slice(end - len(ring), end)
            yield _on_lines(ring, middles[own], angles[own], weights[own])


def adjust_all(chip: Chip, rings: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each ring with the same corners, moved onto the image's edges."""
    polygons = _adjust_polygons(chip, [ring for ring in rings if not is_round(ring)])
    return [_adjust_circle(chip, ring) if is_round(ring) else next(polygons) for ring in rings]


def adjust(chip: Chip, ring: np.ndarray) -> np.ndarray:
    """One ring with the same corners, moved onto the image's edges."""
    return adjust_all(chip, [ring])[0]
