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
from .scene import LocalScene, Prism, left_of, outward

TIP_PROBES = 32  # spread evenly over the far edges
FLANK_PROBES = 8  # on each side, from the foot up
TIP, FLANKS = slice(0, TIP_PROBES), slice(TIP_PROBES, None)
FLANK_SHARES = (np.arange(FLANK_PROBES) + 0.5) / FLANK_PROBES  # of the building's height
SHARES = np.concatenate([np.ones(TIP_PROBES), FLANK_SHARES, FLANK_SHARES])
LANE_WIDTH = 2  # tip probes that share one lane of probes through the shadow's inside
DEPTHS = (np.arange(6) + 0.5) / 6  # the shares of the height whose shadows are probed along a lane
STRADDLE = 1.25  # pixels each side of an edge: past most of the optics' blur
CLEARANCE = 2.5  # pixels from a neighbour's roof, whose bright edge would pass for the shadow's if drawn a little off
TOUCHING = 0.01  # metres of height within which two points are one
TINY = 1e-6  # stands in for zero in a divisor, and breaks ties
MOST_STRETCH = 2.0  # a facade that faces the sensor squarely lengthens an edge, but adds no more evidence than this


class Surface(IntEnum):
    """What a shadow falls on."""

    GROUND = 0
    FACADE = 1
    ROOF = 2


@dataclass(frozen=True)
class Probes:
    """Points on an outline where the sun's rays graze the building. The tip's come first."""

    points: np.ndarray
    normals: np.ndarray  # of the shadow's edge, outwards
    spacing: float  # metres of edge for each tip probe
    breadths: np.ndarray  # each tip probe's share of the shadow's width, as the sun sees it


@dataclass(frozen=True)
class ShadowBoundary:
    """The shadow's edge in the view. Every array is (height, probe, ...)."""

    points: np.ndarray
    z: np.ndarray  # the elevation of what the shadow falls on
    normals: np.ndarray  # outwards
    lengths: np.ndarray  # in pixels
    speeds: np.ndarray  # pixels outwards for a metre of height
    surfaces: np.ndarray
    is_edge: np.ndarray  # false within the building's own shadow
    is_open: np.ndarray  # an edge that is neither behind a building nor in a neighbour's shadow


