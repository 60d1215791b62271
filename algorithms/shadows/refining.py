"""A height to a fraction of a pixel: each probe finds the edge beside it, and they vote."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .cues import SAME_SIDE, EdgeSupport
from .outline import OutlineKind, PlacedOutline
from .prediction import Prediction, pixel_steps
from .probes import TIP, Probes, Surface
from .tones import ShadowChip, contrast, darkness, log_light

PROFILE = np.arange(-3.25, 3.3, 0.25)  # pixels across the edge
SPAN = 6  # steps of the profile over which a slope is taken: about the width of a blurred edge
RISE = np.arange(-1, SPAN + 4)  # steps from a slope's start that hold the whole blurred edge
EXPECTED_WITHIN = 1.25  # pixels: the sigma of the preference for an edge near the predicted one
CLEAR_OF_EDGE = 3  # steps from the profile's ends: where the roof and the shade beside it are sampled
LEAST_VOTERS = 3  # probes of a side that must see the roof drop into shade
LEAST_SUPPORT = 0.1
LEAST_SPEED = 0.05  # pixels for a metre of height; a slower edge says nothing about the height
EDGE_SCATTER = 0.35  # pixels: the least by which probes differ, on textured ground
EDGE_RUN = 6.0  # pixels of edge that err together
NORMAL_MAD = 1.48  # a normal distribution's sigma over its median absolute deviation
REWEIGHTINGS = 3


@dataclass(frozen=True)
class Correction:
    """What must be added to a trial height."""

    metres: float
    sigma: float  # from the scatter along the edge
    speed: float  # pixels that the edge moves for a metre of height
    scatter: float  # pixels by which the image's edge strays from the predicted shape


def edge_offsets(profiles: np.ndarray) -> np.ndarray:
    """The pixels from the middle at which each (probe, PROFILE) row of lightness rises out of shadow.

    The greatest ratio tells which rise that is, though a brighter pavement may lie just beyond. A ratio peaks on the
    dark side of a blurred edge, so the edge itself is put half-way up that rise.
    """
    profiles = np.nan_to_num(profiles)
    logs = log_light(profiles)
    ratios = logs[:, SPAN:] - logs[:, :-SPAN]
    places = (PROFILE[SPAN:] + PROFILE[:-SPAN]) / 2
    start = np.argmax(ratios * np.exp(-0.5 * (places / EXPECTED_WITHIN) ** 2), axis=1)
    steps = np.clip(start[:, None] + RISE, 0, len(PROFILE) - 1)
    slopes = np.diff(np.take_along_axis(profiles, steps, axis=1).astype(float))
    weights = np.maximum(slopes, 0) ** 2 + np.finfo(np.float32).tiny
    middles = (PROFILE[steps[:, 1:]] + PROFILE[steps[:, :-1]]) / 2
    return (weights * middles).sum(axis=1) / weights.sum(axis=1)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The value with half of the weight on either side."""
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def roof_slack(outline: PlacedOutline, probes: Probes, chip: ShadowChip, height: float) -> np.ndarray:
    """`slack_along` the roof of a building of some height."""
    return slack_along(outline, probes, chip, outline.pixels_of_walls(probes.points[TIP], height, 1.0))


def slack_along(outline: PlacedOutline, probes: Probes, chip: ShadowChip, eaves: np.ndarray) -> np.ndarray:
    """Pixels outwards from `eaves` at which the roof really drops into shade, for each probe; NaN where it does not.

    An outline is seldom true to a pixel. Each of its far sides gets the median of its probes.
    """
    scene, normals = outline.scene, probes.normals[TIP]
    profiles = chip.profiles(eaves, -pixel_steps(scene, normals), PROFILE).T
    shade, roof = profiles[:, CLEAR_OF_EDGE], profiles[:, -1 - CLEAR_OF_EDGE]
    is_drop = (darkness(shade) > 0.5) & (contrast(log_light(shade), log_light(roof)) > 0.5)
    is_same_side = normals @ normals.T > SAME_SIDE
    voters = is_same_side & is_drop
    counts = voters.sum(axis=1)
    ranked = np.sort(np.where(voters, -edge_offsets(profiles), np.inf), axis=1)
    rows = np.arange(len(ranked))
    medians = (ranked[rows, (counts - 1) // 2] + ranked[rows, counts // 2]) / 2
    slack = np.full(len(probes.points), np.nan)
    slack[TIP] = np.where(counts >= np.maximum(LEAST_VOTERS, is_same_side.sum(axis=1) / 2), medians, np.nan)
    return slack


def correction(
    prediction: Prediction, edge: EdgeSupport, index: int, chip: ShadowChip, slack: np.ndarray
) -> Correction | None:
    """How far the shadow's edge lies from the one predicted at a trial; None if no edge there moves with height.

    Where the roof's own edge shows, as `slack` has it from `roof_slack`, the
    shadow is measured from that, and the outline's error drops out.
    """
    outline, boundary = prediction.outline, prediction.boundary
    speeds = boundary.speeds[index]
    voters = edge.usable[index] & (edge.support[index] > LEAST_SUPPORT) & (np.abs(speeds) > LEAST_SPEED)
    if not voters.any():
        return None
    normals = prediction.normals[index]
    pixels = prediction.pixels[index]
    if outline.kind is OutlineKind.ROOF:
        pixels = pixels + normals * np.nan_to_num(slack)[:, None]
    offsets = edge_offsets(chip.profiles(pixels, normals, PROFILE).T)
    if outline.kind is OutlineKind.FOOTPRINT:
        roof_speeds = -prediction.probes.normals @ outline.scene.sensor / outline.scene.pixel_size
        is_from_roof = np.isfinite(slack) & (speeds - roof_speeds > speeds / 2)
        is_from_roof &= boundary.surfaces[index] != Surface.FACADE
        offsets = np.where(is_from_roof, offsets - slack, offsets)
        speeds = np.where(is_from_roof, speeds - roof_speeds, speeds)
    return _vote(offsets[voters], speeds[voters], (edge.support[index] * boundary.lengths[index])[voters])


def _vote(offsets: np.ndarray, speeds: np.ndarray, weights: np.ndarray) -> Correction:
    """A weighted median, then least squares with Cauchy's weights."""
    metres = weighted_median(offsets / speeds, weights * np.abs(speeds))
    scatter = NORMAL_MAD * weighted_median(np.abs(offsets - metres * speeds), weights)
    scale = max(scatter, EDGE_SCATTER)
    for _ in range(REWEIGHTINGS):
        robust = weights / (1 + ((offsets - metres * speeds) / (2 * scale)) ** 2)
        metres = float((robust * speeds) @ offsets / (robust @ speeds**2))
    speed = float(np.sqrt(robust @ speeds**2 / robust.sum()))
    sigma = scale / speed / np.sqrt(max(robust.sum() / EDGE_RUN, 1))
    return Correction(metres, float(sigma), speed, scatter)
