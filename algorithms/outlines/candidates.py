"""Gathering the candidates: of a whole window, or round a seed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.grid import Window
from ..geometry.polygons import points_in_own_rings, signed_area
from .adjustment import adjust_all
from .chip import Chip
from .circles import circle_rings
from .contours import REACH, SMALL, region_rings
from .cues import Candidates, measure_rings
from .rectangles import edge_direction, enclosing_rectangle, find_rectangles, plain_rectangles
from .rings import area, centroid, is_round, norm, stacked, window_of
from .roof_map import RoofMap, map_roofs
from .scores import FittedScore
from .segments import seeded_rings, segment_rings

FACE = 0.5  # of the smallest building: a smaller region is not worth a look
FEWEST_PIXELS = 30  # in a region that shows a shape
LEAST_PROMISE = 1.27  # nineteen in twenty of the rectangles that are chosen come from regions with more
LEAST_ROOF = 0.18  # the mean of the roof map, under which a region is hardly ever part of a roof
HOUSE_REACH = 18.0  # metres from a point on a house to its far side
RECTANGLES_A_REGION = 16
RECTANGLES_A_SEED = 50  # at each reach
REDRAWN_A_SEED = 8  # regions
SEED_REACHES = (9.0, 16.0, 30.0, 70.0)  # metres: a hut, a house, a block of flats, a hall
CENTRING = 1.0  # people click near the middle
PLAIN_SIDES = np.geomspace(5, 26, 8)  # metres
REGIONS_A_MEGAPIXEL = 600  # the likeliest, round which rectangles are sought
FEWEST_REGIONS = 120  # however small the window


@dataclass(frozen=True, eq=False)
class Canvas:
    """A chip, its roof map, and the sizes in pixels of what is sought there."""

    chip: Chip
    roof_map: RoofMap
    smallest: float  # the area of a candidate, which may be a part of a roof
    longest: float
    with_scikit_image: bool

    def measure(self, rings: list[np.ndarray]) -> Candidates:
        """The rings with their cues."""
        return measure_rings(self.chip, self.roof_map, rings)

    def regions(self, interest: np.ndarray, focus: Window) -> list[np.ndarray]:
        """The rings of the regions, segments and circles round `focus`."""
        chip, sizes = self.chip, (self.smallest, self.longest)
        around = focus.grown(int(REACH * min(self.longest, 1.5 * SMALL))).clipped(chip.window)
        return [
            *region_rings(chip, interest, focus, *sizes),
            *segment_rings(chip, self.roof_map, interest, around, sizes, self.with_scikit_image),
            *circle_rings(chip, around, self.longest),
        ]


def make_canvas(chip: Chip, score: FittedScore, smallest: float, longest: float, with_scikit_image: bool) -> Canvas:
    """For buildings of at least `smallest` pixels, and at most `longest` long."""
    return Canvas(chip, map_roofs(chip, score), max(FACE * smallest, FEWEST_PIXELS), longest, with_scikit_image)


def _redrawn(chip: Chip, rings: list[np.ndarray]) -> list[np.ndarray]:
    """Each ring on its edges, and the rectangle round it, which completes a roof that a tree or a shadow hides."""
    polygons = [ring for ring in rings if not is_round(ring)]
    redrawn = [ring for ring in adjust_all(chip, polygons) if len(ring) >= 3 and signed_area(ring) > 1]
    return redrawn + [enclosing_rectangle(ring) for ring in polygons]


def _likeliest_first(regions: Candidates, least: float = -np.inf) -> list[np.ndarray]:
    """A rough order, which only says where the time is spent."""
    cues = regions.cues
    promise = cues["roof"] + cues["edge"] + cues["aligned"] + np.minimum(cues["size"], 0) / 3
    return [regions.rings[index] for index in np.argsort(-promise)[: np.count_nonzero(promise > least)]]


def _rectangles_round(chip: Chip, rings: list[np.ndarray], most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Up to `most` of the rings, none where an earlier one lies, each with the rectangles round it."""
    stack = stacked(rings)
    centres, sizes = centroid(stack), np.sqrt(area(stack))
    is_tried = np.zeros(len(rings), bool)
    for _ in range(most):
        checkpoint()
        index = is_tried.argmin()
        if is_tried[index]:
            return
        centre = centres[index]
        is_tried |= (norm(centres - centre) < sizes / 2) & (sizes < 2 * sizes[index]) & (sizes > sizes[index] / 2)
        reach = max(HOUSE_REACH / chip.cell / 2, 2 * float(norm(rings[index] - centre).max()))
        direction = edge_direction(chip, centre, reach / 2)
        yield rings[index], find_rectangles(chip, centre, direction, reach, RECTANGLES_A_REGION)


def window_candidates(canvas: Canvas, focus: Window) -> Candidates:
    """All that may be a roof in a window: regions, and the rectangles round those most like one."""
    chip = canvas.chip
    regions = canvas.measure(canvas.regions(canvas.roof_map.roof - LEAST_ROOF, focus))
    likeliest = _likeliest_first(regions, LEAST_PROMISE)
    if not likeliest:
        return regions
    most = chip.allowance(focus, REGIONS_A_MEGAPIXEL, FEWEST_REGIONS)
    tried = list(_rectangles_round(chip, likeliest, most))
    rectangles = [ring for _, stack in tried for ring in stack if norm(ring[2] - ring[0]) <= canvas.longest]
    return Candidates.joined([regions, canvas.measure(_redrawn(chip, [ring for ring, _ in tried]) + rectangles)])


def seed_regions(canvas: Canvas, seeds: np.ndarray) -> list[list[np.ndarray]]:
    """For each of some seeds that lie close together, the rings of the regions that hold it."""
    interest = np.zeros(canvas.chip.void.shape, np.float32)
    interest.put(canvas.chip.index(seeds), 1)
    rings = canvas.regions(interest, window_of(seeds))
    holds = points_in_own_rings(stacked(rings), seeds) if rings else np.zeros((0, len(seeds)), bool)
    return [[rings[index] for index in np.flatnonzero(column)] for column in holds.T]


def seed_candidates(canvas: Canvas, regions: list[np.ndarray], inside: np.ndarray, outside: np.ndarray) -> Candidates:
    """All that may be the roof under some points, given the regions there. There is always at least one."""
    chip, seed = canvas.chip, inside.mean(axis=0)
    if canvas.with_scikit_image:
        regions = [*regions, *seeded_rings(chip, inside, outside, canvas.longest)]
    measured = canvas.measure(regions)
    rings = _redrawn(chip, _likeliest_first(measured)[:REDRAWN_A_SEED])
    for reach in np.unique(np.minimum(np.array(SEED_REACHES) / chip.cell, canvas.longest / 2)):
        checkpoint()
        direction = edge_direction(chip, seed, reach / 2)
        rings += list(find_rectangles(chip, seed, direction, reach, RECTANGLES_A_SEED, CENTRING))
    direction = edge_direction(chip, seed, HOUSE_REACH / chip.cell / 2)
    rings += list(plain_rectangles(seed, direction, PLAIN_SIDES / chip.cell))
    return Candidates.joined([measured, canvas.measure(rings)])
