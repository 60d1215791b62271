"""Line regularisation of a traced outline: its walls turn to the directions that the roof's planes give.

A plane's direction rests on all of its points, and a traced wall's on the few along its edge.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..footprints.squaring import squaring_turns, wall_corners
from ..geometry.planes import gradients
from .clustering import UNASSIGNED
from .outline import GroundPlan, without_straight_corners
from .points import RoofPoints

_MOST_TURN = np.radians(15)
_SLOPED = np.tan(np.radians(5))  # a gentler plane has no direction to speak of
_SHARP = np.sin(np.radians(25))  # walls that meet at a flatter angle are part of a curve, and stay
_LEAST_PLAY = 0.3  # m; a wall's ends may move this far, or by one point spacing
_PARALLEL = 1e-3  # the sine under which two walls keep their corner


def turn_walls(outline: GroundPlan, cloud: RoofPoints, planes: np.ndarray, labels: np.ndarray) -> GroundPlan:
    """Each wall takes the nearest of the paper's directions: the downhill or level one of the plane above it."""
    sloped = (labels != UNASSIGNED) & (gradients(planes)[labels] > _SLOPED)
    if not sloped.any():
        return outline
    tree = cKDTree(cloud.points[sloped, :2])
    azimuths = np.arctan2(planes[:, 1], planes[:, 0])[labels[sloped]]
    rings = [_turned_ring(ring, tree, azimuths, cloud.spacing) for ring in outline.rings]
    turned = GroundPlan([without_straight_corners(ring) for ring in rings])
    moves = np.hypot(*(np.concatenate(rings) - outline.corners).T)
    if moves.max() >= cloud.reach or min(map(len, turned.rings)) < 3:
        return outline
    return turned if turned.polygon.is_valid and turned.polygon.boundary.is_simple else outline


def _turned_ring(ring: np.ndarray, tree: cKDTree, azimuths: np.ndarray, spacing: float) -> np.ndarray:
    """The corners at which walls meet once each has turned about its middle, towards the nearest point's azimuth."""
    walls = np.roll(ring, -1, 0) - ring
    middles = ring + walls / 2
    angles = np.arctan2(walls[:, 1], walls[:, 0])
    borne_out = 2 * max(spacing, _LEAST_PLAY) / np.hypot(*walls.T)
    turns = squaring_turns(angles, azimuths[tree.query(middles)[1]], np.minimum(borne_out, _MOST_TURN))
    starts_sharply = np.abs(np.sin(angles - np.roll(angles, 1))) > _SHARP
    turns *= starts_sharply & np.roll(starts_sharply, -1)
    corners = wall_corners(middles, angles + turns, _PARALLEL)
    is_moved = ((turns != 0) | np.roll(turns != 0, 1)) & np.isfinite(corners[:, 0])
    return np.where(is_moved[:, None], corners, ring)
