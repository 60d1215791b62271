"""Splitting a terrace into houses, along straight lines where its roof has a valley or a step from front to back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from shapely.geometry import LineString, Polygon
from shapely.ops import polygonize, unary_union

from ..execution.threads import checkpoint
from ..footprints.repair import repair
from ..geometry.directions import RIGHT_ANGLE, main_direction, rotation, turn_between
from ..geometry.planes import Moments, heights
from ..geometry.polygons import cross, points_in_polygon, rings
from .building import RoofOptions
from .clustering import UNASSIGNED
from .layers import top_layer
from .outline import nearest_edges
from .points import FEWEST_POINTS, RoofPoints, prepare_points
from .segmentation import segment

_CELL = 0.25  # m
_MOST_CELLS = 2_000_000
_RAGGED = 0.4  # m by which the boundary between two planes' points wanders
_LEAST_VALLEY = 0.3  # by which the gradient must rise across a valley
_LEVEL = 0.1  # the gradient by which a side of a valley may fall away from it
_VALLEY_WEIGHT = 1.5  # against a step, which may as well be a dormer's cheek
_LEAST_STEP = 0.15  # m
_SIGMAS = 2.0  # standard deviations of a noisy surface that a step must be high
_HOUSE_HEIGHTS = (3.5, 25.0)  # m above the ground, of the roofs beside a party wall
_LEAST_RATIO = 0.55  # of the lower roof's height to the higher one's; a lower part is an extension
_DEPTHS = (4.5, 28.0)  # m, of a party wall
_LEAST_SHOWN = 0.3  # the share of a party wall's length that the roof must show
_EXTENSION_WEIGHT = 0.3  # of a length between low roofs, where party walls seldom show
_NARROWEST = 3.2  # m, of a house
_SMALLEST = 18.0  # m², of a house
_OWN_GRID = 12.0  # m of walls that make their direction one to try
_OFF_GRID = np.radians(6)
_MOST_GRIDS = 3
_SEMI_DETACHED = 1.2  # times their party wall's length: the most that each of only two houses measures either way
_NEAR = 8.0  # m within which walls share their directions
_FAINTEST = 0.75  # m of a party wall that must show, as a dormer's cheek or an extension's side does
_FAINT_WIDTH = 0.7  # of the terrace's houses: the narrowest that a faint wall may leave
_WIDEST = 9.0  # m, of a house in a terrace
_TERRACE_REACH = 40.0  # m along a terrace within which houses are alike
_PARALLEL = np.radians(15)  # party walls fan out by up to this much along a bend
_TOUCH = 1e-4  # m
_LONG_ROW = 3  # party walls in a row that make a terrace, if one of them is well shown
_WELL_SHOWN = 0.45  # of a wall's length
_WHOLLY_SHOWN = 0.75  # the same, for a wall that needs no long row to bear it out
_ALIKE = 0.7  # the narrower of only two houses, as a share of the wider


@dataclass(frozen=True, eq=False)
class _PartyWall:
    ends: np.ndarray  # (2, x y), just outside the outline
    strength: float
    shown: float  # the share of its length that the roof shows, between parts of a house's height

    @cached_property
    def length(self) -> float:
        return float(np.hypot(*(self.ends[1] - self.ends[0])))

    @cached_property
    def line(self) -> LineString:
        return LineString(self.ends)

    @cached_property
    def middle(self) -> np.ndarray:
        return self.ends.mean(0)

    @cached_property
    def angle(self) -> float:
        x, y = self.ends[1] - self.ends[0]
        return float(np.arctan2(y, x))

    @cached_property
    def across(self) -> np.ndarray:
        x, y = (self.ends[1] - self.ends[0]) / self.length
        return np.array([-y, x])


def split_terrace(outline: Polygon, points: np.ndarray, ground: float, noise: float = 0.0) -> list[Polygon]:
    """The houses that make up an outline, or the outline alone. All is in metres.

    Args:
        outline: a valid, regularised polygon.
        points: (n, 3) points on its roofs.
        ground: the height of the ground beside it.
        noise: one standard deviation of the points' heights, where that is more than a laser's.
    """
    if outline.area < 2 * _SMALLEST or len(points) < FEWEST_POINTS:
        return [outline]
    origin = np.round(outline.centroid.coords[0])
    cloud = prepare_points(points - (*origin, ground), outline.area, RoofOptions(noise=noise or None))
    cloud, labels, _ = top_layer(cloud, segment(cloud))
    on_plane = labels != UNASSIGNED
    if labels.max(initial=0) < 1:
        return [outline]
    planes = Moments.of(cloud.points, labels).fit()
    tree = cKDTree(cloud.points[on_plane, :2] + origin)

    candidates = []
    for direction in _grid_directions(outline):
        checkpoint()
        places = _grid(outline, direction)
        is_inside = points_in_polygon(outline, places.reshape(-1, 2)).reshape(places.shape[:2])
        over = np.full((*is_inside.shape, 3), np.nan)  # each cell's plane, counted from the cell's centre
        over[is_inside] = planes[labels[on_plane][tree.query(places[is_inside])[1]]]
        over[..., 2] = heights(over, places - origin)
        candidates += _candidates(over, places, cloud)
        candidates += _candidates(over.swapaxes(0, 1), places.swapaxes(0, 1), cloud)
    candidates.sort(key=lambda wall: -wall.strength)
    return _houses(outline, _party_walls(outline, candidates))


def _party_walls(outline: Polygon, candidates: list[_PartyWall]) -> list[_PartyWall]:
    """Clear walls come first. Where they show a terrace, faint ones part what is still as wide as two of its houses."""
    outer = rings(outline)[0]
    clear: list[_PartyWall] = []
    for wall in candidates:
        checkpoint()
        if wall.shown >= _LEAST_SHOWN and _has_room(wall, clear, outline, _NARROWEST) and _is_square_to(outer, wall):
            clear.append(wall)
    if len(clear) == 1 and _is_semi_detached(outline, clear[0]):
        return clear
    clear = [wall for wall in clear if _is_in_a_terrace(wall, clear)]
    walls = list(clear)
    for wall in candidates if clear else ():
        checkpoint()
        width = _house_width(wall, clear)
        if width and _has_room(wall, walls, outline, max(_FAINT_WIDTH * width, _NARROWEST)):
            walls.append(wall)
    return walls


def _has_room(wall: _PartyWall, others: list[_PartyWall], outline: Polygon, width: float) -> bool:
    """Whether a house of this width fits on each side of a wall, and the walls near it are square to it."""
    for other in others:
        if math.dist(other.middle, wall.middle) > (wall.length + other.length) / 2 + width:
            continue
        gap = wall.line.distance(other.line)
        if abs(turn_between(other.angle, wall.angle, np.pi)) < _PARALLEL:
            if gap < width and abs(cross(wall.across, other.middle - wall.middle)) < (wall.length + other.length) / 2:
                return False
        elif gap < (_CELL if abs(turn_between(other.angle, wall.angle)) < _OFF_GRID else width):
            return False
    beside = (LineString(wall.ends + way * width * wall.across) for way in (-1, 1))
    return all(outline.intersection(line).length >= _DEPTHS[0] for line in beside)


def _houses(outline: Polygon, walls: list[_PartyWall]) -> list[Polygon]:
    """The pieces between the walls. A wall that would cut off too small a piece is left out, the weakest first."""
    while walls:
        network = unary_union([outline.boundary, *(wall.line for wall in walls)])
        pieces = [piece for piece in polygonize(network) if outline.contains(piece.representative_point())]
        small = [piece for piece in pieces if piece.area < _SMALLEST]
        faulty = [wall for wall in walls if any(piece.distance(wall.line) < _TOUCH for piece in small)]
        if not faulty:
            return [part for piece in pieces for part in repair(piece.simplify(_TOUCH)).parts]
        walls = [wall for wall in walls if wall is not faulty[-1]]
    return [outline]


def _is_in_a_terrace(wall: _PartyWall, walls: list[_PartyWall]) -> bool:
    """A wall on its own is as likely to part the wings of one building, and two short ones to be a dormer's cheeks."""

    def count(least_shown: float, reach: float) -> int:
        offsets = _offsets(wall, [other for other in walls if other.shown >= least_shown])
        return int((np.abs(offsets) < reach).sum())

    if count(0, 2 * _WIDEST) < 2:
        return False
    is_long_row = count(0, _TERRACE_REACH) >= _LONG_ROW and count(_WELL_SHOWN, _TERRACE_REACH) > 0
    return is_long_row or count(_WHOLLY_SHOWN, _TERRACE_REACH) > 1


