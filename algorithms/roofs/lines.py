"""Line regularisation: the ridges where planes meet, and the steps where they do not."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from ..geometry.components import members
from ..geometry.directions import turn_between
from ..geometry.planes import gradients, heights
from ..geometry.polygons import cross
from .boundaries import Boundary
from .outline import GroundPlan, nearest_edges
from .points import RoofPoints
from .support import PlaneSupport

_SAME_DIRECTION = np.radians(4)  # of two directions this close, only the better founded is offered
_OWN_DIRECTION = np.radians(15)  # a long step that is this far from every regular direction keeps its own
_LONG = 6.0  # point spacings that it takes to tell a step's direction
_NEXT_DIRECTION = 0.98  # each direction in the list must cut this much more than the one before, to win
_NEARLY_PARALLEL = np.radians(10)
_PARALLEL = 0.02  # planes whose gradients differ by less are taken never to meet
_SLOPED = 0.1  # a gentler gradient gives no direction
_SHORTEST_STEP = 0.7  # m
_DORMER = 10.0  # m², the largest
_MOST_VOTERS = 300  # links that vote on where the next line goes
_MERGE_WALLS = 1.5  # m, the paper's; denser clouds get a tighter limit
_MOST_TRIALS = 40  # offsets tried in each direction
_TELLING_RIDGE = 2  # details that a ridge must be long to lend its direction to steps
_HINT_LINKS = 3  # that must lie along a hint for it to lend its direction
_RIDGE_SLACK = 0.5  # details in plan by which a ridge may miss a link
_STEP_SLACK = 0.3  # the same for a step
_LONGEST_BREAK = 2  # reaches; a line that no link bears out for longer is two lines
_WALL_MARKS = 12  # marks along the walls that are searched around a boundary
_NEAREST_WALLS = 3  # that lend it their directions
_NEAR = 2.0  # m; walls within this are about equally near
_STRAYS = 12  # one point in this many may lie outside a small plane's rectangle, on each side
_CHORD = 4.0  # details; the length of the chords that draw a curve
_CURVE_TURNS = np.radians((6, 40))  # from one chord to the next: more than noise, and less than a corner
_FEWEST_TURNS = 4  # one way and in a row, that make a curve


@dataclass(frozen=True, eq=False)
class RoofLine:
    """The part of {p: normal · p = offset} that runs from `start` to `end`, counted along `tangent`."""

    tangent: np.ndarray
    offset: float
    start: float
    end: float
    weight: float = np.inf  # the links that place it; infinite if it cannot move

    @property
    def normal(self) -> np.ndarray:
        """The unit vector to the left of the tangent."""
        return np.array([-self.tangent[1], self.tangent[0]])

    @property
    def angle(self) -> float:
        """Of the tangent, in radians from the x axis."""
        return math.atan2(self.tangent[1], self.tangent[0])

    @property
    def tips(self) -> np.ndarray:
        """The two ends, (2, x y)."""
        return self.offset * self.normal + np.array([[self.start], [self.end]]) * self.tangent

    @classmethod
    def between(cls, first: np.ndarray, second: np.ndarray) -> RoofLine:
        """The fixed line from one point to another."""
        (x, y), (to_x, to_y) = first.tolist(), second.tolist()
        length = math.hypot(to_x - x, to_y - y)
        cos, sin = (to_x - x) / length, (to_y - y) / length
        return cls(np.array([cos, sin]), cos * y - sin * x, cos * x + sin * y, cos * to_x + sin * to_y)

    @classmethod
    def where_zero(cls, plane: np.ndarray, places: np.ndarray) -> RoofLine:
        """Where a plane's height is zero, for as far as the places extend."""
        rate = float(gradients(plane))
        tangent = np.array([plane[1], -plane[0]]) / rate
        return cls(tangent, -plane[2] / rate, float((places @ tangent).min()), float((places @ tangent).max()))


