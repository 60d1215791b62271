"""The colour that a ray brings back: a matt surface under the sun and a blue sky, with cast shadows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .ground import BRIDGED, Relief
from .materials import leaf_tone, roof_tone, wall_tone
from .rays import GROUND, Hits, Rays, cast, meet_ground
from .scene import Scene

SKY = np.array([[0.29], [0.32], [0.39]], np.float32)  # what a shadow keeps of sunlit level ground's brightness
GROUND_CLEARANCE = 0.02  # metres; more than the error in meeting the ground, which would otherwise shade itself
BODY_CLEARANCE = 1e-4  # metres; the same for roofs and walls
SKY_ON_WALLS = 0.85  # of the skylight on level ground
LEAF_UPTURN = 0.8  # leaves turn to the sky, whatever the crown's shape
MOST_PARTS = 4096  # planes of one building, for numbering surfaces
STEEP = 0.5  # the upward part of a normal below which a surface is a wall, and too foreshortened for one ray


@dataclass(frozen=True)
class Light:
    lean: tuple[float, float]  # towards the sun

    @property
    def direction(self) -> np.ndarray:
        return np.array([*self.lean, 1.0]) / np.hypot(np.hypot(*self.lean), 1)


def shade(
    scene: Scene, relief: Relief, rays: Rays, light: Light, pixel_size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ray's colour (3, n), a number that tells surfaces and their shadows apart, and whether it met a wall."""
    hits = cast(rays, scene.bodies, meet_ground(rays, relief))
    points = np.array([*rays.at(hits.z), hits.z])
    colour, normal = np.empty((2, *points.shape), np.float32)
    on_ground, on_tree = hits.body == GROUND, hits.body >= len(scene.buildings)
    for chosen, paint in ((on_ground, _ground), (on_tree, _trees), (~on_ground & ~on_tree, _buildings)):
        if (which := np.flatnonzero(chosen)).size:
            some = Hits(hits.z[which], hits.body[which], hits.part[which])
            colour[:, which], normal[:, which] = paint(scene, relief, points[:, which], some, pixel_size)
    facing = np.maximum(light.direction.astype(np.float32) @ normal, 0)
    lit = _sunlit(scene, relief, points, light) & (facing > 0)
    # A camera's tone curve compresses what is brighter than level ground, as a wall is under a low sun.
    sun = facing / np.float32(light.direction[2])
    sun = np.where(sun > 1, 1 + 0.5 * np.tanh(2 * (sun - 1)), sun) * lit
    sky = SKY_ON_WALLS + (1 - SKY_ON_WALLS) * normal[2]
    colour *= SKY * sky + (1 - SKY) * sun
    surface = hits.body * MOST_PARTS + hits.part * ~on_tree
    is_wall = (normal[2] < STEEP) & ~on_tree
    return colour, 2 * surface + lit, is_wall


def _sunlit(scene: Scene, relief: Relief, points: np.ndarray, light: Light) -> np.ndarray:
    rays = Rays.through(*points, *light.lean)
    lit = cast(rays, scene.bodies, points[2] + BODY_CLEARANCE).body == GROUND
    if np.hypot(*light.lean) * relief.steepest > 1:  # gentler ground cannot shade anything
        lit &= meet_ground(rays, relief) < points[2] + GROUND_CLEARANCE
    return lit


_Surface = tuple[np.ndarray, np.ndarray]  # colours and normals, each (3, n)


def _ground(scene: Scene, relief: Relief, points: np.ndarray, _hits: Hits, pixel_size: float) -> _Surface:
    x, y, _ = points
    colour = scene.cover.colour(x, y, pixel_size)
    colour[:, relief.is_void(x, y, BRIDGED)] = np.nan
    return colour, relief.normal(x, y)


def _trees(scene: Scene, _relief: Relief, points: np.ndarray, hits: Hits, pixel_size: float) -> _Surface:
    index = hits.body - len(scene.buildings)
    lobes = _rows([tree.lobes for tree in scene.trees], index, hits.part)
    normal = (points - lobes[:3]) / lobes[3] + [[0], [0], [LEAF_UPTURN]]
    x, y, z = points
    colour = np.array([tree.colour for tree in scene.trees])[index].T * leaf_tone(x, y, z, pixel_size, scene.seed)
    return colour, normal / np.linalg.norm(normal, axis=0)


def _buildings(scene: Scene, _relief: Relief, points: np.ndarray, hits: Hits, pixel_size: float) -> _Surface:
    buildings = scene.buildings
    normal = _rows([building.planes.reshape(-1, 4) for building in buildings], hits.body, hits.part)[:3]
    x, y, z = points - np.array([*scene.centre, 0])[:, None]
    below_eave = np.array([building.eave for building in buildings])[hits.body] - z
    is_wall = normal[2] == 0
    tone = np.where(
        is_wall,
        wall_tone(x * normal[1] - y * normal[0], below_eave, pixel_size, scene.seed),
        roof_tone(x, y, pixel_size, scene.seed),
    )
    paints = np.array([(building.colour, building.wall_colour) for building in buildings])
    return paints[hits.body, is_wall.astype(int)].T * tone, normal


def _rows(tables: list[np.ndarray], table: np.ndarray, row: np.ndarray) -> np.ndarray:
    """For each hit, a row of its body's table, as (column, hit)."""
    starts = np.cumsum([0, *map(len, tables)])
    return np.vstack(tables)[starts[table] + row].T
