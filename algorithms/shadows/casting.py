"""Parallel rays against prisms, exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .scene import Block, outward

NOTHING = -1


@dataclass(frozen=True)
class Hits:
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
    side, ray = np.divmod(np.flatnonzero((ends[:, :1] <= offsets) != (ends[:, 1:] <= offsets)), len(rays))
    rises = edges @ along
    span = ends[:, 1] - ends[:, 0]
    slope = np.divide(rises[:, 1] - rises[:, 0], span, out=np.zeros_like(span), where=span != 0)
    return ray, side, rises[side, 0] + (offsets[ray] - ends[side, 0]) * slope[side] - (rays @ along)[ray]


def passes_under(
    rays: np.ndarray, direction: np.ndarray, edges: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Whether each ray is inside an outline anywhere between the rises `low` and `high`."""
    ray, _, rise = _crossings(rays, direction, edges)
    above = rise > high[ray]
    inside_at_top = np.bincount(ray[above], minlength=len(rays)) % 2 == 1
    inside_at_top[ray[~above & (rise > low[ray])]] = True
    return inside_at_top & (high > low)


def cast(rays: np.ndarray, direction: np.ndarray, level: float, blocks: Sequence[Block]) -> Hits:
    """Walls reach down without end, so compare the hits with the ground."""
    z, block, wall = np.full(len(rays), -np.inf), np.full(len(rays), NOTHING), np.zeros((len(rays), 2))
    if not blocks:
        return Hits(z, block, wall)
    edges, tops = np.concatenate([each.edges for each in blocks]), np.array([each.top for each in blocks])
    owners = np.repeat(np.arange(len(blocks)), [len(each.edges) for each in blocks])
    normals = outward(edges)
    ray, side, rise = _crossings(rays, direction, edges)
    owner, facing = owners[side], (normals @ direction > 0)[side]
    above = level + rise > tops[owner]
    # A ray that has crossed an outline an odd number of times above the roof is over it when it gets down there.
    crossed = np.bincount((owner * len(rays) + ray)[above])
    roof, roof_ray = np.divmod(np.flatnonzero(crossed & 1), len(rays))
    walls = np.flatnonzero(facing & ~above)
    heights = np.concatenate([tops[roof], level + rise[walls]])
    order = np.argsort(heights)  # where an index repeats, the last and so the highest stays
    hit = np.concatenate([roof_ray, ray[walls]])[order]
    z[hit], block[hit] = heights[order], np.concatenate([roof, owner[walls]])[order]
    wall[hit] = np.concatenate([np.zeros((len(roof), 2)), normals[side[walls]]])[order]
    return Hits(z, block, wall)
