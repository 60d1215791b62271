"""What stands on the ground: buildings, which are planar roof faces over upright walls, and trees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from shapely import affinity, geometry
from shapely.geometry import Polygon
from shapely.geometry.polygon import orient

from ..errors import InputError
from .ground import Ground

Colour = tuple[float, float, float]  # red, green and blue of 255, as level sunlit ground of that paint would show

ROOF_TYPES = ("flat", "gabled", "hipped")
OVERLAP = 1e-7  # metres by which prisms overlap, so that rounding lets no ray slip between two
NEGLIGIBLE = 1e-6  # a length in metres, or an area in m², that is only rounding
FLOOR_SAMPLES = 8  # along each wall, to find the lowest ground
SIDE_LOBES = 5  # around a crown's top lobe
TOP_LOBE = 0.7  # of the crown's radius
SIDE_LOBE = (0.4, 0.6)  # of the crown's radius: the least and the most
LOBE_DROP = (0.7, 1.15)  # of the crown's radius: how far a side lobe's centre lies below the tree's top
FOLIAGE = np.array([62, 92, 50])
FOLIAGE_GAIN, FOLIAGE_TINT = (0.85, 1.2), (-7, 7)  # how one tree's colour differs from the next
CONCRETE: Colour = (178, 176, 170)
PLASTER: Colour = (200, 190, 170)


@dataclass(frozen=True, eq=False)
class TrueBuilding:
    """Until it is `placed`, x and y count from the scene's centre, and heights from the ground."""

    footprint: Polygon
    faces: tuple[Polygon, ...]  # the roof, in 3D, anticlockwise from above
    corners: np.ndarray  # the roof's vertices, (n, 3)
    roof_type: str
    colour: Colour = CONCRETE
    wall_colour: Colour = PLASTER
    ground: float = 0.0  # the ground's height at the footprint's centroid
    floor: float = 0.0  # its least height along the outline

    @property
    def eave(self) -> float:
        return float(self.corners[:, 2].min())

    @property
    def ridge(self) -> float:
        return float(self.corners[:, 2].max())

    @property
    def height(self) -> float:
        """Of the roof's top above the ground at the centroid."""
        return self.ridge - self.ground

    @cached_property
    def box(self) -> np.ndarray:
        """The least and the greatest x, y and height."""
        return np.array([[*self.corners.min(0)[:2], self.floor], self.corners.max(0)])

    @cached_property
    def planes(self) -> np.ndarray:
        """The body as convex prisms, (prism, plane, 4): inside, plane · (x, y, z, 1) ≤ 0. Each starts with its roof."""
        prisms = [[roof_plane(face), *_wall_planes(part)] for face in self.faces for part in _convex_parts(face)]
        most = max(map(len, prisms))
        return np.array([prism + prism[:1] * (most - len(prism)) for prism in prisms])

    def placed(self, ground: Ground, centre: tuple[float, float]) -> TrueBuilding:
        """The building in map coordinates, standing on the ground."""
        footprint = affinity.translate(self.footprint, *centre)
        ring = np.array(footprint.exterior.coords)
        outline = np.linspace(ring[:-1], ring[1:], FLOOR_SAMPLES).reshape(-1, 2)
        heights = ground.height(*np.vstack([footprint.centroid.coords, outline]).T)
        level, floor = float(heights[0]), float(heights.min())
        faces = tuple(affinity.translate(face, *centre, level) for face in self.faces)
        corners = self.corners + np.array([*centre, level])
        return replace(self, footprint=footprint, faces=faces, corners=corners, ground=level, floor=floor)


def roof_plane(face: Polygon) -> np.ndarray:
    """The unit normal and the offset, by Newell's method: plane · (x, y, z, 1) = 0."""
    ring = np.array(face.exterior.coords)
    normal = np.cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum(0)
    normal /= np.linalg.norm(normal)
    return np.append(normal, -normal @ ring[0])


def _wall_planes(part: Polygon) -> np.ndarray:
    ring = np.array(orient(part).exterior.coords)[:, :2]
    sides = np.diff(ring, axis=0)
    lengths = np.hypot(*sides.T)
    real = lengths > NEGLIGIBLE
    normals = sides[real, ::-1] * (1, -1) / lengths[real, None]
    offsets = -(normals * ring[:-1][real]).sum(1) - OVERLAP
    return np.column_stack([normals, np.zeros(len(normals)), offsets])


def _convex_parts(face: Polygon) -> list[Polygon]:
    """A concave face, or one with courtyards, falls into trapezoids when it is cut at every vertex."""
    if face.convex_hull.area - face.area < NEGLIGIBLE:
        return [face]
    cuts = np.unique([point[0] for ring in (face.exterior, *face.interiors) for point in ring.coords])
    _, south, _, north = face.bounds
    strips = [face & geometry.box(west, south - 1, east, north + 1) for west, east in zip(cuts, cuts[1:])]
    return [part for strip in strips for part in getattr(strip, "geoms", [strip]) if part.area > NEGLIGIBLE]


