"""A building whose height is still open, and the block that it becomes at any height."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from .scene import Block, Scene, edges_of


class OutlineKind(IntEnum):
    ROOF = 0  # as the image shows it
    FOOTPRINT = 1  # as a map has it


@dataclass(frozen=True, eq=False)
class Outline:
    """A roof in the scene's picture, or a footprint on its ground."""

    shape: BaseGeometry
    kind: OutlineKind
    scene: Scene

    @cached_property
    def edges(self) -> np.ndarray:
        return edges_of(self.shape)

    @cached_property
    def centre(self) -> np.ndarray:
        return np.array(self.shape.centroid.coords[0])

    @property
    def drift(self) -> np.ndarray:
        """How far the footprint moves for a metre of height: a roof stays in the picture, so its walls grow down."""
        return self.scene.sensor * (self.kind is OutlineKind.ROOF)

    def raised(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each height, the footprint's offset from this shape, and the ground's elevation at its centroid."""
        scene = self.scene
        if self.kind is OutlineKind.FOOTPRINT:
            return np.zeros((len(heights), 2)), np.full(len(heights), scene.ground(self.centre))
        bases = scene.landing(self.centre + np.outer(heights, scene.sensor), scene.sensor)
        return np.outer(bases + heights - scene.level, scene.sensor), bases

    def block(self, height: float) -> Block:
        offsets, bases = self.raised(np.array([height]))
        return Block(affinity.translate(self.shape, *offsets[0]), float(bases[0]), height)

    def moved(self, shift: np.ndarray) -> Outline:
        return replace(self, shape=affinity.translate(self.shape, *shift)) if np.any(shift) else self

    @property
    def speed(self) -> float:
        """Pixels that the shadow's tip moves over level ground for a metre of height."""
        return float(np.hypot(*self.drift - self.scene.sun)) / self.scene.pixel_size

    @cached_property
    def _lowest(self) -> np.ndarray:
        return self.raised(np.zeros(1))[0]

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([self.edges[:, 0].min(axis=0), self.edges[:, 0].max(axis=0)])

    def sweep(self, height: float) -> tuple[float, ...]:
        """Bounds on the ground that hold the building and its shadow at every height up to this one."""
        scene, lowest = self.scene, self._lowest
        moves = lowest + height * np.array([[0, 0], self.drift, self.drift - scene.sun, self.drift - scene.sensor])
        return (*self._bounds[0] + moves.min(axis=0), *self._bounds[1] + moves.max(axis=0))
