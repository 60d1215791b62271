"""The settings of a stereo run, and all its inputs opened and checked before any matching begins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..formats.dems import open_heights
from ..formats.outputs import PathLike
from ..formats.scene_tiles import SceneTile, join_scene_tiles
from ..formats.vectors import Table
from ..formats.views import ImageBlock, open_block
from ..geometry.camera import Space
from ..geometry.crs import WGS84, Bounds, Extent, crs_name
from ..geometry.geoid import CAMERAS, EGM96, ELLIPSOID, DatumShift, HeightDatum, datum_key, undulation
from ..orientation.control import Control, load_control
from ..orientation.datums import conversion, held_datum
from .mask import Mask
from .matching import Matcher
from .overlap import outside_extent
from .reference import Reference
from .tile import Search


@dataclass(frozen=True)
class StereoOptions:
    """The settings of `make_surface`. Everything is optional."""

    interior: PathLike | None = None  # the orientation files of frames
    exterior: PathLike | None = None
    crs: str | None = None  # of the outputs; by default the UTM zone, or the frames' own
    extent: Extent | None = None  # by default, all that the images have in common
    resolution: float | None = None  # metres; by default about the images' pixels
    matcher: Matcher = Matcher.SEMI_GLOBAL
    height_datum: HeightDatum = HeightDatum.CAMERAS
    fill: bool = True  # whether holes are filled
    control: PathLike | None = None  # ground control: gcp_list.txt, or a table of the same columns
    reference_dem: PathLike | None = None  # a DEM onto which the cameras are moved
    min_height: float | None = None  # metres above the surface's datum; nothing is sought or kept outside these two
    max_height: float | None = None
    mask: Table | None = None  # polygons that stay empty


@dataclass(frozen=True, eq=False)
class StereoInputs:
    """What a run is given, in the metres of its block."""

    block: ImageBlock  # its datum is the cameras' once they are held to the control or the reference
    tiles: list[SceneTile]
    control: Control | None
    reference: Reference | None
    area: Bounds | None
    datum: str  # of the surface
    shift: DatumShift  # from the cameras' heights to the surface's
    mask: Mask | None

    @property
    def is_controlled(self) -> bool:
        """Whether ground control holds the block."""
        return self.control is not None and self.control.holds_block

    def rise_at(self, point: np.ndarray) -> float:
        """What the surface's heights are above the cameras' at a point, in metres."""
        if not self.shift.times:
            return 0.0
        return self.shift.times * float(undulation(*self.block.space.to_crs(WGS84, point[0], point[1])))

    def search(self, options: StereoOptions, point: np.ndarray) -> Search:
        """The search, with its bounds in the cameras' datum as that is near a point."""
        rise = self.rise_at(point)
        floor = -math.inf if options.min_height is None else options.min_height - rise
        ceiling = math.inf if options.max_height is None else options.max_height - rise
        return Search(Matcher(options.matcher), floor, ceiling, self.mask)


def _output_datum(cameras: str, wanted: HeightDatum) -> tuple[str, DatumShift]:
    if wanted == HeightDatum.CAMERAS or datum_key(cameras) == datum_key(EGM96):
        return cameras, DatumShift()
    if datum_key(cameras) != datum_key(ELLIPSOID):
        stated = "do not say what their heights are above" if cameras == CAMERAS else f"are above {cameras}"
        raise InputError(
            f"The camera positions, or the heights that they are held to, {stated}, so they cannot be converted to "
            "EGM96. Keep the cameras' heights."
        )
    undulation(np.zeros(1), np.zeros(1))  # a missing grid must fail now, not after the matching
    return EGM96, conversion(cameras, EGM96)


def _area_in_metres(extent: Extent | None, space: Space) -> Bounds | None:
    if extent is None:
        return None
    bounds = extent.bounds_in(space.crs)
    if not np.isfinite(bounds).all():
        raise outside_extent([])
    return space.bounds_in_metres(bounds)


def _joined_block(
    images: Sequence[PathLike], options: StereoOptions, folder: Path, job: Job
) -> tuple[ImageBlock, list[SceneTile]]:
    block, tiles = join_scene_tiles(open_block(images, options.interior, options.exterior, options.crs, job), folder)
    for number, view in enumerate(block.views):
        names = [tile.image.name for tile in tiles if tile.view == number]
        if len(names) > 1 and len(block.views) == 1:
            raise InputError(
                f"{', '.join(names)} are tiles of one scene, seen from one direction. Add the other scene's tiles, in "
                "Surface model from many images."
            )
        if len(names) > 1:
            job.info(f"{', '.join(names)} are tiles of one scene, and are used as one image: {view.name}.")
    return block, tiles


def open_inputs(images: Sequence[PathLike], options: StereoOptions, folder: Path, job: Job) -> StereoInputs:
    """Open all that the options name. `folder` takes scratch files."""
    if options.min_height is not None and options.max_height is not None and options.min_height >= options.max_height:
        raise InputError(
            f"MIN_HEIGHT, {options.min_height:g} m, is not below MAX_HEIGHT, {options.max_height:g} m. Swap them, or "
            "leave them empty."
        )
    block, tiles = _joined_block(images, options, folder, job)
    at_sea_level = options.height_datum == HeightDatum.EGM96
    control = reference = None
    cameras = block.datum
    if options.control:
        control = load_control(options.control, block, tiles, EGM96 if at_sea_level else block.datum, job)
        cameras = control.datum
    if options.reference_dem:
        dem = open_heights(options.reference_dem, job)
        held = held_datum(dem.datum if datum_key(dem.datum) or not at_sea_level else EGM96, cameras)
        reference = Reference(replace(dem, bands=dem.bands[:1]), held.shift)
        cameras = cameras if control and control.holds_block else held.cameras
    datum, shift = _output_datum(cameras, options.height_datum)
    takes_unknown_datum = reference and datum == CAMERAS and not (control and control.holds_block)
    above = f"whatever those of {dem.name} are above" if takes_unknown_datum else f"the {datum}"
    job.info(f"Heights are in metres above {above}. The CRS is {crs_name(block.space.crs)}.")
    mask = Mask.of(options.mask, block.space) if options.mask else None
    area = _area_in_metres(options.extent, block.space)
    return StereoInputs(replace(block, datum=cameras), tiles, control, reference, area, datum, shift, mask)