def _offsets(wall: _PartyWall, walls: list[_PartyWall]) -> np.ndarray:
    """How far from a wall those stand that are parallel to it and in one row with it."""
    offsets = [
        (other.middle - wall.middle) @ wall.across
        for other in walls
        if abs(turn_between(other.angle, wall.angle, np.pi)) < _OFF_GRID
        and abs(cross(wall.across, other.middle - wall.middle)) < (wall.length + other.length) / 4
    ]
    return np.sort(offsets)


def _is_square_to(outer: np.ndarray, wall: _PartyWall) -> bool:
    """Whether a party wall is square or parallel to a long outer wall near it."""
    steps = np.roll(outer, -1, 0) - outer
    is_square = np.abs(turn_between(np.arctan2(steps[:, 1], steps[:, 0]), wall.angle)) < _OFF_GRID
    guides = is_square & (np.hypot(*steps.T) > _DEPTHS[0])
    return bool(guides.any()) and nearest_edges(wall.ends, outer[guides], (outer + steps)[guides])[2].min() < _NEAR


def _house_width(wall: _PartyWall, clear: list[_PartyWall]) -> float | None:
    """How wide the narrower houses are in the terrace that a wall would stand in; None if there is no such terrace."""
    offsets = _offsets(wall, clear)
    widths = np.diff(offsets[np.abs(offsets) < _TERRACE_REACH])
    widths = widths[widths < _WIDEST]
    return float(np.quantile(widths, 0.25)) if len(widths) else None


