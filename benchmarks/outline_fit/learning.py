"""Fitting a sum of hinges by Adam's stochastic gradient descent (Kingma and Ba, 2015)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import expit, softmax

from ...algorithms.outlines.scores import Cues, FittedScore
from .samples import SIMULATED

SIMULATED_SHARE = 0.7  # of a real town's weight
LISTS, LISTED = 8, 96  # in a batch for ranking: the clicks, and the candidates of each
OVERLAP_TEMPERATURE = 0.08  # a candidate that overlaps the roof by this much less should be e times less likely
RATE = 0.01  # at the start; it falls evenly to nothing
MOMENTA = (0.9, 0.99)
BATCH = 512
# Some rows, and what turns their (row, output) scores into the gradient of the loss.
Batch = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
Batches = Callable[[np.random.Generator], Batch]


def logistic_batches(targets: np.ndarray, weights: np.ndarray) -> Batches:
    """Cross-entropy with (row, output) targets from 0 to 1. Rows are drawn by their weights."""
    shares = np.cumsum(weights, dtype=float) / weights.sum(dtype=float)

    def draw(random: np.random.Generator) -> Batch:
        rows = np.searchsorted(shares, (np.arange(BATCH) + random.random(BATCH)) / BATCH).clip(max=len(shares) - 1)
        return rows, lambda scores: (expit(scores) - targets[rows]) / BATCH

    return draw


def ranking_batches(overlaps: Sequence[np.ndarray], weights: np.ndarray) -> Batches:
    """Cross-entropy between two softmaxes over each list of rows: of their scores, and of their overlaps."""
    counts = np.array([len(values) for values in overlaps])
    firsts, merits = np.cumsum(counts) - counts, np.concatenate(overlaps) / OVERLAP_TEMPERATURE
    shares = np.cumsum(weights) / weights.sum()

    def draw(random: np.random.Generator) -> Batch:
        lists = np.searchsorted(shares, random.random(LISTS))[:, None]
        places = (np.arange(LISTED) + random.random((LISTS, LISTED))) / LISTED
        rows = firsts[lists] + (places * counts[lists]).astype(int)
        targets = softmax(merits[rows], axis=1)
        return (
            rows.ravel(),
            lambda scores: (softmax(scores.reshape(rows.shape), axis=1) - targets).reshape(-1, 1) / LISTS,
        )

    return draw


def town_weights(towns: Sequence[str], left_out: str) -> np.ndarray:
    """For rows from these towns. A town counts by the root of its number of rows, so that no large one rules."""
    names, town, counts = np.unique(towns, return_inverse=True, return_counts=True)
    return (np.where(names == SIMULATED, SIMULATED_SHARE, 1) * (names != left_out) / np.sqrt(counts))[town]


def fit_score(
    cues: Mapping[str, np.ndarray], outputs: Sequence[str], batches: Batches, hinges: int, steps: int, decay: float
) -> FittedScore:
    """The cues are standardised for the fit, and the table takes them as they are. `decay` is a ridge penalty."""
    random = np.random.default_rng(0)
    values = np.column_stack(list(cues.values())).astype(np.float32, copy=False)
    sample = values[np.concatenate([batches(random)[0] for _ in range(30)])]
    mean, deviation = sample.mean(axis=0), sample.std(axis=0) + np.float32(1e-2)
    first = random.normal(0, 0.5 / np.sqrt(len(cues)), (len(cues), hinges)).astype(np.float32)
    second = np.resize(np.float32([0.3, -0.3]), (len(outputs), hinges)).T.copy()
    first_bias, second_bias = np.full(hinges, 0.3, np.float32), np.zeros(len(outputs), np.float32)
    parameters = [first, first_bias, second, second_bias]
    moments = [(np.zeros_like(parameter), np.zeros_like(parameter)) for parameter in parameters]
    for step in range(steps):
        rows, loss_gradient = batches(random)
        inputs = (values.take(rows, axis=0) - mean) / deviation
        hidden = np.maximum(inputs @ first + first_bias, 0)
        errors = loss_gradient(hidden @ second + second_bias).astype(np.float32)
        back = (errors @ second.T) * (hidden > 0)
        gradients = [inputs.T @ back + decay * first, back.sum(0), hidden.T @ errors + decay * second, errors.sum(0)]
        for parameter, gradient, (pace, power) in zip(parameters, gradients, moments):
            pace += (1 - MOMENTA[0]) * (gradient - pace)
            power += (1 - MOMENTA[1]) * (gradient**2 - power)
            parameter -= RATE * (1 - step / steps) * pace / (np.sqrt(power) + 1e-8)
    weights = dict(zip(cues, (first / deviation[:, None]).tolist()))
    weights["constant"] = (first_bias - mean / deviation @ first).tolist()
    return FittedScore(weights, dict(zip(outputs, np.vstack([second, second_bias]).T.tolist())))


def joined(parts: Sequence[Cues]) -> Cues:
    """The rows of several sets of cues."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
