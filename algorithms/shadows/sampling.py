"""The few dozen buildings from which a whole scene is solved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry.base import BaseGeometry

from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind, PlacedOutline
from .probes import TINY
from .registration import COMMON_REACH, FINE_REACH, MapShift, find_map_shift, settled_shift
from .scene import towards
from .search import search_alone
from .silhouettes import Silhouettes
from .sites import Neighbourhood, cell_of
from .tile_cache import TileCache, shared_tiles

LARGER_SHARE = 0.6  # of the buildings: the larger ones have the longer shadows and the truer outlines
SAMPLE_CELL = 1000.0  # metres: buildings of one cell share a scene, which is good enough for a rough match
MOST_CELLS = 4
TURNS = np.arange(-15.0, 15.1, 5.0)  # degrees
SMOOTHING = 0.1  # of a building's evidence: turns that match so nearly as well as the best are averaged with it
TALL = 25.0  # metres: the patches have room for the shadow of so high a building, where the angles are known


def significance(gains: np.ndarray) -> float:
    """The standard errors by which the mean of the buildings' gains is above zero. NaN are left out."""
    gains = gains[np.isfinite(gains)]
    return float(gains.mean() / max(gains.std() / np.sqrt(len(gains)), TINY)) if len(gains) else 0.0


@dataclass(frozen=True, eq=False)
class SceneSample:
    """Some outlines, their silhouettes, and what turns a step on their axes into metres east and true north."""

    silhouettes: Silhouettes
    axes: np.ndarray
    outlines: list[PlacedOutline]
    tiles: TileCache
    groups: list[Neighbourhood]
    population: Mapping[int, BaseGeometry]  # from which it was taken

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
        parts = ({key: shapes[key] for key in keys if key in chosen} for keys in busiest)
        groups = [Neighbourhood(image, directions, kind, part) for part in parts if part]
        outlines = [outline for group in groups for outline in group.outlines(group.scene()).values()]
        if not outlines:
            return None
        first = outlines[0]
        room = shift + FINE_REACH * first.scene.pixel_size if shift else 0.0
        longest = TALL * first.speed * first.scene.pixel_size
        tiles = shared_tiles(image)
        silhouettes = Silhouettes.read(tiles, outlines, room, longest)
        return (
            None
            if silhouettes is None
            else cls(silhouettes, image.axes_at(first.scene.origin), outlines, tiles, groups, shapes)
        )

    def enlarged(self, count: int) -> SceneSample:
        """Another sample of the same outlines, with no room for a shift."""
        first = self.groups[0]
        return self.take(first.image, first.kind, self.population, first.directions, count, 0.0) or self

    def map_shift(self, reach: float) -> MapShift:
        """How these footprints sit on the image, under the angles with which they were taken."""
        return find_map_shift(self.tiles, self.outlines, self.silhouettes, reach)

    def _outlines_under(self, directions: Directions) -> list[PlacedOutline]:
        groups = (replace(group, directions=directions) for group in self.groups)
        return [outline for group in groups for outline in group.outlines(group.scene()).values()]

    def settled_shift(self, directions: Directions, near: np.ndarray) -> np.ndarray:
        """The footprints' shift under other angles, within a few pixels of a known one."""
        return settled_shift(self.tiles, self._outlines_under(directions), near, COMMON_REACH)

    def evidence(self, directions: Directions, shift: np.ndarray) -> np.ndarray:
        """Like `scores`, but by the full match on the terrain, which takes a hundred times as long. NaN where none."""
        searches = (search_alone(self.tiles, outline.moved(shift)) for outline in self._outlines_under(directions))
        return np.array([each.evidence if each else np.nan for each in searches])

    def best_turn(self, turned: Callable[[float], Directions], shift: np.ndarray) -> float:
        """The degrees, up to about 15 either way, that `turned` should be given for the best full match."""
        totals = np.nan_to_num([self.evidence(turned(turn), shift) for turn in TURNS]).sum(axis=1)
        return float(np.average(TURNS, weights=np.exp((totals - totals.max()) / (SMOOTHING * len(self.outlines)))))

    def vectors(self, directions: Directions) -> tuple[np.ndarray, np.ndarray]:
        """The sun and the sensor on the silhouettes' axes."""
        return towards(*directions[:2], self.axes), towards(*directions[2:], self.axes)

    def scores(self, directions: Directions, shift: np.ndarray) -> np.ndarray:
        """The logarithm of each building's odds. Only the ratio of the two elevations' tangents matters."""
        return self.silhouettes.scores(*self.vectors(directions), shift[None])[0]
