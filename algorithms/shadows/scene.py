"""The geometry of one neighbourhood: its ground, its sun, its sensor, and prisms that stand in it.

Points are (..., 2) arrays in metres. The sun and the sensor are far away, so each has one direction, given as the
step along the ground for a metre of rise towards it. A ray is named by the point at which it crosses the scene's
`level`. The names of the sensor's rays make up the *view*: the scene in parallel projection, in metres.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from shapely import affinity
from shapely.geometry import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry

from ..geometry.grid import Grid
from ..geometry.interpolation import bilinear
from ..geometry.polygons import polygons_of, rings, signed_area
from ..roofs.forms import FLAT_ROOF, RoofForm, RoofSurface

SECANT_STEPS = 4  # at most: a ray then meets even rough ground within centimetres
LANDED = 0.3  # metres above or below the ground, from which one more step all but reaches it
SECANT_SLOPES = (0.2, 5.0)  # ground that falls away as fast as a ray is never met: these bounds keep such rays near
LEAST_LEAN = 1e-4  # metres for a metre of rise: an upright ray has no azimuth, so it is tilted by this much


def towards(azimuth: float, elevation: float, axes: np.ndarray) -> np.ndarray:
    """The direction of the sun or the sensor, from degrees. `axes` turns a step into metres east and true north."""
    length = max(1 / np.tan(np.radians(elevation)), LEAST_LEAN)
    east_north = length * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    return np.linalg.solve(axes, east_north)


def mapped(shape: BaseGeometry | None, move: Callable[[np.ndarray], np.ndarray]) -> BaseGeometry:
    """A shape's polygons with `move`, a function of (n, 2) points, applied to each closed ring."""
    parts = []
    for polygon in polygons_of(shape):
        outer, *holes = (move(np.array(ring.coords)[:, :2]) for ring in (polygon.exterior, *polygon.interiors))
        parts.append(Polygon(outer, holes))
    return parts[0] if len(parts) == 1 else MultiPolygon(parts)


def edges_of(shape: BaseGeometry) -> np.ndarray:
    """Every side as (n, 2 ends, 2), with the inside on its left."""
    sides = []
    for polygon in polygons_of(shape):
        for number, ring in enumerate(rings(polygon)):
            closed = np.concatenate([ring, ring[:1]])
            is_outer = number == 0
            if (signed_area(ring) > 0) != is_outer:
                closed = closed[::-1]
            sides.append(np.stack([closed[:-1], closed[1:]], axis=1))
    edges = np.concatenate(sides)
    has_length = (edges[:, 0] != edges[:, 1]).any(axis=1)
    return edges[has_length]


def outward(edges: np.ndarray) -> np.ndarray:
    """Each side's outward normal, as long as the side."""
    return (edges[:, 1] - edges[:, 0])[:, ::-1] * (1, -1)


def left_of(direction: np.ndarray) -> np.ndarray:
    """A direction turned anticlockwise by a right angle."""
    return np.array([-direction[1], direction[0]])


def bounds_of(points: np.ndarray) -> np.ndarray:
    """West, south, east and north of (n, 2) points."""
    return np.concatenate([points.min(axis=0), points.max(axis=0)])


@dataclass(frozen=True, eq=False)
class Prism:
    """A building with upright walls and a roof above `height`. `base` is the ground's elevation at its centroid."""

    footprint: BaseGeometry
    base: float
    height: float
    sides: np.ndarray | None = None  # the footprint's `edges_of`, if they are at hand
    roof: RoofForm = FLAT_ROOF  # drawn, but left out where it only stands in another's way

    @property
    def top(self) -> float:
        """The eave's elevation."""
        return self.base + self.height

    @cached_property
    def edges(self) -> np.ndarray:
        """The footprint's sides, as `edges_of` gives them."""
        return edges_of(self.footprint) if self.sides is None else self.sides

    @cached_property
    def bounds(self) -> np.ndarray:
        """Of the footprint."""
        return bounds_of(self.edges[:, 0])

    @cached_property
    def area(self) -> float:
        """Of the footprint."""
        return self.footprint.area

    @cached_property
    def centre(self) -> np.ndarray:
        """The middle of the footprint's bounds."""
        return (self.bounds[:2] + self.bounds[2:]) / 2

    @cached_property
    def facets(self) -> list[np.ndarray]:
        """The faces of a pitched roof, each as (n, 3) corners."""
        if not self.roof.is_pitched:
            return []
        surface = RoofSurface.over(self.footprint, self.roof.kind, self.roof.turned)
        plans = [rings(facet)[0] for facet in surface.facets(self.footprint)]
        return [np.column_stack([plan, self.top + self.roof.rise * surface.at(plan)]) for plan in plans]

    def roof_in(self, scene: LocalScene) -> BaseGeometry:
        """The roof in the scene's view."""
        relief_displacement = scene.ray_through(np.zeros(2), self.top, scene.sensor)
        return affinity.translate(self.footprint, *relief_displacement)

    def reach(self, scene: LocalScene) -> np.ndarray:
        """The bounds of the prism, of the ground that it hides and of its shadow."""
        highest = self.height + self.roof.rise
        ends = np.array([[0, 0], -highest * scene.sun, -highest * scene.sensor])
        return self.bounds + bounds_of(ends)


