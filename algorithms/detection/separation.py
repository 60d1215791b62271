"""Parting the neighbours that image matching has bridged.

A gap of a few metres between two houses lies in shade, and is matched at the height of their roofs. What is left of
it is a straight band across the outline: darker than the roofs on both sides, a little lower, and often a neck.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon

from ..execution.threads import checkpoint
from ..footprints.tracing import YARD_SEEN, trace_mask
from ..geometry.directions import mean_direction
from ..geometry.grid import Window
from ..imaging.canny import gradient_of
from ..imaging.filters import without_gaps
from ..surface.scoring import Weights, log_odds
from .candidates import building_mask
from .cells import LOWEST
from .site import SurfaceSite
from .weights import WEIGHTS

SIDE = 7.0  # metres to each side of a cut over which its neighbours are read
NARROWEST_HOUSE = 5.0  # metres that must lie to each side of a cut
HALF_GAP = 0.75  # metres to each side of a cut that go to neither building
STOREYS = 6.0  # metres of cleft or of step, past which more is no further sign
MOSTLY = 0.5  # a surface that is more smoothed than this bridges gaps
SMALLEST_SIDE = 5.0  # raggednesses; in a smoothed surface, a smaller lump has no shape to judge it by
WALL_REACH = 1.5  # raggednesses outside a border, within which the foot of its wall lies
WALLED = 0.45  # the share of a building's border that must drop by a storey; trees and neighbours may hide the rest
BEYOND_DOUBT = 2.0  # log-odds, of a house that is to be kept from among trees
LEAST_MEAN = 0.5  # the mean log-odds that a building's cells must reach


@dataclass(frozen=True)
class Surroundings:
    """The cells around a candidate, as (row, column)."""

    surface: np.ndarray  # metres
    brightness: np.ndarray | None  # over the image's typical brightness
    edge_angle: np.ndarray  # of the gradient, in the image if there is one
    edge_weight: np.ndarray
    cell: float  # metres


@dataclass(frozen=True)
class Cuts:
    """The straight cuts of a region along one direction, one for each cell's width."""

    station: np.ndarray  # (row, column): the number of the cut through each cell
    possible: np.ndarray  # the cuts that leave room for a house on each side
    cues: dict[str, np.ndarray]  # of those


def surroundings(site: SurfaceSite, window: Window) -> Surroundings:
    """Read a window of the site."""
    surface = without_gaps(site.heights(window))
    bands, brightness = surface[None], None
    if site.image and np.isfinite(seen := site.image.read(site.grid.part(window))).mean() > 0.5:
        bands = seen
        brightness = without_gaps(seen.mean(axis=0)) / site.image.typical_brightness
    gradient = gradient_of(bands)
    weight = np.minimum(gradient.strength, np.quantile(gradient.strength, 0.9))  # one bright edge is only one edge
    return Surroundings(surface, brightness, gradient.angle / 2, weight, site.cell)


def _beside(profile: np.ndarray, stations: np.ndarray, reach: int) -> np.ndarray:
    """(side, station, step): the profile's values going away from each station."""
    steps = np.arange(1, reach + 1) * np.array([-1, 1])[:, None, None]
    return profile[np.clip(stations[:, None] + steps, 0, len(profile) - 1)]


