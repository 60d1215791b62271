"""Rows of the plugin's building layers as buildings that can be drawn, reopened and ranked; and drafts as rows."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry
from shapely.ops import unary_union

from ..angles.pipeline import Angles
from ..footprints.repair import repair
from ..geometry.crs import metres_per_unit
from ..geometry.geoid import ELLIPSOID
from ..geometry.polygons import intersection_over_union, polygons_of
from ..geometry.solid import ROOF, multipolygon
from ..roofs.forms import FLAT, FLAT_ROOF, GABLED, HIPPED, RoofForm, form_along, ridge_azimuth, roof_solids
from .draft import Draft, GivenOutline, scene_near
from .neighbours import Neighbour, NeighbourIndex
from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind, PlacedOutline
from .result import HeightFit
from .scene import LocalScene, Prism, mapped, towards
from .solving import ONE_STOREY
from .status import DOUBTFUL, MANUAL, MEASURED, OFF_IMAGE
from .survey import FIELDS, SETUP_FIELDS, row_of

ROW_FIELDS: dict[str, type] = {**FIELDS, **SETUP_FIELDS, "reviewed": int}
TRUSTED = (*MEASURED, MANUAL, "ok")  # the statuses, of any tool, that need no second look
SAME_ANGLE = 0.01  # degrees: what the panel shows
SAME_LEAN = 0.05  # metres for a metre of height: two images of one place seldom lean more alike
SAME_BUILDING = 0.5  # the intersection over union above which two outlines are of one building
MOSTLY_INSIDE = 0.6  # of the smaller outline: a part of a building, if it is also as high,
AS_HIGH = (2.0, 0.15)  # within so many metres or such a share
_OF_THE_OLD_SOLID = ("rmse", "missed_share", "roof_area", "outer_wall_area", "party_wall_area", "overlap_area")
_FLAT_FACE = 1e-6  # of the largest face's area in plan, under which a face is a wall


class LayerKind(Enum):
    """What a polygon layer holds, as its fields tell."""

    FOREIGN = "outlines from elsewhere"
    OUTLINES = "outlines with a confidence"
    HEIGHTS = "footprints or blocks with heights from shadows"
    MODELS = "solids from LiDAR or a surface model"
    PARTS = "virtual shadows or roof faces, which are no buildings"

    @classmethod
    def of(cls, fields: Collection[str]) -> LayerKind:
        """Each tool carries its input's fields along, so the last step's are looked for first."""
        names = {name[:10] for name in fields}  # as a Shapefile has them
        if {"lod", "status", "eave_z", "ridge_z", "height"} <= names:
            return cls.MODELS
        if {"height", "height_sig", "status", "match"} <= names:
            return cls.HEIGHTS
        if {"building", "surface", "height"} <= names or {"building", "slope", "aspect", "low_z"} <= names:
            return cls.PARTS
        return cls.OUTLINES if {"confidence", "status"} <= names else cls.FOREIGN


def _number(values: Mapping[str, Any], name: str) -> float | None:
    """People edit these layers, so a field may hold anything."""
    try:
        number = float(values.get(name))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def is_doubtful(values: Mapping[str, Any]) -> bool:
    """Whether a row's status asks for a second look."""
    return values.get("status") not in TRUSTED


def doubt(values: Mapping[str, Any], kind: LayerKind) -> tuple[int, float]:
    """A key by which the rows that most need a second look sort last."""
    if kind is LayerKind.OUTLINES:
        return is_doubtful(values), -(_number(values, "confidence") or 0.0)
    if values.get("status") == MANUAL:
        return -1, 0.0
    if values.get("status") == OFF_IMAGE:
        return 1, -1.0  # there is little that a person can do about it
    if not _number(values, "height"):
        return 2, 0.0
    error = _number(values, "rmse" if kind is LayerKind.MODELS else "height_sigma")
    return is_doubtful(values), np.inf if error is None else error


def directions_in(values: Mapping[str, Any]) -> Angles | None:
    """The angles with which a row was measured, if it has them."""
    angles = [_number(values, name) for name in Angles._fields]
    return None if None in angles else Angles(*angles)  # type: ignore[arg-type]


def same_angles(first: Directions | None, second: Directions | None) -> bool:
    """Whether both are known, and alike to the precision at which they are typed."""
    if first is None or second is None:
        return False
    turns = (np.subtract(first, second) + 180) % 360 - 180
    return bool(np.abs(turns).max() < SAME_ANGLE)


def same_view(first: Directions | None, second: Directions | None) -> bool:
    """Whether both are known, and make buildings lean so alike that they are surely of one image."""
    if first is None or second is None:
        return False
    difference = towards(*first[2:], np.eye(2)) - towards(*second[2:], np.eye(2))
    return bool(np.hypot(*difference) < SAME_LEAN)


