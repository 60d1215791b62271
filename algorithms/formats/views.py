"""Opening images with their cameras, all in one ground space."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..execution.job import Job
from ..geometry.camera import Camera, Space, sensor_crs
from ..geometry.crs import crs_name, reference, transform, utm_zone
from ..geometry.frame import Frame
from ..geometry.geoid import CAMERAS, ELLIPSOID
from ..geometry.rpc import Points, Rpc
from .frame_files import read_frames
from .frames.drone_tags import DroneTags
from .outputs import PathLike
from .rasters import Raster, open_raster
from .rpc_files import read_rpc, require_height_term
from .vendors.tags import read_date

_FARTHEST_LONGITUDE = 540  # degrees; RPCs count from −180 or from 0, and may run past either end


@dataclass(frozen=True, eq=False)
class View:
    """An image together with its camera."""

    image: Raster
    camera: Camera
    date: datetime.date | None = None

    @property
    def name(self) -> str:
        """The image's file name."""
        return self.image.name

    def border(self, per_side: int = 8) -> Points:
        """Pixel positions around the image's edge, in order."""
        rising = np.arange(per_side) / per_side
        ones, zeros = np.ones(per_side), np.zeros(per_side)
        across = np.concatenate([rising, ones, 1 - rising, zeros])
        down = np.concatenate([zeros, rising, ones, 1 - rising])
        return across * self.image.grid.width - 0.5, down * self.image.grid.height - 0.5

    def middle(self, z: float) -> np.ndarray:
        """The ground point at height z in the middle of the image."""
        x, y = self.camera.locate(np.array(self.image.grid.width / 2), np.array(self.image.grid.height / 2), z)
        return np.array([x, y, z])

    def holds(self, col: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Which pixel positions lie in the image."""
        grid = self.image.grid
        return (col >= -0.5) & (col <= grid.width - 0.5) & (row >= -0.5) & (row <= grid.height - 0.5)


@dataclass(frozen=True)
class ImageBlock:
    """Views of one place. `datum` is what their cameras' heights are measured from."""

    views: list[View]
    space: Space
    datum: str


def _satellite(image: Raster, rpc: Rpc | None, for_stereo: bool) -> Rpc:
    if rpc is None:
        raise InputError(
            f"{image.path} has no camera model. A satellite image needs its RPC: in its tags, or in the vendor's .RPB, "
            "_rpc.txt, .geom or XML file beside it. For aerial frames, give the interior and exterior orientation."
        )
    if for_stereo:
        require_height_term(rpc, image.path)
    return rpc


def _place(sensor: Rpc | Frame, image: Raster) -> tuple[float, float]:
    """Roughly where the image is, in its sensor's CRS."""
    if isinstance(sensor, Frame):
        return float(sensor.position[0]), float(sensor.position[1])
    with np.errstate(all="ignore"):
        lon, lat = sensor.locate(np.array(image.grid.width / 2), np.array(image.grid.height / 2), sensor.offset[2])
    if not (abs(lat) < 90 and abs(lon) < _FARTHEST_LONGITUDE):
        raise InputError(f"The RPC of {image.path} puts the image nowhere on Earth. Check that it is this image's own.")
    return float(lon), float(lat)


def _medoid(places: np.ndarray) -> np.ndarray:
    """The place nearest to all the others, which is never that of a stray image."""
    return min(places, key=lambda place: np.linalg.norm(places - place, axis=1).sum())


def open_block(
    paths: Sequence[PathLike],
    interior: PathLike | None = None,
    exterior: PathLike | None = None,
    crs: str | None = None,
    job: Job | None = None,
) -> ImageBlock:
    """Frames if orientation files are given or a drone has tagged the images, and else RPC images.

    `crs` defaults to the frames' own, or to the UTM zone.
    """
    if crs and reference(crs).IsGeocentric():
        raise InputError(f"The CRS {crs_name(crs)} is geocentric, and no map. Choose a projected one, or none.")
    images = [open_raster(path) for path in paths]
    sensors: list[Rpc | Frame]
    rpcs = [] if interior or exterior else [read_rpc(image.path) for image in images]
    if not rpcs or (not any(rpcs) and any(DroneTags.of(image).place for image in images)):
        frames, datum = read_frames(images, interior, exterior, crs, job)
        sensors = list(frames)
        datum, crs = datum or CAMERAS, crs or frames[0].crs
    else:
        sensors = [_satellite(image, rpc, len(images) > 1) for image, rpc in zip(images, rpcs)]
        datum = ELLIPSOID
    places = np.array([_place(sensor, image) for sensor, image in zip(sensors, images)])
    place = _medoid(places)
    crs = crs or utm_zone(*place)
    space = Space.around(crs, *map(float, transform(sensor_crs(sensors[0]), crs, *place)))
    views = []
    for sensor, image in zip(sensors, images):
        camera = Camera.placed(sensor, space, image.grid.width, image.grid.height)
        views.append(View(image, camera, read_date(image.path)))
    return ImageBlock(views, space, datum)
