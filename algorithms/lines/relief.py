"""Lines that only the DEM shows.

Two faces that the sun lights alike meet unseen in a photograph, and a dark roof can vanish into its own shadow. The
same edge finder, run on the DEM, offers segments for those places.
"""

from __future__ import annotations

import numpy as np

from ..imaging.canny import find_edgels
from ..imaging.filters import box_mean, without_gaps
from ..surface.elevation import Heights
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from .grouping import Tokens, group
from .joining import is_high_and_smooth
from .lifting import STEEPEST, least_pitch, lift
from .line import DEM, Line3D, LineLimits

LONGER = 1.5  # times the shortest line: a DEM is smoother than an image, and so more often straight by chance
SHARP = 0.75  # cells of tolerance; in a noisier DEM, walls wander and bumps look like ridges
FOLD_SHARE = 0.25  # of the least pitch: smoothing spreads a fold's change of slope over several cells
WALL_BLUR = 2  # cells; a matched wall is ragged


def _folds(heights: Heights, limits: LineLimits) -> Tokens:
    """Edges in the DEM's slopes, taken as an image of two bands without the walls."""
    rise = np.array(np.gradient(heights.filled)) * np.float32(limits.stride)
    rise[:, ~(np.hypot(*rise) < STEEPEST * limits.cell)] = np.nan
    edgels = find_edgels(rise, FOLD_SHARE * least_pitch(limits) / limits.stride)
    return group(edgels, LONGER * limits.shortest * limits.stride)


def _walls(heights: Heights, limits: LineLimits) -> Tokens:
    """Edges in the heights themselves, where they are steeper than a roof."""
    blurred = box_mean(without_gaps(heights.filled), round(WALL_BLUR * limits.stride))
    blurred[np.isnan(heights.filled)] = np.nan
    least_gradient = max(limits.cell, limits.tolerance) / limits.stride
    return group(find_edgels(blurred[None], least_gradient), LONGER * limits.shortest * limits.stride)


def lines_from_dem(heights: Heights, limits: LineLimits) -> list[Line3D]:
    """The steps and creases along the DEM's own edges; none if it is too noisy to have straight ones."""
    if limits.tolerance > SHARP * limits.cell or min(heights.filled.shape) < 2:
        return []
    creases = lift(_folds(heights, limits), heights, limits, DEM, (RIDGE, VALLEY))
    steps = lift(_walls(heights, limits), heights, limits, DEM, (STEP,))
    return [
        line for found in creases + steps for line in found if line.kind != STEP or is_high_and_smooth(line, limits)
    ]
