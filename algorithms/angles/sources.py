"""Collecting what an image and the files around it say of its angles."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.outputs import PathLike
from ..formats.rasters import open_raster
from ..formats.rpc_files import read_rpc, rpc_beside
from ..formats.vendors.acquisition import Acquisition, Direction, Place
from ..formats.vendors.tags import read_tags
from ..geometry.crs import WGS84, reference, transform
from ..geometry.rpc import Rpc
from .directions import view_from_rpc, within
from .sidecars import ImageIdentity, SidecarRecord, found_record, given_record

_FURTHEST_LONGITUDE = 540  # degrees: one turn past the antimeridian


@dataclass(frozen=True)
class AngleSources:
    """Everything that states or implies an image's angles."""

    listed: dict[str, Acquisition]  # by source, the most trusted first
    rpc: Rpc | None
    place: Place | None
    time: datetime.datetime | None
    warnings: list[str]


def gather_sources(
    image: PathLike | None, metadata: PathLike | None, place: Place | None, needed: bool
) -> AngleSources:
    """`needed` is False when every angle is typed, so that the files serve only as a check."""
    tags = read_tags(image) if image else Acquisition(Direction(), Direction())
    rpc, warnings = _rpc(image, metadata)
    place = place or (_centre(image, rpc) if image else None) or tags.centre
    view = view_from_rpc(rpc, place) if rpc else Direction()
    identity = ImageIdentity(Path(image) if image else None, place, view)
    record: SidecarRecord | None = None
    doubts: list[str] = []
    try:
        if metadata:
            record, doubts = given_record(metadata, identity)
        elif image:
            record, doubts = found_record(Path(image), identity, by_place=needed and not tags.sun.is_whole)
    except InputError as error:
        if needed:
            raise
        doubts = [str(error)]
    best = record.acquisition if record else tags
    listed = {record.file.name: best} if record else {}
    listed["the image's tags"] = tags
    rpc = rpc or best.rpc
    place = place or best.centre or ((float(rpc.offset[0]), float(rpc.offset[1])) if rpc else None)
    return AngleSources(listed, rpc, place, best.time or tags.time, warnings + doubts)


def _rpc(image: PathLike | None, metadata: PathLike | None) -> tuple[Rpc | None, list[str]]:
    """A damaged RPC does not stop the other sources."""
    try:
        return (read_rpc(image) if image else None) or (rpc_beside(metadata) if metadata else None), []
    except InputError as error:
        return None, [str(error)]


def _centre(image: PathLike, rpc: Rpc | None) -> Place | None:
    """A raw image's CRS and geotransform may mean nothing, so they count only where its RPC agrees."""
    raster = open_raster(image)
    places = []
    if raster.is_georeferenced and not reference(raster.grid.crs).IsLocal():
        places.append(transform(raster.grid.crs, WGS84, *raster.grid.centre))
    if rpc:
        with np.errstate(all="ignore"):
            places.append(rpc.locate(np.array(raster.grid.width / 2), np.array(raster.grid.height / 2), rpc.offset[2]))
    found = [(float(lon), float(lat)) for lon, lat in places if abs(lat) <= 90 and abs(lon) < _FURTHEST_LONGITUDE]
    return next((place for place in found if rpc is None or within(rpc, place)), found[0] if found else None)
