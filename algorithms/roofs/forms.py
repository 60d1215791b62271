"""Flat, gabled and hipped roofs over any footprint.

A footprint is covered by up to three rectangular wings of one pitch. A wing's roof is the lowest of its planes, and
the building's roof is the highest of its wings, which gives an L or a T its valleys.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from shapely.affinity import translate
from shapely.geometry import LineString, Point, Polygon
from shapely.geometry.base import BaseGeometry
from shapely.ops import polygonize, unary_union

from ..geometry import solid
from ..geometry.directions import mean_direction
from ..geometry.polygons import points_in_polygon, polygons_of, rings

FLAT, GABLED, HIPPED = "flat", "gabled", "hipped"
SAME_WALL = 1.2  # metres within which corners lie on one wall's line
MOST_WINGS = 3
MOST_WALL_LINES = 6  # each way; a footprint with more is no simple house, and gets one wing
SMALLEST_WING = 0.1  # of the footprint's area that a further wing must add
SAME_PLANE = 6  # decimals to which two wings' planes agree, where they share one
LOWEST_WALL = 0.1  # metres that are left of a wall where the roof runs on past its wing's eave


@dataclass(frozen=True)
class RoofForm:
    """The shape of a roof above its eave."""

    kind: str = FLAT
    rise: float = 0.0  # metres from the eave to the ridge
    turned: bool = False  # the ridge runs across the footprint's longer side

    @property
    def is_pitched(self) -> bool:
        """Whether there is a ridge."""
        return self.kind != FLAT and self.rise > 0


FLAT_ROOF = RoofForm()


@dataclass(frozen=True, eq=False)
class RoofSurface:
    """A pitched roof of unit rise: 0 on the eaves and 1 on the highest ridge."""

    origin: np.ndarray
    wings: list[np.ndarray]  # for each wing, its planes as rows (a, b, c) of a x + b y + c, from the origin
    half_span: float  # metres from the eave to the highest ridge, in plan
    ridge_direction: np.ndarray  # of the largest wing

    @classmethod
    def over(cls, footprint: BaseGeometry, kind: str, turned: bool = False) -> RoofSurface:
        """The gabled or hipped roof on a footprint in metres."""
        origin = np.array(footprint.centroid.coords[0])
        outers = [rings(polygon)[0] - origin for polygon in polygons_of(footprint)]
        axes = _wall_axes(outers)
        corners = np.concatenate(outers) @ axes.T
        whole = np.array([corners.min(axis=0), corners.max(axis=0)])
        boxes = [whole] if turned or len(corners) == 4 else _wings(footprint, corners, origin, axes) or [whole]
        wings, spans, ridge_axes = [], [], []
        for box in boxes:
            along = int(np.argmax(box[1] - box[0])) ^ (turned and kind == GABLED)
            ends = [end for end in (0, 1) if kind == HIPPED or _ends_in_another(box, along, end, boxes)]
            eaves = [(1 - along, 0), (1 - along, 1), *((along, end) for end in ends)]
            wings.append(np.array([(1 - 2 * end) * np.append(axes[axis], -box[end, axis]) for axis, end in eaves]))
            spans.append(box[1, 1 - along] - box[0, 1 - along])
            ridge_axes.append(axes[along])
        half_span = float(max(spans)) / 2
        return cls(origin, [planes / half_span for planes in wings], half_span, ridge_axes[0])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The share of the rise at (..., 2) points."""
        local = points - self.origin
        return np.max([(local @ planes[:, :2].T + planes[:, 2]).min(axis=-1) for planes in self.wings], axis=0)

    def facets(self, footprint: BaseGeometry) -> list[Polygon]:
        """The footprint cut into the roof's planar faces, which share their vertices."""
        planes = np.unique(np.concatenate(self.wings).round(SAME_PLANE), axis=0)
        pairs = itertools.combinations(planes, 2)
        creases = [line for first, second in pairs if (line := _zero_line(first - second, footprint.length))]
        local = translate(footprint, *-self.origin)  # at a map's coordinates, GEOS before 3.9 misplaces the slivers
        cells: dict[int, list[Polygon]] = {}
        for cell in polygonize(unary_union([local.boundary, *creases])):
            inner = cell.representative_point()
            if local.contains(inner):
                point = np.array(inner.coords[0])
                residuals = planes @ np.append(point, 1) - self.at(point + self.origin)
                cells.setdefault(int(np.abs(residuals).argmin()), []).append(cell)
        return [translate(facet, *self.origin) for parts in cells.values() for facet in polygons_of(unary_union(parts))]


