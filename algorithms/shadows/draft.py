"""One building while a person fits it: the automatic height, any other height or shape, and what each looks like.

A draft never changes. Each correction gives a new one, so that undoing is going back to the one before.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from shapely import affinity
from shapely.geometry import box
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..formats.vectors import Feature, Table
from ..geometry.crs import Bounds
from ..roofs.forms import FLAT, FLAT_ROOF, RoofForm
from .drawing import Drawing, draw, ridge_tip
from .fitting import FitLimits, fit_height, fit_roof
from .neighbours import NeighbourIndex
from .oriented_image import Directions, OrientedImage, check_directions
from .outline import OutlineKind, PlacedOutline
from .probes import tip_path
from .reshaping import distances_to_sides
from .result import ROOF_EDGE, HeightFit, ground_doubt
from .scene import LocalScene, Prism, mapped
from .sites import Neighbourhood, place_outlines
from .solving import ONE_STOREY
from .status import MANUAL
from .tile_cache import TileCache

LOWEST, HIGHEST = 0.5, 1000.0  # metres that a person may set
LEAST_RISE = 0.3  # metres from the eave to the ridge, so that a pitched roof stays one
NEIGHBOUR_REACH = 100.0  # metres around a building and its longest shadow, within which others are loaded
PLAY = 30.0  # metres by which an outline may yet be moved or extended
EYE_ERROR = 0.7  # pixels, in setting an edge by eye
SLOWEST = 0.05  # pixels for a metre of height: a shadow that grows more slowly is taken to grow so fast
TRACK_POINTS = 400  # heights at which the tip's path is worked out for a drag
DRAG_REACH = (3.0, 100.0)  # times the height, and metres more: as far as one drag may take it
STAYING = 0.02  # metres in the view that a metre of change costs: of two heights with one tip, the nearer wins
SCENE_CELL = 400.0  # pixels for roofs, metres for footprints: outlines in one such square share a scene
SCENES_KEPT = 16
AS_GIVEN = FitLimits(max_shift=0)  # for an outline that a person, or an earlier fit, has put in its place


class OffImageError(InputError):
    """An outline has no part on the image."""


@dataclass(frozen=True, eq=False)
class GivenOutline:
    """A roof where QGIS shows it on an image, or a footprint in that image's ground CRS."""

    shape: BaseGeometry
    kind: OutlineKind


@dataclass(frozen=True, eq=False)
class TipTrack:
    """Where a shadow's tip lies in the view at each height. The path bends where it climbs a facade."""

    heights: np.ndarray
    points: np.ndarray

    def at(self, height: float) -> np.ndarray:
        """The tip at one height."""
        return np.array([np.interp(height, self.heights, values) for values in self.points.T])

    def height_near(self, point: np.ndarray, present: float) -> float:
        """The height whose tip is nearest to a point; and of two such, the one nearer to the present height."""
        distances, shares = distances_to_sides(np.stack([self.points[:-1], self.points[1:]], axis=1), point)
        heights = self.heights[:-1] + shares * np.diff(self.heights)
        return float(heights[np.argmin(distances + STAYING * np.abs(heights - present))])


