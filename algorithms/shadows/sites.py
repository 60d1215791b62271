"""The user's outlines tied to the image, and grouped into neighbourhoods that share one scene."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import MultiPolygon, Polygon, box
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..footprints.repair import repair_all
from ..formats.rasters import NO_TRANSFORM
from ..formats.vectors import Table
from ..geometry.crs import crs_name
from .oriented_image import Directions, OrientedImage
from .outline import OutlineKind, PlacedOutline
from .scene import LocalScene, mapped
from .status import DUPLICATE, NO_OUTLINE, OFF_IMAGE

NEIGHBOURHOOD = 400.0  # metres
SMOOTH = 0.02  # pixels or metres: vertices that bend an outline less only cost time
GROUP_SIZE = 40  # buildings: about half a second of work


@dataclass(frozen=True)
class Neighbourhood:
    """Outlines near each other, by their place in the input: roofs in pixels, or footprints in metres."""

    picture: OrientedImage
    directions: Directions
    kind: OutlineKind
    shapes: dict[int, BaseGeometry]

    def scene(self) -> LocalScene:
        corners = np.reshape([shape.bounds for shape in self.shapes.values()], (-1, 2))
        if self.kind is OutlineKind.ROOF:
            return self.picture.scene_showing(corners, self.directions)
        return self.picture.scene_around(corners, self.directions)

    def outlines(self, scene: LocalScene) -> dict[int, PlacedOutline]:
        is_roof = self.kind is OutlineKind.ROOF
        return {
            key: PlacedOutline(mapped(shape, scene.to_view) if is_roof else shape, self.kind, scene)
            for key, shape in self.shapes.items()
        }


def placed(
    picture: OrientedImage, outlines: Table, kind: OutlineKind, job: Job
) -> tuple[dict[int, BaseGeometry], dict[int, str]]:
    """The outlines that can be measured, as a `Neighbourhood` holds them, and the status of each of the others."""
    if kind is OutlineKind.FOOTPRINT:
        crs, move = picture.space.crs, lambda points: points * picture.scale
    elif picture.is_warped and not outlines.crs:
        crs, move = "", lambda points: points
    else:
        crs, move = picture.shown_crs, picture.pixels_at
    moved = (mapped(item.geometry, move) for item in outlines.in_crs(crs).features)
    grid, shapes, faults = picture.raster.grid, {}, {}
    frame = box(-0.5, -0.5, grid.width - 0.5, grid.height - 0.5)
    if kind is OutlineKind.FOOTPRINT:  # a DEM may yet move the image's edge, so this is only a first sieve
        heights = picture.rpc.height_range if picture.rpc and picture.dem else (picture.level,)
        corners = np.array(frame.exterior.coords)
        frame = MultiPolygon([Polygon(picture.ground_at(corners, z)) for z in heights]).convex_hull
    with np.errstate(all="ignore"):
        for key, footprint in enumerate(repair_all(moved)):
            job.check()
            shape = footprint.parts[0] if len(footprint.parts) == 1 else MultiPolygon(footprint.parts)
            if not footprint.parts:
                faults[key] = DUPLICATE if footprint.fault == "duplicate" else NO_OUTLINE
            elif shape.intersects(frame) and shape.area < frame.area:
                shapes[key] = shape.simplify(SMOOTH)
            else:
                faults[key] = OFF_IMAGE
    if not shapes and kind is OutlineKind.ROOF and picture.rpc and not picture.is_warped:
        # A raw image's geotransform may mean nothing, and the roofs have been drawn on a copy without it.
        unplaced = replace(picture.raster, grid=replace(grid, transform=NO_TRANSFORM))
        return placed(replace(picture, raster=unplaced), outlines, kind, job)
    if outlines.features and not shapes:
        raise InputError(
            f"None of the outlines in {outlines.name} lies on {picture.raster.name}. Check that they are polygons "
            f"over this image, and that their CRS ({crs_name(outlines.crs) if outlines.crs else 'not set'}) is right."
        )
    return shapes, faults


def grouped(
    picture: OrientedImage, directions: Directions, kind: OutlineKind, shapes: dict[int, BaseGeometry]
) -> list[Neighbourhood]:
    side = NEIGHBOURHOOD / (picture.pixel_size if kind is OutlineKind.ROOF else 1)
    cells = defaultdict(list)
    for key, shape in shapes.items():
        x, y, *_ = shape.bounds
        cells[y // side, x // side].append((y, x, key))
    lists = [[key for *_, key in sorted(members)] for _, members in sorted(cells.items())]
    return [
        Neighbourhood(picture, directions, kind, {key: shapes[key] for key in keys[start : start + GROUP_SIZE]})
        for keys in lists
        for start in range(0, len(keys), GROUP_SIZE)
    ]