@dataclass(frozen=True, eq=False)
class TerrainPatch:
    """Bare earth on a grid in metres, with no gaps. It goes on level past its edges."""

    heights: np.ndarray
    grid: Grid

    @cached_property
    def _precise_heights(self) -> np.ndarray:
        return self.heights.astype(float)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The elevation at (..., 2) points."""
        west, step_x, _, north, _, step_y = self.grid.transform
        flat = points.reshape(-1, 2)
        cols = (flat[:, 0] - west) / step_x - 0.5
        rows = (flat[:, 1] - north) / step_y - 0.5
        return bilinear(self._precise_heights, cols, rows).reshape(points.shape[:-1])


@dataclass(frozen=True, eq=False)
class LocalScene:
    """A few hundred metres of ground under one sun, seen by an affine camera."""

    sun: np.ndarray
    sensor: np.ndarray
    level: float
    origin: np.ndarray  # a point of the view,
    origin_pixel: np.ndarray  # its (column, row) in the image,
    pixel_axes: np.ndarray  # and the pixels moved for a metre in x and y
    terrain: TerrainPatch | None = None
    draped: bool = False  # the image is rectified on the terrain, not on one height

    @cached_property
    def pixel_size(self) -> float:
        """The ground sample distance, in metres."""
        return float(abs(np.linalg.det(self.pixel_axes)) ** -0.5)

    def ground(self, points: np.ndarray) -> np.ndarray:
        """The ground's elevation at some points."""
        return self.terrain.at(points) if self.terrain else np.full(points.shape[:-1], self.level)

    def ray_through(self, points: np.ndarray, z: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        """The rays of one direction that pass through points at the elevations z."""
        rise = np.subtract(z, self.level)
        return points - rise[..., None] @ direction[None]  # thrice as fast as `outer`

    def point_on(self, rays: np.ndarray, z: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        """Where rays are at the elevations z."""
        return self.ray_through(rays, z, -direction)

    def landing(self, rays: np.ndarray, direction: np.ndarray, guess: np.ndarray | float | None = None) -> np.ndarray:
        """The elevation at which each ray meets the ground, by the secant method. A good guess saves steps."""
        if not self.terrain:
            return self.ground(rays)
        last_z = self.level if guess is None else guess
        z = self.ground(self.point_on(rays, last_z, direction))
        residual = z - last_z
        for _ in range(SECANT_STEPS):
            if not (np.abs(residual) > LANDED).any():
                break
            last_residual, residual = residual, self.ground(self.point_on(rays, z, direction)) - z
            slope = np.divide(last_residual - residual, z - last_z, out=np.ones_like(z), where=z != last_z)
            last_z, z = z, z + residual / np.minimum(np.maximum(slope, SECANT_SLOPES[0]), SECANT_SLOPES[1])
        return z

    def to_pixels(self, view: np.ndarray, guess: np.ndarray | float | None = None) -> np.ndarray:
        """The image's (column, row) for points of the view. `guess` is about the ground's elevation there."""
        if self.draped:
            view = self.point_on(view, self.landing(view, self.sensor, guess), self.sensor)
        pixels = view.reshape(-1, 2) @ self.pixel_axes.T
        offset = self.origin_pixel - self.pixel_axes @ self.origin
        for axis in (0, 1):  # numpy is slow to broadcast over a last axis of two
            pixels[:, axis] += offset[axis]
        return pixels.reshape(view.shape)

    def to_view(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `to_pixels`."""
        points = (pixels - self.origin_pixel) @ np.linalg.inv(self.pixel_axes).T + self.origin
        return self.ray_through(points, self.ground(points), self.sensor) if self.draped else points

    def coarsened(self, step: int) -> LocalScene:
        """The scene for the image reduced by `step`."""
        return replace(self, pixel_axes=self.pixel_axes / step, origin_pixel=(self.origin_pixel + 0.5) / step - 0.5)
