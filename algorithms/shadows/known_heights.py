"""The scale of all heights from a few that are known. A wrong one is outvoted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..execution.job import Job
from .fitting import FitLimits
from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind
from .registration import MapShift
from .result import HeightFit
from .sites import group_outlines
from .solving import solve
from .status import DOUBTFUL, MEASURED

MOST_KNOWN = 20  # the highest are used; more add little
COMPANY = 12  # neighbours that are measured with each, as they catch its shadow and tell what is plausible
KNOWN_ERROR = (0.6, 0.04)  # metres, and share of the height: how well a known height fits the shadow's edge
TRIALS = 300  # ratios that are voted on
BLUNDER = 0.1  # the probability density, over the ratio's logarithm, of a height that is simply wrong
OUTVOTED = (2.5, 0.3)  # sigmas, and share of the height: a known height that is off by both is wrong
HIGHEST = 1000.0  # metres, under angles whose scale is still wrong


@dataclass(frozen=True)
class HeightScale:
    """How much higher the known buildings come out, under some angles, than they are."""

    ratio: float
    sigma: float  # as a share of it
    agreeing: int
    outliers: dict[int, float]  # by key, the height that its shadow gives where the others agree


@dataclass(frozen=True)
class PlacedBuildings:
    """Outlines on their image, by key, and what the user knows of them."""

    image: OrientedImage
    kind: OutlineKind
    shapes: Mapping[int, BaseGeometry]
    known: Mapping[int, float]  # metres
    names: Mapping[int, str]  # for messages


def _measure(
    buildings: PlacedBuildings, directions: Directions, shift: np.ndarray, company: int, job: Job
) -> dict[int, HeightFit]:
    shapes, known = buildings.shapes, buildings.known
    highest = sorted(known.keys() & shapes.keys(), key=lambda key: (-known[key], key))[:MOST_KNOWN]
    keys = list(shapes)
    corners = np.array([shapes[key].bounds[:2] for key in keys])
    chosen = set(highest)
    for key in highest:
        nearest = np.argsort(np.hypot(*(corners - shapes[key].bounds[:2]).T))[: company + 1]
        chosen.update(keys[index] for index in nearest)
    groups = group_outlines(buildings.image, directions, buildings.kind, {key: shapes[key] for key in sorted(chosen)})
    solved = solve(groups, FitLimits(HIGHEST), lambda _: MapShift(shift), job.part(0, 0))
    return {key: solved[key].fit for key in highest if solved[key].fit.status in (*MEASURED, DOUBTFUL)}


def height_scale(
    buildings: PlacedBuildings, directions: Directions, shift: np.ndarray, job: Job, company: int = COMPANY
) -> HeightScale | None:
    """Measure the known buildings, and compare. None if none of them shows a shadow.

    The ratio that most of them agree with is found first. Those that agree are then averaged by their precision.
    """
    fits = _measure(buildings, directions, shift, company, job)
    if not fits:
        return None
    truths, heights, sigmas = np.array([(buildings.known[key], fit.height, fit.sigma) for key, fit in fits.items()]).T
    logs = np.log(heights / truths)
    errors = np.sqrt((sigmas / heights) ** 2 + (KNOWN_ERROR[0] / truths) ** 2 + KNOWN_ERROR[1] ** 2)
    trials = np.linspace(logs.min(), logs.max(), TRIALS)[:, None]
    votes = np.log(BLUNDER + np.exp(-0.5 * ((logs - trials) / errors) ** 2) / errors).sum(axis=1)
    residuals = np.abs(logs - trials[votes.argmax()])
    agrees = (residuals <= np.maximum(OUTVOTED[0] * errors, OUTVOTED[1])) | (residuals == residuals.min())
    weights = agrees / errors**2
    mean = np.average(logs, weights=weights)
    chi_square = weights @ (logs - mean) ** 2 / max(agrees.sum() - 1, 1)
    sigma = np.sqrt(max(chi_square, 1) / weights.sum())
    if 2 * agrees.sum() <= len(agrees):  # no majority: the others may as well be the right ones
        sigma = max(sigma, np.sqrt(np.mean((logs - mean) ** 2)))
    ratio = float(np.exp(mean))
    outliers = {key: float(height / ratio) for key, height, ok in zip(fits, heights, agrees) if not ok}
    return HeightScale(ratio, float(sigma), int(agrees.sum()), outliers)


def outlier_warnings(scale: HeightScale, buildings: PlacedBuildings) -> list[str]:
    """A sentence for each known height that was left out."""
    known, names = buildings.known, buildings.names
    return [
        f"The known height of {names.get(key, f'building {key + 1}')}, {known[key]:g} m, disagrees with the others "
        f"and was not used: its shadow gives {height:.1f} m. Check that height and that outline."
        for key, height in sorted(scale.outliers.items())
    ]
