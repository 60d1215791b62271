"""The foot of a leaning wall, which stays on the ground whatever catches the shadow.

A roof that nobody has outlined cuts a shadow short, so that only scraps of its edge are left at the true height. The
image shows where the walls end too. Neither is proof alone, as floors and kerbs run beside a wall's foot.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .probes import spread_along
from .refining import correction
from .result import HeightFit
from .scene import outward
from .search import Search, ranked_peaks
from .status import DOUBTFUL
from .verdict import BOUND_SHARE, LEAST_EDGE

FOOT_PROBES = 40
BEYOND = 1.5  # times the heights that the darkness allows
FACING = 0.15  # the cosine of a wall's angle to the sensor's azimuth, below which it is seen edge on
ROOF_BLUR = 2.0  # pixels of wall, within which a step is the roof's own edge
PLAIN_FOOT = 1 / 3  # the mean step along a foot that texture seldom reaches
RIVAL = 0.5  # of the most edge that any height has: with less, it is likelier a neighbour's
PLAINER = 1.2  # by which a foot must beat the one that the shadow's best height would have


def foot_steps(search: Search) -> np.ndarray:
    """From 0 to 1 at each height, the step along the feet of the walls in sight. Each may step either way."""
    scene, normals = search.outline.scene, outward(search.outline.edges)
    lean = float(np.hypot(*scene.sensor))
    facing = normals @ scene.sensor / (lean * np.hypot(*normals.T))
    walls = search.outline.edges[facing >= min(FACING, facing.max())]
    points, normals, _ = spread_along(walls, FOOT_PROBES)
    feet, across = points + np.outer(search.heights, scene.sensor)[:, None], scene.pixel_size * normals
    steps = np.nan_to_num(search.tones.step(search.chip.at(feet - across), search.chip.at(feet + across)))
    alike = normals @ normals.T > 0.9  # for each probe, those on walls that face its way
    is_clear_of_roof = search.heights * lean > ROOF_BLUR * scene.pixel_size
    return np.abs(steps @ (alike / alike.sum(axis=0))).mean(axis=1) * is_clear_of_roof


def furthest(search: Search) -> int:
    """How many heights are worth a look, as the darkness may have ended on an unknown roof."""
    return int(BEYOND * search.possible)


def by_foot(search: Search, fit: HeightFit) -> HeightFit:
    """An unclear fit of a roof, raised to a height at which both a wall's foot and some of the shadow's edge show."""
    feet, edge, heights = foot_steps(search), search.borne_out[: furthest(search)], search.heights
    peaks = ranked_peaks(edge)
    is_shown = (search.evidence.support * search.evidence.usable * search.prediction.weights).sum(axis=1) >= LEAST_EDGE
    peaks = peaks[is_shown[peaks] & (edge[peaks] > RIVAL * edge.max()) & (feet[peaks] > PLAIN_FOOT)]
    if fit.height:
        now = int(np.abs(heights - fit.height).argmin())
        peaks = peaks[(peaks > now + 1) & (feet[peaks] > PLAINER * feet[now])]
    if not len(peaks):
        return fit
    best = int(peaks[np.argmax(feet[peaks] * edge[peaks])])
    fine = correction(search.prediction, search.evidence, best, search.chip, search.tones)
    height = float(max(heights[best] + (fine.metres if fine else 0), heights[best] / 2))
    sigma = max(BOUND_SHARE / 2 * height, (height - (fit.height or 0)) / 2)
    return replace(fit, status=DOUBTFUL, height=height, sigma=sigma, match=max(float(search.match[best]), 0))
