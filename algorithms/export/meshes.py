"""Buildings as triangles, with walls in one colour and roofs in another or from an ortho-image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..execution.threads import checkpoint
from ..formats.cityjson import CityObject
from ..formats.gltf import Mesh, Primitive
from ..geometry.crs import transform
from ..geometry.solid import ROOF, Solid
from ..geometry.triangles import triangulate
from .atlas import RoofImage, roof_atlas
from .globe import Globe
from .layers import LayerFrame
from .spool import read_objects

NAME_FIELD = "building_name"  # each building's key, beside the layer's own fields
WALLS, ROOFS, TEXTURED = "walls", "roofs", "textured roofs"
COLOURS = {WALLS: (0.79, 0.75, 0.66), ROOFS: (0.55, 0.14, 0.08), TEXTURED: (1.0, 1.0, 1.0)}  # linear, as in the map


@dataclass(frozen=True, eq=False)
class MeshRecipe:
    """What all the meshes of one output share. Positions count from `origin`, or on a `globe` from its own."""

    spool: Path
    frame: LayerFrame
    origin: np.ndarray
    image: RoofImage | None
    globe: Globe | None = None


@dataclass
class _Surfaces:
    """The faces of one material. Each has corners of its own, so that its edges are shaded sharp."""

    vertices: list[int] = field(default_factory=list)
    normals: list[np.ndarray] = field(default_factory=list)
    features: list[int] = field(default_factory=list)
    triangles: list[list[int]] = field(default_factory=list)


def make_mesh(recipe: MeshRecipe, offsets: np.ndarray) -> tuple[Mesh, int]:
    """The mesh of some spooled buildings, and how many of them have a textured roof."""
    objects = list(read_objects(recipe.spool, offsets))
    corners = [np.vstack([solid.vertices for solid in item.solids]) for item in objects]
    points = np.vstack(corners)
    positions = recipe.globe.local(points) if recipe.globe else points - recipe.origin
    jpeg, coordinates = _texture(recipe, points, [len(own) for own in corners])
    materials = _triangulated(objects, positions, [own is not None for own in coordinates])
    plain = (np.zeros((len(own), 2)) if mapped is None else mapped for own, mapped in zip(corners, coordinates))
    texture_coordinates = np.vstack(list(plain))
    primitives = [
        Primitive(
            name,
            positions[surfaces.vertices],
            np.array(surfaces.normals),
            np.array(surfaces.features),
            np.array(surfaces.triangles),
            COLOURS[name],
            jpeg if name == TEXTURED else b"",
            texture_coordinates[surfaces.vertices] if name == TEXTURED else None,
        )
        for name, surfaces in materials.items()
        if surfaces.triangles
    ]
    rows = [{**item.attributes, NAME_FIELD: item.name} for item in objects]
    return Mesh(primitives, rows), sum(own is not None for own in coordinates)


def _texture(recipe: MeshRecipe, points: np.ndarray, counts: list[int]) -> tuple[bytes, list[np.ndarray | None]]:
    if recipe.image is None:
        return b"", [None] * len(counts)
    grid = recipe.image.raster.grid
    x, y, _ = (points / recipe.frame.units).T
    pixels = np.column_stack(grid.to_pixel(*transform(recipe.frame.crs or grid.crs, grid.crs, x, y)))
    return roof_atlas(recipe.image, np.split(pixels, np.cumsum(counts)[:-1]))


def _triangulated(objects: Sequence[CityObject], positions: np.ndarray, textured: list[bool]) -> dict[str, _Surfaces]:
    materials = {name: _Surfaces() for name in COLOURS}
    first = 0
    for feature, item in enumerate(objects):
        checkpoint()
        roofs = materials[TEXTURED if textured[feature] else ROOFS]
        for solid in item.solids:
            placed = Solid(positions[first : first + len(solid.vertices)], solid.faces)
            _add_solid(placed, first, feature, materials[WALLS], roofs)
            first += len(solid.vertices)
    return materials


def _add_solid(solid: Solid, first: int, feature: int, walls: _Surfaces, roofs: _Surfaces) -> None:
    vectors = solid.area_vectors(solid.faces)
    for face, vector, area in zip(solid.faces, vectors, np.linalg.norm(vectors, axis=1)):
        if not area:
            continue
        surfaces = roofs if face.kind == ROOF else walls
        used = [vertex for ring in face.rings for vertex in ring]
        corner_of = {vertex: number for number, vertex in enumerate(used, len(surfaces.vertices))}
        triangles = triangulate(solid.vertices, face, vector)
        surfaces.triangles += [[corner_of[vertex] for vertex in triangle] for triangle in triangles]
        surfaces.vertices += [first + vertex for vertex in used]
        surfaces.normals += [vector / area] * len(used)
        surfaces.features += [feature] * len(used)
