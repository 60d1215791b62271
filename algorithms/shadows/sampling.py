"""The few dozen buildings from which a whole scene is solved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry.base import BaseGeometry

from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind, PlacedOutline
from .registration import FINE_REACH, MapShift, find_map_shift
from .scene import towards
from .silhouettes import Silhouettes
from .sites import Neighbourhood, cell_of
from .tile_cache import TileCache

LARGER_SHARE = 0.6  # of the buildings: the larger ones have the longer shadows and the truer outlines
SAMPLE_CELL = 1000.0  # metres: buildings of one cell share a scene, which is good enough for a rough match
MOST_CELLS = 4
TALL = 25.0  # metres: the patches have room for the shadow of so high a building, where the angles are known


@dataclass(frozen=True, eq=False)
class SceneSample:
    """Some outlines, their silhouettes, and what turns a step on their axes into metres east and true north."""

    silhouettes: Silhouettes
    axes: np.ndarray
    outlines: list[PlacedOutline]
    tiles: TileCache

    @classmethod
    def take(
        cls,
        image: OrientedImage,
        kind: OutlineKind,
        shapes: Mapping[int, BaseGeometry],
        directions: Directions,
        count: int,
        shift: float,
    ) -> SceneSample | None:
        """Up to `count` of the placed outlines, with room for a shift of so many metres. None if none shows."""
        cells = defaultdict(list)
        for key, shape in shapes.items():
            cells[cell_of(image, kind, shape, SAMPLE_CELL)].append(key)
        busiest = sorted(cells.values(), key=len, reverse=True)[:MOST_CELLS]
        by_size = sorted((key for keys in busiest for key in keys), key=lambda key: -shapes[key].area)
        larger = by_size[: max(count, int(LARGER_SHARE * len(by_size)))]
        chosen = {larger[rank] for rank in np.linspace(0, len(larger) - 1, min(count, len(larger))).astype(int)}
        is_dem_needed = image.camera or shift  # silhouettes are matched on level ground
        located = image if is_dem_needed else replace(image, dem=None)
        outlines: list[PlacedOutline] = []
        for keys in busiest:
            if part := {key: shapes[key] for key in keys if key in chosen}:
                group = Neighbourhood(located, directions, kind, part)
                outlines += group.outlines(group.scene()).values()
        if not outlines:
            return None
        first = outlines[0]
        room = shift + FINE_REACH * first.scene.pixel_size if shift else 0.0
        longest = TALL * first.speed * first.scene.pixel_size
        tiles = TileCache(image.raster)
        silhouettes = Silhouettes.read(tiles, outlines, room, longest)
        return None if silhouettes is None else cls(silhouettes, image.axes_at(first.scene.origin), outlines, tiles)

    def map_shift(self, reach: float) -> MapShift:
        """How these footprints sit on the image, under the angles with which they were taken."""
        return find_map_shift(self.tiles, self.outlines, self.silhouettes, reach)

    def vectors(self, directions: Directions) -> tuple[np.ndarray, np.ndarray]:
        """The sun and the sensor on the silhouettes' axes."""
        return towards(*directions[:2], self.axes), towards(*directions[2:], self.axes)

    def scores(self, directions: Directions, shift: np.ndarray) -> np.ndarray:
        """The logarithm of each building's odds. Only the ratio of the two elevations' tangents matters."""
        return self.silhouettes.scores(*self.vectors(directions), shift[None])[0]
