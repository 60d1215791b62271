"""Where the image should show a building's shadow at each of many heights, as a few dozen probes for each.

A probe is a sun ray that grazes the building. It is followed down to the ground, a facade or a roof, and from there
up to the sensor. Tip probes graze the roof's far edges; flank probes graze the two outermost upright edges.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .casting import NOTHING, RayHits, cast, passes_under
from .neighbours import Neighbours
from .outline import PlacedOutline
from .scene import LocalScene, Prism, outward

TIP_PROBES = 36  # spread evenly over the far edges
FLANK_PROBES = 12  # on each side
SHARES = np.append(np.ones(TIP_PROBES), np.tile((np.arange(FLANK_PROBES) + 0.5) / FLANK_PROBES, 2))  # of the height
DEPTHS = (np.arange(6) + 0.5) / 6  # the shares of the shadow's length at which its inside is looked at
STRADDLE = 1.25  # pixels each side of an edge: past most of the optics' blur
CLEARANCE = 2.5  # pixels from a neighbour's roof, whose bright edge would pass for the shadow's if drawn a little off
TOUCHING = 0.01  # metres of height within which two points are one


class Surface(IntEnum):
    GROUND = 0
    FACADE = 1
    ROOF = 2


@dataclass(frozen=True)
class Probes:
    """Points on an outline where the sun's rays graze the building. The tip's come first."""

    points: np.ndarray
    normals: np.ndarray  # of the shadow's edge, outwards
    shares: np.ndarray  # of the building's height
    slack: np.ndarray  # metres outwards by which the image's roof edge lies off the outline
    breadths: np.ndarray  # each tip probe's share of the ground that the shadow takes in as it grows
    tip_lengths: np.ndarray  # metres of edge that each stands for,
    flank_lengths: np.ndarray  # and more for each metre of height

    @property
    def is_tip(self) -> np.ndarray:
        return self.tip_lengths > 0


@dataclass(frozen=True)
class ShadowBoundary:
    """The shadow's edge in the view. Every array is (height, probe, ...)."""

    points: np.ndarray
    normals: np.ndarray  # outwards
    lengths: np.ndarray  # in pixels
    speeds: np.ndarray  # pixels outwards for a metre of height
    surfaces: np.ndarray
    is_edge: np.ndarray  # false within the building's own shadow
    hidden: np.ndarray  # behind a building
    shaded: np.ndarray  # in a neighbour's shadow

    @property
    def open(self) -> np.ndarray:
        return self.is_edge & ~self.hidden & ~self.shaded


def spread_along(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Evenly spaced points on some sides, their outward normals, and their spacing."""
    normals = outward(edges)
    lengths = np.hypot(*normals.T)
    ends = np.cumsum(lengths)
    distances = (np.arange(count) + 0.5) / count * ends[-1]
    side = np.searchsorted(ends, distances)
    left = ((ends[side] - distances) / lengths[side])[:, None]
    return edges[side, 0] * left + edges[side, 1] * (1 - left), normals[side] / lengths[side, None], ends[-1] / count


def grazing(outline: PlacedOutline) -> Probes:
    sun, edges = outline.scene.sun, outline.edges
    tips, normals, spacing = spread_along(edges[outward(edges) @ sun < 0], TIP_PROBES)
    across = np.array([-sun[1], sun[0]]) / np.hypot(*sun)
    # Of two corners equally far out, the shadow's flank starts at the one further from the sun.
    corners = [edges[np.argmax(edges[:, 0] @ (side * across - 1e-6 * sun)), 0] for side in (1, -1)]
    breadths = np.maximum(normals @ (outline.drift - sun), 1e-9)
    return Probes(
        np.concatenate([tips, np.repeat(corners, FLANK_PROBES, axis=0)]),
        np.concatenate([normals, np.repeat([across, -across], FLANK_PROBES, axis=0)]),
        SHARES,
        np.zeros(len(SHARES)),
        breadths / breadths.sum(),
        (SHARES == 1) * spacing,
        (SHARES < 1) * (np.hypot(*sun) / FLANK_PROBES),
    )


@dataclass(frozen=True)
class _SunRays:
    """Sun rays that pass the building, each with the block that the building is for that ray."""

    outline: PlacedOutline
    rays: np.ndarray
    start: np.ndarray  # the height at which it passes
    offset: np.ndarray  # of the footprint from the outline
    top: np.ndarray

    @classmethod
    def passing(cls, outline: PlacedOutline, heights: np.ndarray, points: np.ndarray, shares: np.ndarray) -> _SunRays:
        offsets, bases = outline.raised(heights)
        start = (bases[:, None] + np.outer(heights, shares)).ravel()
        offset, top = np.repeat(offsets, len(points), axis=0), np.repeat(bases + heights, len(points))
        rays = outline.scene.ray_through(np.tile(points, (len(heights), 1)) + offset, start, outline.scene.sun)
        return cls(outline, rays, start, offset, top)

    def meet_own(self, rays: np.ndarray, direction: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether other rays, one for each of these, meet the building itself above z."""
        level = self.outline.scene.level
        return passes_under(rays - self.offset, direction, self.outline.edges, z - level, self.top - level)

    def land(self, blocks: Sequence[Prism]) -> RayHits:
        """Where each comes down beyond the building. What stands between the building and the sun is passed."""
        scene = self.outline.scene
        ground = scene.landing(self.rays, scene.sun)
        hits = cast(self.rays, scene.sun, scene.level, blocks, ground.min())
        caught = (hits.z > ground) & (hits.z <= self.start + TOUCHING)
        return RayHits(
            np.where(caught, hits.z, ground), np.where(caught, hits.block, NOTHING), hits.wall * caught[:, None]
        )


def _seen_at(scene: LocalScene, rays: np.ndarray, z: np.ndarray) -> np.ndarray:
    return scene.ray_through(rays, z, scene.sensor - scene.sun)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]