def _grid_directions(outline: Polygon) -> Iterator[float]:
    """Party walls are square to a facade, or parallel to an end wall."""
    outer = rings(outline)[0]
    walls = np.roll(outer, -1, 0) - outer
    for _ in range(_MOST_GRIDS):
        direction = main_direction(walls)
        is_on_grid = np.abs(turn_between(np.arctan2(walls[:, 1], walls[:, 0]), direction, RIGHT_ANGLE)) < _OFF_GRID
        if np.hypot(*walls[is_on_grid].T).sum() < _OWN_GRID:
            return
        yield direction
        walls = walls[~is_on_grid]
        if not len(walls):
            return


def _grid(outline: Polygon, direction: float) -> np.ndarray:
    """The centres of cells over the outline and one cell beyond, in rows along a direction: (row, column, x y)."""
    axes = rotation(direction)
    corners = rings(outline)[0] @ axes
    cell = max(_CELL, np.sqrt(np.ptp(corners, axis=0).prod() / _MOST_CELLS))
    limits = zip(corners.min(0) - cell / 2, corners.max(0) + 1.5 * cell)
    return np.dstack(np.meshgrid(*(np.arange(low, high, cell) for low, high in limits))) @ axes.T


def _candidates(planes: np.ndarray, places: np.ndarray, cloud: RoofPoints) -> list[_PartyWall]:
    """The runs along the rows, from wall to wall, that the roof shows better than the runs beside them."""
    cell = float(np.hypot(*(places[0, 1] - places[0, 0])))
    z = planes[..., 2]
    runs, count = ndimage.label(np.isfinite(z), [[0, 0, 0], [1, 1, 1], [0, 0, 0]])

    def lengths(mask: np.ndarray) -> np.ndarray:
        return np.bincount(runs.ravel(), mask.ravel(), count + 1)[1:] * cell

    def near(marks: np.ndarray) -> np.ndarray:
        rows = round(max(_RAGGED, cloud.spacing) / cell)
        return ndimage.maximum_filter1d(marks, 2 * rows, axis=0)

    is_valley, is_step, are_houses = _creases(planes, places[1, 0] - places[0, 0], cloud)
    is_crease = is_valley | is_step
    depths = lengths(np.isfinite(z))
    main_depths = np.maximum(lengths(np.where(z > _HOUSE_HEIGHTS[0], 1, _EXTENSION_WEIGHT)), _DEPTHS[0])
    shown = lengths(near(is_crease & are_houses)) / main_depths
    is_likely = (depths > _DEPTHS[0]) & (depths < _DEPTHS[1]) & (lengths(near(is_crease)) >= _FAINTEST)
    votes = is_crease * np.where(are_houses, 1, _EXTENSION_WEIGHT) * np.where(is_valley, _VALLEY_WEIGHT, 1)
    strengths = lengths(ndimage.gaussian_filter1d(votes, _RAGGED / cell, axis=0)) / main_depths
    walls = []
    for run, (rows, columns) in enumerate(ndimage.find_objects(runs)):
        if is_likely[run]:
            ends = places[rows.start, [columns.start - 1, columns.stop]]
            walls.append(_PartyWall(ends, float(strengths[run]), float(shown[run])))
    return walls


def _creases(planes: np.ndarray, stride: np.ndarray, cloud: RoofPoints) -> tuple[np.ndarray, ...]:
    """Where the roof has a valley, and a step, from each row to the next; and where both sides are of a house's height.

    `stride` is the vector from one row to the next.
    """
    cell = np.hypot(*stride)
    slopes = planes[..., :2] @ (stride / cell)
    z, next_z, next_slopes = planes[..., 2], np.roll(planes[..., 2], -1, 0), np.roll(slopes, -1, 0)
    gaps = np.abs(next_z - z - (slopes + next_slopes) / 2 * cell)
    bends = np.hypot(*(np.roll(planes[..., :2], -1, 0) - planes[..., :2]).transpose(2, 0, 1))
    is_step = gaps > max(_LEAST_STEP, _SIGMAS * cloud.noise) + bends * max(_RAGGED, cloud.spacing)
    is_valley = (next_slopes - slopes > _LEAST_VALLEY) & (slopes < _LEVEL) & (next_slopes > -_LEVEL)
    lower, higher = np.minimum(z, next_z), np.maximum(z, next_z)
    are_houses = (lower > _HOUSE_HEIGHTS[0]) & (higher < _HOUSE_HEIGHTS[1]) & (lower > _LEAST_RATIO * higher)
    return is_valley, is_step, are_houses


def _is_semi_detached(outline: Polygon, wall: _PartyWall) -> bool:
    """Two like houses side by side, rather than one with a wing."""
    corners = (rings(outline)[0] - wall.middle) @ rotation(wall.angle)
    narrower, wider = sorted((-corners[:, 1].min(), corners[:, 1].max()))
    is_compact = max(np.ptp(corners[:, 0]), wider) < _SEMI_DETACHED * wall.length
    return bool(wall.shown >= _WHOLLY_SHOWN and is_compact and narrower > _ALIKE * wider)
