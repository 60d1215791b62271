"""Closed solids bounded by planar faces, and the check that they are valid as written."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from shapely import wkb
from shapely.geometry import JOIN_STYLE, Polygon
from shapely.geometry.base import BaseGeometry

from .faces import Face, sides
from .polygons import polygons_of, signed_area
from .triangles import triangulate

PRECISION = 0.001  # m; every vertex is a multiple of this, so the files hold exactly the solid that was checked
PLANARITY = 0.005  # m from a face's plane; half of what val3dity allows
FOLD = np.radians(15)  # between the normals of a face's triangles; val3dity allows 20°
ROOF, WALL, GROUND = "RoofSurface", "WallSurface", "GroundSurface"  # CityGML's names
KINDS = (GROUND, WALL, ROOF)

Units = tuple[float, float, float]  # metres in one unit of a CRS's x, y and z
METRES: Units = (1.0, 1.0, 1.0)

_INSETS = (0.0, 0.005, 0.02, 0.1)  # m; each is tried in turn to part rings that touch
_WKB_POLYGON_Z, _WKB_MULTIPOLYGON_Z = 0x80000003, 0x80000006
_LEAST_TURN = 1e-9  # m²; a smaller cross product is rounding
_FLAT = 1e-7  # m; a face this thin is flat but for the arithmetic
_SAFE_GAP = 20  # thicknesses; with no narrower gap, no triangle leans by over 3°


@dataclass(frozen=True, eq=False)
class PackedFaces:
    """Faces in an eighth of the memory, for the solids of a whole city."""

    codes: np.ndarray  # for each face: its kind, its number of rings, and each ring's length and vertices

    @classmethod
    def of(cls, faces: Iterable[Face]) -> PackedFaces:
        """Pack faces."""
        codes: list[int] = []
        for face in faces:
            codes += [
                KINDS.index(face.kind),
                len(face.rings),
                *(code for ring in face.rings for code in (len(ring), *ring)),
            ]
        return cls(np.array(codes, np.int32))

    def __iter__(self) -> Iterator[Face]:
        codes = iter(self.codes.tolist())
        for kind in codes:
            yield Face(tuple(tuple(islice(codes, next(codes))) for _ in range(next(codes))), KINDS[kind])


@dataclass(frozen=True, eq=False)
class Solid:
    """A closed shell of faces over shared vertices."""

    vertices: np.ndarray  # (n, 3), in metres
    faces: Iterable[Face]

    def of_kind(self, kind: str) -> list[Face]:
        """The ROOF, WALL or GROUND faces."""
        return [face for face in self.faces if face.kind == kind]

    def area_vectors(self, faces: Iterable[Face]) -> np.ndarray:
        """Each face's outward normal times its area, (face, 3)."""
        owner, start, end = np.array(
            [(number, a, b) for number, face in enumerate(faces) for ring in face.rings for a, b in sides(ring)]
        ).T
        local = self.vertices - self.vertices[0]
        (x, y, z), (next_x, next_y, next_z) = local[start].T, local[end].T
        products = (y * next_z - z * next_y, z * next_x - x * next_z, x * next_y - y * next_x)
        return np.array([np.bincount(owner, product) for product in products]).T / 2

    def area_of(self, kind: str) -> float:
        """The area of all its ROOF, WALL or GROUND faces, in m²."""
        return float(np.linalg.norm(self.area_vectors(self.of_kind(kind)), axis=1).sum())

    @property
    def volume(self) -> float:
        """In m³, by the divergence theorem."""
        faces = list(self.faces)
        corners = self.vertices[[face.rings[0][0] for face in faces]] - self.vertices[0]
        return float((self.area_vectors(faces) * corners).sum() / 3)

    def polygon(self, face: Face, units: Units = METRES) -> Polygon:
        """One face as a PolygonZ, in a CRS's units."""
        return wkb.loads(_face_wkb(self.vertices / units, face))