def plan_of(shape: BaseGeometry) -> BaseGeometry:
    """The valid outline of a footprint, or of a solid's faces seen from above."""
    if not shape.has_z and shape.is_valid:
        return shape
    faces = polygons_of(mapped(shape, lambda points: points))
    largest = max((face.area for face in faces), default=0.0)
    return unary_union([face.buffer(0) for face in faces if face.area > _FLAT_FACE * largest])


@dataclass(frozen=True, eq=False)
class StoredBuilding:
    """A row, with its footprint in the ground CRS of the image at hand."""

    key: Hashable
    footprint: BaseGeometry
    values: Mapping[str, Any]

    @classmethod
    def of_model(cls, key: Hashable, footprint: BaseGeometry, values: Mapping[str, Any]) -> StoredBuilding:
        """From the row of a solid, whose `height` is the ridge's."""
        top, eave, ground = (_number(values, name) for name in ("height", "eave_z", "ground_z"))
        row = {"height": top, "status": values.get("status"), "reviewed": values.get("reviewed")}
        if values.get("roof_type") in (GABLED, HIPPED) and eave is not None and ground is not None:
            row.update(height=eave - ground, ridge_height=top, roof_form=values["roof_type"])
        return cls(key, footprint, row)

    @property
    def height(self) -> float | None:
        """The eave's, in metres."""
        height = _number(self.values, "height")
        return height if height and height > 0 else None

    @property
    def is_manual(self) -> bool:
        """Whether a person set the height."""
        return self.values.get("status") == MANUAL

    @property
    def directions(self) -> Angles | None:
        """The angles with which it was measured."""
        return directions_in(self.values)

    @property
    def ground_z(self) -> float | None:
        """The elevation of its floor, if it was measured on a DEM or a given ground."""
        return _number(self.values, "ground_z")

    @property
    def shift(self) -> np.ndarray | None:
        """Metres from the footprint to where its image has it, if the row tells."""
        x, y = _number(self.values, "shift_x"), _number(self.values, "shift_y")
        return None if x is None or y is None else np.array([x, y])

    def in_metres(self, image: OrientedImage) -> BaseGeometry:
        """The footprint in the metres of the image's scenes."""
        return mapped(self.footprint, lambda points: points * image.scale)

    def roof_form(self, image: OrientedImage) -> RoofForm:
        """Its roof's form and rise."""
        kind, ridge = self.values.get("roof_form"), _number(self.values, "ridge_height")
        if kind not in (GABLED, HIPPED) or not self.height or not ridge or ridge <= self.height:
            return FLAT_ROOF
        azimuth = _number(self.values, "ridge_azimuth")
        if azimuth is None:
            return RoofForm(kind, ridge - self.height)
        return form_along(self.in_metres(image), kind, ridge - self.height, azimuth)

    def result(self, image: OrientedImage) -> HeightFit:
        """The row as the fit that it came from."""
        status = str(self.values.get("status") or DOUBTFUL)
        sigma, match = _number(self.values, "height_sigma"), _number(self.values, "match")
        return HeightFit(status, self.height, sigma, match or 0.0, roof=self.roof_form(image))

    def block(self, image: OrientedImage, scene: LocalScene, is_shifted: bool = True) -> Prism:
        """The building up to its eave, where the image has it or else where the map has."""
        shift = self.shift if is_shifted and self.shift is not None else 0.0
        shape = mapped(self.footprint, lambda points: points * image.scale + shift)
        return PlacedOutline(shape, OutlineKind.FOOTPRINT, scene).block(self.height or ONE_STOREY)

    def kind(self, default: OutlineKind) -> OutlineKind:
        """Whether it was measured from a roof or from a footprint."""
        code = _number(self.values, "outline_kind")
        return default if code is None else OutlineKind(bool(code))

    def as_drawn(self, image: OrientedImage, directions: Directions) -> GivenOutline:
        """The roof where it was outlined, even if the angles or the ground have been corrected since."""
        if image.camera and self.ground_z is not None:
            image = image_on_level(image, self.ground_z)
        elif self.ground_z is None:
            image = image_on_level(image, None)
        centre = np.array(self.footprint.centroid.coords[0]) * image.scale
        if image.dem is None:
            scene = image.scene_around(centre[None], self.directions or directions)
        else:
            scene = scene_near(image, self.directions or directions, OutlineKind.FOOTPRINT, centre)
        roof = self.block(image, scene, is_shifted=False).roof_in(scene)
        return GivenOutline(mapped(roof, lambda points: image.shown_at(scene.to_pixels(points))), OutlineKind.ROOF)


