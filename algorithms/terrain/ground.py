"""The ground filter, after Pingel, Clarke and McBride's simple morphological filter (2013).

The surface is opened with ever larger windows. Terrain sinks a little with each; an object drops all at once, when
the window no longer fits on it. A membrane spans the objects, and what lies on it is taken back as ground.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from .membrane import ALIGNMENT, block_sums, extrapolated, gradient, membrane_fill, upsample
from .morphology import dilate, erode, ring_minimum

CELL = 1.0  # metres; finer cells cost more and find the same ground
WIDEST = 100.0  # metres; the short side of the largest building that is removed
SLOPE = 0.15  # the drop that marks an object, for each metre of the window's radius
SMALLEST_DROP = 0.25  # metres; less is noise
LARGEST_DROP = 2.0  # metres; a drop of one storey marks an object however wide it is
PIT_DEPTH = 1.5  # metres below all the surroundings: a false echo or a mismatch
PIT_RING = (4.0, 16.0)  # metres; the surroundings, wide enough to hold a street or another gap in the trees
ON_GROUND = 0.3  # metres from the membrane, on level ground
HILLSIDE = 3  # cells over which the slope is taken, so that the foot of a wall does not count as one
BLUR = 2.0  # metres; a DSM smears a wall this far over the ground, which would leave a pedestal
MOUND_RADIUS, MOUND_HEIGHT = 16.0, 0.75  # metres; a house, or a few trees, whose sides are blurred into ramps
CROWDED = 0.15  # the share of objects around a mound that gives it away
LEVEL_ROOF = 0.3  # metres of relief, for each metre of a cell, among the neighbours on a flat roof
SMALLEST_CUT_ROOF = 100.0  # m²; the opening finds smaller ones by itself
LOW_GROUND = (1, 15)  # percentiles of the heights around a roof, which are alike where the ground there is level
RECOVERIES = 2  # rounds of taking cells back


def _pits(surface: np.ndarray, cell: float) -> np.ndarray:
    inner = round(PIT_RING[0] / cell)
    outer = max(round(PIT_RING[1] / cell), inner + 1)
    return ring_minimum(surface, inner, outer) - surface > max(PIT_DEPTH, cell)


def _objects(surface: np.ndarray, cell: float, widest: float) -> np.ndarray:
    """The progressive opening: cells that drop at once as the window grows."""
    objects = np.zeros(surface.shape, bool)
    void = np.isnan(surface)
    eroded = previous = surface
    for radius in range(1, int(np.ceil(widest / 2 / cell)) + 1):
        checkpoint()
        eroded = erode(eroded, 1)
        opened = dilate(np.where(void, np.nan, eroded), radius)
        least_drop = np.clip(SLOPE * radius * cell, SMALLEST_DROP, max(LARGEST_DROP, cell))
        objects |= previous - opened > least_drop
        previous = opened
    return objects


def _cut_roofs(surface: np.ndarray, cell: float, widest: float) -> np.ndarray:
    """Low flat roofs that the data's edge cuts: level areas a storey above the level ground that lies around them.

    No window looks at such a roof from both sides, so the opening wears it down by small drops, as it does a hill.
    """
    is_level = np.isfinite(surface) & (dilate(surface, 1) - erode(surface, 1) < LEVEL_ROOF * cell)
    areas, _ = ndimage.label(is_level)
    sizes = np.bincount(areas.ravel()) * cell**2
    boxes = ndimage.find_objects(areas)
    reach = round(PIT_RING[1] / cell)
    roofs = np.zeros(surface.shape, bool)
    for number in np.unique(np.r_[areas[[0, -1]].ravel(), areas[:, [0, -1]].ravel()]):
        if not number or not SMALLEST_CUT_ROOF < sizes[number] < widest**2:
            continue
        box = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in boxes[number - 1])
        area, heights = areas[box] == number, surface[box]
        near = ndimage.maximum_filter(area, 2 * reach + 1)
        lowest, low = np.nanpercentile(heights[near], LOW_GROUND)
        level = np.median(heights[area])
        if heights[area].min() - low > max(LARGEST_DROP, cell) and low - lowest < MOUND_HEIGHT:
            roofs[box] |= near & (np.abs(heights - level) < MOUND_HEIGHT)
    return roofs


def _pedestals(surface: np.ndarray, terrain: np.ndarray, cell: float, skirt: int) -> np.ndarray:
    """What a blurred surface leaves of its objects: their feet, and mounds where they crowd. Bare knolls stay."""
    raised = surface - terrain > LARGEST_DROP
    radius = int(np.ceil(MOUND_RADIUS / cell))
    crowded = ndimage.uniform_filter(raised.astype(np.float32), 2 * radius + 1) > CROWDED
    extended = extrapolated(terrain, radius)  # or a slope's upper edge would be a mound
    floor = dilate(erode(extended, radius), radius)[radius:-radius, radius:-radius]
    feet = ndimage.maximum_filter(raised, 2 * skirt + 1)
    mounds = crowded & (terrain - floor > MOUND_HEIGHT)
    return feet | mounds


def tolerance(terrain: np.ndarray, cell: float) -> np.ndarray:
    """How far from the terrain, in metres, a height may be and still be ground: more on a hillside."""
    hillside = ndimage.uniform_filter(terrain, HILLSIDE, mode="nearest")
    return ON_GROUND + np.minimum(np.hypot(*gradient(hillside)), cell)


def find_terrain(surface: np.ndarray, cell: float, widest: float = WIDEST, blur: float = BLUR) -> np.ndarray:
    """The terrain under a surface whose cells, of `cell` metres, are about CELL or larger.

    `widest` is the short side of the largest building to remove, and `blur` how far walls are smeared, in metres.
    """
    surface = np.where(_pits(surface, cell), np.nan, surface)
    doubted = _objects(surface, cell, widest) | _cut_roofs(surface, cell, widest)
    terrain = membrane_fill(np.where(doubted, np.nan, surface))
    if skirt := round(blur / cell):
        doubted |= _pedestals(surface, terrain, cell, skirt)
        if np.isfinite(surface[~doubted]).any():
            terrain = membrane_fill(np.where(doubted, np.nan, surface))
    for _ in range(RECOVERIES):
        checkpoint()
        on_terrain = surface - terrain <= tolerance(terrain, cell)
        terrain = membrane_fill(np.where(~doubted | on_terrain, surface, np.nan))
    return terrain


def margin(cell: float, widest: float = WIDEST) -> int:
    """The cells that a tile needs around it, for an opening to look out and back and the membrane to find its rim."""
    return (int(np.ceil(widest / cell / ALIGNMENT)) + 2) * ALIGNMENT


def coarsening(cell: float) -> int:
    """How many cells of this size, in metres, lie along one of the filter's own."""
    return max(1, round(CELL / cell))


def bare_earth(surface: np.ndarray, cell: float, widest: float = WIDEST) -> np.ndarray:
    """The terrain under a surface in memory: (row, column) heights in metres, with NaN for none, on any cell size."""
    step = coarsening(cell)
    known = np.isfinite(surface)
    count, total = block_sums(np.array([known, np.where(known, surface, 0)], np.float32), step)
    coarse_surface = total / np.where(count > 0, count, np.nan)
    terrain = upsample(find_terrain(coarse_surface, cell * step, widest), step)
    return np.fmin(terrain[: surface.shape[0], : surface.shape[1]], surface)
