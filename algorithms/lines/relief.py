"""Lines that only the DEM shows.

Two faces that the sun lights alike meet unseen in a photograph, and a dark roof can vanish into its own shadow. The
same edge finder, run on the DEM, offers segments for those places.
"""

from __future__ import annotations

import numpy as np

from ..imaging.canny import find_edgels
from ..imaging.filters import box_mean, without_gaps
from ..surface.line_kinds import RIDGE, STEP, VALLEY
from ..surface.sources import Heights
from .joining import is_clean
from .lifting import STEEPEST, least_pitch, lift
from .line import DEM, Limits, Line
from .tokens import Tokens, group

LONGER = 1.5  # times the shortest line: a DEM is smoother than an image, and so more often straight by chance
SHARP = 0.75  # cells of tolerance; in a noisier DEM, walls wander and bumps look like ridges
WALL_BLUR = 2  # cells; a matched wall is ragged


def _folds(heights: Heights, limits: Limits) -> Tokens:
    """Edges in the DEM's slopes, taken as an image of two bands without the walls."""
    rise = np.array(np.gradient(heights.filled)) * np.float32(limits.stride)
    rise[:, ~(np.hypot(*rise) < STEEPEST * limits.cell)] = np.nan
    return group(find_edgels(rise, least_pitch(limits) / 4 / limits.stride), LONGER * limits.shortest * limits.stride)


def _walls(heights: Heights, limits: Limits) -> Tokens:
    """Edges in the heights themselves, where they are steeper than a roof."""
    blurred = box_mean(without_gaps(heights.filled), round(WALL_BLUR * limits.stride))
    blurred[np.isnan(heights.filled)] = np.nan
    grain = max(limits.cell, limits.tolerance) / limits.stride
    return group(find_edgels(blurred[None], grain), LONGER * limits.shortest * limits.stride)


def unseen_lines(heights: Heights, limits: Limits) -> list[Line]:
    if limits.tolerance > SHARP * limits.cell or min(heights.filled.shape) < 2:
        return []
    creases = lift(_folds(heights, limits), heights, limits, DEM, (RIDGE, VALLEY))
    steps = lift(_walls(heights, limits), heights, limits, DEM, (STEP,))
    return [line for found in creases + steps for line in found if line.kind != STEP or is_clean(line, limits)]
