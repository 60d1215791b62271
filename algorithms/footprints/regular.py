"""From a ragged outline to a drawn one: square where the building is square, and only there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon

from ..geometry.directions import dominant_direction, rotation, turn_between
from ..geometry.polygons import intersection_over_union, rings
from .repair import repair
from .squaring import line_intersections
from .walls import Wall, find_walls

# Lengths are in tolerances.
CHORD = 6  # the stretch over which a ring's direction is read
ALIKE = np.radians(6)  # directions this close are one
SECOND_GRID = 60.0  # the length of slanting walls that makes their direction a main one too
FARTHEST_CORNER = 3.0  # from the ring; walls that would meet further out are joined by a short one
SMALLEST_HOLE = 4.0  # squared; a smaller one is raggedness
ARC_ERROR = 0.25  # between an arc and the chords that draw it
LEAST_OVERLAP = 0.7  # with the ragged outline, as intersection over union
FINE_STEP = 0.25  # of the first resampling, which is then smoothed
FEWEST_SAMPLES = 8  # on a ring
WORN_CORNER = 2  # samples at each end of a wall that the corner has bent
PARALLEL = 1e-6  # the sine under which walls do not meet
SHALLOW = 0.8  # the cosine of a turn so slight that the corner could slide far along the walls
CIRCLE_CHORDS = 12  # the fewest that draw a whole circle
BOX_PERCENTILES = (10, 90)  # of a small ring's samples, where the sides of its rectangle go


def _samples(ring: np.ndarray) -> np.ndarray:
    """Points one unit apart along a ring. The middles of its edges take the stairs out of a traced mask."""
    closed = np.vstack([ring, ring[:1]])
    for step in (FINE_STEP, 1.0):
        along = np.r_[0, np.hypot(*np.diff(closed, axis=0).T).cumsum()]
        stations = np.linspace(0, along[-1], max(round(along[-1] / step), FEWEST_SAMPLES), endpoint=False)
        ring = np.column_stack([np.interp(stations, along, axis) for axis in closed.T])
        smooth = (np.roll(ring, 1, axis=0) + ring + np.roll(ring, -1, axis=0)) / 3
        closed = np.vstack([smooth, smooth[:1]])
    return ring


def _refined_direction(angle: float, walls: Sequence[Wall]) -> float:
    """The least-squares direction of all the straight walls that run nearly along or across `angle`."""
    cosine = sine = 0.0  # of twice the direction, weighted by each wall's spread
    for wall in walls:
        if wall.radius or abs(turn_between(wall.angle, angle)) >= ALIKE:
            continue
        trim = min(WORN_CORNER, (len(wall.points) - 2) // 3)
        points = wall.points[trim : len(wall.points) - trim]
        x, y = (points - points.mean(axis=0)).T
        along_or_across = np.sign(np.cos(2 * (wall.angle - angle)))
        cosine += along_or_across * (x @ x - y @ y)
        sine += along_or_across * 2 * (x @ y)
    return float(np.arctan2(sine, cosine) / 2) if cosine or sine else angle


def _both_ways(directions: Sequence[float]) -> list[float]:
    return [angle + turn for angle in directions for turn in (0, np.pi / 2)]


def _main_directions(outer: np.ndarray) -> list[float]:
    """One direction for the building, and one more for each large wing that stands askew."""
    chords = np.roll(outer, -min(CHORD, len(outer) // FEWEST_SAMPLES), axis=0) - outer
    first, _ = dominant_direction(np.arctan2(chords[:, 1], chords[:, 0]), np.ones(len(outer)), ALIKE)
    directions = [first]
    walls = find_walls(outer, _both_ways(directions))
    slanting = [wall for wall in walls if not wall.is_square and not wall.radius]
    while len(slanting) > 1:
        angles = np.array([wall.angle for wall in slanting])
        lengths = np.array([len(wall.points) for wall in slanting])
        angle, length = dominant_direction(angles, lengths, ALIKE)
        if length < SECOND_GRID:
            break
        if all(abs(turn_between(angle, other)) > ALIKE for other in directions):
            directions.append(angle)
        slanting = [wall for wall in slanting if abs(turn_between(wall.angle, angle)) > 2 * ALIKE]
    return [_refined_direction(angle, walls) for angle in directions]


def _corner(first: Wall, second: Wall) -> list[np.ndarray]:
    """Where two walls meet, or the ends of a step between them."""
    joint = second.points[0]
    end, start = first.nearest(joint), second.nearest(joint)
    arriving, leaving = first.tangent(joint), second.tangent(joint)
    meeting = line_intersections(end, arriving, start, leaving, PARALLEL)
    room = min(len(first.points), len(second.points)) / 2 if arriving @ leaving > SHALLOW else np.inf
    if np.hypot(*(meeting - joint)) <= min(FARTHEST_CORNER, room):
        return [meeting]
    if (first.radius or second.radius) and np.hypot(*(end - start)) < 1:
        return [start if first.radius else end]
    return [end, second.nearest(end)]


def _arc(wall: Wall) -> np.ndarray:
    """The vertices between an arc's ends; for a whole circle, all of them."""
    x, y = (wall.points - wall.centre).T
    start, end = np.unwrap(np.arctan2(y, x))[[0, -1]]
    chords = int(np.ceil(abs(end - start) / np.sqrt(8 * ARC_ERROR / wall.radius)))
    is_circle = np.array_equal(wall.points[0], wall.points[-1])
    angles = np.linspace(start, end, max(chords, CIRCLE_CHORDS if is_circle else 2) + 1)[0 if is_circle else 1 : -1]
    return wall.centre + (wall.radius + ARC_ERROR / 2) * np.column_stack([np.cos(angles), np.sin(angles)])


def _box(ring: np.ndarray, angle: float) -> np.ndarray:
    """The rectangle of a ring too small to show its sides."""
    axes = rotation(angle)
    (left, bottom), (right, top) = np.percentile(ring @ axes, BOX_PERCENTILES, axis=0)
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)]) @ axes.T


def _drawn(ring: np.ndarray, directions: Sequence[float]) -> np.ndarray:
    walls = find_walls(ring, _both_ways(directions))
    vertices: list[np.ndarray] = []
    for before, wall in zip([walls[-1], *walls], walls):
        vertices += _corner(before, wall) if before is not wall else []
        vertices += list(_arc(wall)) if wall.radius else []
    enough = len(vertices) >= 3 and Polygon(vertices).area > LEAST_OVERLAP * Polygon(ring).area
    return np.array(vertices) if enough else _box(ring, directions[0])


def regularise(outline: Polygon, tolerance: float) -> Polygon:
    """A valid polygon of straight and round walls, in place of an outline that is ragged by about `tolerance`.

    For traced points that is their spacing; for a mask, one or two cells.
    """
    x, y = outline.centroid.coords[0]
    samples = [_samples((ring - [x, y]) / tolerance) for ring in rings(outline)]
    samples[1:] = [hole for hole in samples[1:] if Polygon(hole).area >= SMALLEST_HOLE]
    directions = _main_directions(samples[0])
    outer, *holes = (_drawn(ring, directions) for ring in samples)
    drawn = affinity.affine_transform(Polygon(outer, holes).simplify(0), [tolerance, 0, 0, tolerance, x, y])
    for candidate in (drawn, outline.simplify(tolerance)):
        for part in repair(candidate).parts[:1]:
            if intersection_over_union(part, outline) >= LEAST_OVERLAP:
                return part
    return outline.minimum_rotated_rectangle
