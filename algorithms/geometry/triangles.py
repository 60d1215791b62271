"""Polygons with holes cut into constrained Delaunay triangles. Shapely can do this only from version 2.1."""

from __future__ import annotations

import math

import numpy as np

from .faces import Face, sides

Point = list[float]

_LEAST_TURN = 1e-9  # m²; a smaller cross product is rounding
_LEAST_GAIN = 1e-6  # radians; without it, the diagonals of a rectangle would flip for ever


def triangulate(vertices: np.ndarray, face: Face, normal: np.ndarray) -> list[tuple[int, int, int]]:
    """Triangles on the face's own vertices, turning as it does."""
    normal = normal / np.linalg.norm(normal)
    across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    axes = np.column_stack([across, np.cross(normal, across)]) / np.linalg.norm(across)
    used = [vertex for ring in face.rings for vertex in ring]
    at = dict(zip(used, ((vertices[used] - vertices[used[0]]) @ axes).tolist()))
    ring = list(face.rings[0])
    holes = sorted(map(list, face.rings[1:]), key=lambda hole: max(at[vertex] for vertex in hole))
    while holes:
        ring = _bridged(ring, holes.pop(), at)
    return _flipped(_clip_ears(ring, at), at)


def _turn(a: Point, b: Point, c: Point) -> float:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _bridged(ring: list[int], hole: list[int], at: dict[int, Point]) -> list[int]:
    """The ring joined to a hole by a doubled side, from the hole's last vertex in x to the nearest in sight."""
    start = max(range(len(hole)), key=lambda index: at[hole[index]])
    here = at[hole[start]]

    def hidden(index: int) -> bool:
        before, there, after = (at[ring[(index + step) % len(ring)]] for step in (-1, 0, 1))
        lefts = _turn(before, there, here) > 0, _turn(there, after, here) > 0
        return not (all(lefts) if _turn(before, there, after) > 0 else any(lefts)) or any(
            _turn(here, there, at[a]) * _turn(here, there, at[b]) < 0
            and _turn(at[a], at[b], here) * _turn(at[a], at[b], there) < 0
            for a, b in sides(ring)
        )

    order = sorted(
        range(len(ring)), key=lambda i: (at[ring[i]][0] <= here[0], np.hypot(*np.subtract(at[ring[i]], here)))
    )
    end = next((index for index in order if not hidden(index)), order[0])
    return ring[: end + 1] + hole[start:] + hole[: start + 1] + ring[end:]


def _clip_ears(ring: list[int], at: dict[int, Point]) -> list[tuple[int, int, int]]:
    triangles, index, refused = [], 0, 0
    while len(ring) > 3:
        index %= len(ring)
        ear = ring[index - 1], ring[index], ring[(index + 1) % len(ring)]
        if refused > len(ring) or _is_ear(ear, ring, at):  # with no ear left, what remains has no area
            triangles.append(ear)
            del ring[index]
            refused = 0
        else:
            index, refused = index + 1, refused + 1
    return [*triangles, (ring[0], ring[1], ring[2])]


def _is_ear(ear: tuple[int, int, int], ring: list[int], at: dict[int, Point]) -> bool:
    a, b, c = (at[vertex] for vertex in ear)
    others = (at[vertex] for vertex in ring if vertex not in ear)
    return _turn(a, b, c) > _LEAST_TURN and not any(
        _turn(a, b, p) > -_LEAST_TURN and _turn(b, c, p) > -_LEAST_TURN and _turn(c, a, p) > -_LEAST_TURN
        for p in others
    )


def _flipped(triangles: list[tuple[int, int, int]], at: dict[int, Point]) -> list[tuple[int, int, int]]:
    """Lawson's flips: each inner side gives way to the other diagonal where that makes the two triangles fatter."""
    opposite = {side: corner for a, b, c in triangles for side, corner in (((a, b), c), ((b, c), a), ((c, a), b))}
    if len(opposite) < 3 * len(triangles):  # a face with no area, whose triangles overlap
        return triangles
    pending = [(a, b) for a, b in opposite if a < b]
    while pending:
        a, b = pending.pop()
        if (a, b) not in opposite or (b, a) not in opposite:
            continue
        c, d = opposite[a, b], opposite[b, a]
        if (c, d) in opposite or (d, c) in opposite or not _should_flip(at[a], at[b], at[c], at[d]):
            continue
        del opposite[a, b], opposite[b, a]
        opposite.update({(a, d): c, (d, c): a, (c, a): d, (d, b): c, (b, c): d, (c, d): b})
        pending += [(a, d), (d, b), (b, c), (c, a)]
    return [(a, b, c) for (a, b), c in opposite.items() if a < b and a < c]


def _should_flip(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Whether the angles at c and d, on the two sides of ab, come to more than a half turn."""
    if min(_turn(a, d, c), _turn(d, b, c)) <= _LEAST_TURN:
        return False
    return _angle(c, a, b) + _angle(d, b, a) > math.pi + _LEAST_GAIN


def _angle(corner: Point, first: Point, second: Point) -> float:
    dot = (first[0] - corner[0]) * (second[0] - corner[0]) + (first[1] - corner[1]) * (second[1] - corner[1])
    return math.atan2(abs(_turn(corner, first, second)), dot)