def _zero_line(plane: np.ndarray, reach: float) -> LineString | None:
    slope = np.hypot(*plane[:2])
    if slope < 10.0 ** (1 - SAME_PLANE):
        return None
    normal = plane[:2] / slope
    nearest = -normal * plane[2] / slope
    along = reach * normal[::-1] * (1, -1)
    return LineString([nearest - along, nearest + along])


def _wall_axes(outers: list[np.ndarray]) -> np.ndarray:
    """Unit vectors along and across the walls, as rows."""
    sides = np.concatenate([np.roll(ring, -1, axis=0) - ring for ring in outers])
    angle, _ = mean_direction(np.arctan2(sides[:, 1], sides[:, 0]), np.hypot(*sides.T))
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _wall_lines(places: np.ndarray) -> np.ndarray:
    ordered = np.sort(places)
    clusters = np.split(ordered, np.flatnonzero(np.diff(ordered) > SAME_WALL) + 1)
    return np.array([cluster.mean() for cluster in clusters])


def _wings(footprint: BaseGeometry, corners: np.ndarray, origin: np.ndarray, axes: np.ndarray) -> list[np.ndarray]:
    """The rectangles that cover a footprint, greedily, each as its least and greatest corner along the axes."""
    us, vs = _wall_lines(corners[:, 0]), _wall_lines(corners[:, 1])
    if min(len(us), len(vs)) < 2 or max(len(us), len(vs)) > MOST_WALL_LINES:
        return []
    centres = np.stack(np.meshgrid((us[1:] + us[:-1]) / 2, (vs[1:] + vs[:-1]) / 2, indexing="ij"), axis=-1)
    points = centres.reshape(-1, 2) @ axes + origin
    is_inside = np.any([points_in_polygon(part, points) for part in polygons_of(footprint)], axis=0)
    areas = np.outer(np.diff(us), np.diff(vs)) * is_inside.reshape(centres.shape[:2])
    spans = (itertools.starmap(slice, itertools.combinations(range(len(lines)), 2)) for lines in (us, vs))
    inside = [cells for cells in itertools.product(*spans) if areas[cells].all()]
    uncovered = areas.copy()
    boxes: list[np.ndarray] = []
    while inside and len(boxes) < MOST_WINGS:
        u, v = max(inside, key=lambda cells: (round(uncovered[cells].sum(), 3), areas[cells].sum()))
        if uncovered[u, v].sum() < SMALLEST_WING * footprint.area:
            break
        uncovered[u, v] = 0
        boxes.append(np.array([[us[u.start], vs[v.start]], [us[u.stop], vs[v.stop]]]))
    return boxes


def _ends_in_another(box: np.ndarray, along: int, end: int, boxes: list[np.ndarray]) -> bool:
    """Whether a wing's end lies in another wing, where it is no gable."""
    middle = box.mean(axis=0)
    middle[along] = box[end, along]
    return any(other is not box and (other[0] <= middle).all() and (middle <= other[1]).all() for other in boxes)


def ridge_azimuth(footprint: BaseGeometry, form: RoofForm) -> float | None:
    """Degrees clockwise from the grid's north, under 180, along the main ridge. None for a flat roof."""
    if not form.is_pitched:
        return None
    east, north = RoofSurface.over(footprint, form.kind, form.turned).ridge_direction
    return float(np.degrees(np.arctan2(east, north)) % 180)


