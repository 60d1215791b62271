"""The plain roof that best explains a surface too rough for its faces to be found one by one.

Each form is z = eave + pitch × the distance from its eaves, so that all of a roof's cells decide two numbers.
Medians decide them, since stair towers, water tanks and mismatched shadows lie on most roofs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from shapely.geometry import Polygon

from ..geometry.polygons import rings

PITCHES = np.tan(np.radians([10, 55]))  # less is a flat roof's fall; more is no roof
RECTANGULAR = 0.85  # of its bounding rectangle, that an outline must fill for that rectangle's roof to fit it
EVEN = (0.4, 1.3)  # the upper slope over the lower: less is a rounded rim, and more a stair tower on a flat roof
LEAST_RISE = 2.5  # noises, from eave to ridge
LEVEL = 0.1  # rise over run, under which the outer part of a roof is flat
MISFIT = 1.5  # noises, of a pitched roof's median residual; plain tiles match worse than a flat roof's clutter
FEWEST = 4  # points in each third of a slope


@dataclass(frozen=True)
class PlainRoof:
    """Heights at the points that it was fitted to."""

    heights: np.ndarray
    is_flat: bool


def _from_sides(ring: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(side, point): the distance from each side of a ring."""
    along = np.roll(ring, -1, axis=0) - ring
    offsets = xy - ring[:, None]
    shares = np.clip(np.einsum("spc,sc->sp", offsets, along) / (along**2).sum(axis=1)[:, None], 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * along[:, None], axis=2)


def _thirds(distance: np.ndarray, z: np.ndarray) -> np.ndarray | None:
    """The median distance and height in each third of the slope, (third, 2), as for Tukey's resistant line."""
    edges = distance.min() + np.ptp(distance) * np.array([1, 2]) / 3
    third = np.digitize(distance, edges)
    if np.bincount(third, minlength=3).min() < FEWEST:
        return None
    return np.array([(np.median(distance[third == each]), np.median(z[third == each])) for each in range(3)])


def _slopes(thirds: np.ndarray) -> np.ndarray:
    """Of the lower part and of the upper."""
    runs, rises = np.diff(thirds, axis=0).T
    return rises / runs


def _pitched(distance: np.ndarray, z: np.ndarray, inner: np.ndarray, noise: float) -> np.ndarray | None:
    """The heights of a roof that rises with this distance from its eaves, if the `inner` points rise evenly."""
    thirds = _thirds(distance[inner], z[inner])
    if thirds is None:
        return None
    lower, upper = _slopes(thirds)
    run, rise = thirds[2] - thirds[0]
    pitch = rise / run
    is_even = EVEN[0] * lower < upper < EVEN[1] * lower
    if not (is_even and PITCHES[0] < pitch < PITCHES[1] and pitch * distance.max() > LEAST_RISE * noise):
        return None
    return pitch * distance + np.median((z - pitch * distance)[inner])


def plain_roof(points: np.ndarray, outline: Polygon, noise: float, rim: float) -> PlainRoof | None:
    """The hipped, gabled or flat roof that the points bear out, if any does.

    Args:
        points: (n, 3) in metres.
        outline: the ground plan.
        noise: one standard deviation of the heights.
        rim: how far in from the walls, in metres, the heights are too doubtful to use.
    """
    xy, z = points[:, :2], points[:, 2]
    from_walls = np.vstack([_from_sides(ring, xy) for ring in rings(outline)]).min(axis=0)
    inner = from_walls > rim
    if inner.sum() < 3 * FEWEST:
        return None

    def misfit(heights: np.ndarray) -> float:
        return float(np.median(np.abs(z - heights)[inner]))

    distances = [from_walls]
    rectangle = outline.minimum_rotated_rectangle
    if outline.area > RECTANGULAR * rectangle.area:
        sides = _from_sides(rings(rectangle)[0], xy)
        distances = [sides.min(axis=0), sides[::2].min(axis=0), sides[1::2].min(axis=0)]  # a hip, and the two gables
    level = np.full(len(z), np.median(z[inner]))
    thirds = _thirds(from_walls[inner], z[inner])
    if thirds is None:
        return None
    outer_slope, middle_slope = _slopes(thirds)
    has_a_tower = middle_slope > max(EVEN[1] * outer_slope, PITCHES[0])
    fitted = [] if has_a_tower else [_pitched(distance, z, inner, noise) for distance in distances]
    best = min((heights for heights in fitted if heights is not None), key=misfit, default=level)
    if misfit(best) < min(misfit(level), MISFIT * noise):
        return PlainRoof(best, is_flat=False)
    return PlainRoof(level, is_flat=True) if abs(outer_slope) < LEVEL and misfit(level) < noise else None
