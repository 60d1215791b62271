"""From a rough outline to one with straight walls that stand on the roof's edges in the image and on its 3D lines.

Matching rounds a building and moves its walls by a few cells. The edges in the image and the points of the lines vote,
as in a Hough transform: first for a turn of the whole outline, then for a shift of each wall.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from shapely.geometry import Polygon
from shapely.geometry.polygon import orient

from ..footprints.rectangles import fit_rectangles
from ..footprints.regular import regularise
from ..footprints.squaring import line_intersections
from ..geometry.directions import mean_direction
from ..geometry.polygons import intersection_over_union, points_in_polygon, rings
from ..imaging.canny import find_edgels
from ..surface.grids import finer
from ..surface.image import OrthoImage
from .site import SurfaceSite

REACH = 2.5  # of a traced border's raggedness: the furthest that a wall is moved
TURN_REACH = 1.5  # of that reach: the furthest that a turn may carry a corner
CHORD = 10  # cells over which a border's direction is read
FEWEST_CHORDS = 8  # around a small outline, so that they do not all cut its corners
NEAR_BORDER = 2  # cells outside the border in which edges speak for the building's direction
CORNER_COST = 2.0  # in squares of the raggedness
SQUARE_BONUS = 0.5  # of the raggedness, all along the border: what square walls may miss by more than free ones
BIN = 0.25  # cells between the shifts that are tried
VOTE_WIDTH = 0.5  # cells: the standard deviation of an edge point's place
TURNS = np.radians(np.arange(-6, 6.1, 0.75))  # that are tried
ALONG = np.cos(np.radians(20))  # an edge votes for a wall that it runs along within this
CLEAR = 4.0  # typical gradients of contrast that give an edge a whole vote
LINE_VOTE = 2.0  # a 3D line is known to be a roof's edge, and an edge in the image is not
LEAST_SUPPORT = 0.25  # whole votes for each cell of a wall
FEWEST_VOTES = 2  # whole votes, for a wall however short
CORNER_SINE = 0.4  # walls that meet at less are almost in line, and their crossing would fly off
LEAST_OVERLAP = 0.6  # with the outline before, as intersection over union


@dataclass(frozen=True)
class EdgeVotes:
    """Points of edges, in metres."""

    position: np.ndarray  # (n, 2)
    direction: np.ndarray  # (n, 2), of unit length
    weight: np.ndarray  # metres of edge

    @classmethod
    def joined(cls, parts: list[EdgeVotes]) -> EdgeVotes:
        """All the votes of the parts, of which there may be none."""
        position = np.vstack([np.empty((0, 2)), *(part.position for part in parts)])
        direction = np.vstack([np.empty((0, 2)), *(part.direction for part in parts)])
        return cls(position, direction, np.concatenate([np.empty(0), *(part.weight for part in parts)]))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _to_the_right(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., ::-1] * (1, -1)


def _turned(points: np.ndarray, angle: float) -> np.ndarray:
    cosine, sine = np.cos(angle), np.sin(angle)
    return points @ np.array([[cosine, sine], [-sine, cosine]])


def _image_votes(outline: Polygon, image: OrthoImage, site: SurfaceSite, reach: float) -> EdgeVotes:
    window = site.window_over(outline.bounds, 2 * reach)
    grid = finer(site.grid.part(window), site.fineness)
    metric = finer(site.metric.part(window), site.fineness)
    edgels = find_edgels(image.read(grid), image.typical_gradient)
    position = np.column_stack(metric.to_map(*edgels.position.T))
    normal = _unit(edgels.normal @ metric.matrix.T)
    clarity = np.minimum(np.linalg.norm(edgels.contrast, axis=1) / CLEAR, 1)
    return EdgeVotes(position, _to_the_right(normal), clarity * metric.cell_size)


def _line_votes(ends: np.ndarray, cell: float) -> EdgeVotes:
    start, end = ends
    length = np.linalg.norm(end - start)
    count = int(length / cell) + 2
    direction = np.tile((end - start) / length, (count, 1))
    return EdgeVotes(np.linspace(start, end, count), direction, np.full(count, LINE_VOTE * length / count))


def _best_shift(start: np.ndarray, end: np.ndarray, votes: EdgeVotes, reach: float, cell: float) -> tuple[float, float]:
    """How far to its right a wall has most support, and the metres of edge that lie there. Nearer is likelier."""
    length = np.hypot(*(end - start))
    tangent = (end - start) / length
    from_start = votes.position - start
    along = from_start @ tangent
    offsets = from_start @ _to_the_right(tangent)
    near = (along > 0) & (along < length) & (np.abs(offsets) < reach)
    near &= np.abs(votes.direction @ tangent) > ALONG
    offsets, weights = offsets[near], votes.weight[near]

    trials = np.arange(-reach, reach, BIN * cell)
    closeness = np.exp(-0.5 * ((offsets - trials[:, None]) / (VOTE_WIDTH * cell)) ** 2)
    support = closeness @ weights
    prior = np.exp(-((trials / reach) ** 2))
    best = np.argmax(support * prior)
    if support[best] < max(LEAST_SUPPORT * length, FEWEST_VOTES * cell):
        return np.nan, 0.0
    return float(np.average(offsets, weights=closeness[best] * weights)), float(support[best])


def _wall_shifts(ring: np.ndarray, votes: EdgeVotes, reach: float, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Each wall's shift, which is NaN where no edge speaks for one, and its support."""
    walls = zip(ring, np.roll(ring, -1, axis=0))
    shifts, support = np.transpose([_best_shift(start, end, votes, reach, cell) for start, end in walls])
    return shifts, support


