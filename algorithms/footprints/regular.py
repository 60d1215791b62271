"""From a ragged outline to a drawn one: square where the building is square, and only there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon

from ..geometry.polygons import rings
from .repair import repair
from .walls import Wall, find_walls

# Lengths are in tolerances.
CHORD = 6  # the stretch over which a ring's direction is read
ALIKE = np.radians(6)  # directions this close are one
SECOND_GRID = 60.0  # the length of slanting walls that makes their direction a main one too
FARTHEST_CORNER = 3.0  # from the ring; walls that would meet further out are joined by a short one
SMALLEST_HOLE = 4.0  # squared; a smaller one is raggedness
ARC_ERROR = 0.25  # between an arc and the chords that draw it
LEAST_OVERLAP = 0.7  # with the ragged outline, as intersection over union


def _samples(ring: np.ndarray) -> np.ndarray:
    """Points one unit apart along a ring. The middles of its edges take the stairs out of a traced mask."""
    closed = np.vstack([ring, ring[:1]])
    for step in (0.25, 1.0):
        along = np.r_[0, np.hypot(*np.diff(closed, axis=0).T).cumsum()]
        stations = np.linspace(0, along[-1], max(round(along[-1] / step), 8), endpoint=False)
        ring = np.column_stack([np.interp(stations, along, axis) for axis in closed.T])
        smooth = (np.roll(ring, 1, axis=0) + ring + np.roll(ring, -1, axis=0)) / 3
        closed = np.vstack([smooth, smooth[:1]])
    return ring


def _commonest(angles: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The direction, up to right angles, that has the most weight near it, and that weight."""
    trials = np.radians(np.arange(0, 90, 0.5))
    apart = (angles - trials[:, None] + np.pi / 4) % (np.pi / 2) - np.pi / 4
    support = np.exp(-0.5 * (apart / ALIKE) ** 2) @ weights
    return float(trials[support.argmax()]), float(support.max())


def _adjusted(angle: float, walls: Sequence[Wall]) -> float:
    """The least-squares direction of all the straight walls that run nearly along or across `angle`."""
    total = 0j
    for wall in walls:
        turn = complex(*wall.direction) * np.exp(-1j * angle)
        if not wall.radius and abs(np.angle(turn**4)) < 4 * ALIKE:
            trim = min(2, (len(wall.points) - 2) // 3)  # corners are worn round
            points = wall.points[trim : len(wall.points) - trim] @ [1, 1j]
            total += ((points - points.mean()) ** 2).sum() * np.sign((turn**2).real)
    return float(np.angle(total) / 2) if total else angle


def _both_ways(directions: Sequence[float]) -> list[float]:
    return [angle + turn for angle in directions for turn in (0, np.pi / 2)]


def _main_directions(outer: np.ndarray) -> list[float]:
    """One direction for the building, and one more for each large wing that stands askew."""
    chords = np.roll(outer, -min(CHORD, len(outer) // 8), axis=0) - outer
    directions = [_commonest(np.arctan2(chords[:, 1], chords[:, 0]), np.ones(len(outer)))[0]]
    walls = find_walls(outer, _both_ways(directions))
    slanting = [wall for wall in walls if not wall.is_square and not wall.radius]
    while len(slanting) > 1:
        angles = np.array([np.arctan2(*wall.direction[::-1]) for wall in slanting])
        angle, length = _commonest(angles, np.array([len(wall.points) for wall in slanting]))
        if length < SECOND_GRID:
            break
        if all(np.cos(4 * (angle - other)) < np.cos(4 * ALIKE) for other in directions):
            directions.append(angle)
        slanting = [wall for wall, own in zip(slanting, angles) if np.cos(4 * (own - angle)) < np.cos(8 * ALIKE)]
    return [_adjusted(angle, walls) for angle in directions]


def _corner(first: Wall, second: Wall) -> list[np.ndarray]:
    """Where two walls meet, or the ends of a step between them."""
    joint = second.points[0]
    end, start = first.nearest(joint), second.nearest(joint)
    (a, b), (c, d) = first.tangent(joint), second.tangent(joint)
    if abs(sine := a * d - b * c) > 1e-6:
        meeting = end + np.array([a, b]) * ((start - end) @ [d, -c]) / sine
        room = min(len(first.points), len(second.points)) / 2 if a * c + b * d > 0.8 else np.inf
        if np.hypot(*(meeting - joint)) <= min(FARTHEST_CORNER, room):
            return [meeting]
    if (first.radius or second.radius) and np.hypot(*(end - start)) < 1:
        return [start if first.radius else end]
    return [end, second.nearest(end)]


def _arc(wall: Wall) -> np.ndarray:
    """The vertices between an arc's ends; for a whole circle, all of them."""
    start, end = np.unwrap(np.angle((wall.points - wall.centre) @ [1, 1j]))[[0, -1]]
    chords = int(np.ceil(abs(end - start) / np.sqrt(8 * ARC_ERROR / wall.radius)))
    is_circle = np.array_equal(wall.points[0], wall.points[-1])
    angles = np.linspace(start, end, max(chords, 12 if is_circle else 2) + 1)[0 if is_circle else 1 : -1]
    return wall.centre + (wall.radius + ARC_ERROR / 2) * np.column_stack([np.cos(angles), np.sin(angles)])


def _box(ring: np.ndarray, angle: float) -> np.ndarray:
    """The rectangle of a ring too small to show its sides."""
    turned = (ring @ [1, 1j]) * np.exp(-1j * angle)
    (left, right), (bottom, top) = np.percentile([turned.real, turned.imag], [10, 90], axis=1).T
    corners = np.array([left + 1j * bottom, right + 1j * bottom, right + 1j * top, left + 1j * top])
    return (corners * np.exp(1j * angle)).view(float).reshape(4, 2)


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
            shared = part.intersection(outline).area
            if shared >= LEAST_OVERLAP * (part.area + outline.area - shared):
                return part
    return outline.minimum_rotated_rectangle
