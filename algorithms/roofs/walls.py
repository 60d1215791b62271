"""Line regularisation of a traced outline: its walls turn to the directions that the roof's planes give.

A plane's direction rests on all of its points, and a traced wall's on the few along its edge.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.directions import turn_between
from ..geometry.planes import gradients
from ..geometry.polygons import cross
from .directions import HELD
from .outline import Outline, without_straight_corners
from .survey import Survey

_MOST_TURN = np.radians(15)
_SLOPED = np.tan(np.radians(5))  # a gentler plane has no direction to speak of
_SHARP = np.sin(np.radians(25))  # walls that meet at a flatter angle are part of a curve, and stay


def turn_walls(outline: Outline, survey: Survey, planes: np.ndarray, labels: np.ndarray) -> Outline:
    """Each wall takes the nearest of the paper's directions: the downhill or level one of the plane above it."""
    sloped = (labels != HELD) & (gradients(planes)[labels] > _SLOPED)
    if not sloped.any():
        return outline
    tree, azimuths = cKDTree(survey.points[sloped, :2]), np.arctan2(planes[:, 1], planes[:, 0])[labels[sloped]]
    rings = []
    for ring in outline.rings:
        walls = np.roll(ring, -1, 0) - ring
        angles = np.arctan2(walls[:, 1], walls[:, 0])
        turns = turn_between(azimuths[tree.query(ring + walls / 2)[1]], angles, np.pi / 2)
        sharp = np.abs(np.sin(angles - np.roll(angles, 1))) > _SHARP
        borne = np.abs(turns) * np.hypot(*walls.T) / 2 < max(survey.spacing, 0.3)
        turns *= sharp & np.roll(sharp, -1) & borne & (np.abs(turns) < _MOST_TURN)
        rings.append(_turned(ring, walls, angles + turns, turns != 0))
    turned = Outline([without_straight_corners(ring) for ring in rings])
    moves = np.hypot(*(np.concatenate(rings) - outline.corners).T)
    sound = moves.max() < survey.reach and min(map(len, turned.rings)) >= 3
    return turned if sound and turned.polygon.is_valid and turned.polygon.boundary.is_simple else outline


def _turned(ring: np.ndarray, walls: np.ndarray, angles: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """The corners at which walls meet once each has turned about its middle."""
    tangents, middles = np.column_stack([np.cos(angles), np.sin(angles)]), ring + walls / 2
    before = np.roll(tangents, 1, 0)
    sines = cross(before, tangents)
    moved = (changed | np.roll(changed, 1)) & (np.abs(sines) > 1e-3)
    along = cross(before, np.roll(middles, 1, 0) - middles) / np.where(moved, sines, 1)
    return np.where(moved[:, None], middles + along[:, None] * tangents, ring)
