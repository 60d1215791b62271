"""What the files of a run have in common: one CRS, and the units that turn their coordinates into metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.cloud_crs import usable_crs
from ..formats.clouds import Cloud, open_cloud
from ..formats.outputs import PathLike
from ..formats.virtual_clouds import is_virtual_cloud, listed_tiles
from ..geometry.crs import (
    Bounds,
    Extent,
    crs_name,
    height_unit,
    horizontal,
    is_geographic,
    metres_per_unit,
    reference,
    same_crs,
    transform,
)
from .store import around

DEGREE_STEP = 1e-5  # files in degrees store x at least this finely; it is about a metre
LARGEST_LONGITUDE = 360
WIDEST_TILE = 2  # degrees


@dataclass(frozen=True)
class TileSet:
    """`units` are the metres in one unit of the results' x, y and z. Every cloud has its CRS and height unit set."""

    clouds: tuple[Cloud, ...]
    crs: str
    units: tuple[float, float, float]

    def in_metres(self, cloud: Cloud, xyz: np.ndarray) -> np.ndarray:
        """One file's (n, 3) coordinates in the common CRS, in metres."""
        x, y = transform(cloud.crs, self.crs, xyz[:, 0], xyz[:, 1])
        return np.column_stack([x * self.units[0], y * self.units[1], xyz[:, 2] * (cloud.height_unit or 1.0)])

    def bounds_of(self, extent: Extent) -> Bounds:
        """An extent in metres."""
        west, south, east, north = extent.bounds_in(self.crs) if self.crs else extent.bounds
        return west * self.units[0], south * self.units[1], east * self.units[0], north * self.units[1]

    def describe(self) -> str:
        """Where the points lie, for a message."""
        return self.place([self.bounds])

    @property
    def bounds(self) -> Bounds:
        """The rectangle around all the files, in metres, as their headers claim."""
        return around([self.bounds_of(Extent(cloud.bounds, cloud.crs)) for cloud in self.clouds])

    def place(self, rectangles: Sequence[Bounds]) -> str:
        """Where rectangles in metres lie, in the CRS's units, for a message."""
        west, south, east, north = np.divide(around(rectangles), self.units[:2] * 2)
        return f"x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"

    @property
    def datum(self) -> str:
        """What the heights are measured from, if the CRS says."""
        return (reference(self.crs).GetAttrValue("VERT_CS") or "") if self.crs else ""

    @property
    def name(self) -> str:
        """The files, for a message."""
        return names(self.clouds)


def names(clouds: Sequence[Cloud]) -> str:
    """The first file's name, and how many more there are."""
    return clouds[0].name + (f" and {len(clouds) - 1} more" if len(clouds) > 1 else "")


def _opened(paths: Sequence[PathLike], job: Job) -> list[Cloud]:
    """A file named twice is read once. An empty tile among others is passed over."""
    tiles: dict[Path, str] = {}
    for path in paths:
        tiles.update(listed_tiles(path) if is_virtual_cloud(path) else {Path(path).resolve(): ""})
    clouds = []
    for path, listed_crs in tiles.items():
        job.check()
        cloud = open_cloud(path)
        clouds.append(replace(cloud, crs=usable_crs(listed_crs)) if listed_crs and not cloud.crs else cloud)
    if not clouds:
        raise InputError("No point cloud was given. Choose at least one LAS, LAZ, COPC or VPC file.")
    empty = [cloud for cloud in clouds if not cloud.count]
    if len(empty) == len(clouds):
        raise InputError(f"{names(empty)} is empty: it holds no points. Choose another file.")
    if empty:
        job.warn(f"Left out, for holding no points: {names(empty)}.")
    return [cloud for cloud in clouds if cloud.count]


