"""A height to a fraction of a pixel: each probe finds the edge beside it, and they vote."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .matching import EdgeSupport, Prediction
from .probes import STRADDLE, TIP_PROBES, Probes
from .tones import ShadowChip, ShadowTones

PROFILE = np.arange(-3.25, 3.3, 0.25)  # pixels across the edge
SPAN = 6  # steps of the profile over which a slope is taken: about the width of a blurred edge
LEAST_SUPPORT = 0.1
LEAST_SPEED = 0.05  # pixels for a metre of height; a slower edge says nothing about the height
EDGE_SCATTER = 0.35  # pixels: the least by which probes differ, on textured ground
EDGE_RUN = 6.0  # pixels of edge that err together


@dataclass(frozen=True)
class Correction:
    metres: float
    sigma: float  # from the scatter along the edge
    speed: float  # pixels that the edge moves for a metre of height


def edge_offsets(profiles: np.ndarray, tones: ShadowTones) -> np.ndarray:
    """Where each profile rises out of shadow.

    The greatest ratio tells which rise that is, though a brighter pavement may lie just beyond. A ratio peaks on the
    dark side of a blurred edge, so the edge itself is put half-way up that rise.
    """
    profiles = np.where(np.isnan(profiles), tones.shadow, profiles)
    logs = tones.log(profiles)
    ratios = logs[:, SPAN:] - logs[:, :-SPAN]
    places = (PROFILE[SPAN:] + PROFILE[:-SPAN]) / 2
    start = np.argmax(ratios * np.exp(-0.5 * (places / 1.25) ** 2), axis=1)
    stretch = np.clip(start[:, None] + np.arange(-1, SPAN + 4), 0, len(PROFILE) - 1)
    rises = np.maximum(np.diff(profiles[np.arange(len(profiles))[:, None], stretch]), 0) ** 2 + 1e-20
    return (rises * (PROFILE[stretch[:, 1:]] + PROFILE[stretch[:, :-1]]) / 2).sum(axis=1) / rises.sum(axis=1)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def correction(
    prediction: Prediction, evidence: EdgeSupport, index: int, chip: ShadowChip, tones: ShadowTones
) -> Correction | None:
    """How far the image's edge lies from the one predicted at a height; None if no edge there moves with height."""
    rim = prediction.rim
    voters = evidence.usable[index] & (evidence.support[index] > LEAST_SUPPORT) & (abs(rim.speeds[index]) > LEAST_SPEED)
    if not voters.any():
        return None
    inner, outer, speeds = prediction.inner[index, voters], prediction.outer[index, voters], rim.speeds[index, voters]
    along = (PROFILE + STRADDLE) / (2 * STRADDLE)
    offsets = edge_offsets(chip.at_pixels(inner[:, None] + (outer - inner)[:, None] * along[:, None]), tones)
    weights = (evidence.support * rim.lengths)[index, voters]
    metres = _weighted_median(offsets / speeds, weights * np.abs(speeds))
    scatter = max(1.48 * _weighted_median(np.abs(offsets - metres * speeds), weights), EDGE_SCATTER)
    for _ in range(3):
        trusted = weights / (1 + ((offsets - metres * speeds) / (2 * scatter)) ** 2)
        metres = float((trusted * speeds) @ offsets / (trusted @ speeds**2))
    speed = float(np.sqrt(trusted @ speeds**2 / trusted.sum()))
    sigma = scatter / speed / np.sqrt(max(trusted.sum() / EDGE_RUN, 1))
    return Correction(metres, sigma, speed)


def roof_slack(probes: Probes, chip: ShadowChip, tones: ShadowTones) -> np.ndarray:
    """A drawn roof is seldom true to a pixel, so find where each far side really drops into shade."""
    points, normals, pixel = probes.points[:TIP_PROBES], probes.normals[:TIP_PROBES], chip.scene.pixel_size
    profiles = chip.at(points[:, None] - pixel * normals[:, None] * PROFILE[:, None])
    offsets = -edge_offsets(profiles, tones)
    is_drop = (tones.darkness(profiles[:, 3]) > 0.5) & (tones.step(profiles[:, 3], profiles[:, -4]) > 0.5)
    voters = (normals @ normals.T > 0.9) & is_drop  # for each probe, those on sides that face its way
    counts = voters.sum(axis=1)
    ranked, rows = np.sort(np.where(voters, offsets, np.inf), axis=1), np.arange(TIP_PROBES)
    medians = (ranked[rows, (counts - 1) // 2] + ranked[rows, counts // 2]) / 2
    slack = np.where(counts >= np.maximum(3, (normals @ normals.T > 0.9).sum(axis=1) / 2), medians * pixel, 0)
    return np.append(slack, probes.slack[TIP_PROBES:])
