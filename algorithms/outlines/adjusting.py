"""The final adjustment: every side onto its edge to a fraction of a pixel, and squared only if it nearly is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..execution.threads import checkpoint
from .rings import circle, fit_circle, is_round, meeting, sides
from .view import View

BATCH = 16  # rings whose profiles stay in the cache

# Lengths are in pixels.
ACROSS = np.arange(-3.0, 3.1, 0.5)  # the profile that is read across an edge
CORNER_BLUR = 1.5  # left out at each end of a side
OUTLIER = 0.7  # an edge point this far from its line has half the say
STIFFNESS = 0.15  # the weight of a side's old position, against 1 for a clear edge all along it
CLEAR_STEP = 0.03  # of white, over one pixel
THIN_SHADOW = 0.7  # of the brightness on either side
SQUARE_SHIFT = 1.0  # a side is squared if its ends move less than this,
SQUARE_TURN = np.radians([2, 20])  # or if it turns less than the first of these; never if more than the second
FARTHEST_MOVE = 4.0  # of a corner


def _thin_shadow(profiles: np.ndarray) -> np.ndarray:
    """Where each profile crosses a dark line, or −∞. The roof ends at its inner edge, even if the outer is stronger."""
    is_line = profiles.min(axis=0) < THIN_SHADOW * np.minimum(profiles[0], profiles[-1])
    return np.where(is_line, ACROSS[profiles.argmin(axis=0)], -np.inf)


def _edge_offsets(view: View, points: np.ndarray, inwards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far inwards the edge lies from each point, and a weight from 0 to 1."""
    profiles = view.between(points + ACROSS[:, None] * inwards)
    slopes = np.sqrt(((profiles[:, 2:] - profiles[:, :-2]) ** 2).mean(axis=0))
    nearness = np.exp(-0.1 * ACROSS[2:-2, None] ** 2) * (ACROSS[2:-2, None] > _thin_shadow(profiles.mean(axis=0)))
    peak = (slopes[1:-1] * nearness).argmax(axis=0) + 1
    before, step, after = (slopes[peak + shift, np.arange(len(points))] for shift in (-1, 0, 1))
    is_peak = (step >= before) & (step >= after)
    offsets = ACROSS[peak + 1] + 0.25 * is_peak * (after - before) / (2 * step - before - after + 1e-9 + 9 * ~is_peak)
    return offsets, is_peak * step / (step + CLEAR_STEP)


def _fit_sides(view: View, starts: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each side's middle and direction, by robust least squares, and how well the direction is known."""
    lengths, directions = np.abs(steps), steps / np.abs(steps)
    counts = np.maximum(lengths - 2 * CORNER_BLUR, 1).astype(int)
    side = np.repeat(np.arange(len(steps)), counts)
    along = np.arange(len(side)) - (counts.cumsum() - (counts + 1) / 2)[side]
    middles = starts + steps / 2
    offsets, clear = _edge_offsets(view, middles[side] + along * directions[side], 1j * directions[side])
    weights, prior = clear, STIFFNESS * counts
    for _ in range(4):
        w, wt, wtt, wo, wto = (
            np.bincount(side, weights * term) for term in (1, along, along * along, offsets, along * offsets)
        )
        w, wtt = w + prior / 4, wtt + prior * lengths**2 / 48 + 1
        shift, slope = (wo * wtt - wto * wt) / (w * wtt - wt * wt), (wto * w - wo * wt) / (w * wtt - wt * wt)
        weights = clear / (1 + ((offsets - shift[side] - slope[side] * along) / OUTLIER) ** 2)
    return middles + 1j * directions * shift, directions * np.exp(1j * np.arctan(slope)), wtt


def _squared(directions: np.ndarray, lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    allowed = (2 * SQUARE_SHIFT / lengths).clip(*SQUARE_TURN)
    fourfold = directions**4
    agrees = np.abs(np.angle(fourfold / fourfold[:, None])) / 4 < allowed + allowed[:, None] / 2
    main = (weights * fourfold)[agrees[(agrees @ lengths).argmax()]].sum()
    turns = np.angle(main / fourfold) / 4
    return np.where(np.abs(turns) < allowed, directions * np.exp(1j * turns), directions)


def skew(ring: np.ndarray) -> float:
    """The share of a ring's length that is not square to its commonest direction."""
    steps = sides(ring)
    fourfold, lengths = np.exp(4j * np.angle(steps)), np.abs(steps)
    agrees = np.abs(np.angle(fourfold / fourfold[:, None])) / 4 < SQUARE_TURN[0]
    return float(1 - (agrees @ lengths).max() / lengths.sum())


def _adjust_circle(view: View, ring: np.ndarray) -> np.ndarray:
    inwards = (ring.mean() - ring) / np.abs(ring - ring.mean())
    offsets, _ = _edge_offsets(view, ring, inwards)
    return circle(*fit_circle(ring + offsets * inwards)[:2])


def _on_lines(ring: np.ndarray, middles: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The ring with its corners where the fitted sides meet."""
    lines = list(zip(middles.tolist(), _squared(directions, np.abs(sides(ring)), weights).tolist()))
    corners = []
    for old, before, line in zip(ring.tolist(), [lines[-1], *lines], lines):
        corner = meeting(*before, *line)
        if corner is None or abs(corner - old) > FARTHEST_MOVE:
            corner = (
                sum(middle + direction * ((old - middle) / direction).real for middle, direction in (before, line)) / 2
            )
        corners.append(corner)
    return np.array(corners)


def _adjust_polygons(view: View, rings: list[np.ndarray]) -> Iterator[np.ndarray]:
    for first in range(0, len(rings), BATCH):
        checkpoint()
        batch = [ring[np.abs(sides(ring)) > 0.1] for ring in rings[first : first + BATCH]]
        fitted = _fit_sides(view, np.concatenate(batch), np.concatenate([sides(ring) for ring in batch]))
        for ring, end in zip(batch, np.cumsum([len(ring) for ring in batch])):
            yield _on_lines(ring, *(values[end - len(ring) : end] for values in fitted))


def adjust_all(view: View, rings: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each ring with the same corners, moved."""
    polygons = _adjust_polygons(view, [ring for ring in rings if not is_round(ring)])
    return [_adjust_circle(view, ring) if is_round(ring) else next(polygons) for ring in rings]


def adjust(view: View, ring: np.ndarray) -> np.ndarray:
    return adjust_all(view, [ring])[0]
