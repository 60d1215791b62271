"""The measured buildings as layers and as a city model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..execution.bugs import report_bug
from ..execution.job import Job
from ..execution.threads import checkpoint
from ..formats.cityjson import CityObject, write_cityjson
from ..formats.outputs import PathLike
from ..formats.vectors import Feature, Table
from ..geometry.crs import WGS84, is_geographic, transform, utm_zone
from ..geometry.solid import Solid, blocks, multipolygon
from .drawing import shadows_of
from .neighbours import Neighbour, NeighbourIndex
from .oriented_image import OrientedImage
from .scene import mapped
from .sites import Neighbourhood
from .solving import FittedBuilding
from .verdict import HeightFit

FIELDS: dict[str, type] = {"height": float, "height_sigma": float, "status": str, "match": float, "ground_z": float}
SHADOW_FIELDS: dict[str, type] = {"building": int, "surface": str, "height": float}
SECONDS_EACH = 0.003  # of processor time to draw a shadow, from which the job decides whether to start workers


def row_of(fit: HeightFit, ground: float | None) -> dict[str, Any]:
    """A fit as the values of FIELDS. `ground` is the DEM's elevation, if there is a DEM."""
    values = (fit.height, fit.sigma, fit.match or None, ground)
    height, sigma, match, ground = (None if value is None else round(float(value), 2) for value in values)
    return dict(zip(FIELDS, (height, sigma, fit.status, match, ground)))


@dataclass(frozen=True)
class ShadowSurvey:
    """What `measure_heights` found. Buildings are keyed by their place in `outlines`, from 0."""

    image: OrientedImage
    outlines: Table
    groups: list[Neighbourhood]
    solved: dict[int, FittedBuilding]
    faults: dict[int, str]

    def footprints(self) -> Table:
        """A feature for every outline, in order, with its fields. One that could not be placed keeps its shape."""
        source = self.outlines.clear_of(FIELDS).in_crs(self.image.space.crs)
        features = []
        for key, item in enumerate(source.features):
            shape = self._footprint(key) if key in self.solved else mapped(item.geometry, lambda points: points)
            is_sound = shape and np.isfinite(shape.bounds).all()
            features.append(Feature(shape if is_sound else None, {**item.attributes, **self._row(key)}))
        return Table(features, source.crs, {**source.fields, **FIELDS}, "MultiPolygon", "the footprints")

    def shadows(self, job: Job | None = None) -> Table:
        """The virtual shadows where QGIS shows them on the image, a feature for each building and kind of surface."""
        index = NeighbourIndex({key: each.known for key, each in self.solved.items()})
        tasks = (self._shadow_task(group, index) for group in self.groups)
        job = job or Job()
        features = []
        for drawn, failures in job.map(
            _shadows, tasks, seconds=SECONDS_EACH * len(self.solved), count=len(self.groups)
        ):
            features += drawn
            for failure in failures:
                job.warn(failure)
        features.sort(key=lambda item: item.attributes["building"])
        return Table(features, self.image.shown_crs, SHADOW_FIELDS, "MultiPolygon", "the shadows")

    def blocks(self, job: Job | None = None) -> Table:
        """A closed block for each building that has a height. Z is in metres."""
        features = [Feature(multipolygon(solids), row) for _, solids, row in self._solids(job)]
        fields = {**self.outlines.clear_of(FIELDS).fields, **FIELDS}
        return Table(features, self._solid_crs, fields, "MultiPolygonZ", "the blocks")

    def write_cityjson(self, path: PathLike, job: Job | None = None) -> None:
        """Write the blocks as a CityJSON model at LoD1.2."""
        objects = [CityObject(f"building-{key + 1}", solids, "1.2", row) for key, solids, row in self._solids(job)]
        write_cityjson(path, objects, self._solid_crs, job=job)

    @property
    def _solid_crs(self) -> str:
        """Degrees, feet and Web Mercator would squash a 3D model, so those go to the UTM zone."""
        space = self.image.space
        if (self.image.scale == 1).all() and not is_geographic(space.crs):
            return space.crs
        return utm_zone(*map(float, transform(space.crs, WGS84, *self.image.raster.grid.centre)))

    def _footprint(self, key: int) -> BaseGeometry:
        """In the CRS of the output. A map's footprint stays where the map has it."""
        building = self.solved[key]
        return mapped(building.known.block.footprint, lambda points: (points - building.fit.shift) / self.image.scale)

    def _row(self, key: int) -> dict[str, Any]:
        each = self.solved.get(key)
        if each is None:
            return row_of(HeightFit(self.faults[key]), None)
        return row_of(each.fit, each.known.block.base if each.has_slopes else None)

    def _solids(self, job: Job | None) -> Iterator[tuple[int, tuple[Solid, ...], dict[str, Any]]]:
        for key, item in enumerate(self.footprints().in_crs(self._solid_crs).features):
            if job:
                job.check()
            if item.attributes["height"]:
                floor = item.attributes["ground_z"] or 0.0
                yield key, blocks(item.geometry, floor, floor + item.attributes["height"]), item.attributes

    def _shadow_task(
        self, group: Neighbourhood, index: NeighbourIndex
    ) -> tuple[Neighbourhood, list[int], dict[int, Neighbour]]:
        keys = [key for key in group.shapes if self.solved[key].fit.height]
        near: dict[int, Neighbour] = {}
        for key in keys:
            near.update(index.within(index.members[key].reach))
        return group, keys, near


def _shadows(task: tuple[Neighbourhood, list[int], dict[int, Neighbour]]) -> tuple[list[Feature], list[str]]:
    """The shadows of some of a group's buildings, and a warning for each that could not be drawn."""
    group, keys, members = task
    scene = group.scene()
    index = NeighbourIndex(members)
    features, failures = [], []
    for key in keys:
        checkpoint()
        block = members[key].block
        try:
            shadows = shadows_of(scene, block, index.around(members[key].reach, key).blocks)
        except ShapelyError as error:  # an overlay that GEOS cannot resolve costs one drawing, not the run
            failures.append(f"The shadow of building {key + 1} could not be drawn: {error}")
            continue
        except Exception:
            report_bug(f"The shadow of building {key + 1}")
            continue
        for surface, shape in shadows.items():
            shown = mapped(shape, lambda points: group.image.shown_at(scene.to_pixels(points)))
            features.append(Feature(shown, dict(zip(SHADOW_FIELDS, (key + 1, surface, round(block.height, 2))))))
    return features, failures
