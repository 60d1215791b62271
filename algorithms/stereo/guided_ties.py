"""Many tie points from a few: guided matching.

The few correct the pair's cameras for the moment. A coarse dense match then says where each point of a lattice lies,
and the points are refined like any others. False tie points lead to a pair that does not match, and so to none.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import box

from ..formats.views import View
from ..geometry.crs import Bounds
from ..geometry.grid import Grid, Window
from ..orientation.observations import TiePoints
from ..orientation.pipeline import intersect, orient
from .height_search import find_ground
from .matching import COARSE_FACTOR
from .overlap import CONTEXT
from .pairs import TILE, StereoPair
from .patch_matching import SIDE
from .tie_points import USUAL, lattice_pixels, refine_tie_points
from .tile import Search, TileGeometryError

WANTED = 400  # points of the lattice, at least, where they fit without overlapping
LEAST_GAIN = 2  # times as many as the few; a smaller yield does not confirm them


def _coarse_surface(pair: StereoPair, area: Bounds | None) -> tuple[np.ndarray, float]:
    """The points, (n, 3), of a coarse match of the pair, and its pixels' size in metres."""
    overlap = pair.overlap.intersection(box(*area).buffer(CONTEXT * pair.pixel_size)) if area else pair.overlap
    size = max(pair.pixel_size, math.sqrt(overlap.area) / TILE)  # so that it has one tile's pixels
    found = [np.empty((0, 3))]
    for tile in (
        replace(pair, least_pixel=size).tiles(Grid.covering("", overlap.bounds, size), Search()) if overlap.area else ()
    ):
        try:
            points = find_ground(tile).points
        except (TileGeometryError, np.linalg.LinAlgError):
            continue  # near an oblique frame's horizon
        found.append(points[:, np.isfinite(points[2])].T)
    return np.concatenate(found), COARSE_FACTOR * size


def guided_tie_points(left: View, right: View, few: TiePoints, area: Bounds | None) -> TiePoints | None:
    """Tie points all over the pair's overlap within `area`, or None if the `few` lead to hardly more."""
    orientation = orient([left, right], {(0, 1): few}, [], float(np.median(few.ground[:, 2])))
    pair = StereoPair(orientation.views[0], orientation.views[1], orientation.ground[0, 1])
    surface, coarse_size = _coarse_surface(pair, area)
    if len(surface) < len(few):
        return None

    reduction = coarse_size / pair.pixel_size
    seen = np.transpose(pair.left.camera.project(*surface.T))
    spacing = max(math.sqrt(len(surface) / WANTED) * reduction, 2 * SIDE)
    pixels = lattice_pixels(Window.around(*seen.T), spacing)
    distances, nearest = cKDTree(seen).query(pixels)
    pixels, heights = pixels[distances < reduction], surface[nearest[distances < reduction], 2]
    if len(pixels) < LEAST_GAIN * len(few):
        return None
    ground = np.column_stack([*pair.left.camera.locate(pixels[:, 0], pixels[:, 1], heights), heights])
    guessed = TiePoints(pixels, np.transpose(pair.right.camera.project(*ground.T)), ground)
    many = refine_tie_points(pair.left, pair.right, guessed, np.zeros((len(pixels), 2)), reduction, USUAL)
    if len(many) < LEAST_GAIN * len(few):
        return None
    return replace(many, ground=intersect([left, right], (0, 1), many))