def image_on_level(image: OrientedImage, level: float | None) -> OrientedImage:
    """The image without its DEM, over level ground at an elevation; for None, as it opens with no ground given."""
    if level is not None:
        return replace(image, dem=None, level=level)
    if image.is_raw and image.rpc:
        return replace(image, dem=None, level=float(image.rpc.offset[2]))
    return replace(image, dem=None, rpc=None, camera=None, level=0.0)


def as_neighbour(block: Prism, scene: LocalScene, status: str | None) -> Neighbour:
    """A building on which shadows fall. Its own shadow is taken as known if its height is trusted."""
    return Neighbour(block, tuple(block.reach(scene)), float(status in TRUSTED))


def index_of(image: OrientedImage, scene: LocalScene, buildings: Iterable[StoredBuilding]) -> NeighbourIndex:
    """The buildings that have a height, as another's neighbours."""
    index = NeighbourIndex()
    for key, building in enumerate(buildings):
        if building.height:
            index.put(key, as_neighbour(building.block(image, scene), scene, building.values.get("status")))
    return index


def twin_of(
    image: OrientedImage, outline: PlacedOutline, height: float | None, buildings: Iterable[StoredBuilding]
) -> StoredBuilding | None:
    """The stored building of which an outline is a second one. A tower on its podium is no twin, being higher."""
    scene = outline.scene
    best, best_overlap = None, 0.0
    for building in buildings:
        block = building.block(image, scene)
        other = block.roof_in(scene) if outline.kind is OutlineKind.ROOF else block.footprint
        if not other.intersects(outline.shape):
            continue
        overlap = intersection_over_union(other, outline.shape)
        is_part = other.intersection(outline.shape).area > MOSTLY_INSIDE * min(other.area, outline.shape.area)
        is_as_high = height is not None and abs(height - block.height) < max(AS_HIGH[0], AS_HIGH[1] * height)
        if (overlap > SAME_BUILDING or (is_part and is_as_high)) and overlap > best_overlap:
            best, best_overlap = building, overlap
    return best


def row_of_draft(draft: Draft) -> dict[str, Any]:
    """The values of ROW_FIELDS, but for `reviewed`. A raw image's ground, being given, counts as known."""
    image, block = draft.image, draft.block
    has_ground = draft.scene.terrain is not None or image.is_raw
    datum = image.ground_datum if image.dem else ELLIPSOID
    azimuth = ridge_azimuth(block.footprint, draft.result.roof)
    shift_x, shift_y = draft.shift.round(3).tolist()
    return {
        **row_of(draft.result, block.base if has_ground else None),
        **dict(zip(Angles._fields, map(float, draft.directions))),
        "ridge_azimuth": None if azimuth is None else round(azimuth, 2),
        "outline_kind": int(draft.outline.kind),
        "shift_x": shift_x,
        "shift_y": shift_y,
        "height_datum": datum if has_ground and datum else None,
    }


def rebuilt_solid(
    draft: Draft, footprint: BaseGeometry, crs: str, old_shape: BaseGeometry, old_values: Mapping[str, Any]
) -> tuple[BaseGeometry | None, dict[str, Any]]:
    """A draft as a 3D shape on the floor of the one that it replaces, and as the row of a layer of such models.

    `footprint` and `old_shape` are in `crs`, the layer's. The old shape tells the unit of its elevations.
    """
    scale = np.array(metres_per_unit(crs, *footprint.centroid.coords[0]))
    elevations = [z for polygon in polygons_of(old_shape) for _, _, z in polygon.exterior.coords]
    old_top = _number(old_values, "ridge_height") or _number(old_values, "height")
    apparent_unit = old_top / np.ptp(elevations) if old_top and np.ptp(elevations) else 1.0
    z_unit = min((1.0, scale[0]), key=lambda unit: abs(unit - apparent_unit))
    floor = _number(old_values, "ground_z") or min(elevations) * z_unit
    parts = repair(mapped(footprint, lambda points: points * scale)).parts
    roof = draft.result.roof
    eave = floor + draft.height
    solids = [solid for part in parts for solid in roof_solids(part, floor, eave, roof)]
    ridge = max((float(solid.vertices[:, 2].max()) for solid in solids), default=eave)
    row = {
        "lod": 2 if roof.is_pitched else 1,
        "status": draft.result.status,
        "roof_type": roof.kind if roof.is_pitched else FLAT,
        "eave_z": round(eave, 3),
        "ridge_z": round(ridge, 3),
        "height": round(ridge - floor, 3),
        "area": round(sum(part.area for part in parts), 3),
        "volume": round(sum(solid.volume for solid in solids), 3),
        "roof_faces": sum(len(solid.of_kind(ROOF)) for solid in solids),
        **dict.fromkeys(_OF_THE_OLD_SOLID),
    }
    return multipolygon(solids, (scale[0], scale[1], z_unit)), row