def _require_map_coordinates(cloud: Cloud) -> None:
    is_small = max(np.subtract(cloud.bounds[2:], cloud.bounds[:2])) < WIDEST_TILE
    like_degrees = is_small and cloud.precision <= DEGREE_STEP and np.abs(cloud.bounds).max() <= LARGEST_LONGITUDE
    if like_degrees or (cloud.crs and (is_geographic(cloud.crs) or reference(cloud.crs).IsGeocentric())):
        kind = "Earth-centred" if cloud.crs and reference(cloud.crs).IsGeocentric() else "in degrees"
        raise InputError(
            f"The coordinates of {cloud.path} are {kind}, and roofs need a projected CRS. Reproject the cloud, for "
            "example to its UTM zone, with PDAL or QGIS's point cloud tools."
        )


def _assumed_crs(clouds: Sequence[Cloud], chosen: str, of_footprints: str, job: Job) -> str:
    """The CRS of the files that state none."""
    silent, stated = [cloud for cloud in clouds if not cloud.crs], [cloud for cloud in clouds if cloud.crs]
    if chosen and (other := [cloud for cloud in stated if not same_crs(cloud.crs, chosen)]):
        job.warn(f"The CRS setting is not used for {names(other)}, which states {crs_name(other[0].crs)}.")
    if not silent:
        return ""
    lacking = f"No CRS is stated in {names(silent)}"
    if not (chosen or stated or of_footprints):
        unit = "metres" if silent[0].plan_unit == 1 else "feet"
        job.warn(f"{lacking}. Coordinates are taken as {unit}, and the results have no CRS. Set the CRS to place them.")
        return ""
    crs = chosen or (stated[0].crs if stated else of_footprints)
    if is_geographic(crs):
        raise InputError(
            f"{lacking}, and {crs_name(crs)}, {'as set' if chosen else 'that of the footprints'}, is in degrees while "
            "the points are not. Set the CRS to the projected one that the points are in."
        )
    if not chosen:
        job.warn(f"{lacking}. That of {names(stated) if stated else 'the footprints'} is assumed: {crs_name(crs)}.")
    return crs


def _completed(cloud: Cloud, assumed: str, chosen: str) -> Cloud:
    """Where nothing states the unit of Z, it is that of x and y."""
    crs = cloud.crs or assumed
    if not crs:
        return replace(cloud, height_unit=cloud.height_unit or cloud.plan_unit)
    told = chosen if chosen and same_crs(chosen, crs) else crs
    unit = cloud.height_unit or height_unit(told) or reference(crs).GetLinearUnits()
    gains_datum = not height_unit(crs) and height_unit(told) == unit
    return replace(cloud, crs=told if gains_datum else crs, height_unit=unit)


def open_survey(paths: Sequence[PathLike], chosen_crs: str, footprints_crs: str, job: Job) -> TileSet:
    """The results take the first file's CRS, with z in the unit of x and y so that the shapes are true."""
    clouds = _opened(paths, job)
    for cloud in clouds:
        _require_map_coordinates(cloud)
    chosen = reference(chosen_crs).ExportToWkt(["FORMAT=WKT2_2018"]) if chosen_crs else ""
    assumed = _assumed_crs(clouds, chosen, footprints_crs, job)
    clouds = [_completed(cloud, assumed, chosen) for cloud in clouds]
    crs, (west, south, east, north) = clouds[0].crs, clouds[0].bounds
    if not crs:
        return TileSet(tuple(clouds), "", (clouds[0].plan_unit, clouds[0].plan_unit, clouds[0].plan_unit))
    if moved := [cloud for cloud in clouds if not same_crs(cloud.crs, crs)]:
        job.warn(f"{names(moved)}: reprojected to {crs_name(crs)}, with the heights as they are.")
    unit = reference(horizontal(crs)).GetLinearUnits()
    if unit != 1 or any(cloud.height_unit != 1 for cloud in clouds):
        shapes = "feet, like its x and y" if unit != 1 else "metres"
        job.info(f"Feet are converted. Every field is in metres, and the shapes' Z is in the CRS's {shapes}.")
    crs = crs if np.isclose(height_unit(crs) or unit, unit) else horizontal(crs)
    return TileSet(tuple(clouds), crs, (*metres_per_unit(crs, (west + east) / 2, (south + north) / 2), unit))
