"""Parallel rays against prisms, exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .scene import Prism, outward

NOTHING = -1


@dataclass(frozen=True)
class RayHits:
    """For each ray, the first thing that it meets on its way down."""

    z: np.ndarray  # −∞ where it meets nothing
    block: np.ndarray  # an index, or NOTHING
    wall: np.ndarray  # (n, 2): the wall's outward normal; zero on a roof

    @property
    def on_wall(self) -> np.ndarray:
        return (self.wall[:, 0] != 0) | (self.wall[:, 1] != 0)


def _crossings(rays: np.ndarray, direction: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """Every (ray, side) that cross in plan, with the ray's rise above its own point where they do."""
    across, along = np.array([-direction[1], direction[0]]), direction / (direction @ direction)
    offsets, ends = rays @ across, edges @ across
    pairs = np.flatnonzero((ends[:, :1] <= offsets) != (ends[:, 1:] <= offsets))
    side = pairs // len(rays)
    ray = pairs - side * len(rays)
    rises = edges @ along
    span = ends[:, 1] - ends[:, 0]
    slope = np.divide(rises[:, 1] - rises[:, 0], span, out=np.zeros_like(span), where=span != 0)
    return ray, side, rises[:, 0][side] + (offsets[ray] - ends[:, 0][side]) * slope[side] - (rays @ along)[ray]


def passes_under(
    rays: np.ndarray, direction: np.ndarray, edges: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Whether each ray is inside an outline anywhere between the rises `low` and `high`."""
    ray, _, rise = _crossings(rays, direction, edges)
    above = np.bincount(ray, rise > high[ray], len(rays)).astype(int)
    is_between = np.bincount(ray, rise > low[ray], len(rays)) > above
    return ((above & 1).astype(bool) | is_between) & (high > low)


def _within_reach(
    rays: np.ndarray, direction: np.ndarray, level: float, blocks: Sequence[Prism], lowest: float
) -> list[int]:
    """The indices of the blocks that some of the rays might meet above the height `lowest`."""
    frame = np.array([[-direction[1], direction[0]], direction / (direction @ direction)])
    places = frame @ rays.T
    (left, back), (right, front) = places.min(axis=1).tolist(), places.max(axis=1).tolist()
    reached = []
    for index, block in enumerate(blocks):
        across, along = (frame @ block.edges[:, 0].T).tolist()
        is_in_lane = max(across) >= left and min(across) <= right
        if is_in_lane and level + max(along) - back >= lowest and level + min(along) - front <= block.top:
            reached.append(index)
    return reached


def cast(
    rays: np.ndarray, direction: np.ndarray, level: float, blocks: Sequence[Prism], lowest: float = -np.inf
) -> RayHits:
    """Walls reach down without end, so compare the hits with the ground. Hits below `lowest` may be left out."""
    z, block = np.full(len(rays), -np.inf), np.full(len(rays), NOTHING)
    near = _within_reach(rays, direction, level, blocks, lowest) if blocks else []
    if not near:
        return RayHits(z, block, np.zeros((len(rays), 2)))
    edges, tops = np.concatenate([blocks[each].edges for each in near]), np.array([each.top for each in blocks])
    owners = np.repeat(near, [len(blocks[each].edges) for each in near])
    normals = outward(edges)
    ray, side, rise = _crossings(rays, direction, edges)
    owner, facing = owners[side], (normals @ direction > 0)[side]
    above = level + rise > tops[owner]
    # A ray that has crossed an outline an odd number of times above the roof is over it when it gets down there.
    crossed = np.bincount((owner * len(rays) + ray)[above])
    roof, roof_ray = np.divmod(np.flatnonzero((crossed & 1).astype(bool)), len(rays))
    walls = np.flatnonzero(facing & ~above)
    heights = np.concatenate([tops[roof], level + rise[walls]])
    order = np.argsort(heights)  # where an index repeats, the last and so the highest stays
    hit = np.concatenate([roof_ray, ray[walls]])[order]
    z[hit], block[hit] = heights[order], np.concatenate([roof, owner[walls]])[order]
    struck = np.full(len(rays), NOTHING)
    struck[hit] = np.concatenate([np.full(len(roof), NOTHING), side[walls]])[order]
    return RayHits(z, block, np.concatenate([normals, np.zeros((1, 2))]).take(struck, axis=0))
