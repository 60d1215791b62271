"""A building whose height is still open, and the prism that it becomes at any height."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from ..roofs.forms import FLAT_ROOF, RoofForm
from .scene import LocalScene, Prism, bounds_of, edges_of, mapped


class OutlineKind(IntEnum):
    """What an outline stands for. Buildings lean in most images, so the two differ."""

    ROOF = 0  # as the image shows it
    FOOTPRINT = 1  # as a map has it


@dataclass(frozen=True, eq=False)
class PlacedOutline:
    """A roof in the scene's view, or a footprint on its ground."""

    shape: BaseGeometry
    kind: OutlineKind
    scene: LocalScene

    @cached_property
    def edges(self) -> np.ndarray:
        """The sides, as `edges_of` gives them."""
        return edges_of(self.shape)

    @cached_property
    def centre(self) -> np.ndarray:
        """The centroid."""
        return np.array(self.shape.centroid.coords[0])

    @cached_property
    def area(self) -> float:
        """In square metres."""
        return self.shape.area

    @property
    def drift(self) -> np.ndarray:
        """How far the footprint moves for a metre of height: a roof stays in the view, so its walls grow down."""
        return self.scene.sensor * (self.kind is OutlineKind.ROOF)

    @cached_property
    def base(self) -> float:
        """The ground's elevation at the centroid, were the building of no height."""
        if self.kind is OutlineKind.FOOTPRINT:
            return float(self.scene.ground(self.centre))
        return float(self.scene.landing(self.centre, self.scene.sensor))

    def pixels_on_ground(self, points: np.ndarray) -> np.ndarray:
        """Where the image would show (n, 2) points of the outline, were the building of no height."""
        if self.kind is OutlineKind.FOOTPRINT:
            points = self.scene.ray_through(points, self.base, self.scene.sensor)
        return self.scene.to_pixels(points, self.base)

    def pixels_of_walls(self, points: np.ndarray, height: float, share: float) -> np.ndarray:
        """Where the image shows the walls over (n, 2) points of the outline, at a share of the building's height."""
        offsets, bases = self.raised(np.array([height]))
        view = self.scene.ray_through(points + offsets, bases + share * height, self.scene.sensor)
        return self.scene.to_pixels(view, self.base)

    def raised(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each height, the footprint's offset from this shape, and the ground's elevation at its centroid."""
        scene = self.scene
        if self.kind is OutlineKind.FOOTPRINT:
            return np.zeros((len(heights), 2)), np.full(len(heights), self.base)
        bases = scene.landing(self.centre + np.outer(heights, scene.sensor), scene.sensor, self.base)
        return np.outer(bases + heights - scene.level, scene.sensor), bases

    def block(self, height: float, roof: RoofForm = FLAT_ROOF) -> Prism:
        """The building with its eave at one height, in metres."""
        offsets, bases = self.raised(np.array([height]))
        footprint = mapped(self.shape, lambda points: points + offsets[0])
        return Prism(footprint, float(bases[0]), height, self.edges + offsets[0], roof)

    def moved(self, shift: np.ndarray) -> PlacedOutline:
        """The outline shifted by some metres."""
        return replace(self, shape=affinity.translate(self.shape, *shift)) if np.any(shift) else self

    @property
    def speed(self) -> float:
        """Pixels that the shadow's tip moves over level ground for a metre of height."""
        return float(np.hypot(*self.drift - self.scene.sun)) / self.scene.pixel_size

    @cached_property
    def _bounds_on_ground(self) -> np.ndarray:
        return bounds_of(self.edges[:, 0] + (self.base - self.scene.level) * self.drift)

    @cached_property
    def _bounds_growth(self) -> np.ndarray:
        """For a metre of height: the footprint, the shadow and the hidden ground all move."""
        return bounds_of(np.array([[0, 0], self.drift, self.drift - self.scene.sun, self.drift - self.scene.sensor]))

    def sweep(self, height: float) -> tuple[float, ...]:
        """Bounds on the ground that hold the building and its shadow at every height up to this one."""
        return tuple((self._bounds_on_ground + height * self._bounds_growth).tolist())
