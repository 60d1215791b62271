"""The geometry of one neighbourhood: its ground, its sun, its sensor, and blocks that stand in it.

Points are (..., 2) arrays in metres. The sun and the sensor are far away, so each has one direction, given as the
step along the ground for a metre of rise towards it. A ray is named by the point at which it crosses the scene's
`level`. The names of the sensor's rays make up the picture: an image that has no perspective and no unit of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from shapely import affinity
from shapely.geometry import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry

from ..geometry.grid import Grid
from ..geometry.polygons import polygons_of

SECANT_STEPS = 4  # a ray then meets smooth ground within a centimetre
LEAST_LEAN = 1e-4  # an upright ray has no azimuth, so it is tilted by this much


def towards(azimuth: float, elevation: float, axes: np.ndarray) -> np.ndarray:
    """The direction of the sun or the sensor. `axes` turns a step in x and y into metres east and true north."""
    length = max(1 / np.tan(np.radians(elevation)), LEAST_LEAN)
    return np.linalg.solve(axes, length * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]))


def mapped(shape: BaseGeometry | None, move: Callable[[np.ndarray], np.ndarray]) -> BaseGeometry:
    """A shape's polygons with `move`, a function of (n, 2) points, applied to each ring."""
    parts = []
    for polygon in polygons_of(shape):
        outer, *holes = (move(np.array(ring.coords)[:, :2]) for ring in (polygon.exterior, *polygon.interiors))
        parts.append(Polygon(outer, holes))
    return parts[0] if len(parts) == 1 else MultiPolygon(parts)


def edges_of(shape: BaseGeometry) -> np.ndarray:
    """Every side as (n, 2 ends, 2), with the inside on its left."""
    sides = []
    for polygon in polygons_of(shape):
        for number, boundary in enumerate((polygon.exterior, *polygon.interiors)):
            ring = np.array(boundary.coords)[:, :2]
            x, y = (ring - ring[0]).T
            ring = ring if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == (number == 0) else ring[::-1]
            sides.append(np.stack([ring[:-1], ring[1:]], axis=1))
    edges = np.concatenate(sides)
    return edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]


def outward(edges: np.ndarray) -> np.ndarray:
    """Each side's outward normal, as long as the side."""
    return (edges[:, 1] - edges[:, 0])[:, ::-1] * (1, -1)


@dataclass(frozen=True, eq=False)
class Prism:
    """A building as an upright prism. `base` is the ground at its centroid."""

    footprint: BaseGeometry
    base: float
    height: float
    sides: np.ndarray | None = None  # the footprint's `edges_of`, if they are at hand

    @property
    def top(self) -> float:
        return self.base + self.height

    @cached_property
    def edges(self) -> np.ndarray:
        return edges_of(self.footprint) if self.sides is None else self.sides

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.concatenate([self.edges[:, 0].min(axis=0), self.edges[:, 0].max(axis=0)])

    def roof_in(self, scene: LocalScene) -> BaseGeometry:
        """The roof in the scene's picture."""
        return affinity.translate(self.footprint, *scene.ray_through(np.zeros(2), self.top, scene.sensor))

    def reach(self, scene: LocalScene) -> np.ndarray:
        """The bounds of the block, of the ground that it hides and of its shadow."""
        ends = np.array([[0, 0], -self.height * scene.sun, -self.height * scene.sensor])
        return self.bounds + np.concatenate([ends.min(axis=0), ends.max(axis=0)])


@dataclass(frozen=True, eq=False)
class TerrainPatch:
    """Bare earth on a grid in metres, with no gaps. It goes on level past its edges."""

    heights: np.ndarray
    grid: Grid

    def at(self, points: np.ndarray) -> np.ndarray:
        west, step_x, _, north, _, step_y = self.grid.transform
        flat = points.reshape(-1, 2)
        cells = [(flat[:, 1] - north) / step_y - 0.5, (flat[:, 0] - west) / step_x - 0.5]
        return ndimage.map_coordinates(self.heights, cells, float, order=1, mode="nearest").reshape(points.shape[:-1])


@dataclass(frozen=True, eq=False)
class LocalScene:
    sun: np.ndarray
    sensor: np.ndarray
    level: float
    origin: np.ndarray  # a point of the picture,
    origin_pixel: np.ndarray  # its (column, row) in the image,
    pixel_axes: np.ndarray  # and the pixels moved for a metre in x and y
    terrain: TerrainPatch | None = None
    draped: bool = False  # the image is rectified on the terrain, not on one height

    @cached_property
    def pixel_size(self) -> float:
        return float(abs(np.linalg.det(self.pixel_axes)) ** -0.5)

    def ground(self, points: np.ndarray) -> np.ndarray:
        return self.terrain.at(points) if self.terrain else np.full(points.shape[:-1], self.level)

    def ray_through(self, points: np.ndarray, z: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        return points - np.subtract(z, self.level)[..., None] @ direction[None]  # thrice as fast as `outer`

    def point_on(self, rays: np.ndarray, z: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        return self.ray_through(rays, z, -direction)

    def landing(self, rays: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The height at which each ray meets the ground."""
        z = self.ground(rays)
        if not self.terrain:
            return z
        before, miss_before = np.full_like(z, self.level), z - self.level
        for _ in range(SECANT_STEPS):
            miss = self.ground(self.point_on(rays, z, direction)) - z
            slope = np.divide(miss_before - miss, z - before, out=np.ones_like(z), where=z != before)
            # Ground that falls away as fast as the ray is never met: the clip keeps such rays near.
            before, miss_before, z = z, miss, z + miss / np.clip(slope, 0.2, 5)
        return z

    def to_pixels(self, picture: np.ndarray) -> np.ndarray:
        if self.draped:
            picture = self.point_on(picture, self.landing(picture, self.sensor), self.sensor)
        pixels, start = picture.reshape(-1, 2) @ self.pixel_axes.T, self.origin_pixel - self.pixel_axes @ self.origin
        for axis in (0, 1):  # numpy is slow to broadcast over a last axis of two
            pixels[:, axis] += start[axis]
        return pixels.reshape(picture.shape)

    def to_view(self, pixels: np.ndarray) -> np.ndarray:
        points = (pixels - self.origin_pixel) @ np.linalg.inv(self.pixel_axes).T + self.origin
        return self.ray_through(points, self.ground(points), self.sensor) if self.draped else points

    def coarsened(self, step: int) -> LocalScene:
        """The scene for the image reduced by `step`."""
        return replace(self, pixel_axes=self.pixel_axes / step, origin_pixel=(self.origin_pixel + 0.5) / step - 0.5)
