"""The measured buildings as layers and as a city model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from ..angles.pipeline import Angles
from ..execution.bugs import report_bug
from ..execution.job import Job
from ..execution.threads import checkpoint
from ..formats.cityjson import CityObject, write_cityjson
from ..formats.outputs import PathLike
from ..formats.vectors import Feature, Table
from ..geometry.crs import WGS84, is_geographic, transform, utm_zone
from ..geometry.solid import Solid, multipolygon
from ..roofs.forms import ridge_azimuth, roof_solids
from .drawing import shadows_of
from .neighbours import Neighbour, NeighbourIndex
from .oriented_image import OrientedImage
from .outline import OutlineKind
from .result import HeightFit
from .scene import mapped
from .sites import Neighbourhood
from .solving import FittedBuilding

FIELDS: dict[str, type] = {
    "height": float,
    "height_sigma": float,
    "status": str,
    "match": float,
    "ground_z": float,
    "ridge_height": float,
    "roof_form": str,
}
# With these a row can be drawn again, and corrected in the panel.
SETUP_FIELDS: dict[str, type] = {
    "ridge_azimuth": float,
    "outline_kind": int,
    **dict.fromkeys(Angles._fields, float),
    "shift_x": float,
    "shift_y": float,
    "height_datum": str,
}
_ALL_FIELDS = {**FIELDS, **SETUP_FIELDS}
SHADOW_FIELDS: dict[str, type] = {"building": int, "surface": str, "height": float}
SECONDS_EACH = 0.003  # of processor time to draw a shadow, from which the job decides whether to start workers


def row_of(fit: HeightFit, ground: float | None) -> dict[str, Any]:
    """A fit as the values of FIELDS. `ground` is the DEM's elevation, if there is a DEM."""
    roof_form = fit.roof.kind if fit.roof.is_pitched else None
    values = (fit.height, fit.sigma, fit.status, fit.match or None, ground, fit.ridge_height, roof_form)
    return dict(zip(FIELDS, map(_rounded, values)))


def _rounded(value: float | str | None) -> float | str | None:
    return value if value is None or isinstance(value, str) else round(float(value), 2)


@dataclass(frozen=True)
class ShadowSurvey:
    """What `measure_heights` found. Buildings are keyed by their place in `outlines`, from 0."""

    image: OrientedImage
    outlines: Table
    groups: list[Neighbourhood]
    solved: dict[int, FittedBuilding]
    faults: dict[int, str]
    kind: OutlineKind
    angles: Angles | None  # as they were used; None if there was nothing to measure

    def footprints(self) -> Table:
        """A feature for every outline, in order, with its fields. One that could not be placed keeps its shape."""
        source = self.outlines.clear_of(_ALL_FIELDS).in_crs(self.image.space.crs)
        features = []
        for key, item in enumerate(source.features):
            shape = self._footprint(key) if key in self.solved else mapped(item.geometry, lambda points: points)
            is_sound = shape and np.isfinite(shape.bounds).all()
            features.append(Feature(shape if is_sound else None, {**item.attributes, **self._row(key)}))
        return Table(features, source.crs, {**source.fields, **_ALL_FIELDS}, "MultiPolygon", "the footprints")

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
        fields = {**self.outlines.clear_of(_ALL_FIELDS).fields, **_ALL_FIELDS}
        return Table(features, self._solid_crs, fields, "MultiPolygonZ", "the blocks")

    def write_cityjson(self, path: PathLike, job: Job | None = None) -> None:
        """Write the blocks as a CityJSON model at LoD1.2, or LoD2.2 where there is a ridge."""
        objects = [
            CityObject(f"building-{key + 1}", solids, "2.2" if row["ridge_height"] else "1.2", row)
            for key, solids, row in self._solids(job)
        ]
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
        building = self.solved.get(key)
        if building is None:
            return {**row_of(HeightFit(self.faults[key]), None), **dict.fromkeys(SETUP_FIELDS)}
        fit, block = building.fit, building.known.block
        azimuth = _rounded(ridge_azimuth(block.footprint, fit.roof))
        angles = (round(angle, 4) for angle in self.angles or ())
        datum = self.image.ground_datum if building.has_slopes else ""
        setup = (azimuth, int(self.kind), *angles, *map(_rounded, fit.shift), datum or None)
        return {**row_of(fit, block.base if building.has_slopes else None), **dict(zip(SETUP_FIELDS, setup))}

    def _solids(self, job: Job | None) -> Iterator[tuple[int, tuple[Solid, ...], dict[str, Any]]]:
        for key, item in enumerate(self.footprints().in_crs(self._solid_crs).features):
            if job:
                job.check()
            if item.attributes["height"]:
                floor = item.attributes["ground_z"] or 0.0
                eave = floor + item.attributes["height"]
                yield key, roof_solids(item.geometry, floor, eave, self.solved[key].fit.roof), item.attributes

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
