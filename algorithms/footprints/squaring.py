"""Squaring an outline: walls turn about their middles to chosen directions, and corners go where walls then meet."""

from __future__ import annotations

import numpy as np

from ..geometry.directions import turn_between
from ..geometry.polygons import cross


def squaring_turns(angles: np.ndarray, direction: np.ndarray | float, allowed: np.ndarray | float) -> np.ndarray:
    """The turn that sets each wall along or across `direction`; 0 where it would reach `allowed`. All in radians."""
    turns = turn_between(direction, angles)
    return np.where(np.abs(turns) < allowed, turns, 0.0)


def line_intersections(
    points: np.ndarray, tangents: np.ndarray, other_points: np.ndarray, other_tangents: np.ndarray, least_sine: float
) -> np.ndarray:
    """Where lines meet, each given by a point and a unit tangent (..., 2). NaN where they are nearly parallel."""
    sines = cross(tangents, other_tangents)
    sines = np.where(np.abs(sines) > least_sine, sines, np.nan)
    along = cross(other_points - points, other_tangents) / sines
    return points + along[..., None] * tangents


def wall_corners(middles: np.ndarray, angles: np.ndarray, least_sine: float) -> np.ndarray:
    """Where each wall of a ring meets the one before it, (wall, 2). NaN where the two are nearly parallel."""
    tangents = np.column_stack([np.cos(angles), np.sin(angles)])
    return line_intersections(middles, tangents, np.roll(middles, 1, 0), np.roll(tangents, 1, 0), least_sine)
