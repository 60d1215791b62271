"""The pixels at which the image should show a building's shadow and walls, at each trial height."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .neighbours import Neighbours
from .outline import OutlineKind, PlacedOutline
from .probes import (
    Probes,
    ShadowBoundary,
    shadow_boundary,
    shadow_interior,
    spread_along,
)
from .scene import LocalScene

INTERIOR_EVERY = 3  # trial heights; the inside changes slowly, so it is interpolated between them
WALL_PROBES = 32  # around the outline


@dataclass(frozen=True)
class Prediction:
    """Positions are (column, row) in the image."""

    outline: PlacedOutline
    probes: Probes
    heights: np.ndarray
    boundary: ShadowBoundary
    pixels: np.ndarray  # (height, probe, 2) of the boundary
    normals: np.ndarray  # likewise: a pixel's step outwards
    interior_heights: np.ndarray
    interior: np.ndarray  # (interior height, lane, depth, 2)
    interior_seen: np.ndarray
    wall_ends: np.ndarray  # (height, probe, 2): the walls' foot if the outline is a roof, and else their top
    wall_normals: np.ndarray  # (probe, 2), outwards in the scene

    def at_every_height(self, values: np.ndarray) -> np.ndarray:
        """(interior height, lane) values, interpolated to (height, lane)."""
        place = np.interp(self.heights, self.interior_heights, np.arange(len(values)))
        below = place.astype(int)
        above = np.minimum(below + 1, len(values) - 1)
        share = (place - below)[:, None]
        return values[below] * (1 - share) + values[above] * share


def pixel_steps(scene: LocalScene, normals: np.ndarray) -> np.ndarray:
    """Unit vectors of the scene as steps in the image, about a pixel long."""
    return (normals.reshape(-1, 2) @ (scene.pixel_axes.T * scene.pixel_size)).reshape(normals.shape)


def _wall_ends(outline: PlacedOutline, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terrain hardly bends beside a wall, so the ends move along straight lines."""
    points, normals, _ = spread_along(outline.edges, WALL_PROBES)
    lowest = outline.pixels_on_ground(points)
    highest = outline.pixels_of_walls(points, heights[-1], float(outline.kind is OutlineKind.FOOTPRINT))
    return lowest + (heights / heights[-1])[:, None, None] * (highest - lowest), normals


def predict(outline: PlacedOutline, probes: Probes, heights: np.ndarray, neighbours: Neighbours) -> Prediction:
    """Project the building's shadow and walls into the image at each of some heights, in metres."""
    scene = outline.scene
    boundary = shadow_boundary(outline, probes, heights, neighbours)
    some = np.append(heights[:-1:INTERIOR_EVERY], heights[-1])
    interior, is_seen = shadow_interior(outline, probes, some, neighbours)
    return Prediction(
        outline,
        probes,
        heights,
        boundary,
        scene.to_pixels(boundary.points, boundary.z),
        pixel_steps(scene, boundary.normals),
        some,
        interior,
        is_seen,
        *_wall_ends(outline, heights),
    )