def prism(outline: Polygon, height: float, colour: Colour = CONCRETE, wall_colour: Colour = PLASTER) -> TrueBuilding:
    """A flat-roofed building on any outline, which may be concave or have courtyards."""
    if not (outline.is_valid and outline.area > 0 and height > 0):
        raise InputError("A building needs a valid outline and a height above zero.")
    outline = orient(outline)
    rings = [[(x, y, height) for x, y, *_ in ring.coords] for ring in (outline.exterior, *outline.interiors)]
    roof = Polygon(rings[0], rings[1:])
    corners = np.vstack([ring[:-1] for ring in rings])
    return TrueBuilding(outline, (roof,), corners, "flat", colour, wall_colour)


def house(
    x: float,
    y: float,
    length: float,
    width: float,
    eave: float,
    roof: str = "flat",
    *,
    azimuth: float = 90.0,
    pitch: float = 30.0,
    wing: float = 0.0,
    colour: Colour = CONCRETE,
    wall_colour: Colour = PLASTER,
) -> TrueBuilding:
    """A rectangular building, or an L-shaped one with a `wing` that sticks out so many metres.

    (x, y) is the middle of the rectangle around it. Its length runs along `azimuth`, in degrees from grid north.
    `eave` is in metres above the ground, `roof` is one of ROOF_TYPES, and `pitch` is the roof's slope in degrees.
    """
    if roof not in ROOF_TYPES or not 0 < width <= length or eave <= 0 or (wing and width == length):
        raise InputError(f"A house is longer than wide, has an eave above the ground, and a roof of {ROOF_TYPES}.")
    rise = width / 2 * np.tan(np.radians(pitch))
    hip = width / 2 if roof == "hipped" else 0.0
    outline, ridge, faces = _l_plan(length, width, width + wing, hip) if wing else _straight_plan(length, width, hip)
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    centred = np.array(outline + ridge) - (length / 2, (width + wing) / 2)
    plan = centred @ [[sin, cos], [-cos, sin]] + (x, y)
    footprint = Polygon(plan[: len(outline)])
    if roof == "flat":
        return prism(footprint, eave, colour, wall_colour)
    points = np.column_stack([plan, [eave] * len(outline) + [eave + rise] * len(ridge)])
    rings = [list(dict.fromkeys(map(tuple, points[face]))) for face in faces if hip or len(face) > 3]
    return TrueBuilding(footprint, tuple(map(Polygon, rings)), points, roof, colour, wall_colour)


_Plan = tuple[list[tuple[float, float]], list[tuple[float, float]], list[list[int]]]  # outline, ridge, faces


def _straight_plan(length: float, width: float, hip: float) -> _Plan:
    outline = [(0.0, 0.0), (length, 0.0), (length, width), (0.0, width)]
    return outline, [(hip, width / 2), (length - hip, width / 2)], [[0, 1, 5, 4], [2, 3, 4, 5], [1, 2, 5], [3, 0, 4]]


def _l_plan(length: float, width: float, depth: float, hip: float) -> _Plan:
    outline = [(0.0, 0.0), (length, 0.0), (length, width), (width, width), (width, depth), (0.0, depth)]
    ridge = [(length - hip, width / 2), (width / 2, width / 2), (width / 2, depth - hip)]
    return outline, ridge, [[0, 1, 6, 7], [2, 3, 7, 6], [3, 4, 8, 7], [5, 0, 7, 8], [1, 2, 6], [4, 5, 8]]


@dataclass(frozen=True, eq=False)
class Tree:
    """A crown of overlapping balls. Its coordinates are counted as a building's are."""

    lobes: np.ndarray  # a row each: x, y, height, radius
    colour: Colour

    @cached_property
    def box(self) -> np.ndarray:
        centres, radii = self.lobes[:, :3], self.lobes[:, 3:]
        return np.array([(centres - radii).min(0), (centres + radii).max(0)])

    def placed(self, ground: Ground, centre: tuple[float, float]) -> Tree:
        shift = np.array([*centre, ground.height(*(self.lobes[0, :2] + centre)), 0])
        return replace(self, lobes=self.lobes + shift)


def tree(x: float, y: float, height: float, radius: float, seed: int = 0) -> Tree:
    """A tree whose top is `height` metres above the ground, with a crown of `radius` metres."""
    rng = np.random.default_rng([seed, 2])
    turns = rng.uniform(0, 2 * np.pi) + np.arange(SIDE_LOBES) * 2 * np.pi / SIDE_LOBES
    sizes = radius * rng.uniform(*SIDE_LOBE, SIDE_LOBES)
    reach = radius - sizes
    levels = height - radius * rng.uniform(*LOBE_DROP, SIDE_LOBES)
    around = np.column_stack([x + reach * np.cos(turns), y + reach * np.sin(turns), levels, sizes])
    top = (x, y, height - TOP_LOBE * radius, TOP_LOBE * radius)
    red, green, blue = FOLIAGE * rng.uniform(*FOLIAGE_GAIN) + rng.uniform(*FOLIAGE_TINT, 3)
    return Tree(np.vstack([top, around]), (red, green, blue))