def wall_merging_distance(cloud: RoofPoints) -> float:
    """How close, in metres, two parallel walls must be to count as one."""
    return min(_MERGE_WALLS, cloud.detail)


def roof_lines(
    cloud: RoofPoints,
    support: PlaneSupport,
    borders: list[Boundary],
    outline: GroundPlan,
    hints: list[RoofLine],
    regular: bool,
) -> list[RoofLine]:
    """Every line along which the roof may change from one plane to another. The labelling picks among them."""
    ridges, stepped, ridge_angles = [], [], defaultdict(list)
    for border in borders:
        difference = support.planes[border.planes[0]] - support.planes[border.planes[1]]
        on_ridge = _on_ridge(cloud, difference, border)
        if on_ridge.any():
            ridge = RoofLine.where_zero(difference, border.middles[on_ridge])
            ridges.append(ridge)
            if ridge.end - ridge.start > _TELLING_RIDGE * cloud.detail:
                for plane in border.planes:
                    ridge_angles[plane].append(ridge.angle)
        if (~on_ridge).sum() >= _fewest_links(cloud):
            stepped.append(border.only(~on_ridge))
    steps: list[RoofLine] = []
    for border, walls in zip(stepped, _nearest_walls(stepped, outline)):
        checkpoint()
        angles = (
            _square_angles(support.planes, border, walls)
            + ridge_angles[border.planes[0]]
            + ridge_angles[border.planes[1]]
        )
        angles = angles * regular + [hint.angle for hint in hints if _runs_by(hint, border, cloud.reach)]
        steps += _hough_lines(cloud, border, _directions(cloud, border, angles))
    steps += _dormer_frames(cloud, support, stepped, outline) if regular else []
    if regular and steps:
        fixed = [*map(RoofLine.between, outline.corners, outline.next_corners), *ridges, *hints]
        steps = _merge_parallel(steps, fixed, wall_merging_distance(cloud), cloud.reach)
    return ridges + steps + [chord for border in stepped for chord in _chords(cloud, border)]


