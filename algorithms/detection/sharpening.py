"""From a rough outline to one with straight walls that stand on the roof's edges in the image and on its 3D lines.

Matching rounds a building and moves its walls by a few cells. The edges in the image and the points of the lines vote,
first for a turn of the whole outline, then for a shift of each wall.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon
from shapely.geometry.polygon import orient

from ..footprints.rectangles import square
from ..footprints.regular import regularise
from ..geometry.polygons import points_in_polygon, rings
from ..imaging.canny import find_edgels
from ..surface.sources import Image
from .site import Site, finer

RAGGED_CELLS, RAGGED_NOISE = 2.0, 6.0  # how far a traced border strays, in cells or, if more, in the DSM's noise
REACH = 2.5  # of that raggedness: the furthest that a wall is moved
CHORD = 10  # cells over which a border's direction is read
CORNER_COST = 2.0  # in squares of the raggedness
SQUARE_BONUS = 0.5  # of the raggedness, all along the border: what square walls may miss by more than free ones
BIN = 0.25  # cells
TURNS = np.radians(np.arange(-6, 6.1, 0.75))
ALONG = np.cos(np.radians(20))  # an edge votes for a wall that it runs along within this
CLEAR = 4.0  # grains of contrast that give an edge a whole vote
LINE_VOTE = 2.0  # a 3D line is known to be a roof's edge, and an edge in the image is not
LEAST_SUPPORT = 0.25  # whole votes for each cell of a wall
LEAST_OVERLAP = 0.6  # with the outline before, as intersection over union


@dataclass(frozen=True)
class Votes:
    """Positions and unit directions as complex numbers, x + iy, and weights in metres of edge."""

    position: np.ndarray
    direction: np.ndarray
    weight: np.ndarray


def _image_votes(outline: Polygon, image: Image, site: Site, reach: float) -> tuple[np.ndarray, ...]:
    window = site.window_over(outline.bounds, 2 * reach)
    grid, metric = (finer(each.part(window), site.fineness) for each in (site.grid, site.metric))
    edgels = find_edgels(image.read(grid), image.grain)
    x, y = metric.to_map(*edgels.position.T)
    normal = (edgels.normal @ metric.matrix.T) @ [1, 1j]
    weight = np.minimum(np.linalg.norm(edgels.contrast, axis=1) / CLEAR, 1) * metric.cell_size
    return x + 1j * y, 1j * normal / np.abs(normal), weight


def _line_votes(ends: np.ndarray, cell: float) -> tuple[np.ndarray, ...]:
    start, end = ends @ [1, 1j]
    count = int(abs(end - start) / cell) + 2
    weight = LINE_VOTE * abs(end - start) / count
    return np.linspace(start, end, count), np.full(count, (end - start) / abs(end - start)), np.full(count, weight)


def _best_shift(start: complex, end: complex, votes: Votes, reach: float, cell: float) -> tuple[float, float]:
    """How far to its right a wall has most support, and the metres of edge that lie there. Nearer is likelier."""
    length = abs(end - start)
    turn = np.conj(end - start) / length
    place = (votes.position - start) * turn
    near = (place.real > 0) & (place.real < length) & (np.abs(place.imag) < reach)
    near &= np.abs((votes.direction * turn).real) > ALONG
    offsets, weights = -place.imag[near], votes.weight[near]
    trials = np.arange(-reach, reach, BIN * cell)
    closeness = np.exp(-0.5 * ((offsets - trials[:, None]) / (cell / 2)) ** 2)
    support = closeness @ weights
    best = np.argmax(support * np.exp(-((trials / reach) ** 2)))
    if support[best] < max(LEAST_SUPPORT * length, 2 * cell):
        return np.nan, 0.0
    return float(np.average(offsets, weights=closeness[best] * weights)), float(support[best])


def _shifts(ring: np.ndarray, votes: Votes, reach: float, cell: float) -> np.ndarray:
    """(wall, 2): each wall's shift and support."""
    return np.array([_best_shift(start, end, votes, reach, cell) for start, end in zip(ring, np.roll(ring, -1))])