def _valley_and_step(profile: np.ndarray, stations: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each station lies under the lower of its two sides, and how much the sides differ."""
    sides = np.quantile(_beside(profile, stations, reach), 0.75, axis=2)
    return sides.min(axis=0) - profile[stations], np.abs(sides[0] - sides[1])


def _cuts(region: np.ndarray, around: Surroundings, angle: float) -> Cuts:
    rows, cols = np.indices(region.shape)
    along = cols * np.cos(angle) + rows * np.sin(angle)
    station = np.rint(along - along[region].min()).astype(int)
    own = station[region]
    counts = np.bincount(own)
    end = round(NARROWEST_HOUSE / around.cell)
    possible = np.arange(end, len(counts) - end)
    if not len(possible):
        return Cuts(station, possible, {})
    reach = max(round(SIDE / around.cell), 1)
    width = ndimage.gaussian_filter1d(counts * around.cell, 1)

    def profile(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(np.bincount(own, values[region]) * around.cell, 1) / np.maximum(width, 1e-6)

    cleft, step = _valley_and_step(profile(around.surface), possible, reach)
    neck, _ = _valley_and_step(np.log(width + around.cell), possible, reach)
    cues = {
        "cleft": np.clip(cleft, -1, STOREYS),
        "step": np.minimum(step, STOREYS),
        "neck": np.maximum(neck, 0),
        "room": np.log(np.minimum(possible, len(counts) - possible) * around.cell),
        "length": np.log(width[possible] + around.cell),
    }
    if around.brightness is not None:
        darkness, contrast = _valley_and_step(profile(around.brightness), possible, reach)
        cues.update({"dark band": np.maximum(darkness, 0), "other roofing": contrast})
    return Cuts(station, possible, cues)


def cuts_of(region: np.ndarray, around: Surroundings) -> list[Cuts]:
    """The cuts along a region's main direction and across it."""
    near = ndimage.binary_dilation(region, iterations=2)
    direction, _ = mean_direction(around.edge_angle[near], around.edge_weight[near])
    found = (_cuts(region, around, direction + turn) for turn in (0, np.pi / 2))
    return [cuts for cuts in found if len(cuts.possible)]


def separated(region: np.ndarray, around: Surroundings, weights: Weights = WEIGHTS) -> list[np.ndarray]:
    """The masks of the buildings in a connected region, which is cut again and again where that is likeliest right."""
    checkpoint()
    table = weights["gap" if around.brightness is None else "gap, with an image"]
    best_score, gap = 0.0, None
    for cuts in cuts_of(region, around):
        scores = log_odds(table, cuts.cues)
        if scores.max() > best_score:
            best_score = scores.max()
            gap = np.abs(cuts.station - cuts.possible[scores.argmax()]) <= HALF_GAP / around.cell
    if gap is None:
        return [region]
    labels, count = ndimage.label(region & ~gap)
    return [part for number in range(1, count + 1) for part in separated(labels == number, around, weights)]


def candidate_cells(candidate: Polygon, site: SurfaceSite) -> tuple[Window, np.ndarray]:
    """A window around a candidate, and its cells with plant rooms and skylights but without yards."""
    window = site.window_over(candidate.bounds, 4 * site.dem.errors.raggedness(site.cell))
    mask = site.mask([candidate], window)
    if candidate.interiors:
        holes, count = ndimage.label(ndimage.binary_fill_holes(mask) & ~mask)
        is_ground = site.heights(window) - site.ground(window) < LOWEST
        ground_share = np.bincount(holes.ravel(), is_ground.ravel(), count + 1) / np.bincount(holes.ravel())
        mask |= (holes > 0) & (ground_share < YARD_SEEN)[holes]
    return window, mask


def _stands_free(region: np.ndarray, heights: np.ndarray, raggedness: float) -> bool:
    """Whether enough of a region's border is a wall down. A smooth patch within a wood has none. Lengths are cells."""
    rim = region & ~ndimage.binary_erosion(region, border_value=1)
    side = 2 * round(WALL_REACH * raggedness) + 1
    top = ndimage.maximum_filter(np.where(region, heights, -np.inf), 3)
    foot = ndimage.minimum_filter(np.where(region, np.inf, heights), side)
    return bool(np.count_nonzero((top - foot)[rim] > LOWEST) >= WALLED * np.count_nonzero(rim))


def buildings_in(candidate: Polygon, site: SurfaceSite, smallest: float, weights: Weights = WEIGHTS) -> list[Polygon]:
    """The rough outlines of the buildings, of `smallest` m² or more, that a candidate holds."""
    window, mask = candidate_cells(candidate, site)
    errors = site.dem.errors
    regions = separated(mask, surroundings(site, window), weights) if errors.smoothed > MOSTLY else [mask]
    scores = site.scores(window)
    heights = without_gaps(site.heights(window))
    raggedness = errors.raggedness(site.cell) / site.cell
    outlines = []
    for region in regions:
        if np.nan_to_num(scores[region]).mean() < LEAST_MEAN:  # trees, unless they only outvote a house among them
            region = region & building_mask(scores - BEYOND_DOUBT, raggedness)
        labels, count = ndimage.label(region)
        for part in (labels == number for number in range(1, count + 1)):
            if _stands_free(part, heights, raggedness):
                outlines += trace_mask(part, site.metric.part(window).transform)
    smallest = max(smallest, errors.smoothed * (SMALLEST_SIDE * errors.raggedness(site.cell)) ** 2)
    return [outline for outline in outlines if outline.area >= smallest]
