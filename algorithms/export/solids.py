"""Solids back from the MultiPolygonZ that a layer holds, which knows neither shared vertices nor kinds of face."""

from __future__ import annotations

import struct

import numpy as np
from shapely import wkb
from shapely.geometry.base import BaseGeometry

from ..geometry.components import connected_components, members
from ..geometry.solid import GROUND, ROOF, WALL, Face, Solid, compacted, sides, snapped

UPRIGHT = 0.01  # of a unit normal: a face that points up by less is a wall, and the steepest spires point up by more
DOWNWARD = -0.5  # and one that points down by more is a floor

_HEADER = 9  # bytes of WKB before a geometry's parts: byte order, type and count
_POINT = 24  # bytes

Rings = tuple[tuple[int, ...], ...]


def polygon_rings(shape: BaseGeometry) -> tuple[np.ndarray, list[list[range]]]:
    """All points of a 3D polygon or multipolygon, and for each polygon its rings as ranges of them, not closed.

    They are read from its WKB, which is many times as fast as asking shapely 1 for each ring.
    """
    data = wkb.dumps(shape, big_endian=False)
    is_multi = shape.geom_type == "MultiPolygon"
    position = _HEADER if is_multi else 0
    chunks, polygons, count = [], [], 0
    while position < len(data):
        (ring_count,) = struct.unpack_from("<I", data, position + _HEADER - 4)
        position += _HEADER
        rings = []
        for _ in range(ring_count):
            (length,) = struct.unpack_from("<I", data, position)
            position += 4
            chunks.append(data[position : position + _POINT * length])
            rings.append(range(count, count + length - 1))
            position += _POINT * length
            count += length
        polygons.append(rings)
    return np.frombuffer(b"".join(chunks), "<f8").reshape(-1, 3), polygons


def welded_solids(points: np.ndarray, polygons: list[list[range]]) -> tuple[Solid, ...]:
    """A solid for each set of faces that share edges. `points` are in metres; equal ones become one vertex."""
    numbers: dict[tuple[float, ...], int] = {}
    vertex_of = [numbers.setdefault(point, len(numbers)) for point in map(tuple, snapped(points).tolist())]
    faces = [rings for polygon in polygons if (rings := _welded_rings(polygon, vertex_of))]
    if not faces:
        return ()
    vertices = np.array(list(numbers))
    shells = _shells(faces)
    return tuple(_solid(vertices, [faces[index] for index in shell]) for shell in members(shells, shells.max() + 1))


def _welded_rings(polygon: list[range], vertex_of: list[int]) -> Rings:
    """The rings without repeated vertices; none if the outer one has collapsed."""
    welded = []
    for ring in polygon:
        vertices = vertex_of[ring.start : ring.stop]
        welded.append(tuple(vertex for vertex, before in zip(vertices, vertices[-1:] + vertices) if vertex != before))
    return tuple(ring for ring in welded if len(ring) >= 3) if welded and len(welded[0]) >= 3 else ()


def _shells(faces: list[Rings]) -> np.ndarray:
    """For each face, the number of its shell."""
    owners = {side: number for number, rings in enumerate(faces) for ring in rings for side in sides(ring)}
    links = np.array([(number, owners.get((end, start), number)) for (start, end), number in owners.items()])
    return connected_components(len(faces), links[:, 0], links[:, 1])


def _solid(vertices: np.ndarray, faces: list[Rings]) -> Solid:
    unsorted = compacted(vertices, [Face(rings, WALL) for rings in faces])
    vectors = unsorted.area_vectors(unsorted.faces)
    areas = np.linalg.norm(vectors, axis=1)
    kinds = [
        ROOF if up > UPRIGHT * area else GROUND if up < DOWNWARD * area else WALL
        for up, area in zip(vectors[:, 2].tolist(), areas.tolist())
    ]
    return Solid(unsorted.vertices, tuple(Face(face.rings, kind) for face, kind in zip(unsorted.faces, kinds)))
