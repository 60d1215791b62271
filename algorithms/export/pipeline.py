"""Buildings to other programs' formats: read the layer once into a spool, then write each output from that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, Callable

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..errors import InputError
from ..execution.job import Job
from ..formats.citygml import write_citygml
from ..formats.cityjson import CityObject, write_cityjson
from ..formats.dems import open_heights
from ..formats.outputs import PathLike, staged
from ..formats.vectors import Table, stream_table
from ..geometry.crs import vertical_name
from ..geometry.geoid import ELLIPSOID, datum_key
from ..roofs.identifiers import checked_id_field, object_names
from ..roofs.orientations import roof_orientations
from .atlas import open_roof_image
from .globe import Globe, datum_offset
from .layers import LayerFrame, field_value, frame_of, is_polygonal
from .meshes import NAME_FIELD, MeshRecipe
from .reading import spool_layer
from .scenes import write_glb, write_tiles
from .spool import Spool

LONG_NUMBER = 10**12
READING_SHARE = 0.4  # of the progress bar


class HeightOrigin(IntEnum):
    """What the buildings' heights are measured from."""

    AS_THE_LAYER_SAYS = 0
    SEA_LEVEL = 1
    ELLIPSOID = 2


@dataclass(frozen=True)
class ExportOptions:
    """What the formats need to know beyond the layer."""

    ortho: PathLike | None = None  # an ortho-image for the roofs of the GLB and the tiles
    terrain: PathLike | None = None  # a DTM, for footprints whose ground_z is empty
    id_field: str = ""  # the field that names the buildings
    height_origin: HeightOrigin = HeightOrigin.AS_THE_LAYER_SAYS  # it places the tiles on the globe


def export_buildings(
    buildings: Table | PathLike,
    glb: PathLike | None = None,
    tiles: PathLike | None = None,
    citygml: PathLike | None = None,
    cityjson: PathLike | None = None,
    options: ExportOptions | None = None,
    job: Job | None = None,
) -> int:
    """Write a layer of buildings in the formats that are given a path, a building at a time.

    Args:
        buildings: A table or a vector file of solids (MultiPolygonZ), or of footprints with a `height` in metres.
        glb: A binary glTF file, in metres from a point at the buildings' middle.
        tiles: A folder for 3D Tiles 1.1.
        citygml: A CityGML 2.0 file.
        cityjson: A CityJSON 2.0 file, or a CityJSONSeq if its name ends in .jsonl.
        options: The roofs' image, the ground, the buildings' names and the heights' datum.
        job: Takes the log and the progress, and can cancel.

    Returns:
        The number of buildings written.
    """
    job, options = job or Job(), options or ExportOptions()
    if not (glb or tiles or citygml or cityjson):
        raise InputError("No output is chosen. Name a file or a folder for at least one format.")
    table = buildings if isinstance(buildings, Table) else stream_table(buildings)
    shape, attributes = _first_building(table)
    frame = frame_of(table, shape, attributes)
    id_field = checked_id_field(table, options.id_field, job)
    image = open_roof_image(options.ortho) if options.ortho else None
    terrain = open_heights(options.terrain, job) if options.terrain else None
    datum = field_value(attributes, "height_datum") or (terrain.datum if terrain else "")
    globe = _globe(table, shape.bounds[:2], frame, str(datum), options.height_origin, job) if tiles else None
    fields = {
        name: _column_kind(kind, attributes.get(name)) for name, kind in {**table.fields, NAME_FIELD: str}.items()
    }

    with staged([None if isinstance(buildings, Table) else buildings, options.ortho, options.terrain]) as stage:
        glb, citygml, cityjson = map(stage.optional, (glb, citygml, cityjson))
        tiles = stage.folder(tiles) if tiles else None
        names = object_names(len(table.features), table, id_field)
        spool = spool_layer(table, names, frame, terrain, stage.scratch() / "spool", job.part(0, READING_SHARE))
        recipe = MeshRecipe(spool.path, frame, _origin(spool.box), image)
        writers: list[Callable[[Job], None]] = []
        if glb:
            writers.append(partial(write_glb, glb, recipe, spool, fields))
        if tiles and globe:
            writers.append(partial(write_tiles, tiles, globe, recipe, spool, fields))
        if citygml:
            writers.append(partial(_write_citygml, citygml, spool, frame))
        if cityjson:
            writers.append(partial(_write_cityjson, cityjson, spool, frame))
        steps = np.linspace(READING_SHARE, 1, len(writers) + 1).tolist()
        for write, start, end in zip(writers, steps, steps[1:]):
            write(job.part(start, end))
    job.info(f"{len(spool.offsets):,} buildings were written.")
    return len(spool.offsets)


def _first_building(table: Table) -> tuple[BaseGeometry, dict[str, Any]]:
    for feature in table.features:
        if is_polygonal(feature.geometry):
            return feature.geometry, feature.attributes
    raise InputError(f"{table.name} holds no polygons. Choose a layer of buildings, or clear its selection.")


def _column_kind(kind: type, example: Any) -> type:
    """Numbers are stored as 64-bit floats, which could round long identifiers, so those stay text."""
    is_identifier = kind is int and abs(example or 0) >= LONG_NUMBER
    return float if kind in (int, float, bool) and not is_identifier else str


def _origin(box: np.ndarray) -> np.ndarray:
    """The middle of the buildings, at their lowest floor, in whole metres."""
    return np.floor([*box.mean(axis=0)[:2], box[0, 2]])


def _globe(
    table: Table, place: tuple[float, float], frame: LayerFrame, stated: str, chosen: HeightOrigin, job: Job
) -> Globe:
    """The globe's frame at the first building. It is tried at once, so that a missing geoid fails before the work."""
    if not table.crs:
        raise InputError(f"{table.name} has no CRS, so it has no place on the globe. Use Layer > Set CRS of Layer(s).")
    datum = datum_key(stated) or datum_key(vertical_name(table.crs))
    if chosen == HeightOrigin.AS_THE_LAYER_SAYS and not datum:
        job.warn(
            f"{table.name} does not say what its heights are measured from. The tiles take them for heights above sea "
            "level, as LiDAR's are. If they come from satellite stereo, choose the ellipsoid."
        )
    above_geoid = None
    if chosen == HeightOrigin.SEA_LEVEL or (chosen != HeightOrigin.ELLIPSOID and datum != datum_key(ELLIPSOID)):
        offset = datum_offset(table.crs, *place) if vertical_name(table.crs) else None
        above_geoid = offset or 0.0
        if offset is None and datum != "egm96":
            job.info("Sea level is taken to be the EGM96 geoid. A national datum may lie a metre or two from it.")
    globe = Globe(frame.crs, frame.units, np.array([*frame.in_metres(*place), 0.0]), above_geoid)
    globe.geodetic(globe.origin[None])
    return globe


def _objects(spool: Spool, job: Job) -> Iterator[CityObject]:
    for done, item in enumerate(spool, 1):
        yield item
        job.progress(done / len(spool.offsets))


def _write_citygml(path: PathLike, spool: Spool, frame: LayerFrame, job: Job) -> None:
    write_citygml(path, _objects(spool, job), spool.box, frame.crs, frame.units)


def _write_cityjson(path: PathLike, spool: Spool, frame: LayerFrame, job: Job) -> None:
    orientations = partial(roof_orientations, frame.crs, frame.units)
    objects = (replace(item, orientations=orientations) for item in _objects(spool, job))
    write_cityjson(path, objects, frame.crs, frame.units, origin=spool.box[0])
