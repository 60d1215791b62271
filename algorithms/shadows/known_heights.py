"""The scale of all heights from a few that are known. A wrong one is outvoted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..execution.job import Job
from .neighbours import Neighbours
from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind
from .search import search
from .sites import group_outlines
from .tile_cache import TileCache
from .verdict import verdict

MOST_KNOWN = 40  # the highest are used; more add little
RATIOS = np.exp(np.linspace(-2.5, 2.5, 501))  # of measured to known heights, that are tried
KNOWN_ERROR = (0.6, 0.04)  # metres, and share of the height: how well a known height fits the shadow's edge
BLUNDER = 0.02  # the chance, against a perfect fit, that a known height or its shadow is simply wrong
OUTVOTED = (3.0, 0.25)  # sigmas, and share of the height: a known height that is off by both is wrong
HIGHEST = 1000.0  # metres, under angles whose scale is still wrong


@dataclass(frozen=True)
class HeightScale:
    """How much higher the known buildings come out, under some angles, than they are."""

    ratio: float
    sigma: float  # as a share of it
    agreeing: int
    outliers: dict[int, float]  # by key, the height that its shadow gives where the others agree


@dataclass(frozen=True)
class _Measurement:
    known: float
    height: float
    sigma: float
    odds: np.ndarray  # of each of the RATIOS


def _measure(
    image: OrientedImage,
    kind: OutlineKind,
    shapes: Mapping[int, BaseGeometry],
    known: Mapping[int, float],
    directions: Directions,
    shift: np.ndarray,
    job: Job,
) -> dict[int, _Measurement]:
    highest = sorted(known.keys() & shapes.keys(), key=lambda key: (-known[key], key))[:MOST_KNOWN]
    tiles, measurements = TileCache(image.raster), {}
    for group in group_outlines(image, directions, kind, {key: shapes[key] for key in highest}):
        for key, outline in job.checking(group.outlines(group.scene()).items()):
            found = search(tiles, outline.moved(shift), lambda _: Neighbours(), HIGHEST)
            fit = verdict(found) if found else None
            if found and fit and fit.match and fit.height and fit.sigma:
                error = np.hypot(KNOWN_ERROR[0] / known[key], 2 * KNOWN_ERROR[1])
                residuals = np.log(found.heights / known[key] / RATIOS[:, None]) / error
                odds = np.exp(-0.5 * residuals**2) @ found.probabilities
                measurements[key] = _Measurement(known[key], fit.height, fit.sigma, odds)
    return measurements


def height_scale(
    image: OrientedImage,
    kind: OutlineKind,
    shapes: Mapping[int, BaseGeometry],
    known: Mapping[int, float],
    directions: Directions,
    shift: np.ndarray,
    job: Job,
) -> HeightScale | None:
    """Measure the known buildings, and compare. None if none of them shows a shadow.

    Every building votes with the odds of all its trial heights. Those that agree with the vote are then averaged.
    """
    measurements = _measure(image, kind, shapes, known, directions, shift, job)
    if not measurements:
        return None
    votes = np.sum([np.log(BLUNDER + each.odds) for each in measurements.values()], axis=0)
    truths, heights, sigmas = np.array([(each.known, each.height, each.sigma) for each in measurements.values()]).T
    logs = np.log(heights / truths)
    errors = np.sqrt((sigmas / heights) ** 2 + (KNOWN_ERROR[0] / truths) ** 2 + KNOWN_ERROR[1] ** 2)
    residuals = np.abs(logs - np.log(RATIOS[votes.argmax()]))
    agrees = (residuals <= np.maximum(OUTVOTED[0] * errors, OUTVOTED[1])) | (residuals == residuals.min())
    weights = agrees / errors**2
    mean = np.average(logs, weights=weights)
    chi_square = weights @ (logs - mean) ** 2 / max(agrees.sum() - 1, 1)
    sigma = np.sqrt(max(chi_square, 1) / weights.sum())
    if 2 * agrees.sum() <= len(agrees):  # no majority: the others may as well be the right ones
        sigma = max(sigma, np.sqrt(np.mean((logs - mean) ** 2)))
    ratio = float(np.exp(mean))
    outliers = {key: float(height / ratio) for key, height, ok in zip(measurements, heights, agrees) if not ok}
    return HeightScale(ratio, float(sigma), int(agrees.sum()), outliers)


def outlier_warnings(scale: HeightScale, known: Mapping[int, float], names: Mapping[int, str]) -> list[str]:
    """A sentence for each known height that was left out."""
    return [
        f"The known height of {names.get(key, f'building {key + 1}')}, {known[key]:g} m, disagrees with the others "
        f"and was not used: its shadow gives {height:.1f} m. Check that height and that outline."
        for key, height in sorted(scale.outliers.items())
    ]
