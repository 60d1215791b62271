"""The user's outlines tied to the image, and grouped into neighbourhoods that share one scene."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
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

NEIGHBOURHOOD = 400.0  # metres: over so much ground, any satellite's view is affine
SMOOTH = 0.02  # pixels or metres: vertices that bend an outline less only cost time
GROUP_SIZE = 40  # buildings: about half a second of work


@dataclass(frozen=True)
class Neighbourhood:
    """Outlines near each other, by their place in the input: roofs in pixels, or footprints in metres."""

    image: OrientedImage
    directions: Directions
    kind: OutlineKind
    shapes: dict[int, BaseGeometry]

    def scene(self) -> LocalScene:
        """The local geometry, with its part of the DEM."""
        corners = np.reshape([shape.bounds for shape in self.shapes.values()], (-1, 2))
        if self.kind is OutlineKind.ROOF:
            return self.image.scene_showing(corners, self.directions)
        return self.image.scene_around(corners, self.directions)

    def outlines(self, scene: LocalScene) -> dict[int, PlacedOutline]:
        """The outlines in that scene."""
        is_roof = self.kind is OutlineKind.ROOF
        return {
            key: PlacedOutline(mapped(shape, scene.to_view) if is_roof else shape, self.kind, scene)
            for key, shape in self.shapes.items()
        }


def place_outlines(
    image: OrientedImage, outlines: Table, kind: OutlineKind, job: Job
) -> tuple[dict[int, BaseGeometry], dict[int, str]]:
    """The outlines that can be measured, as a `Neighbourhood` holds them, and the status of each of the others."""
    moved = _in_working_frame(image, outlines, kind)
    frame = _image_frame(image, kind)
    shapes, faults = {}, {}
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
    if not shapes and kind is OutlineKind.ROOF and image.rpc and not image.is_warped:
        # A raw image's geotransform may mean nothing, and the roofs have been drawn on a copy without it.
        unplaced = replace(image.raster, grid=replace(image.raster.grid, transform=NO_TRANSFORM))
        return place_outlines(replace(image, raster=unplaced), outlines, kind, job)
    if outlines.features and not shapes:
        raise InputError(
            f"None of the outlines in {outlines.name} lies on {image.raster.name}. Check that they are polygons "
            f"over this image, and that their CRS ({crs_name(outlines.crs) if outlines.crs else 'not set'}) is right."
        )
    return shapes, faults


def _in_working_frame(image: OrientedImage, outlines: Table, kind: OutlineKind) -> Iterator[BaseGeometry]:
    """Footprints in metres, or roofs in pixels."""
    if kind is OutlineKind.FOOTPRINT:
        crs, move = image.space.crs, lambda points: points * image.scale
    elif image.is_warped and not outlines.crs:
        crs, move = "", lambda points: points
    else:
        crs, move = image.shown_crs, image.pixels_at
    return (mapped(item.geometry, move) for item in outlines.in_crs(crs).features)


def _image_frame(image: OrientedImage, kind: OutlineKind) -> BaseGeometry:
    """The image's extent in that frame. A DEM may yet move its edge on the ground, so there it is generous."""
    grid = image.raster.grid
    frame = box(-0.5, -0.5, grid.width - 0.5, grid.height - 0.5)
    if kind is OutlineKind.ROOF:
        return frame
    heights = image.rpc.height_range if image.rpc and image.dem else (image.level,)
    corners = np.array(frame.exterior.coords)
    return MultiPolygon([Polygon(image.ground_at(corners, z)) for z in heights]).convex_hull


def cell_of(image: OrientedImage, kind: OutlineKind, shape: BaseGeometry, metres: float) -> tuple[int, int]:
    """The row and the column of a placed outline in a grid of squares."""
    side = metres / (image.pixel_size if kind is OutlineKind.ROOF else 1)
    x, y, *_ = shape.bounds
    return int(y // side), int(x // side)


def group_outlines(
    image: OrientedImage, directions: Directions, kind: OutlineKind, shapes: dict[int, BaseGeometry]
) -> list[Neighbourhood]:
    """Cut the placed outlines into tasks of near neighbours."""
    cells = defaultdict(list)
    for key, shape in shapes.items():
        x, y, *_ = shape.bounds
        cells[cell_of(image, kind, shape, NEIGHBOURHOOD)].append((y, x, key))
    groups = []
    for _, members in sorted(cells.items()):
        keys = [key for *_, key in sorted(members)]
        for start in range(0, len(keys), GROUP_SIZE):
            chosen = {key: shapes[key] for key in keys[start : start + GROUP_SIZE]}
            groups.append(Neighbourhood(image, directions, kind, chosen))
    return groups
