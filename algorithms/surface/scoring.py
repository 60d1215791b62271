"""Applying the weights of a logistic regression, which `benchmarks/fit_surfaces.py` fits."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

Weights = Mapping[str, Mapping[str, float]]  # by table, then by cue


def log_odds(weights: Mapping[str, float], cues: Mapping[str, np.ndarray]) -> np.ndarray:
    """The "bias" plus each named cue times its weight. Above 0, the answer is more likely yes than no."""
    terms = (weight * np.asarray(cues[name], float) for name, weight in weights.items() if name != "bias")
    return np.asarray(weights["bias"] + sum(terms))
