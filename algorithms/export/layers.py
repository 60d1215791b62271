"""What a layer of buildings holds: solids in 3D, or footprints with heights. Either becomes solids in metres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely import ops
from shapely.geometry import MultiPolygon
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..footprints.repair import repair
from ..formats.dems import FOOT
from ..formats.rasters import Raster
from ..formats.vectors import Feature, Table
from ..geometry.crs import height_unit, metres_per_unit, transform, true_scale_crs
from ..geometry.grid import Grid
from ..geometry.solid import Solid, Units
from ..roofs.forms import FLAT_ROOF, GABLED, HIPPED, form_along, roof_solids
from .solids import polygon_rings, welded_solids

SAME_HEIGHT = 0.02  # of a building's height: how well its shape must agree with its field to show the unit of z
FLOOR_SAMPLES = 8  # each way over a footprint, where its floor comes from a terrain model
_SHAPEFILE_NAME = 10  # letters that a Shapefile keeps of a field's name


def field_value(attributes: Mapping[str, Any], name: str) -> Any:
    """The value of one of TerraRoof's fields, whatever letter case or Shapefile the layer has been through."""
    if name in attributes:
        return attributes[name]
    return next((value for key, value in attributes.items() if key.lower() in (name, name[:_SHAPEFILE_NAME])), None)


def field_number(attributes: Mapping[str, Any], name: str) -> float | None:
    """As `field_value`, for a finite number."""
    try:
        number = float(field_value(attributes, name))
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def is_polygonal(shape: BaseGeometry | None) -> bool:
    """Whether a feature's shape can be a building."""
    return shape is not None and not shape.is_empty and shape.geom_type in ("Polygon", "MultiPolygon")


@dataclass(frozen=True)
class LayerFrame:
    """How a layer's coordinates become those of the outputs."""

    source_crs: str
    source_z: float  # metres in one unit of the layer's z
    crs: str  # the outputs': the layer's own, unless that is in degrees or far from true to scale
    units: Units  # metres in one unit of the outputs' x, y and z

    def in_metres(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """The layer's x and y as the outputs', times their units."""
        x, y = transform(self.source_crs, self.crs, x, y)
        return x * self.units[0], y * self.units[1]


def frame_of(table: Table, shape: BaseGeometry, attributes: Mapping[str, Any]) -> LayerFrame:
    """The frame of a layer, judged at one of its features."""
    _require_buildings(table, shape)
    source_z = (height_unit(table.crs) if table.crs else None) or _unit_of_z(shape, attributes)
    if not table.crs:
        return LayerFrame("", source_z, "", (source_z, source_z, source_z))
    place = shape.bounds[:2]
    crs = true_scale_crs(table.crs, *place)
    if crs != table.crs:
        return LayerFrame(table.crs, source_z, crs, (1.0, 1.0, 1.0))
    across, up = metres_per_unit(crs, *place)
    return LayerFrame(crs, source_z, crs, (across, up, height_unit(crs) or across))


def _require_buildings(table: Table, shape: BaseGeometry) -> None:
    names = {name.lower() for name in table.fields}
    if {"slope", "aspect"} <= names and "height" not in names:
        raise InputError(f"{table.name} holds roof faces. Choose the layer of whole buildings from the same run.")
    if not _is_solid(shape) and "height" not in names:
        raise InputError(
            f"{table.name} holds flat outlines, and has no field named height. Measure them first (Heights from "
            "shadows, or a tool under Buildings), or add such a field, in metres."
        )


def _is_solid(shape: BaseGeometry) -> bool:
    """A footprint may have z too, but no solid has fewer than four faces, or fails to overlap itself in plan."""
    if not (shape.has_z and shape.geom_type == "MultiPolygon" and len(shape.geoms) >= 4):
        return False
    points, _ = polygon_rings(shape)
    return len(set(map(tuple, points[:, :2].tolist()))) < len(set(map(tuple, points.tolist())))


def _unit_of_z(shape: BaseGeometry, attributes: Mapping[str, Any]) -> float:
    """Fields are always in metres, while a solid from a point cloud in feet has its z in feet."""
    height = field_number(attributes, "height")
    if not (height and _is_solid(shape)):
        return 1.0
    extent = np.ptp(polygon_rings(shape)[0][:, 2])
    return FOOT if abs(extent * FOOT - height) < SAME_HEIGHT * height else 1.0


def solids_of(feature: Feature, frame: LayerFrame, terrain: Raster | None) -> tuple[tuple[Solid, ...], bool]:
    """A feature's solids, of which it has none without a shape or a height; and whether its ground is known."""
    shape = feature.geometry
    if shape is None or not is_polygonal(shape):
        return (), True
    if _is_solid(shape):
        points, polygons = polygon_rings(shape)
        x, y = frame.in_metres(points[:, 0], points[:, 1])
        points = np.column_stack([x, y, points[:, 2] * frame.source_z])
        return welded_solids(points, polygons) if np.isfinite(points).all() else (), True
    height = field_number(feature.attributes, "height")
    footprint = ops.transform(lambda x, y, *_: frame.in_metres(x, y), shape)
    if not (height and height > 0 and np.isfinite(footprint.bounds).all()):
        return (), True
    floor = field_number(feature.attributes, "ground_z")
    if floor is None and terrain:
        floor = _terrain_height(shape, frame.source_crs, terrain)
    footprint = MultiPolygon(repair(footprint).parts)
    return _raised(footprint, floor or 0.0, height, feature.attributes), floor is not None


def _raised(footprint: BaseGeometry, floor: float, eave: float, attributes: Mapping[str, Any]) -> tuple[Solid, ...]:
    if footprint.is_empty:
        return ()
    kind = field_value(attributes, "roof_form")
    rise = (field_number(attributes, "ridge_height") or 0.0) - eave
    form = FLAT_ROOF
    if kind in (GABLED, HIPPED) and rise > 0:
        form = form_along(footprint, kind, rise, field_number(attributes, "ridge_azimuth") or 0.0)
    return roof_solids(footprint, floor, floor + eave, form)


def _terrain_height(shape: BaseGeometry, crs: str, terrain: Raster) -> float | None:
    west, south, east, north = shape.bounds
    step = max(east - west, north - south) / FLOOR_SAMPLES
    heights = terrain.read_heights(Grid.covering(crs or terrain.grid.crs, shape.bounds, step))
    return float(np.nanmedian(heights)) if np.isfinite(heights).any() else None
