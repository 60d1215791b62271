"""A building and its virtual shadow as shapes in the view: what the sensor would see of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from shapely import affinity
from shapely.geometry import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry
from shapely.ops import unary_union

from ..geometry.polygons import polygons_of
from .neighbours import overlap
from .scene import LocalScene, Prism, bounds_of, left_of, mapped, outward
from .status import FACADE, GROUND, ROOF

DRAPE_STEP = 3.0  # metres between the points of an edge that follows the terrain
SLIVER = 0.01  # m²
HAIR = 1e-4  # metres by which covers are grown, so that edges which coincide leave no spike
REMEMBERED = 128  # neighbours' shapes, which stay the same while one building's height is dragged
FAR = 1e4  # metres: further than any building reaches
FLAT = 1e-6  # m² or metres: what is left of nothing by rounding
CLEAR = 1e-3  # metres by which a shape keeps off a plane that it would otherwise touch
GRAZING_SUN, GRAZING_VIEW = 1e-3, 1e-2  # a wall's normal times a direction, below which it is lit or seen edge on
RAISED = 0.2  # of a roof's rise: a side that stays lower is an eave
THINNEST = 0.005  # a polygon's area over its perimeter, in metres, below which it is a seam


@dataclass(frozen=True)
class Drawing:
    """Shapes in the scene's view."""

    roof: BaseGeometry
    footprint: BaseGeometry
    uprights: np.ndarray  # (n, 2 ends, 2): from each of the roof's corners down to its foot
    shadows: dict[str, BaseGeometry]  # by the kind of surface; empty ones are left out
    ridges: np.ndarray  # (n, 2 ends, 2): the ridges, hips, valleys and gables of a pitched roof


def _union(shapes: Sequence[BaseGeometry]) -> BaseGeometry:
    if len(shapes) == 1 and shapes[0].is_valid:
        return shapes[0]
    return unary_union([shape if shape.is_valid else shape.buffer(0) for shape in shapes])


def _projected(scene: LocalScene, block: Prism, floor: float | None, direction: np.ndarray) -> BaseGeometry:
    """The rays that meet a block above a floor, or above the ground."""
    facing = block.edges[outward(block.edges) @ direction > 0]
    lowest = np.minimum(scene.ground(facing), block.top) if floor is None else floor
    feet = scene.ray_through(facing, lowest, direction)
    tops = scene.ray_through(facing, block.top, direction)
    walls = map(Polygon, np.concatenate([feet, tops[:, ::-1]], axis=1))
    roof = affinity.translate(block.footprint, *scene.ray_through(np.zeros(2), block.top, direction))
    facets = (Polygon(scene.ray_through(facet[:, :2], facet[:, 2], direction)) for facet in block.facets)
    return _union([roof, *(face for face in (*walls, *facets) if face.area > FLAT)])


@lru_cache(maxsize=REMEMBERED)
def _silhouette(scene: LocalScene, block: Prism, floor: float | None) -> BaseGeometry:
    return _projected(scene, block, floor, scene.sensor).buffer(HAIR, join_style=2)


def _occluders(scene: LocalScene, shape: BaseGeometry, blocks: Sequence[Prism]) -> list[Prism]:
    """The blocks that may hide part of a shape in the view."""
    bounds = () if shape.is_empty else shape.bounds
    return [block for block in blocks if bounds and overlap(_bounds_in_view(scene, block), bounds)]


def _without(shape: BaseGeometry, covers: Sequence[BaseGeometry]) -> BaseGeometry:
    for cover in covers:
        shape = shape.difference(cover)
    return shape


def _densified(ring: np.ndarray) -> np.ndarray:
    counts = np.ceil(np.hypot(*np.diff(ring, axis=0).T) / DRAPE_STEP).astype(int)
    places = np.concatenate([index + np.arange(count) / max(count, 1) for index, count in enumerate(counts)])
    return np.column_stack([np.interp(places, np.arange(len(ring)), values) for values in ring.T])


def _on_ground(scene: LocalScene, block: Prism) -> BaseGeometry:
    def landed(ring: np.ndarray) -> np.ndarray:
        """Where the view has the points at which sun rays meet the terrain."""
        rays = _densified(ring)
        return scene.ray_through(rays, scene.landing(rays, scene.sun), scene.sensor - scene.sun)

    rays = _projected(scene, block, None, scene.sun)
    return _union(polygons_of(mapped(rays, landed))) if scene.terrain else rays


def _on_roof(scene: LocalScene, block: Prism, under: Prism, everyone: Sequence[Prism]) -> BaseGeometry:
    rays = _projected(scene, block, under.top, scene.sun)
    part = affinity.translate(rays, *scene.point_on(np.zeros(2), under.top, scene.sun)).intersection(under.footprint)
    if part.is_empty:
        return part
    part = affinity.translate(part, *scene.ray_through(np.zeros(2), under.top, scene.sensor))
    higher = [each for each in _occluders(scene, part, everyone) if each.top > under.top]
    return _without(part, [_silhouette(scene, each, under.top) for each in higher])


def _projected_before(scene: LocalScene, block: Prism, wall: np.ndarray, direction: np.ndarray) -> BaseGeometry:
    """The rays that meet a block before they reach a wall's plane."""
    ahead = (block.edges[:, 0] - wall[0]) @ outward(wall[None])[0]
    if ahead.max() <= FLAT:
        return Polygon()
    if ahead.min() > 0:
        return _projected(scene, block, None, direction)
    along = (wall[1] - wall[0]) * FAR / np.hypot(*wall[1] - wall[0])
    out = -left_of(along)
    start = wall[0] + out * CLEAR / FAR
    half_plane = Polygon([start - along, start + along, start + along + out, start - along + out])
    part = MultiPolygon(polygons_of(block.footprint.intersection(half_plane)))
    if part.area <= SLIVER:
        return Polygon()
    return _projected(scene, Prism(part, block.base, block.height), None, direction)


