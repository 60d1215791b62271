"""Directions of walls and edges: angles in radians from the x axis, which count as one where a right angle apart."""

from __future__ import annotations

import numpy as np

RIGHT_ANGLE = np.pi / 2
_EVERY_HALF_DEGREE = np.radians(np.arange(0, 90, 0.5))
_ALIKE = np.radians(3)  # walls that were meant to be square differ by less


def turn_between(first: np.ndarray | float, second: np.ndarray | float, period: float = RIGHT_ANGLE) -> np.ndarray:
    """The smallest turn from the second angle to the first, where angles `period` apart count as one."""
    return (np.subtract(first, second) + period / 2) % period - period / 2


def mean_direction(angles: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The circular mean within ±45°, and the length of the resultant: the sum of the weights if all angles agree."""
    cosine = weights @ np.cos(4 * angles)
    sine = weights @ np.sin(4 * angles)
    return float(np.arctan2(sine, cosine) / 4), float(np.hypot(sine, cosine))


def dominant_direction(
    angles: np.ndarray, weights: np.ndarray, bandwidth: float, trials: np.ndarray = _EVERY_HALF_DEGREE
) -> tuple[float, float]:
    """Of the `trials`, the direction with most weight near it, and that weight. The kernel is a Gaussian."""
    turns = turn_between(angles, trials[:, None])
    support = np.exp(-0.5 * (turns / bandwidth) ** 2) @ weights
    return float(trials[support.argmax()]), float(support.max())


def main_direction(walls: np.ndarray) -> float:
    """The direction within ±45° that most of the length of (n, 2) wall vectors runs along or across."""
    angles, lengths = np.arctan2(walls[:, 1], walls[:, 0]), np.hypot(walls[:, 0], walls[:, 1])
    rough, _ = dominant_direction(angles, lengths, _ALIKE)
    is_alike = np.abs(turn_between(angles, rough)) < _ALIKE
    return mean_direction(angles[is_alike], lengths[is_alike])[0] if is_alike.any() else rough


def rotation(angle: float) -> np.ndarray:
    """The matrix whose columns are the axes turned by an angle. `points @ rotation(angle)` counts along those axes."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([(cos, -sin), (sin, cos)])
