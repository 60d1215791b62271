"""One building while a person fits it: the automatic height, any other height, and what each looks like."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..formats.vectors import Feature, Table
from ..geometry.crs import Bounds
from .drawing import Drawing, draw
from .fitting import FitLimits, fit_height
from .neighbours import Neighbour, NeighbourIndex
from .oriented_image import Directions, OrientedImage, check_directions
from .outline import OutlineKind, PlacedOutline
from .probes import tip_path
from .result import ROOF_EDGE, HeightFit, ground_doubt
from .scene import LocalScene, Prism, mapped
from .search import FIRST_LOOK, search
from .search import LOWEST as LOWEST_TRIAL
from .sites import Neighbourhood, place_outlines
from .status import MANUAL
from .tile_cache import TileCache

LOWEST, HIGHEST = 0.5, 1000.0  # metres that a person may set
FIRST_GUESS = 6.0  # metres, where the shadow gives no height
NEIGHBOUR_REACH = 200.0  # metres around a building and its longest shadow, within which others are loaded
EYE_ERROR = 0.7  # pixels, in setting an edge by eye
SLOWEST = 0.05  # pixels for a metre of height: a shadow that grows more slowly is taken to grow so fast
COARSE_TRIALS, FINE_TRIALS = 150, 81  # heights among which a dragged tip is looked for
DRAG_REACH = (3.0, 60.0)  # times the height, and metres more: as far as one movement of the mouse may take it
STAYING = 0.02  # metres in the view that a metre of change costs: of two heights with one tip, the nearer wins


class OffImageError(InputError):
    """An outline has no part on the image."""


@dataclass(frozen=True)
class AcceptedBuilding:
    """An accepted building, with its footprint in the image's ground CRS."""

    footprint: BaseGeometry
    height: float
    is_sure: bool
    shift: tuple[float, float] = (0.0, 0.0)

    def block(self, picture: OrientedImage, scene: LocalScene) -> Prism:
        """The building as a prism in the scene."""
        shape = mapped(self.footprint, lambda points: points * picture.scale + self.shift)
        return PlacedOutline(shape, OutlineKind.FOOTPRINT, scene).block(self.height)


@dataclass(frozen=True, eq=False)
class Draft:
    """An outline with its automatic fit, and the height at which it stands now."""

    picture: OrientedImage
    directions: Directions
    outline: PlacedOutline
    town: NeighbourIndex
    fit: HeightFit
    curve: np.ndarray  # heights, and the match at each
    height: float
    is_manual: bool = False

    def at(self, height: float) -> Draft:
        """The draft at a height that a person set."""
        return replace(self, height=float(np.clip(height, LOWEST, HIGHEST)), is_manual=True)

    def automatic(self) -> Draft:
        """The draft back at its fitted height."""
        return replace(self, height=self.fit.height or FIRST_GUESS, is_manual=False)

    @property
    def result(self) -> HeightFit:
        """What is stored when the draft is accepted."""
        if not self.is_manual:
            return self.fit
        doubts = [
            EYE_ERROR / max(self.outline.speed, SLOWEST),
            ROOF_EDGE,
            ground_doubt(self.outline.scene, self.height),
        ]
        return HeightFit(MANUAL, self.height, float(np.linalg.norm(doubts)), shift=self.fit.shift)

    @cached_property
    def block(self) -> Prism:
        """The building as a prism in the scene."""
        return self.outline.block(self.height)

    @property
    def footprint(self) -> BaseGeometry:
        """In the image's ground CRS; a map's footprint stays where the map has it."""
        return mapped(self.block.footprint, lambda points: (points - self.fit.shift) / self.picture.scale)

    def drawing(self) -> Drawing:
        """The building and its shadow in the scene's view."""
        scene = self.outline.scene
        return draw(scene, self.block, self.town.around(self.block.reach(scene)).blocks)

    def tips(self, heights: np.ndarray) -> np.ndarray:
        """The pixel of the shadow's tip at each height."""
        neighbours = self.town.around(self.outline.sweep(float(heights.max())))
        return self.outline.scene.to_pixels(tip_path(self.outline, heights, neighbours))

    def height_with_tip_at(self, pixel: np.ndarray) -> float:
        """The tip's path bends where it climbs a facade, so it is searched: coarsely, then finely."""
        heights = np.linspace(LOWEST, min(DRAG_REACH[0] * self.height + DRAG_REACH[1], HIGHEST), COARSE_TRIALS)
        for _ in range(2):
            residuals = np.hypot(*(self.tips(heights) - pixel).T) * self.outline.scene.pixel_size
            best = heights[np.argmin(residuals + STAYING * np.abs(heights - self.height))]
            step = heights[1] - heights[0]
            heights = np.linspace(max(best - step, LOWEST), best + step, FINE_TRIALS)
        return float(best)


def _curve(image: TileCache, outline: PlacedOutline, town: NeighbourIndex, fit: HeightFit) -> np.ndarray:
    """The match at heights well past the fitted one, since a person may know better than the darkness."""
    look = fit.look and replace(fit.look, count=max(2 * fit.look.count, FIRST_LOOK))
    found = look and search(image, outline, town.around, (LOWEST_TRIAL, FitLimits.max_height), look=look)
    if not found:
        return np.zeros((2, 0))
    best = found.scores.argmax()  # one scale throughout, so that the highest point is the one that the fit prefers
    return np.array([found.heights, found.scores * found.match[best] / (found.scores[best] or 1)])


def start_draft(
    picture: OrientedImage,
    directions: Directions,
    shape: BaseGeometry,
    crs: str,
    kind: OutlineKind,
    standing: Callable[[Bounds], Iterable[AcceptedBuilding]],
) -> Draft:
    """Fit one outline among the buildings that `standing` finds within bounds in the image's ground CRS."""
    check_directions(directions)
    try:
        shapes, _ = place_outlines(picture, Table([Feature(shape)], crs), kind, Job())
    except InputError as error:
        raise OffImageError(f"This outline is not on {picture.raster.name}, or it encloses nothing.") from error
    group = Neighbourhood(picture, directions, kind, shapes)
    scene, town = group.scene(), NeighbourIndex()
    outline = group.outlines(scene)[0]
    corners = np.reshape(outline.sweep(FitLimits.max_height), (2, 2)) + np.outer([-1, 1], [NEIGHBOUR_REACH] * 2)
    for key, other in enumerate(standing(tuple((corners / picture.scale).ravel()))):
        block = other.block(picture, scene)
        town.put(key, Neighbour(block, tuple(block.reach(scene)), float(other.is_sure)))
    image = TileCache(picture.raster)
    fit = fit_height(image, outline, town.around)
    outline = outline.moved(fit.shift)
    return Draft(picture, directions, outline, town, fit, _curve(image, outline, town, fit), FIRST_GUESS).automatic()


def roof_shown(picture: OrientedImage, directions: Directions, buildings: list[AcceptedBuilding]) -> list[BaseGeometry]:
    """Where QGIS shows the roofs of some accepted buildings that stand near each other."""
    if not buildings:
        return []
    corners = np.reshape([each.footprint.bounds for each in buildings], (-1, 2)) * picture.scale
    scene, roofs = picture.scene_around(corners, directions), []
    for block in (each.block(picture, scene) for each in buildings):
        roof = block.roof_in(scene)
        roofs.append(mapped(roof, lambda points: picture.shown_at(scene.to_pixels(points))))
    return roofs
