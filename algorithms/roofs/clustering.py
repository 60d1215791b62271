"""The directions that a roof faces: subtractive clustering of its normals, refined by fuzzy c-means."""

from __future__ import annotations

import numpy as np

UNASSIGNED = -1  # the label of a point that belongs to nothing yet

_RADIUS = 0.1  # the paper's r_a, about 6°
_SQUASH = 1.5 * _RADIUS  # r_b, so that no second centre rises beside the first
_STOP_SHARE, _STOP_POTENTIAL = 0.1, 20.0  # the paper's two limits; the lower holds
_MEMBERSHIP = 0.6  # a point that belongs less clearly than this is held back
_BIN = 0.04  # normals are counted in bins this wide, which makes the time linear in their number
_ROUNDS = 3
_BIN_CODE = (1, 1000)  # turns a bin's column and row into one number
_LONE_POTENTIAL = 1.5  # a lone normal, whose potential is 1, is no direction
_LARGEST_EXPONENT = 30  # exp(−30) is as good as 0, and slower to work out beyond it
_TINY = 1e-12


def cluster_normals(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions, (k, 3), and for each of the (n, 3) unit normals the number of its direction, or UNASSIGNED."""
    keys = np.round(normals[:, :2] / _BIN).astype(int) @ _BIN_CODE
    _, bin_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
    bins = _unit(np.column_stack([np.bincount(bin_of, column) for column in normals.T]))
    centres = _fuzzy_c_means(bins, counts, _subtractive_centres(bins, counts))
    memberships = _memberships(bins, centres)
    labels = np.where(memberships.max(1) >= _MEMBERSHIP, memberships.argmax(1), UNASSIGNED)
    return centres, labels[bin_of]


def _fuzzy_c_means(normals: np.ndarray, counts: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Only near normals pull on a centre, or the stray ones of edges and clutter would drag it."""
    for _ in range(_ROUNDS):
        is_near = _squared_gaps(normals, centres) < _SQUASH**2
        weights = _memberships(normals, centres) ** 2 * counts[:, None] * is_near
        centres = _unit(weights.T @ normals + _TINY * centres)  # a centre that nothing pulls stays
    return centres


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _squared_gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum(2 - 2 * first @ second.T, _TINY)


def _subtractive_centres(normals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Chiu's subtractive clustering: take the normal of highest potential, discount those near it, and repeat."""
    gaps = _squared_gaps(normals, normals)
    potentials = np.exp(-np.minimum(4 * gaps / _RADIUS**2, _LARGEST_EXPONENT)) @ counts
    stop = min(_STOP_SHARE * potentials.max(), _STOP_POTENTIAL)
    chosen = []
    while potentials.max() >= stop:
        best = potentials.argmax()
        chosen.append(best)
        potentials -= potentials[best] * np.exp(-4 * gaps[best] / _SQUASH**2)
        stop = max(stop, _LONE_POTENTIAL)
    return normals[chosen]


def _memberships(normals: np.ndarray, centres: np.ndarray) -> np.ndarray:
    closeness = 1 / _squared_gaps(normals, centres)
    return closeness / closeness.sum(1, keepdims=True)