def spread_along(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Evenly spaced points on some sides, their outward normals, and their spacing."""
    normals = outward(edges)
    lengths = np.hypot(*normals.T)
    ends = np.cumsum(lengths)
    distances = (np.arange(count) + 0.5) / count * ends[-1]
    side = np.searchsorted(ends, distances)
    share_left = ((ends[side] - distances) / lengths[side])[:, None]
    points = edges[side, 0] * share_left + edges[side, 1] * (1 - share_left)
    return points, normals[side] / lengths[side, None], ends[-1] / count


def outermost_corners(corners: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two corners that bound a shape as seen along a direction, and the outward normals of its sweep there."""
    across = left_of(direction) / np.hypot(*direction)
    normals = np.array([across, -across])
    # Of two corners equally far out, the sweep's side starts at the one that is further back.
    return corners[np.argmax((normals - TINY * direction) @ corners.T, axis=1)], normals


def probes_on(outline: PlacedOutline) -> Probes:
    """The probes of an outline. Those of the tip are in order across the shadow."""
    sun, edges = outline.scene.sun, outline.edges
    tips, normals, spacing = spread_along(edges[outward(edges) @ sun < 0], TIP_PROBES)
    order = np.argsort(tips @ left_of(sun))
    tips, normals = tips[order], normals[order]
    corners, sides = outermost_corners(edges[:, 0], sun)
    breadths = np.maximum(normals @ (outline.drift - sun), TINY)
    return Probes(
        np.concatenate([tips, np.repeat(corners, FLANK_PROBES, axis=0)]),
        np.concatenate([normals, np.repeat(sides, FLANK_PROBES, axis=0)]),
        spacing,
        breadths / breadths.sum(),
    )


@dataclass(frozen=True)
class _SunRays:
    """Sun rays that pass the building, each with the prism that the building is for that ray."""

    outline: PlacedOutline
    rays: np.ndarray
    start: np.ndarray  # the elevation at which it passes
    offset: np.ndarray  # of the footprint from the outline
    top: np.ndarray

    @classmethod
    def passing(cls, outline: PlacedOutline, heights: np.ndarray, points: np.ndarray, shares: np.ndarray) -> _SunRays:
        """One ray for each height and each point of the outline, at that point's share of the height."""
        offsets, bases = outline.raised(heights)
        start = (bases[:, None] + np.outer(heights, shares)).ravel()
        offset = np.repeat(offsets, len(points), axis=0)
        top = np.repeat(bases + heights, len(points))
        rays = outline.scene.ray_through(np.tile(points, (len(heights), 1)) + offset, start, outline.scene.sun)
        return cls(outline, rays, start, offset, top)

    def meet_own(self, rays: np.ndarray, direction: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether other rays, one for each of these, meet the building itself above z."""
        level = self.outline.scene.level
        return passes_under(rays - self.offset, direction, self.outline.edges, z - level, self.top - level)

    def land(self, blocks: Sequence[Prism]) -> RayHits:
        """Where each comes down beyond the building. What stands between the building and the sun is passed."""
        scene = self.outline.scene
        ground = scene.landing(self.rays, scene.sun, self.outline.base)
        hits = cast(self.rays, scene.sun, scene.level, blocks, ground.min())
        is_caught = (hits.z > ground) & (hits.z <= self.start + TOUCHING)
        z = np.where(is_caught, hits.z, ground)
        return RayHits(z, np.where(is_caught, hits.block, NOTHING), hits.wall * is_caught[:, None])

    def seen_at(self, z: np.ndarray) -> np.ndarray:
        """Where the view has each ray's point at the elevation z."""
        scene = self.outline.scene
        return scene.ray_through(self.rays, z, scene.sensor - scene.sun)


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
    shear = (normals @ parallax) / np.where(scale > TINY, scale, 1)
    return normals + gradient * shear[:, None], scale


def _covered(scene: LocalScene, points: np.ndarray, landed: RayHits, blocks: Sequence[Prism]) -> np.ndarray:
    """Whether the view shows, at points beside each landing, another roof or building, or the ground below it."""
    seen = cast(points, scene.sensor, scene.level, blocks, landed.z.min() - TOUCHING)
    is_same_wall = landed.on_wall & seen.on_wall & (seen.block == landed.block)
    is_off_roof = (landed.block != NOTHING) & ~landed.on_wall & (seen.z < landed.z - TOUCHING)
    return (seen.z > landed.z + TOUCHING) & ~is_same_wall | is_off_roof


def shadow_boundary(
    outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours
) -> ShadowBoundary:
    """Follow every probe at every height."""
    scene, pixel, count = outline.scene, outline.scene.pixel_size, len(heights)
    sun = _SunRays.passing(outline, heights, probes.points, SHARES)
    landed = sun.land(neighbours.blocks)
    level_normals = np.tile(probes.normals, (count, 1))
    sheared, scale = _foreshortened(scene, level_normals, landed)
    stretch = np.sqrt(sheared[:, 0] ** 2 + sheared[:, 1] ** 2)
    normals = sheared / stretch[:, None]
    points = sun.seen_at(landed.z)

    is_edge = ~sun.meet_own(sun.rays + pixel / 2 * level_normals, scene.sun, landed.z)
    is_hidden = (scale <= TINY) | sun.meet_own(points, scene.sensor, landed.z)
    is_hidden |= sun.meet_own(points + STRADDLE * pixel * normals, scene.sensor, landed.z)
    for pixels in (-CLEARANCE, CLEARANCE) if neighbours.blocks else ():
        is_hidden |= _covered(scene, points + pixels * pixel * normals, landed, neighbours.blocks)
    shading = cast(sun.rays - pixel * level_normals, scene.sun, scene.level, neighbours.casters, landed.z.min())
    is_open = is_edge & ~is_hidden & (shading.z <= landed.z + TOUCHING)

    flank_spacings = heights[:, None] * np.hypot(*scene.sun) / FLANK_PROBES
    level_lengths = np.where(SHARES == 1, probes.spacing, flank_spacings).ravel() / pixel
    lengths = level_lengths * np.minimum(np.abs(scale) * stretch, MOST_STRETCH)
    speeds = np.tile(probes.normals @ (outline.drift - scene.sun) / pixel, count) / stretch
    surfaces = np.where(landed.on_wall, Surface.FACADE, np.where(landed.block == NOTHING, Surface.GROUND, Surface.ROOF))
    arrays = (points, landed.z, normals, lengths, speeds, surfaces, is_edge, is_open)
    return ShadowBoundary(*(array.reshape(count, -1, *array.shape[1:]) for array in arrays))


def shadow_interior(
    outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels on the way to the tip, as (height, lane, depth, 2), and which of them are in sight."""
    scene, lanes = outline.scene, probes.points[:TIP_PROBES:LANE_WIDTH]
    sun = _SunRays.passing(outline, heights, np.repeat(lanes, len(DEPTHS), axis=0), np.tile(DEPTHS, len(lanes)))
    landed = sun.land(neighbours.blocks)
    points = sun.seen_at(landed.z)
    is_hidden = sun.meet_own(points, scene.sensor, landed.z)
    if neighbours.blocks:
        is_hidden |= _covered(scene, points, landed, neighbours.blocks) | (landed.wall @ scene.sensor < 0)
    shape = (len(heights), len(lanes), len(DEPTHS))
    return scene.to_pixels(points, landed.z).reshape(*shape, 2), ~is_hidden.reshape(shape)


def tip_path(outline: PlacedOutline, heights: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """Where the view has the shadow of the corner that is furthest from the sun, at each height."""
    corners = outline.edges[:, 0]
    sun = _SunRays.passing(outline, heights, corners[[np.argmin(corners @ outline.scene.sun)]], np.ones(1))
    return sun.seen_at(sun.land(neighbours.blocks).z)
