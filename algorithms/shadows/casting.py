"""Ray casting: parallel rays against prisms, exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .scene import Prism, left_of, outward

NOTHING = -1


@dataclass(frozen=True)
class RayHits:
    """For each ray, the first thing that it meets on its way down."""

    z: np.ndarray  # −∞ where it meets nothing
    block: np.ndarray  # the prism's index, or NOTHING
    wall: np.ndarray  # (n, 2): the wall's outward normal; zero on a roof

    @property
    def on_wall(self) -> np.ndarray:
        """Which of the rays meet a wall."""
        return (self.wall[:, 0] != 0) | (self.wall[:, 1] != 0)


def _ray_frame(direction: np.ndarray) -> np.ndarray:
    """Rows that give a point's place across the rays, and the rise at which a ray from the origin is abreast of it."""
    return np.array([left_of(direction), direction / (direction @ direction)])


def _crossings(rays: np.ndarray, direction: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """Every (ray, side) that cross in plan, with the ray's rise above its own point where they do."""
    across, along = _ray_frame(direction)
    lanes = rays @ across
    ends = edges @ across
    straddles = (ends[:, :1] <= lanes) != (ends[:, 1:] <= lanes)
    pairs = np.flatnonzero(straddles)
    side = pairs // len(rays)
    ray = pairs - side * len(rays)

    end_rises = edges @ along
    span = ends[:, 1] - ends[:, 0]
    slope = np.divide(end_rises[:, 1] - end_rises[:, 0], span, out=np.zeros_like(span), where=span != 0)
    rise_on_side = end_rises[:, 0][side] + (lanes[ray] - ends[:, 0][side]) * slope[side]
    return ray, side, rise_on_side - (rays @ along)[ray]


def _is_odd(counts: np.ndarray) -> np.ndarray:
    return (counts & 1).astype(bool)


def passes_under(
    rays: np.ndarray, direction: np.ndarray, edges: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Whether each ray is inside an outline anywhere between the rises `low` and `high`."""
    ray, _, rise = _crossings(rays, direction, edges)
    crossings_above = np.bincount(ray, rise > high[ray], len(rays)).astype(int)
    crosses_between = np.bincount(ray, rise > low[ray], len(rays)) > crossings_above
    return (_is_odd(crossings_above) | crosses_between) & (high > low)


def _within_reach(
    rays: np.ndarray, direction: np.ndarray, level: float, prisms: Sequence[Prism], lowest: float
) -> list[int]:
    """The indices of the prisms that some of the rays might meet above the elevation `lowest`."""
    frame = _ray_frame(direction)
    places = frame @ rays.T
    left, back = places.min(axis=1).tolist()
    right, front = places.max(axis=1).tolist()
    reached = []
    for index, prism in enumerate(prisms):
        across, along = (frame @ prism.edges[:, 0].T).tolist()
        is_in_lane = max(across) >= left and min(across) <= right
        if is_in_lane and level + max(along) - back >= lowest and level + min(along) - front <= prism.top:
            reached.append(index)
    return reached


def cast(
    rays: np.ndarray, direction: np.ndarray, level: float, prisms: Sequence[Prism], lowest: float = -np.inf
) -> RayHits:
    """What each of the (n, 2) rays, named at the elevation `level`, meets first.

    Walls reach down without end, so compare the hits with the ground. Hits below `lowest` may be left out.
    """
    count = len(rays)
    z = np.full(count, -np.inf)
    struck_prism = np.full(count, NOTHING)
    near = _within_reach(rays, direction, level, prisms, lowest) if prisms else []
    if not near:
        return RayHits(z, struck_prism, np.zeros((count, 2)))
    edges = np.concatenate([prisms[index].edges for index in near])
    owners = np.repeat(near, [len(prisms[index].edges) for index in near])
    tops = np.array([prism.top for prism in prisms])
    normals = outward(edges)

    ray, side, rise = _crossings(rays, direction, edges)
    owner = owners[side]
    is_above = level + rise > tops[owner]
    # A ray that has crossed an outline an odd number of times above the roof is over it when it gets down there.
    crossings_above = np.bincount((owner * count + ray)[is_above])
    roof, roof_ray = np.divmod(np.flatnonzero(_is_odd(crossings_above)), count)
    is_facing = (normals @ direction > 0)[side]
    walls = np.flatnonzero(is_facing & ~is_above)

    heights = np.concatenate([tops[roof], level + rise[walls]])
    order = np.argsort(heights)  # where an index repeats, the last and so the highest stays
    hit = np.concatenate([roof_ray, ray[walls]])[order]
    z[hit] = heights[order]
    struck_prism[hit] = np.concatenate([roof, owner[walls]])[order]
    struck_side = np.full(count, NOTHING)
    struck_side[hit] = np.concatenate([np.full(len(roof), NOTHING), side[walls]])[order]
    normals_or_zero = np.concatenate([normals, np.zeros((1, 2))])
    return RayHits(z, struck_prism, normals_or_zero.take(struck_side, axis=0))