def form_along(footprint: BaseGeometry, kind: str, rise: float, azimuth: float) -> RoofForm:
    """The form whose `ridge_azimuth` is nearest to this one."""
    direction = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    alignments = [
        abs(RoofSurface.over(footprint, kind, turned).ridge_direction @ direction) for turned in (False, True)
    ]
    return RoofForm(kind, rise, kind == GABLED and bool(np.argmax(alignments)))


def roof_solids(footprint: BaseGeometry, floor: float, eave: float, form: RoofForm) -> tuple[solid.Solid, ...]:
    """A valid solid on each polygon of a footprint in metres. `floor` and `eave` are elevations.

    A polygon over which the pitched roof does not close gets a flat top at the eave.
    """
    if not form.is_pitched or not polygons_of(footprint):
        return solid.blocks(footprint, floor, eave)
    surface = RoofSurface.over(footprint, form.kind, form.turned)
    solids: list[solid.Solid] = []
    for polygon in polygons_of(footprint):
        pitched = _pitched_solid(polygon, surface, floor, eave, form.rise)
        solids += [pitched] if pitched and not solid.fault(pitched) else solid.blocks(polygon, floor, eave)
    return tuple(solids)


def _pitched_solid(
    polygon: Polygon, surface: RoofSurface, floor: float, eave: float, rise: float
) -> solid.Solid | None:
    numbers: dict[tuple[float, ...], int] = {}
    faces = [
        [[numbers.setdefault(tuple(point), len(numbers)) for point in ring.tolist()] for ring in face]
        for face in map(solid.plan_rings, surface.facets(polygon))
        if face
    ]
    plan = np.array(list(numbers)).reshape(-1, 2)
    faces = _without_straight_vertices(faces, plan)
    sides = {side for face in faces for ring in face for side in solid.sides(ring)}
    following = {start: end for start, end in sorted(sides) if (end, start) not in sides}
    tops = eave + rise * surface.at(plan)
    if not following or set(following) != set(following.values()) or tops.min() < floor + LOWEST_WALL:
        return None
    count = len(plan)
    vertices = np.concatenate([np.column_stack([plan, tops]), np.column_stack([plan, np.full(count, floor)])])
    walls = [solid.Face(((start + count, end + count, end, start),), solid.WALL) for start, end in following.items()]
    loops = sorted(_loops(following), key=lambda loop: -Polygon(plan[loop]).area)
    ground = solid.Face(tuple(tuple(number + count for number in loop[::-1]) for loop in loops), solid.GROUND)
    roofs = [solid.Face(tuple(map(tuple, face)), solid.ROOF) for face in faces]
    return solid.compacted(vertices, [ground, *walls, *roofs])


def _without_straight_vertices(faces: list[list[list[int]]], plan: np.ndarray) -> list[list[list[int]]]:
    """Lines that are no crease at some place still leave vertices there, in the middle of straight edges."""
    adjacent: dict[int, set[int]] = {}
    for start, end in (side for face in faces for ring in face for side in solid.sides(ring)):
        adjacent.setdefault(start, set()).add(end)
        adjacent.setdefault(end, set()).add(start)
    straight = {
        number
        for number, others in adjacent.items()
        if len(others) == 2 and _distance_from_chord(plan[number], plan[list(others)]) < 2 * solid.PRECISION
    }
    kept = [[[number for number in ring if number not in straight] for ring in face] for face in faces]
    return [face for face in kept if len(face[0]) >= 3]


def _distance_from_chord(point: np.ndarray, ends: np.ndarray) -> float:
    return LineString(ends).distance(Point(point))


def _loops(following: dict[int, int]) -> list[list[int]]:
    left, loops = dict(following), []
    while left:
        loop = [next(iter(left))]
        while (number := left.pop(loop[-1])) != loop[0]:
            loop.append(number)
        loops.append(loop)
    return loops