def _shifted(ring: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The corners of walls that were each moved to their right. Walls almost in line share their shifts."""
    tangents = _unit(np.roll(ring, -1, axis=0) - ring)
    moves = shifts[:, None] * _to_the_right(tangents)
    starts = ring + moves
    earlier_ends = ring + np.roll(moves, 1, axis=0)
    corners = line_intersections(starts, tangents, earlier_ends, np.roll(tangents, 1, axis=0), CORNER_SINE)
    return np.where(np.isnan(corners), (starts + earlier_ends) / 2, corners)


def _best_turn(ring: np.ndarray, votes: EdgeVotes, reach: float, cell: float) -> float:
    """The turn about the origin after which a ring's walls have most support. Smaller is likelier."""
    radius = np.linalg.norm(ring, axis=1).max()
    turns = TURNS[np.abs(TURNS) * radius <= TURN_REACH * reach]
    support = [_wall_shifts(_turned(ring, turn), votes, reach, cell)[1].sum() for turn in turns]
    if not max(support):
        return 0.0
    return turns[np.argmax(ndimage.gaussian_filter1d(support, 1) * np.cos(2 * turns))]


def _snapped(outline: Polygon, votes: EdgeVotes, reach: float, cell: float) -> Polygon:
    centre = np.array(outline.centroid.coords[0])
    boundary = [ring - centre for ring in rings(orient(outline))]
    votes = replace(votes, position=votes.position - centre)
    turn = _best_turn(boundary[0], votes, reach, cell)
    moved = []
    for ring in boundary:
        turned = _turned(ring, turn)
        shifts, _ = _wall_shifts(turned, votes, reach, cell)
        is_found = np.isfinite(shifts)
        usual = np.median(np.append(shifts[is_found], 0))  # a DSM's walls all err the same way
        moved.append(centre + _shifted(turned, np.where(is_found, shifts, usual)))
    return Polygon(moved[0], moved[1:])


def _main_direction(rough: Polygon, votes: EdgeVotes, cell: float) -> float:
    """The direction, up to right angles, of the border and of the edges in and near it."""
    closed = np.array(rough.exterior.coords)[:, :2]
    along = np.r_[0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()]
    stations = np.arange(0, along[-1], cell)
    border = np.column_stack([np.interp(stations, along, values) for values in closed.T])
    chords = np.roll(border, -min(CHORD, len(border) // FEWEST_CHORDS), axis=0) - border
    near = points_in_polygon(rough.buffer(NEAR_BORDER * cell, 2), votes.position)
    x, y = np.vstack([chords, votes.direction[near]]).T
    weights = np.r_[np.full(len(chords), cell), votes.weight[near]]
    return mean_direction(np.arctan2(y, x), weights)[0]


def _cost(outline: Polygon, rough: Polygon, raggedness: float) -> float:
    """The area that an outline gets wrong, and a charge for each corner."""
    if outline.is_empty:
        return np.inf
    corners = sum(map(len, rings(outline)))
    return outline.symmetric_difference(rough).area + CORNER_COST * raggedness**2 * corners


def _regularised(rough: Polygon, votes: EdgeVotes, raggedness: float, cell: float) -> Polygon:
    """Square walls, unless the border is clearly something else, such as a wedge or a tank."""
    squared = fit_rectangles(rough, _main_direction(rough, votes, cell), raggedness, cell)
    wall_length = rough.exterior.length / np.sqrt(2)  # a traced border is a staircase
    cost = _cost(squared, rough, raggedness) - SQUARE_BONUS * raggedness * wall_length
    cost_of_a_perfect_rectangle = CORNER_COST * raggedness**2 * 4
    if cost < cost_of_a_perfect_rectangle:
        return squared
    free = regularise(rough, raggedness)
    return squared if cost < _cost(free, rough, raggedness) else free


def sharpen(rough: Polygon, site: SurfaceSite, edges: np.ndarray) -> Polygon:
    """The outline with straight walls. `edges` are the roof edges near the building, as (line, end, x and y)."""
    raggedness = site.dem.errors.raggedness(site.cell)
    reach = REACH * raggedness
    voters = [_line_votes(ends, site.cell) for ends in edges]
    if site.image:
        voters.append(_image_votes(rough, site.image, site, reach))
    votes = EdgeVotes.joined(voters)
    outline = _regularised(rough, votes, raggedness, site.cell)
    if not len(votes.weight):
        return outline
    snapped = _snapped(outline, votes, reach, site.cell)
    return snapped if snapped.is_valid and intersection_over_union(snapped, outline) > LEAST_OVERLAP else outline
