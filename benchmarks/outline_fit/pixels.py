"""Fitting the roof map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...algorithms.outlines.roof_map import STEP, pixel_cues
from ...algorithms.outlines.scores import Cues, FittedScore
from .learning import SIMULATED_SHARE, fit_score, joined, logistic_batches
from .samples import SIMULATED, LabelledImage

KEPT_ON_ROOFS, KEPT_ELSEWHERE = 0.3, 0.05  # the shares of the cells that are fitted on
ROOF_WEIGHT = 3.0  # against the ground, of which there is far more
HINGES, STEPS, DECAY = 6, 2500, 5e-3


@dataclass(frozen=True, eq=False)
class PixelRows:
    town: str
    cues: Cues
    targets: np.ndarray  # (row, roof or rim)
    weights: np.ndarray


def pixel_rows(image: LabelledImage) -> PixelRows:
    """A sample of an image's cells."""
    labels = image.labels()
    is_rim = ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3)
    targets = np.column_stack([layer[::STEP, ::STEP].ravel() for layer in (labels > 0, is_rim)])
    is_built = targets.any(axis=1)
    chance = np.where(is_built, KEPT_ON_ROOFS, KEPT_ELSEWHERE)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    cues = {name: layer.ravel()[rows] for name, layer in pixel_cues(image.chip()).items()}
    weights = np.where(is_built, ROOF_WEIGHT, 1) / chance * (1 if image.is_original else 2)
    return PixelRows(image.town, cues, targets[rows].astype(np.float32), weights[rows])


def fit_roof_map(samples: Sequence[PixelRows]) -> FittedScore:
    """Every town counts alike, whatever its size."""
    totals: Counter[str] = Counter()
    for rows in samples:
        totals[rows.town] += rows.weights.sum() / (SIMULATED_SHARE if rows.town == SIMULATED else 1)
    weights = np.concatenate([rows.weights / totals[rows.town] for rows in samples])
    batches = logistic_batches(np.concatenate([rows.targets for rows in samples]), weights)
    return fit_score(joined([rows.cues for rows in samples]), ("roof", "rim"), batches, HINGES, STEPS, DECAY)