def compacted(vertices: np.ndarray, faces: list[Face]) -> Solid:
    """The solid of these faces, with only the vertices that they use, snapped."""
    used = sorted({vertex for face in faces for ring in face.rings for vertex in ring})
    number = {vertex: index for index, vertex in enumerate(used)}
    faces = [Face(tuple(tuple(number[vertex] for vertex in ring) for ring in face.rings), face.kind) for face in faces]
    return Solid(snapped(vertices[used]), tuple(faces))


def snapped(coordinates: np.ndarray) -> np.ndarray:
    """Coordinates rounded to PRECISION."""
    return np.round(np.asarray(coordinates, float) / PRECISION) * PRECISION


def _face_wkb(vertices: np.ndarray, face: Face) -> bytes:
    rings = [
        struct.pack("<I", len(ring) + 1) + vertices[[*ring, ring[0]]].astype("<f8").tobytes() for ring in face.rings
    ]
    return struct.pack("<BII", 1, _WKB_POLYGON_Z, len(rings)) + b"".join(rings)


def multipolygon(solids: Iterable[Solid], units: Units = METRES) -> BaseGeometry | None:
    """Every face in one MultiPolygonZ, or None if there are no solids."""
    faces = []
    for solid in solids:
        vertices = solid.vertices / units
        faces += [_face_wkb(vertices, face) for face in solid.faces]
    return wkb.loads(struct.pack("<BII", 1, _WKB_MULTIPOLYGON_Z, len(faces)) + b"".join(faces)) if faces else None


def fault(solid: Solid) -> str | None:
    """The first rule of ISO 19107 that a solid breaks, or None. Faces that cut through each other go unseen."""
    rings = [ring for face in solid.faces for ring in face.rings]
    if any(len(ring) < 3 or len(set(ring)) < len(ring) for ring in rings):
        return "a ring is degenerate"
    if len(set(map(tuple, solid.vertices.tolist()))) < len(solid.vertices):
        return "two vertices coincide"
    following = {side: after for ring in rings for side, after in zip(sides(ring), (*ring[2:], *ring[:2]))}
    if len(following) < sum(map(len, rings)) or any((b, a) not in following for a, b in following):
        return "the shell is not closed"
    if _count_fans(following) > len({vertex for ring in rings for vertex in ring}):
        return "the shell touches itself"
    for face, vector in zip(solid.faces, solid.area_vectors(solid.faces)):
        if problem := _face_fault(solid.vertices, face, vector):
            return problem
    return None if solid.volume > 0 else "the shell is inside out"


def _count_fans(following: dict[tuple[int, int], int]) -> int:
    """How many closed fans of faces there are. A manifold has one at each vertex."""
    unseen, fans = set(following), 0
    while unseen:
        before, vertex = unseen.pop()
        fans += 1
        while ((before := following[before, vertex]), vertex) in unseen:
            unseen.remove((before, vertex))
    return fans


def _face_fault(vertices: np.ndarray, face: Face, area_vector: np.ndarray) -> str | None:
    area = float(np.sqrt(area_vector @ area_vector))
    if area < PRECISION**2:
        return "a face has no area"
    if len(face.rings) == 1 and _is_upright_panel(vertices[list(face.rings[0])].tolist()):
        return None
    rings = [vertices[list(ring)] - vertices[face.rings[0][0]] for ring in face.rings]
    offsets = (np.concatenate(rings) @ area_vector).tolist()
    thickness = (max(offsets) - min(offsets)) / area
    if thickness > 2 * PLANARITY:
        return "a face is not planar"
    if thickness > _FLAT and len(offsets) > 3 and _is_folded(vertices, face, area_vector, thickness):
        return "a face's triangles lean apart"
    views = {int(np.abs(area_vector).argmax()), *[2] * (face.kind == ROOF)}  # a steep roof must be simple in plan too
    for view in views:
        outer, *holes = (ring[:, [axis for axis in range(3) if axis != view]] for ring in rings)
        if (holes or not _is_convex(outer.tolist())) and not Polygon(outer, holes).is_valid:
            return "a face crosses itself"
    return None