def _on_facades(scene: LocalScene, block: Prism, under: Prism, everyone: Sequence[Prism]) -> Iterator[BaseGeometry]:
    normals = outward(under.edges)
    spans = under.edges @ left_of(scene.sun)
    own = block.edges[:, 0] @ left_of(scene.sun)
    is_in_line = (spans.max(axis=1) > own.min()) & (spans.min(axis=1) < own.max())
    is_lit_and_seen = (normals @ scene.sun > GRAZING_SUN) & (normals @ scene.sensor > GRAZING_VIEW)
    for wall in under.edges[is_in_line & is_lit_and_seen]:
        z = np.r_[np.minimum(scene.ground(wall), under.top - CLEAR), under.top, under.top]
        face = Polygon(scene.ray_through(np.r_[wall, wall[::-1]], z, scene.sun))
        part = face.intersection(_projected_before(scene, block, wall, scene.sun))
        if part.area < SLIVER:
            continue
        normal = outward(wall[None])[0]

        def seen(rays: np.ndarray, wall: np.ndarray = wall, normal: np.ndarray = normal) -> np.ndarray:
            """Where the view has the points at which sun rays meet this wall."""
            z = scene.level + (wall[0] - rays) @ normal / (scene.sun @ normal)
            return scene.ray_through(rays, z, scene.sensor - scene.sun)

        part = _union(polygons_of(mapped(part, seen)))
        covers = [_projected_before(scene, each, wall, scene.sensor) for each in _occluders(scene, part, everyone)]
        yield _without(part, [cover.buffer(HAIR, join_style=2) for cover in covers if not cover.is_empty])


@lru_cache(maxsize=REMEMBERED)
def _bounds_in_view(scene: LocalScene, block: Prism) -> np.ndarray:
    """The bounds of a block in the view."""
    moves = scene.ray_through(np.zeros((2, 2)), np.array([block.base, block.top]), scene.sensor)
    return block.bounds + bounds_of(moves) + (-1, -1, 1, 1)


def shadows_of(scene: LocalScene, block: Prism, neighbours: Sequence[Prism] = ()) -> dict[str, BaseGeometry]:
    """The visible parts of a block's shadow, by the kind of surface that they lie on."""
    everyone = [block, *neighbours]
    ground = _on_ground(scene, block)
    lowest = min(float(scene.ground(np.reshape(block.reach(scene), (2, 2))).min()), block.base)
    end = (lowest - block.top - block.roof.rise) * scene.sun  # of the longest shadow that the ground allows
    reach = block.bounds + np.concatenate([np.minimum(end, 0), np.maximum(end, 0)])
    catchers = [each for each in neighbours if overlap(each.bounds, reach)]
    parts = {
        GROUND: [_without(ground, [_silhouette(scene, each, None) for each in _occluders(scene, ground, everyone)])],
        FACADE: [part for each in catchers for part in _on_facades(scene, block, each, everyone)],
        ROOF: [_on_roof(scene, block, each, everyone) for each in catchers if each.top < block.top],
    }
    kept = {surface: _without_slivers(shapes) for surface, shapes in parts.items()}
    return {surface: _union(polygons) for surface, polygons in kept.items() if polygons}


def _without_slivers(shapes: Sequence[BaseGeometry]) -> list[Polygon]:
    polygons = (polygon for shape in shapes for polygon in polygons_of(shape))
    return [polygon for polygon in polygons if polygon.area > max(SLIVER, THINNEST * polygon.length)]


def draw(scene: LocalScene, block: Prism, neighbours: Sequence[Prism] = ()) -> Drawing:
    """A block's roof, foot, upright edges and shadow."""

    def foot(points: np.ndarray) -> np.ndarray:
        """Ground points in the view."""
        return scene.ray_through(points, scene.ground(points), scene.sensor)

    corners = block.edges[:, 0]
    return Drawing(
        roof=block.roof_in(scene),
        footprint=mapped(block.footprint, foot),
        uprights=np.stack([scene.ray_through(corners, block.top, scene.sensor), foot(corners)], axis=1),
        shadows=shadows_of(scene, block, neighbours),
        ridges=_ridges(scene, block),
    )


def _ridges(scene: LocalScene, block: Prism) -> np.ndarray:
    if not block.facets:
        return np.zeros((0, 2, 2))
    sides = np.concatenate([np.stack([facet, np.roll(facet, -1, axis=0)], axis=1) for facet in block.facets])
    raised = sides[sides[..., 2].max(axis=1) > block.top + RAISED * block.roof.rise]
    return scene.ray_through(raised[..., :2], raised[..., 2], scene.sensor)


def ridge_tip(scene: LocalScene, block: Prism) -> np.ndarray:
    """Where the view has the shadow, on the ground, of the ridge's end that is further from the sun."""
    flat_top = np.column_stack([block.edges[:, 0], np.full(len(block.edges), block.top)])
    corners = np.concatenate(block.facets or [flat_top])
    ridge = corners[corners[:, 2] >= corners[:, 2].max() - CLEAR]
    end = ridge[[np.argmin(ridge[:, :2] @ scene.sun)]]
    rays = scene.ray_through(end[:, :2], end[:, 2], scene.sun)
    return scene.ray_through(rays, scene.landing(rays, scene.sun), scene.sensor - scene.sun)[0]