@dataclass(frozen=True, eq=False)
class Draft:
    """An outline with its automatic fit, and the result as it stands now."""

    image: OrientedImage
    directions: Directions
    outline: PlacedOutline  # where the image has it,
    shift: np.ndarray  # which is so many metres from where it was given
    neighbours: NeighbourIndex
    fit: HeightFit
    result: HeightFit

    @property
    def scene(self) -> LocalScene:
        """The ground, the sun and the sensor around the building."""
        return self.outline.scene

    @property
    def height(self) -> float:
        """The eave's height as it is drawn, in metres: one storey while there is none."""
        return self.result.height or ONE_STOREY

    @property
    def is_manual(self) -> bool:
        """Whether a person set the height or the roof."""
        return self.result.status == MANUAL

    @cached_property
    def block(self) -> Prism:
        """The building in the scene."""
        return self.outline.block(self.height, self.result.roof)

    @cached_property
    def footprint(self) -> BaseGeometry:
        """In the image's ground CRS; a map's footprint stays where the map has it."""
        return mapped(self.block.footprint, lambda points: (points - self.shift) / self.image.scale)

    @cached_property
    def roof(self) -> BaseGeometry:
        """The eaves' outline in the scene's view."""
        return self.outline.shape if self.outline.kind is OutlineKind.ROOF else self.block.roof_in(self.scene)

    @property
    def given(self) -> GivenOutline:
        """The outline with every correction, in the form from which a draft starts."""
        if self.outline.kind is OutlineKind.FOOTPRINT:
            return GivenOutline(self.footprint, OutlineKind.FOOTPRINT)
        return GivenOutline(mapped(self.roof, lambda points: self.shown_at(points - self.shift)), OutlineKind.ROOF)

    @property
    def display_error(self) -> float:
        """Metres between the footprint and where QGIS shows it on a raw image, which it lays on one height."""
        image = self.image
        if not (image.is_warped and image.rpc):
            return 0.0
        return abs(self.block.base - float(image.rpc.offset[2])) * float(np.hypot(*self.scene.sensor))

    def shown_at(self, points: np.ndarray) -> np.ndarray:
        """Where QGIS shows (n, 2) points of the scene's view."""
        return self.image.shown_at(self.scene.to_pixels(points))

    def view_at(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `shown_at`."""
        return self.scene.to_view(self.image.pixels_at(points))

    def by_hand(self, height: float, roof: RoofForm, sigma: float | None = None) -> Draft:
        """The draft with an eave and a roof that a person set. `sigma` is by default that of a shadow's edge by eye."""
        height = float(np.clip(height, LOWEST, HIGHEST))
        if sigma is None:
            by_eye = EYE_ERROR / max(self.outline.speed, SLOWEST)
            sigma = float(np.linalg.norm([by_eye, ROOF_EDGE, ground_doubt(self.scene, height)]))
        return replace(self, result=HeightFit(MANUAL, height, sigma, roof=roof))

    def at(self, height: float, sigma: float | None = None) -> Draft:
        """The draft with another eave. A ridge stays where it is, unless the eave passes it."""
        roof = self.result.roof
        if roof.is_pitched:
            roof = replace(roof, rise=max(self.height + roof.rise - max(height, LOWEST), LEAST_RISE))
        return self.by_hand(height, roof, sigma)

    def with_ridge(self, height: float) -> Draft:
        """The draft with its ridge so many metres above the ground."""
        rise = float(np.clip(height - self.height, LEAST_RISE, HIGHEST))
        return self.by_hand(self.height, replace(self.result.roof, rise=rise))

    def with_ridge_turned(self) -> Draft:
        """The draft with a gable's ridge at right angles to where it was."""
        roof = self.result.roof
        return self.by_hand(self.height, replace(roof, turned=not roof.turned))

    def with_form(self, kind: str) -> Draft:
        """The draft with a flat, gabled or hipped roof, whose eave and ridge are matched to the shadow."""
        if kind == FLAT:
            return self.by_hand(self.height, FLAT_ROOF)
        eave, roof = fit_roof(TileCache(self.image.raster), self.outline, self.neighbours.around, kind, self.height)
        return self.by_hand(eave, replace(roof, rise=max(roof.rise, LEAST_RISE)))

    def automatic(self) -> Draft:
        """The draft back at its fitted height and roof."""
        return replace(self, result=self.fit)

    def reshaped(self, roof: BaseGeometry) -> Draft:
        """The draft with another outline of its eaves in the view, at the same height."""
        if self.outline.kind is OutlineKind.ROOF:
            return replace(self, outline=replace(self.outline, shape=roof), shift=np.zeros(2))
        lean = self.scene.ray_through(np.zeros(2), self.block.top, self.scene.sensor)
        return replace(self, outline=replace(self.outline, shape=affinity.translate(roof, *-lean)))

    def fitted_again(self) -> Draft:
        """The draft with a new fit of its outline as it stands. What a person set is kept."""
        fit = fit_height(TileCache(self.image.raster), self.outline, self.neighbours.around, AS_GIVEN)
        return replace(self, fit=fit, result=self.result if self.is_manual else fit)

    def drawing(self) -> Drawing:
        """The building and its shadow in the scene's view."""
        return draw(self.scene, self.block, self.neighbours.around(self.block.reach(self.scene)).blocks)

    def tips(self, heights: np.ndarray) -> np.ndarray:
        """The tip of the eaves' shadow at each height, in the view."""
        return tip_path(self.outline, heights, self.neighbours.around(self.outline.sweep(float(heights.max()))))

    def tip_track(self) -> TipTrack:
        """The tip's path over all the heights that one drag may reach."""
        highest = min(DRAG_REACH[0] * self.height + DRAG_REACH[1], HIGHEST)
        heights = np.linspace(LOWEST, highest, TRACK_POINTS)
        return TipTrack(heights, self.tips(heights))

    @cached_property
    def ridge_tip(self) -> np.ndarray | None:
        """The tip of the ridge's shadow in the view; None for a flat roof."""
        return ridge_tip(self.scene, self.block) if self.result.roof.is_pitched else None

    def ridge_with_tip_moved(self, step: np.ndarray) -> float:
        """The ridge's height at which its shadow's tip has moved by a step in the view, or as nearly as it can."""
        sun = self.scene.sun
        return self.height + self.result.roof.rise - float(step @ sun / (sun @ sun))


@lru_cache(maxsize=SCENES_KEPT)
def _scene_of_cell(
    image: OrientedImage, directions: Directions, kind: OutlineKind, cell: tuple[int, int]
) -> LocalScene:
    """A scene holds its part of the DEM, which is slow to read and too large to keep for each step of undoing."""
    corner = np.multiply(cell, SCENE_CELL)
    return Neighbourhood(image, directions, kind, {0: box(*corner, *corner + SCENE_CELL)}).scene()


def scene_near(image: OrientedImage, directions: Directions, kind: OutlineKind, point: np.ndarray) -> LocalScene:
    """The scene around a pixel, for roofs; or around a point of the ground in metres, for footprints."""
    check_directions(directions)
    column, row = np.floor_divide(point, SCENE_CELL).astype(int).tolist()
    return _scene_of_cell(image, directions, kind, (column, row))


def working_shapes(image: OrientedImage, shapes: list[BaseGeometry], kind: OutlineKind) -> dict[int, BaseGeometry]:
    """Those of some given outlines that are on the image, by their places: roofs in pixels, footprints in metres."""
    crs = image.shown_crs if kind is OutlineKind.ROOF else image.space.crs
    try:
        return place_outlines(image, Table([Feature(shape) for shape in shapes], crs), kind, Job())[0]
    except InputError as error:
        raise OffImageError("This outline is not on the image, or it encloses nothing.") from error


def place(image: OrientedImage, directions: Directions, given: GivenOutline) -> PlacedOutline:
    """Tie an outline to the ground under it."""
    shapes = working_shapes(image, [given.shape], given.kind)
    scene = scene_near(image, directions, given.kind, np.array(shapes[0].centroid.coords[0]))
    return Neighbourhood(image, directions, given.kind, shapes).outlines(scene)[0]


def surroundings(image: OrientedImage, outline: PlacedOutline) -> Bounds:
    """The bounds, in the image's ground CRS, of all buildings that may bear on an outline's shadow."""
    least, greatest = np.reshape(outline.sweep(AS_GIVEN.max_height), (2, 2))
    west, south = (least - NEIGHBOUR_REACH) / image.scale
    east, north = (greatest + NEIGHBOUR_REACH) / image.scale
    return west, south, east, north


def start_draft(
    image: OrientedImage,
    directions: Directions,
    outline: PlacedOutline,
    neighbours: NeighbourIndex,
    shift: np.ndarray | None = None,
    result: HeightFit | None = None,
) -> Draft:
    """Fit one outline among its neighbours.

    Args:
        shift: Metres from the outline to where the image has it. By default the fit finds them.
        result: What to show in place of the automatic fit, such as a stored height.
    """
    tiles = TileCache(image.raster)
    reach = np.add(outline.sweep(AS_GIVEN.max_height), np.multiply(PLAY, (-1, -1, 1, 1)))
    neighbours = NeighbourIndex(neighbours.within(reach))  # the others would only fill the memory of undoing
    if shift is None:
        fit = fit_height(tiles, outline, neighbours.around)
        shift = fit.shift
    else:
        fit = fit_height(tiles, outline.moved(shift), neighbours.around, AS_GIVEN)
    return Draft(image, directions, outline.moved(shift), shift, neighbours, fit, result or fit)
