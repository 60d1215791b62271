"""How well the image bears out the shadow of each height: a dark inside, and a step along the predicted edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .outline import PlacedOutline
from .probes import DEPTHS, FLANK_PROBES, STRADDLE, TIP_PROBES, Neighbours, Probes, ShadowBoundary, inside, rim
from .tones import ShadowChip, ShadowTones

INSIDE_EVERY = 4  # heights; the inside changes slowly, so it is interpolated between them
FAR_HALF = DEPTHS > 0.5
MISS_COST = 0.15  # of an edge that is not there; well below 1, as an unknown roof or shadow may be in the way
NEAR_BONUS = 0.8  # a flank counts so much more at the building's foot, and less at the tip, where it may be on a roof
FAINT_STEP = 0.15  # what texture alone makes of a step, in the mean of its positive half


@dataclass(frozen=True)
class Prediction:
    """The shadow at each of some heights, in the image's pixels."""

    heights: np.ndarray
    rim: ShadowBoundary
    inner: np.ndarray  # (height, probe, 2)
    outer: np.ndarray
    inside_heights: np.ndarray
    inside: np.ndarray  # (inside height, tip probe, depth, 2)
    inside_seen: np.ndarray
    weights: np.ndarray  # (height, probe): about the pixels of edge that each stands for


@dataclass(frozen=True)
class EdgeSupport:
    """What the image says at each (height, probe)."""

    support: np.ndarray  # 1 for a clear shadow edge that darkness joins to the building
    dark: np.ndarray  # 1 where shadow reaches the probe from the building
    on_image: np.ndarray
    usable: np.ndarray  # the probe is in the open, and on the image
    scores: np.ndarray  # for each height: pixels of edge borne out, less those denied


def predict(outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours) -> Prediction:
    scene, edge = outline.scene, rim(outline, probes, heights, neighbours)
    straddle = STRADDLE * scene.pixel_size * edge.normals
    some = np.append(heights[:-1:INSIDE_EVERY], heights[-1])
    points, seen = inside(outline, probes, some, neighbours)
    inner, outer = scene.to_pixels(edge.points - straddle), scene.to_pixels(edge.points + straddle)
    weights = edge.lengths * np.where(probes.is_tip, 1, 1 + NEAR_BONUS * (1 - 2 * probes.shares))
    return Prediction(heights, edge, inner, outer, some, scene.to_pixels(points), seen, weights)


def _at_every_height(prediction: Prediction, values: np.ndarray) -> np.ndarray:
    """(inside height, tip probe) values, interpolated to (height, tip probe)."""
    place = np.interp(prediction.heights, prediction.inside_heights, np.arange(len(values)))
    below, share = place.astype(int), (place % 1)[:, None]
    return values[below] * (1 - share) + values[np.minimum(below + 1, len(values) - 1)] * share


def _joined(prediction: Prediction, inside_dark: np.ndarray, edge_dark: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """For each probe, the dark share of the way to it from the building. What cannot be seen is not held against it."""
    depths = np.ones(len(DEPTHS))  # a product sums a short axis far sooner than `sum` does
    light = (prediction.inside_seen * np.fmax(1 - inside_dark, 0)) @ depths
    tips = _at_every_height(prediction, 1 - light / np.maximum(prediction.inside_seen @ depths, 1))
    seen, dark = (array[:, TIP_PROBES:].reshape(-1, 2, FLANK_PROBES) for array in (usable, edge_dark))
    flanks = 1 - np.cumsum(seen * (1 - dark), axis=2) / np.maximum(np.cumsum(seen, axis=2), 1)
    return np.hstack([tips, flanks.reshape(len(tips), -1)])


def _beyond_texture(steps: np.ndarray) -> np.ndarray:
    return np.maximum(steps - FAINT_STEP, 0) / (1 - FAINT_STEP)


def weigh(prediction: Prediction, chip: ShadowChip, tones: ShadowTones) -> EdgeSupport:
    inner, outer = chip.at_pixels(prediction.inner), chip.at_pixels(prediction.outer)
    on_image = np.isfinite(inner + outer)
    usable = prediction.rim.open & on_image
    inner, outer = np.where(usable, inner, tones.shadow), np.where(usable, outer, tones.shadow)
    edge_dark = tones.darkness(inner)
    within = chip.at_pixels(prediction.inside)
    joined = _joined(prediction, tones.darkness(within), edge_dark, usable)
    support = _beyond_texture(tones.step(inner, outer)) * np.sqrt(edge_dark) * joined**2
    # Sunlit asphalt is dark too, and ends at a bright kerb. It gives itself away by being lighter than the shadow.
    deepest = np.where(prediction.inside_seen & np.isfinite(within), within, tones.lit)[..., FAR_HALF].min(axis=2)
    support[:, :TIP_PROBES] *= 1 - _beyond_texture(
        tones.step(_at_every_height(prediction, deepest), inner[:, :TIP_PROBES])
    )
    dark = joined * edge_dark
    missed = 1 - dark + dark * tones.darkness(outer)  # the shadow ends before the probe, or goes on past it
    scores = ((support - MISS_COST * missed * (1 - support)) * usable * prediction.weights).sum(axis=1)
    return EdgeSupport(support, dark, on_image, usable, scores)
