"""The plain roof that best explains a surface too rough for its faces to be found one by one.

Each form is z = eave + pitch × the distance from its eaves, so that all of a roof's cells decide two numbers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from shapely.geometry import Polygon

from ..geometry.polygons import rings

FLAT, GABLED, HIPPED = "flat", "gabled", "hipped"
PITCHES = np.tan(np.radians([10, 55]))  # less is a flat roof's rounded rim or its plant; more is no roof
RECTANGULAR = 0.85  # of its bounding rectangle, that an outline must fill for that rectangle's roof to fit it
REFITS = 5  # of iteratively reweighted least squares
OUTLIER = 2.0  # noises, from which on a residual counts linearly: stair towers and water tanks stand on most roofs


@dataclass(frozen=True)
class PlainRoof:
    """`loss` is twice the negative log-likelihood of a mean cell, up to a constant."""

    form: str
    heights: np.ndarray  # at the points that it was fitted to
    loss: float


def _from_sides(ring: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(side, point): the distance from each side of a ring."""
    along = np.roll(ring, -1, axis=0) - ring
    offsets = xy - ring[:, None]
    shares = np.clip(np.einsum("spc,sc->sp", offsets, along) / (along**2).sum(axis=1)[:, None], 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * along[:, None], axis=2)


def _huber_line(x: np.ndarray, z: np.ndarray, noise: float) -> tuple[float, np.ndarray, float]:
    """The slope of z against x by Huber's estimator, the fitted heights, and their loss."""
    limit = OUTLIER * noise
    weights = np.ones(len(z))
    for _ in range(REFITS):
        centred = x - np.average(x, weights=weights)
        spread = weights @ centred**2
        slope = float(weights @ (centred * z) / spread) if spread > 0 else 0.0
        fitted = np.average(z, weights=weights) + slope * centred
        residuals = np.abs(z - fitted)
        weights = limit / np.maximum(residuals, limit)
    squares = np.where(residuals < limit, residuals**2, limit * (2 * residuals - limit))
    return slope, fitted, float(np.log(squares.mean() + noise**2))


def plain_roofs(points: np.ndarray, outline: Polygon, noise: float, rounding: float) -> list[PlainRoof]:
    """The flat roof, and then each pitched one that is plausible.

    Args:
        points: (n, 3) in metres.
        outline: the ground plan.
        noise: one standard deviation of the heights.
        rounding: how far in from its walls matching has rounded a roof. That alone never makes a flat one hipped.
    """
    xy, z = points[:, :2], points[:, 2]
    rectangle = outline.minimum_rotated_rectangle
    from_walls = np.vstack([_from_sides(ring, xy) for ring in rings(outline)]).min(axis=0)
    _, level, level_loss = _huber_line(np.zeros(len(z)), z, noise)
    _, _, rounded_loss = _huber_line(np.minimum(from_walls, rounding), z, noise)
    roofs = [PlainRoof(FLAT, level, min(level_loss, rounded_loss))]

    forms = [(HIPPED, from_walls)]
    if outline.area > RECTANGULAR * rectangle.area:
        sides = _from_sides(rings(rectangle)[0], xy)
        forms = [(HIPPED, sides.min(axis=0)), (GABLED, sides[::2].min(axis=0)), (GABLED, sides[1::2].min(axis=0))]
    for form, distance in forms:
        pitch, heights, loss = _huber_line(distance, z, noise)
        if PITCHES[0] < pitch < PITCHES[1]:
            roofs.append(PlainRoof(form, heights, loss))
    return roofs
