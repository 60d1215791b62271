"""Logistic regression over several sites, with each site's figures from a fit that left it out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

RIDGE = 1e-3  # on the weights of standardised cues, for sites whose weights sum to 1
ITERATIONS = 12


@dataclass(frozen=True)
class Examples:
    """One site's cues by name, its truth, and what each example counts for."""

    cues: dict[str, np.ndarray]
    is_true: np.ndarray
    weight: np.ndarray


def fit(sites: list[Examples], names: list[str]) -> dict[str, float]:
    """The weights and the "bias", by Newton's method. Every site counts the same."""
    cues = np.vstack([np.column_stack([site.cues[name] for name in names]) for site in sites]).astype(float)
    truth = np.concatenate([site.is_true for site in sites])
    weight = np.concatenate([site.weight / site.weight.sum() for site in sites]) / len(sites)
    mean = weight @ cues
    spread = np.sqrt(weight @ (cues - mean) ** 2)
    spread[spread < 1e-6] = 1
    design = np.column_stack([(cues - mean) / spread, np.ones(len(cues))])
    solution = np.zeros(design.shape[1])
    for _ in range(ITERATIONS):
        chance = expit(design @ solution)
        hessian = (design.T * (weight * chance * (1 - chance))) @ design + RIDGE * np.eye(len(solution))
        solution -= np.linalg.solve(hessian, design.T @ (weight * (chance - truth)) + RIDGE * solution)
    weights = solution[:-1] / spread
    return {"bias": round(float(solution[-1] - weights @ mean), 2), **dict(zip(names, weights.round(2).tolist()))}


def left_out(sites: dict[str, Examples], names: list[str]) -> dict[str, dict[str, float]]:
    """For each site, the weights from all those of other places. A site's place is its name up to the first comma."""
    place = {name: name.split(",")[0] for name in sites}
    return {name: fit([sites[other] for other in sites if place[other] != place[name]], names) for name in sites}
