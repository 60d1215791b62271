"""Ray casting against the scene's exact surfaces. Images, shadows, the true DSM and LiDAR all come from `cast`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint
from .buildings import Tree, TrueBuilding
from .ground import OVERHEAD, Relief

GROUND = -1  # in place of a body's index
STRIPS = 1000  # into which the rays are sorted by y
PARALLEL = 1e-12  # a ray along a plane is taken to cross it very far away
TOLERANCE = 1e-3  # metres, in meeting the ground
MOST_ITERATIONS = 12  # of false position
LEAST_LEAN = 0.1  # bounds the step of a ray that is nearly upright


@dataclass(frozen=True, eq=False)
class Rays:
    """Lines from the sky: a point on each, and the x and y that it gains for each metre of height."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    lean_x: np.ndarray
    lean_y: np.ndarray

    @classmethod
    def through(cls, *fields: np.ndarray | float) -> Rays:
        """From the five fields, of which any may be one number for all rays."""
        return cls(*np.broadcast_arrays(*map(np.ravel, fields)))

    def __getitem__(self, which: np.ndarray) -> Rays:
        return Rays(self.x[which], self.y[which], self.z[which], self.lean_x[which], self.lean_y[which])

    def at(self, height: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        rise = height - self.z
        return self.x + self.lean_x * rise, self.y + self.lean_y * rise


@dataclass(frozen=True, eq=False)
class Hits:
    """Where each ray first meets a surface: its height, the body's index, and the body's plane or lobe."""

    z: np.ndarray
    body: np.ndarray
    part: np.ndarray


def cast(rays: Rays, bodies: Sequence[TrueBuilding | Tree], floor: np.ndarray) -> Hits:
    """The highest surface on each ray. `floor` is the height at which it ends if it meets no body."""
    hits = Hits(floor.copy(), np.full(floor.shape, GROUND), np.zeros(floor.shape, np.intp))
    finder = _Finder(rays, float(floor.mean()))
    for index, body in enumerate(bodies):
        checkpoint()
        near = finder.near(body.box)
        near = near[hits.z[near] < body.box[1, 2]]
        if near.size:
            z, part = (
                _meet_building(rays[near], body) if isinstance(body, TrueBuilding) else _meet_tree(rays[near], body)
            )
            higher = z > hits.z[near]
            near = near[higher]
            hits.z[near], hits.body[near], hits.part[near] = z[higher], index, part[higher]
    return hits


class _Finder:
    """Finds the rays that may pass through a box, from where they cross one level."""

    def __init__(self, rays: Rays, level: float) -> None:
        x, y = rays.at(level)
        self._south = y.min()
        self._strip = max((y.max() - self._south) / STRIPS, 1e-6)
        strips = ((y - self._south) / self._strip).astype(np.int16)  # small whole numbers sort in linear time
        self._order = np.argsort(strips, kind="stable")
        self._starts = np.searchsorted(strips[self._order], np.arange(STRIPS + 2))
        self._x, self._level = x[self._order], level
        self._leans = np.array([[rays.lean_x.min(), rays.lean_y.min()], [rays.lean_x.max(), rays.lean_y.max()]])

    def near(self, box: np.ndarray) -> np.ndarray:
        shifts = ((self._level - box[:, 2])[:, None, None] * self._leans).reshape(4, 2)
        west, south = box[0, :2] + shifts.min(0)
        east, north = box[1, :2] + shifts.max(0)
        first = (south - self._south) // self._strip
        last = (north - self._south) // self._strip + 1
        start, stop = (self._starts[int(min(max(strip, 0), STRIPS + 1))] for strip in (first, last))
        x = self._x[start:stop]
        return self._order[start:stop][(x >= west) & (x <= east)]


def _meet_building(rays: Rays, building: TrueBuilding) -> tuple[np.ndarray, np.ndarray]:
    """A ray is in a convex prism below every plane that faces it, and above every plane that faces away."""
    planes, ones = building.planes, np.ones(len(rays.x))
    facing = planes[..., :3] @ np.array([rays.lean_x, rays.lean_y, ones])
    facing[np.abs(facing) < PARALLEL] = PARALLEL
    crossing = planes @ np.array([rays.x, rays.y, rays.z, ones]) / -facing
    entries = np.where(facing > 0, crossing, np.inf)
    top = entries.min(1)
    bottom = np.where(facing > 0, -np.inf, crossing).max(1)
    top[top < bottom] = -np.inf
    prism, each = top.argmax(0), np.arange(len(ones))
    plane = entries[prism, :, each].argmin(1)
    return rays.z + top[prism, each], prism * planes.shape[1] + plane


def _meet_tree(rays: Rays, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    x, y, z, radius = tree.lobes.T[:, :, None]
    east, north = rays.at(z)
    east, north = east - x, north - y
    a = 1 + rays.lean_x**2 + rays.lean_y**2  # a·t² + 2b·t + c = 0, for the rise t above a lobe's centre
    b = east * rays.lean_x + north * rays.lean_y
    c = east * east + north * north - radius**2
    discriminant = b * b - a * c
    top = np.where(discriminant > 0, z + (np.sqrt(np.abs(discriminant)) - b) / a, -np.inf)
    return top.max(0), top.argmax(0)


def meet_ground(rays: Rays, relief: Relief) -> np.ndarray:
    """The height at which each ray first meets the ground.

    A ray comes down in steps too short to pass through anything, but of at least half a cell sideways.
    """
    lean = float(np.hypot(rays.lean_x, rays.lean_y).max())
    if lean * relief.steepest < 1e-9:
        return relief.height(rays.x, rays.y)
    above, below = np.empty((2, 2, len(rays.x)))
    left, falling = np.arange(len(rays.x)), rays
    z = np.full(len(left), relief.heights.max() + TOLERANCE)
    x, y = rays.at(z)
    gap = z - relief.height(x, y)
    while left.size:
        checkpoint()
        safe = gap / (1 + lean * relief.steepest)
        if lean * relief.steepest > 1:  # one wall would otherwise slow every ray in the tile
            safe = np.maximum(safe, np.minimum(z - relief.ceiling(x, y), OVERHEAD * relief.step / lean))
        last_z, last_gap = z, gap
        z = z - safe - relief.step / 2 / max(lean, LEAST_LEAN)
        x, y = falling.at(z)
        gap = z - relief.height(x, y)
        landed, aloft = np.flatnonzero(gap <= 0), np.flatnonzero(gap > 0)
        if landed.size:
            above[:, left[landed]] = last_z[landed], last_gap[landed]
            below[:, left[landed]] = z[landed], gap[landed]
            left, falling = left[aloft], falling[aloft]
            x, y, z, gap = x[aloft], y[aloft], z[aloft], gap[aloft]
    return _false_position(rays, relief, above, below)


def _false_position(rays: Rays, relief: Relief, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """False position, between a (height, gap) over the ground and one under it, to a millimetre."""
    heights, left = np.empty(len(rays.x)), np.arange(len(rays.x))
    for _ in range(MOST_ITERATIONS):
        z = above[0] + (below[0] - above[0]) * above[1] / (above[1] - below[1])
        heights[left] = z
        gap = z - relief.height(*rays.at(z))
        far = np.flatnonzero(np.abs(gap) > TOLERANCE)
        if not far.size:
            break
        trial = np.array([z[far], gap[far]])
        rays, left = rays[far], left[far]
        is_above = trial[1] > 0
        above = np.where(is_above, trial, above[:, far])
        below = np.where(is_above, below[:, far], trial)
    return heights