def _is_upright_panel(corners: list[list[float]]) -> bool:
    """A quick yes for what most walls are: two upright sides, one that rises and one that falls."""
    if len(corners) != 4:
        return False
    a, b, c, d = corners if corners[0][:2] == corners[1][:2] else [*corners[1:], corners[0]]
    return a[:2] == b[:2] and c[:2] == d[:2] and (b[2] - a[2]) * (d[2] - c[2]) < 0


def _is_folded(vertices: np.ndarray, face: Face, normal: np.ndarray, thickness: float) -> bool:
    """Whether rounding has tilted a sliver of the face away from the rest, which is val3dity's error 204."""
    starts, ends = np.array([side for ring in face.rings for side in sides(ring)]).T
    corners = vertices[starts] - vertices[starts[0]]
    # A triangle leans by no more than the face's thickness over the gap between a corner and a side.
    steps = vertices[ends] - vertices[starts]
    offsets = corners[:, None] - corners
    along = np.clip((offsets * steps).sum(2) / (steps**2).sum(1), 0, 1)
    gaps = np.linalg.norm(offsets - along[..., None] * steps, axis=2)
    is_own_side = (starts[:, None] == starts) | (starts[:, None] == ends)
    if gaps[~is_own_side].min() > _SAFE_GAP * thickness:
        return False
    a, b, c = vertices[np.array(triangulate(vertices, face, normal)).T]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    return bool((normals @ normals.T <= np.cos(FOLD) * np.outer(lengths, lengths)).any())


def _is_convex(ring: list[list[float]]) -> bool:
    """A quick yes for the triangles and quadrilaterals that most faces are. Longer rings could be stars."""
    turns = [
        (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])
        for a, b, c in zip(ring, ring[1:] + ring[:1], ring[2:] + ring[:2])
    ]
    return len(ring) <= 4 and (min(turns) > _LEAST_TURN or max(turns) < -_LEAST_TURN)


def plan_rings(polygon: Polygon) -> list[np.ndarray]:
    """A polygon's rings as snapped x, y without repeats, each running with the inside on its left."""
    rings = []
    for number, boundary in enumerate((polygon.exterior, *polygon.interiors)):
        ring = snapped(np.asarray(boundary.coords)[:, :2])
        ring = ring[1:][(ring[1:] != ring[:-1]).any(1)]
        if len(ring) >= 3:
            rings.append(ring if (signed_area(ring) > 0) == (number == 0) else ring[::-1])
        elif number == 0:
            return []
    return rings


def blocks(shape: BaseGeometry | None, floor: float, top: float) -> tuple[Solid, ...]:
    """A valid flat-topped solid on each polygon of a shape. Polygons too thin to carry one are left out."""
    floor, top = snapped(np.array([floor, top]))
    solids: list[Solid] = []
    for polygon in polygons_of(shape) if top > floor else []:
        if not np.isfinite(polygon.length):
            continue
        for inset in _INSETS:
            parts = polygons_of(polygon.buffer(-inset, join_style=JOIN_STYLE.mitre)) if inset else [polygon]
            trial = [_prism(rings, floor, top) for rings in map(plan_rings, parts) if rings]
            if all(part.boundary.is_simple for part in parts) and not any(map(fault, trial)):
                solids += trial
                break
    return tuple(solids)


def _prism(rings: list[np.ndarray], floor: float, top: float) -> Solid:
    plan = np.concatenate(rings)
    count, ends = len(plan), np.cumsum([len(ring) for ring in rings]).tolist()
    lower = [tuple(range(end - len(ring), end)) for ring, end in zip(rings, ends)]
    faces = [
        Face(tuple(ring[::-1] for ring in lower), GROUND),
        Face(tuple(tuple(vertex + count for vertex in ring) for ring in lower), ROOF),
        *(Face(((a, b, b + count, a + count),), WALL) for ring in lower for a, b in sides(ring)),
    ]
    return Solid(np.column_stack([np.tile(plan, (2, 1)), np.repeat([floor, top], count)]), tuple(faces))