def _chords(cloud: RoofPoints, border: Boundary) -> Iterator[RoofLine]:
    """Lines along the stretches of a boundary that keep turning one way, as around a round tower."""
    count = round(2 * _CHORD * cloud.detail / cloud.spacing)  # a boundary has about two links in each point spacing
    for run in np.split(border.middles, np.flatnonzero(np.diff(border.runs)) + 1):
        if len(run) < (_FEWEST_TURNS + 2) * count:
            continue
        knots = ndimage.uniform_filter1d(run, count // 2 + 1, axis=0, mode="nearest")[::count]
        x, y = np.diff(knots, axis=0).T
        angles = np.arctan2(y, x)
        turns = ndimage.uniform_filter1d(turn_between(angles[1:], angles[:-1], 2 * np.pi), 2)
        is_curve = np.zeros(len(turns), bool)
        for way in (-1, 1):
            is_turning = (way * turns > _CURVE_TURNS[0]) & (way * turns < _CURVE_TURNS[1])
            is_curve |= ndimage.binary_opening(is_turning, np.ones(_FEWEST_TURNS))
        for index in np.flatnonzero(np.append(is_curve, False) | np.append(False, is_curve)):
            yield RoofLine.between(knots[index], knots[index + 1])


def contour(support: PlaneSupport, plane: int, height: float) -> RoofLine:
    """Where a plane reaches a height, across the extent of its points."""
    (west, south, _), (east, north, _) = support.boxes[plane]
    corners = np.array([(west, south), (east, south), (east, north), (west, north)])
    return RoofLine.where_zero(support.planes[plane] - (0, 0, height), corners)


def ground_lines(cloud: RoofPoints, support: PlaneSupport, lowest: float) -> list[RoofLine]:
    """Lines at which planes can stop that would otherwise dive into the ground."""
    rates = gradients(support.planes)
    diving = (rates > _SLOPED) & (support.boxes[:, 0, 2] - rates * cloud.reach < lowest)
    return [contour(support, plane, lowest) for plane in np.flatnonzero(diving)]


def _runs_by(line: RoofLine, border: Boundary, reach: float) -> bool:
    along, across = border.middles @ line.tangent, border.middles @ line.normal - line.offset
    return bool(((np.abs(across) < reach) & (along > line.start) & (along < line.end)).sum() >= _HINT_LINKS)


def _on_ridge(cloud: RoofPoints, difference: np.ndarray, border: Boundary) -> np.ndarray:
    """Which links the two planes' intersection passes through, or so near that noise could be to blame."""
    rate, gaps = gradients(difference), heights(difference, border.links)
    if rate < _PARALLEL:
        return np.zeros(len(gaps), bool)
    slack = min(_RIDGE_SLACK * cloud.detail * rate + cloud.tolerance, cloud.reach * rate)
    return (gaps[:, 0] * gaps[:, 1] <= 0) | (np.abs(gaps).min(1) < slack)


def _fewest_links(cloud: RoofPoints) -> int:
    """A boundary has about two links in each point spacing."""
    return max(2, round(2 * _SHORTEST_STEP / cloud.spacing))


def _nearest_walls(borders: list[Boundary], outline: GroundPlan) -> np.ndarray:
    """The angles of a few walls around each boundary, long and near ones first."""
    centres = np.array([border.middles[len(border.middles) // 2] for border in borders]).reshape(-1, 2)
    edges, _, gaps = nearest_edges(centres, outline.corners, outline.next_corners, marks=_WALL_MARKS)
    walls = outline.walls
    ranks = np.argsort((gaps + _NEAR) / np.hypot(*walls.T)[edges], axis=1)[:, :_NEAREST_WALLS]
    return np.arctan2(walls[:, 1], walls[:, 0])[np.take_along_axis(edges, ranks, 1)]


def _square_angles(planes: np.ndarray, border: Boundary, walls: np.ndarray) -> list[float]:
    """The paper's v1 and v2, the downhill and level directions of both planes; then along and across the walls."""
    downhill = [math.atan2(b, a) for a, b, _ in planes[list(border.planes)].tolist() if math.hypot(a, b) > _SLOPED]
    return [angle + turn for angle in downhill + walls.tolist() for turn in (0, np.pi / 2)]


def _directions(cloud: RoofPoints, border: Boundary, regulars: list[float]) -> np.ndarray:
    """The distinct regular directions, and those of straight pieces of the boundary that follow none of them."""
    angles: list[float] = []

    def offer(angle: float, apart: float) -> None:
        if all(abs(math.sin(angle - other)) > apart for other in angles):
            angles.append(angle)

    for angle in regulars:
        offer(angle, _SAME_DIRECTION)
    for piece in border.pieces(cloud.detail, _LONG * cloud.detail if regulars else 0):
        x, y = (piece - piece.mean(0)).T
        offer(math.atan2(2 * x @ y, x @ x - y @ y) / 2, _OWN_DIRECTION if regulars else _SAME_DIRECTION)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _hough_lines(cloud: RoofPoints, border: Boundary, tangents: np.ndarray) -> Iterator[RoofLine]:
    """A Hough transform: lines in the given directions that cut the links, the one that cuts most first."""
    slack, fewest = _STEP_SLACK * cloud.detail, _fewest_links(cloud)
    across = cross(tangents[:, None, None], border.links)
    lows, highs = np.minimum(across[..., 0], across[..., 1]), np.maximum(across[..., 0], across[..., 1])
    favour = _NEXT_DIRECTION ** np.arange(len(tangents))[:, None]
    left = np.arange(len(border.links))
    while len(left) >= fewest and len(tangents):
        voters = left[:: 1 + len(left) // _MOST_VOTERS]
        low, high = lows[:, None, voters], highs[:, None, voters]
        offsets = ((low + high) / 2).transpose(0, 2, 1)[:, :: 1 + len(voters) // _MOST_TRIALS]
        scores = np.clip(1 - np.maximum(low - offsets, offsets - high) / slack, 0, 1).sum(2) * favour
        way, trial = divmod(int(scores.argmax()), scores.shape[1])
        residuals = np.maximum(lows[way, left] - offsets[way, trial], offsets[way, trial] - highs[way, left])
        cut = left[residuals < slack]
        if len(cut) < fewest:
            return
        # The median of both ends of the links lies midway between the two planes' outermost points.
        ends = np.sort(across[way, cut], axis=None)
        offset = float(ends[len(cut) - 1] + ends[len(cut)]) / 2
        along = np.sort(border.middles[cut] @ tangents[way])
        for part in np.split(along, np.flatnonzero(np.diff(along) > _LONGEST_BREAK * cloud.reach) + 1):
            if len(part) >= fewest:
                yield RoofLine(tangents[way], offset, float(part[0]), float(part[-1]), len(part))
        left = left[residuals >= slack]


def _dormer_frames(
    cloud: RoofPoints, support: PlaneSupport, borders: list[Boundary], outline: GroundPlan
) -> Iterator[RoofLine]:
    """A rectangle around each small plane that has a step, since a dormer's cheeks are too short to vote for."""
    groups = members(support.labels, len(support.planes))
    longest = {plane: border for border in sorted(borders, key=lambda b: len(b.links)) for plane in border.planes}
    small = {plane: border for plane, border in longest.items() if len(groups[plane]) * cloud.spacing**2 < _DORMER}
    for (plane, border), walls in zip(small.items(), _nearest_walls(list(small.values()), outline)):
        angle = _square_angles(support.planes, border, walls)[0]
        for turn in (0, np.pi / 2):
            tangent = np.array([math.cos(angle + turn), math.sin(angle + turn)])
            along, across = support.points[groups[plane], :2] @ tangent, cross(tangent, support.points[groups[plane]])
            across, strays = (
                np.sort(across),
                len(across) // _STRAYS,
            )  # a level plane picks up points along a slope's contour
            for offset in (across[strays] - cloud.spacing / 2, across[-1 - strays] + cloud.spacing / 2):
                yield RoofLine(tangent, offset, along.min(), along.max(), 1)


def _merge_parallel(steps: list[RoofLine], fixed: list[RoofLine], distance: float, reach: float) -> list[RoofLine]:
    """Steps that nearly continue a fixed line move onto it; those that continue each other meet by their weights."""
    lines = fixed + sorted(steps, key=lambda line: -line.weight)
    x, y, offsets, starts, ends = np.array([(*line.tangent, line.offset, line.start, line.end) for line in lines]).T
    is_host = np.arange(len(lines)) < len(fixed)
    merged: dict[int, RoofLine] = {}
    for index, step in enumerate(lines[len(fixed) :], len(fixed)):
        hosts = np.flatnonzero(is_host & (np.abs(x * y[index] - y * x[index]) < _NEARLY_PARALLEL))
        tip_x, tip_y = step.tips.T[:, :, None]
        across, along = x[hosts] * tip_y - y[hosts] * tip_x - offsets[hosts], x[hosts] * tip_x + y[hosts] * tip_y
        apart = np.maximum(starts[hosts] - np.maximum(*along), np.minimum(*along) - ends[hosts])
        gaps = np.where(apart < _LONGEST_BREAK * reach, np.maximum(*np.abs(across)), np.inf)
        if not len(hosts) or gaps.min() > distance / 2:
            is_host[index], merged[index] = True, step
            continue
        best = gaps.argmin()
        key = int(hosts[best])
        host = merged.get(key, lines[key])
        span = along[:, best].tolist() + [host.start, host.end] * (key in merged)
        offsets[key] += step.weight / (step.weight + host.weight) * across[:, best].sum() / 2
        merged[key] = RoofLine(host.tangent, offsets[key], min(span), max(span), host.weight + step.weight)
    return list(merged.values())