def _foreshortened(scene: LocalScene, normals: np.ndarray, landed: RayHits) -> tuple[np.ndarray, np.ndarray]:
    """The edge's normal in the view, shrunk as the view stretches distances across it, and the area's scale.

    On a facade the landing height changes from ray to ray, which shears the shadow. The scale is negative on a
    facade that is turned away from the sensor.
    """
    if not landed.wall.any():
        return normals, np.ones(len(normals))
    facing = landed.wall @ scene.sun
    gradient = -landed.wall / np.where(facing > 0, facing, 1)[:, None]
    parallax = scene.sensor - scene.sun
    scale = 1 - gradient @ parallax
    return normals + gradient * ((normals @ parallax) / np.where(scale > 1e-6, scale, 1))[:, None], scale


def _covered(scene: LocalScene, points: np.ndarray, landed: RayHits, blocks: Sequence[Prism]) -> np.ndarray:
    """Whether the view shows, at points beside each landing, another roof or building, or the ground below it."""
    seen = cast(points, scene.sensor, scene.level, blocks, landed.z.min() - TOUCHING)
    same_wall = landed.on_wall & seen.on_wall & (seen.block == landed.block)
    off_roof = (landed.block != NOTHING) & ~landed.on_wall & (seen.z < landed.z - TOUCHING)
    return (seen.z > landed.z + TOUCHING) & ~same_wall | off_roof


def rim(outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours) -> ShadowBoundary:
    scene, pixel = outline.scene, outline.scene.pixel_size
    sun = _SunRays.passing(outline, heights, probes.points, probes.shares)
    landed, flat_normals = sun.land(neighbours.blocks), np.tile(probes.normals, (len(heights), 1))
    sheared, scale = _foreshortened(scene, flat_normals, landed)
    stretch = np.sqrt(_dot(sheared, sheared))
    normals = sheared / stretch[:, None]
    points = _seen_at(scene, sun.rays, landed.z) + normals * (np.tile(probes.slack, len(heights)) / stretch)[:, None]
    outer = points + STRADDLE * pixel * normals
    hidden = (
        (scale <= 1e-6) | sun.meet_own(outer, scene.sensor, landed.z) | sun.meet_own(points, scene.sensor, landed.z)
    )
    for pixels in (-CLEARANCE, CLEARANCE) if neighbours.blocks else ():
        hidden |= _covered(scene, points + pixels * pixel * normals, landed, neighbours.blocks)
    shaded = cast(sun.rays - pixel * flat_normals, scene.sun, scene.level, neighbours.casters, landed.z.min())
    speeds = (probes.normals @ outline.drift - probes.normals @ scene.sun) / pixel
    lengths = (probes.tip_lengths + np.outer(heights, probes.flank_lengths)).ravel() / pixel
    arrays = (
        points,
        normals,
        lengths * np.clip(np.abs(scale) * stretch, 0, 2),
        np.tile(speeds, len(heights)) / stretch,
        np.where(landed.on_wall, Surface.FACADE, np.where(landed.block == NOTHING, Surface.GROUND, Surface.ROOF)),
        ~sun.meet_own(sun.rays + 0.5 * pixel * flat_normals, scene.sun, landed.z),
        hidden,
        shaded.z > landed.z + TOUCHING,
    )
    return ShadowBoundary(*(array.reshape(len(heights), -1, *array.shape[1:]) for array in arrays))


def inside(
    outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours
) -> tuple[np.ndarray, ...]:
    """Points of the view on the way to each tip probe, as (height, probe, depth, 2), and which are in sight."""
    scene, tips = outline.scene, probes.points[probes.is_tip]
    sun = _SunRays.passing(outline, heights, np.repeat(tips, len(DEPTHS), axis=0), np.tile(DEPTHS, len(tips)))
    landed = sun.land(neighbours.blocks)
    points = _seen_at(scene, sun.rays, landed.z)
    hidden = sun.meet_own(points, scene.sensor, landed.z)
    if neighbours.blocks:
        hidden |= _covered(scene, points, landed, neighbours.blocks) | (landed.wall @ scene.sensor < 0)
    shape = (len(heights), len(tips), len(DEPTHS))
    return points.reshape(*shape, 2), ~hidden.reshape(shape)


def tip_path(outline: PlacedOutline, heights: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """Where the view has the shadow of the corner that is furthest from the sun, at each height."""
    corners = outline.edges[:, 0]
    sun = _SunRays.passing(outline, heights, corners[[np.argmin(corners @ outline.scene.sun)]], np.ones(1))
    return _seen_at(outline.scene, sun.rays, sun.land(neighbours.blocks).z)
