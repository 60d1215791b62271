"""Finding the roof that belongs to a map's footprint, which may sit a few pixels off the image."""

from __future__ import annotations

import numpy as np
from shapely.geometry.base import BaseGeometry

from .probes import spread_along
from .search import Search

CANDIDATES = 3  # heights whose roofs are looked for
ROOF_PROBES = 40
SUNNY_WEIGHT = 0.5  # an edge on the sunny side may be the wall's foot, and may step either way
PULL = 0.15  # of a perfect match, lost at the greatest shift: what holds a featureless roof in place
NUDGES = np.arange(-2, 2.1, 0.5)  # pixels
NUDGE_PULL = 0.003  # of a perfect match, lost at one pixel


def _roof_match(search: Search, moves: np.ndarray) -> np.ndarray:
    """From 0 to 1, how well the outline lies on a roof's edges after each move in the view."""
    scene, tones = search.outline.scene, search.tones
    points, normals, _ = spread_along(search.outline.edges, ROOF_PROBES)
    across = scene.pixel_size * normals
    roof, beyond = (search.chip.at(side + moves[:, None]) for side in (points - across, points + across))
    drop = tones.step(beyond, roof)
    is_shaded = normals @ scene.sun < 0
    return np.nan_to_num(np.where(is_shaded, drop * tones.darkness(beyond), SUNNY_WEIGHT * np.abs(drop))).mean(axis=1)


def place_roof(search: Search, reach: float) -> BaseGeometry:
    """The roof within `reach` metres of where the footprint and a likely height put it."""
    footprint, scene = search.outline, search.outline.scene
    spacing = max(scene.pixel_size, reach / 5)
    steps = spacing * np.arange(-round(reach / spacing), round(reach / spacing) + 1)
    shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    pull = PULL * (shifts**2).sum(axis=1) / reach**2
    likely = _likely(search)
    heights = search.heights[likely]
    moves = [scene.ray_through(shifts, scene.ground(footprint.centre) + height, scene.sensor) for height in heights]
    scores = np.array([_roof_match(search, each) for each in moves]) - pull + search.match[likely, None] / 2
    which, where = divmod(int(scores.argmax()), len(shifts))
    return footprint.moved(_settled(search, moves[which][where])).shape


def _settled(search: Search, move: np.ndarray) -> np.ndarray:
    """The best move close to this one. The pull chooses among roofs, but would also hold a faint one short."""
    nudges = np.stack(np.meshgrid(NUDGES, NUDGES), axis=-1).reshape(-1, 2)
    moves = move + nudges * search.outline.scene.pixel_size
    return moves[np.argmax(_roof_match(search, moves) - NUDGE_PULL * (nudges**2).sum(axis=1))]


def _likely(search: Search) -> list[int]:
    """The heights at which most of the edge steps, whether or not the misplaced shadow is dark all through."""
    scores = (search.borne_out + search.scores)[: search.possible]
    chosen: list[int] = []
    while len(chosen) < CANDIDATES and scores.max() > -np.inf:
        chosen.append(int(scores.argmax()))
        scores[max(chosen[-1] - 6, 0) : chosen[-1] + 7] = -np.inf
    return chosen


def residual_shift(search: Search) -> np.ndarray:
    """The fraction of a pixel by which a placed roof is still off, from where its far sides were found."""
    normals, slack = search.probes.normals[search.probes.is_tip], search.probes.slack[search.probes.is_tip]
    return np.linalg.solve(normals.T @ normals + np.eye(2), normals.T @ slack)