def _shifted(ring: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The corners of walls that were each moved to their right. Walls almost in line share their shifts."""
    after = -1j * np.exp(1j * np.angle(np.roll(ring, -1) - ring))
    before, earlier = np.roll(after, 1), np.roll(shifts, 1)
    sine = (np.conj(before) * after).imag
    sharp = np.abs(sine) > 0.4
    exact = 1j * (shifts * before - earlier * after) / np.where(sharp, sine, 1)
    return ring + np.where(sharp, exact, (earlier * before + shifts * after) / 2)


def _snapped(outline: Polygon, votes: Votes, reach: float, cell: float) -> Polygon:
    centre = complex(*outline.centroid.coords[0])
    loops = [ring @ [1, 1j] - centre for ring in rings(orient(outline))]
    votes = Votes(votes.position - centre, votes.direction, votes.weight)
    turns = TURNS[np.abs(TURNS) * np.abs(loops[0]).max() <= 1.5 * reach]
    support = [_shifts(loops[0] * np.exp(1j * turn), votes, reach, cell)[:, 1].sum() for turn in turns]
    turn = turns[np.argmax(ndimage.gaussian_filter1d(support, 1) * np.cos(2 * turns))] if max(support) else 0.0
    moved = []
    for loop in loops:
        shifts = _shifts(turned := loop * np.exp(1j * turn), votes, reach, cell)[:, 0]
        found = np.isfinite(shifts)
        usual = np.median(np.append(shifts[found], 0))  # a DSM's walls all err the same way
        corners = centre + _shifted(turned, np.where(found, shifts, usual))
        moved.append(np.column_stack([corners.real, corners.imag]))
    return Polygon(moved[0], moved[1:])


def _main_angle(rough: Polygon, votes: Votes, cell: float) -> float:
    """The direction, up to right angles, of the border and of the edges in and near it."""
    ring = rings(rough)[0] @ [1, 1j]
    along = np.r_[0, np.abs(np.roll(ring, -1) - ring).cumsum()]
    border = np.interp(np.arange(0, along[-1], cell), along, np.append(ring, ring[0]))
    chords = np.roll(border, -min(CHORD, len(border) // 8)) - border
    near = points_in_polygon(rough.buffer(2 * cell, 2), np.column_stack([votes.position.real, votes.position.imag]))
    total = cell * np.exp(4j * np.angle(chords)).sum() + votes.weight[near] @ votes.direction[near] ** 4
    return float(np.angle(total) / 4)


def _cost(outline: Polygon, rough: Polygon, ragged: float) -> float:
    """The area that an outline gets wrong, and a charge for each corner."""
    if outline.is_empty:
        return np.inf
    return outline.symmetric_difference(rough).area + CORNER_COST * ragged**2 * sum(map(len, rings(outline)))


def _drawn(rough: Polygon, votes: Votes, ragged: float, cell: float) -> Polygon:
    """Square walls, unless the border is clearly something else, such as a wedge or a tank."""
    squared = square(rough, _main_angle(rough, votes, cell), ragged, cell)
    misfit = _cost(squared, rough, ragged) - SQUARE_BONUS * ragged * rough.exterior.length / np.sqrt(2)
    if misfit < CORNER_COST * ragged**2 * 4:
        return squared
    free = regularise(rough, ragged)
    return squared if misfit < _cost(free, rough, ragged) else free


def sharpen(rough: Polygon, site: Site, edges: np.ndarray) -> Polygon:
    """`edges` are the roof edges near the building, as (line, end, x and y)."""
    ragged = max(RAGGED_CELLS * site.cell, RAGGED_NOISE * site.dem.noise)
    reach = REACH * ragged
    voters = [(np.empty(0),) * 3, *(_line_votes(ends, site.cell) for ends in edges)]
    voters += [_image_votes(rough, site.image, site, reach)] if site.image else []
    votes = Votes(*map(np.concatenate, zip(*voters)))
    outline = _drawn(rough, votes, ragged, site.cell)
    if not len(votes.weight):
        return outline
    snapped = _snapped(outline, votes, reach, site.cell)
    shared = snapped.intersection(outline).area if snapped.is_valid else 0.0
    return snapped if shared > LEAST_OVERLAP * (snapped.area + outline.area - shared) else outline
